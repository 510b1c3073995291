//! The catalog's part for the feed. Items are kept in the journal's order, so a page costs the same at any length.

use jiff::Timestamp;

use super::{Batch, Catalog, decode, encode};
use crate::error::Result;
use crate::fhir::{Canonical, Status};
use crate::package::Sha256;
use crate::store::news::{Deed, News, NewsOfPackage, NewsOfResource, Subject};
use crate::store::package::Package;
use crate::store::record::{Change, Record, Relay};
use crate::store::resources::StoredRevision;

const ALL: &str = "news/";
const OF_PACKAGES: &str = "news-of-packages/";
/// By an item's id: its place in those two.
const PLACES: &str = "news-place/";

/// Adds the items of one record.
pub(super) struct Herald<'a> {
    catalog: &'a Catalog,
    record: &'a Record,
    journal: String,
    time: Timestamp,
    count: usize,
}

impl Catalog {
    /// The newest first, from the one below the item `before`. `None` if there is no such item. This reads the disk.
    pub fn news(
        &self,
        before: Option<&str>,
        only_of_packages: bool,
    ) -> Result<Option<impl Iterator<Item = Result<News>> + use<>>> {
        let prefix = if only_of_packages { OF_PACKAGES } else { ALL };
        let Some(end) = before.map_or(Ok(Some("~".to_owned())), |id| self.place_of(id))? else {
            return Ok(None);
        };
        let items = self
            .database()
            .range(prefix.to_owned()..format!("{prefix}{end}"))
            .values()
            .rev();
        Ok(Some(items.map(|item| decode(&item?))))
    }

    pub fn news_item(&self, id: &str) -> Result<Option<News>> {
        let Some(place) = self.place_of(id)? else {
            return Ok(None);
        };
        self.database()
            .get(format!("{ALL}{place}"))?
            .map(|item| decode(&item))
            .transpose()
    }

    fn place_of(&self, id: &str) -> Result<Option<String>> {
        Ok(self
            .database()
            .get(format!("{PLACES}{id}"))?
            .map(|place| String::from_utf8_lossy(&place).into_owned()))
    }

    pub(super) fn herald<'a>(&'a self, record: &'a Record) -> Result<Herald<'a>> {
        let last = self
            .news(None, false)?
            .and_then(|mut all| all.next())
            .transpose()?;
        let time = last.map_or(record.time, |last| last.time.max(record.time));
        Ok(Herald {
            catalog: self,
            record,
            journal: self.mark.read().journal.clone(),
            time,
            count: 0,
        })
    }
}

impl Herald<'_> {
    /// `package` is as it was before the record. What is cached from an uplink, or imported, is no news.
    pub fn tell_of_packages(&mut self, package: &Package, batch: &mut Batch) -> Result<()> {
        let (inventory, relay) = match &self.record.change {
            Change::Unpublished { inventory, .. } | Change::Retracted { inventory, .. } => {
                (Some(*inventory), None)
            }
            Change::Purged(_) => (Some(None), None),
            Change::Cached { provenance, .. } if provenance.relay.is_some() => {
                (None, provenance.relay.as_ref())
            }
            Change::Published { .. } => (None, None),
            _ => return Ok(()),
        };
        if let Change::Published { tarball, .. } | Change::Cached { tarball, .. } =
            &self.record.change
        {
            return self.tell(
                Deed::Published,
                Subject::Package(NewsOfPackage::of(&tarball.manifest, None)),
                relay,
                batch,
            );
        }
        let gone = self
            .record
            .change
            .reindexed()
            .into_iter()
            .filter_map(|id| package.versions.get(&id.version));
        for stored in gone.filter(|stored| stored.is_published() || stored.relay().is_some()) {
            let subject = Subject::Package(NewsOfPackage::of(
                &stored.tarball.manifest,
                inventory.flatten(),
            ));
            self.tell(Deed::Unpublished, subject, stored.relay(), batch)?;
        }
        Ok(())
    }

    pub fn tell_of_resource(&mut self, stored: &StoredRevision, batch: &mut Batch) -> Result<()> {
        let earlier = self
            .catalog
            .revision(&stored.revision.key, stored.revision.number - 1)?;
        let (deed, subject) = match (
            earlier.and_then(|earlier| Self::announced(&earlier)),
            Self::announced(stored),
        ) {
            (None, None) => return Ok(()),
            (None, Some(now)) => (Deed::Published, now),
            (Some(_), Some(now)) => (Deed::Updated, now),
            (Some(gone), None) => (Deed::Unpublished, gone),
        };
        let relay = if let Change::ResourcesWritten(written) = &self.record.change {
            written.relay.as_ref()
        } else {
            None
        };
        self.tell(deed, Subject::Resource(subject), relay, batch)
    }

    /// `None` for a draft, a deletion, or what is no artifact.
    fn announced(stored: &StoredRevision) -> Option<NewsOfResource> {
        let revision = &stored.revision;
        let canonical = Canonical::new(revision.url.as_deref()?, revision.version.as_deref());
        let standing = revision
            .standing
            .clone()
            .filter(|known| known.status != Status::Draft)?;
        Some(NewsOfResource {
            key: revision.key.clone(),
            number: revision.number,
            canonical,
            standing,
        })
    }

    fn tell(
        &mut self,
        deed: Deed,
        subject: Subject,
        relay: Option<&Relay>,
        batch: &mut Batch,
    ) -> Result<()> {
        let place = format!("{:020}/{:010}", self.record.position, self.count);
        self.count += 1;
        let id = crate::ids::uuid_of(
            &Sha256::of(format!("{}/{place}", self.journal).as_bytes()).to_string(),
        );
        let news = News {
            id,
            time: self.time,
            deed,
            subject,
            via: relay.map(|relay| relay.via.clone()).unwrap_or_default(),
        };
        let item = encode(&news)?;
        if matches!(news.subject, Subject::Package(_)) {
            batch.insert(format!("{OF_PACKAGES}{place}"), &item[..]);
        }
        batch.insert(format!("{ALL}{place}"), item);
        batch.insert(format!("{PLACES}{}", news.id), place.as_bytes());
        Ok(())
    }
}
