//! One view of a name, from what is stored here and what its uplinks list.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::{Registry, Requester};
use crate::error::{Error, Kind, Result};
use crate::package::{Dependency, Manifest, PackageId, PackageName, Sha256, Tag, Version};
use crate::store::{Package, StoredVersion};
use crate::uplink::{Freshness, Offer, Offers, Uplink};

pub(super) struct Sources {
    pub name: PackageName,
    pub local: Option<Arc<Package>>,
    offers: Offers,
    /// Whether any uplink may be asked, so that an evicted version could be had again.
    is_proxied: bool,
    /// Whether it is published here, with no `overlay`.
    is_ours_alone: bool,
}

/// A version, as its best source describes it.
#[derive(Clone, Copy)]
pub(super) enum Entry<'a> {
    Stored(&'a StoredVersion),
    Offered(&'a Offer),
}

/// Equal for two views of a name only if they show the same.
#[derive(Clone, PartialEq)]
pub(super) struct Fingerprint {
    revision: u64,
    is_proxied: bool,
    listings: Vec<Sha256>,
}

impl Registry {
    /// The uplinks that may hear of a name. One that is published here is kept from them all.
    pub(super) fn uplinks_for(
        &self,
        name: &PackageName,
        local: Option<&Package>,
    ) -> Vec<Arc<Uplink>> {
        if self.is_ours_alone(name, local) {
            Vec::new()
        } else {
            self.uplinks.load().covering(name)
        }
    }

    pub(super) fn is_ours_alone(&self, name: &PackageName, local: Option<&Package>) -> bool {
        local.is_some_and(Package::is_published) && !self.uplinks.load().overlays(name)
    }

    pub(super) async fn sources(
        &self,
        requester: &Requester,
        name: &PackageName,
        freshness: Freshness,
    ) -> Result<Sources> {
        self.access.check_read(&requester.caller, name)?;
        let local = self.store.catalog.find(name).await?;
        let may_ask = self.uplinks.load().may_ask(&requester.via_chain);
        let uplinks = if may_ask {
            self.uplinks_for(name, local.as_deref())
        } else {
            Vec::new()
        };
        let is_ours_alone = self.is_ours_alone(name, local.as_deref());
        if uplinks.is_empty() {
            return Ok(Sources {
                name: name.clone(),
                local,
                offers: Offers::default(),
                is_proxied: false,
                is_ours_alone,
            });
        }
        // Boxed, to keep the future small for the requests that end above.
        let offers =
            Box::pin(
                self.listings
                    .offers(&uplinks, name, &requester.via_chain, freshness),
            )
            .await;
        Ok(Sources {
            name: name.clone(),
            local,
            offers,
            is_proxied: true,
            is_ours_alone,
        })
    }

    /// The sources of a name that has at least one version.
    pub(super) async fn sources_with_versions(
        &self,
        requester: &Requester,
        name: &PackageName,
    ) -> Result<Sources> {
        let mut sources = self.sources(requester, name, Freshness::Prompt).await?;
        if sources.is_empty() && sources.offers.failure.is_some() && !sources.is_cut_off() {
            sources = self.sources(requester, name, Freshness::Patient).await?;
        }
        if sources.is_empty() {
            Err(sources.absence(None))
        } else {
            Ok(sources)
        }
    }

    /// Finds the version that is wanted. A listing that lacks it may be behind, so it is asked for again.
    pub(super) async fn resolve(
        &self,
        requester: &Requester,
        wanted: &Dependency,
        freshness: Freshness,
    ) -> Result<(Sources, PackageId)> {
        let began = Timestamp::now();
        let mut sources = self.sources(requester, &wanted.name, freshness).await?;
        let mut found = sources.resolve(wanted);
        if found.is_none()
            && sources.is_proxied
            && freshness == Freshness::Prompt
            && !sources.is_cut_off()
        {
            let is_known_miss = self.misses.contains_key(wanted);
            let freshness = if is_known_miss {
                Freshness::Patient
            } else {
                Freshness::Since(began)
            };
            sources = self.sources(requester, &wanted.name, freshness).await?;
            found = sources.resolve(wanted);
            if found.is_none() && sources.offers.failure.is_none() && !is_known_miss {
                self.misses.insert(wanted.clone(), ());
            }
        }
        match found {
            Some(id) => Ok((sources, id)),
            None => Err(sources.absence(Some(wanted))),
        }
    }
}

impl Sources {
    fn stored(&self) -> impl Iterator<Item = &StoredVersion> + Clone {
        let versions = self
            .local
            .iter()
            .flat_map(|package| package.versions.values());
        versions.filter(|stored| stored.is_held() || self.is_proxied)
    }

    fn offered(&self) -> impl Iterator<Item = &Offer> + Clone {
        let offers = self
            .offers
            .listings
            .iter()
            .flat_map(|(_, listing)| listing.offers.values());
        offers.filter(|offer| !self.is_unpublished(&offer.manifest.id.version))
    }

    /// Under `overlay`, an uplink may list a number that has a tombstone here.
    fn is_unpublished(&self, version: &Version) -> bool {
        self.local
            .as_ref()
            .is_some_and(|package| package.tombstone(version).is_some())
    }

    /// Every version, some of them more than once.
    fn versions(&self) -> impl Iterator<Item = &Version> + Clone {
        let stored = self.stored().map(|stored| &stored.id().version);
        stored.chain(self.offered().map(|offer| &offer.manifest.id.version))
    }

    /// The versions that a range or `latest` may pick.
    fn listed_versions(&self) -> impl Iterator<Item = &Version> {
        self.versions()
            .filter(|version| self.unlisted(version).is_none())
    }

    fn is_empty(&self) -> bool {
        self.versions().next().is_none()
    }

    /// Whether an uplink has just failed for good, and no other has anything to say.
    fn is_cut_off(&self) -> bool {
        self.offers.listings.is_empty()
            && self
                .failure()
                .is_some_and(|failure| failure.kind() == Kind::Uplink)
    }

    pub fn failure(&self) -> Option<&Error> {
        self.offers.failure.as_ref()
    }

    pub fn holds_any(&self) -> bool {
        self.stored().any(StoredVersion::is_held)
    }

    pub fn stored_version(&self, version: &Version) -> Option<&StoredVersion> {
        let stored = self
            .local
            .as_ref()?
            .version(version)
            .filter(|stored| stored.is_held() || self.is_proxied);
        stored.filter(|stored| {
            is_same_version(
                stored,
                version,
                self.offers_of(version).map(|(_, offer)| offer),
            )
        })
    }

    /// Each uplink's offer of a version, the most believed first.
    pub fn offers_of<'a>(
        &'a self,
        version: &Version,
    ) -> impl Iterator<Item = (&'a Arc<Uplink>, &'a Offer)> {
        let offers = self
            .offers
            .listings
            .iter()
            .filter_map(|(uplink, listing)| Some((uplink, listing.offer(version)?)));
        offers.filter(|_| !self.is_unpublished(version))
    }

    /// Why a version's owner has hidden it from ranges.
    pub fn unlisted(&self, version: &Version) -> Option<&str> {
        let is_published = || {
            self.stored_version(version)
                .is_some_and(StoredVersion::is_published)
        };
        self.offers_of(version)
            .find_map(|(_, offer)| offer.unlisted.as_deref())
            .filter(|_| !is_published())
    }

    /// A cached version is deprecated when its uplink says so.
    pub fn deprecation<'a>(&'a self, entry: Entry<'a>) -> Option<&'a str> {
        let upstream = || {
            self.offers_of(&entry.manifest().id.version)
                .find_map(|(_, offer)| offer.manifest.text("deprecated"))
        };
        match entry {
            Entry::Stored(stored) if stored.is_published() => stored.deprecation(),
            _ => upstream().or_else(|| entry.manifest().text("deprecated")),
        }
    }

    pub fn entry(&self, version: &Version) -> Option<Entry<'_>> {
        let offered = || {
            self.offers_of(version)
                .next()
                .map(|(_, offer)| Entry::Offered(offer))
        };
        self.stored_version(version)
            .map(Entry::Stored)
            .or_else(offered)
    }

    pub fn entries(&self) -> BTreeMap<&Version, Entry<'_>> {
        let entries = self.versions().filter_map(|version| self.entry(version));
        entries
            .map(|entry| (&entry.manifest().id.version, entry))
            .collect()
    }

    /// There is always a `latest`, unless there is no version.
    pub fn tags(&self) -> BTreeMap<Tag, Version> {
        let own = self.local.iter().flat_map(|package| &package.head.tags);
        let mut tags: BTreeMap<_, _> = own
            .map(|(tag, version)| (tag.clone(), version.clone()))
            .collect();
        let own_latest = tags.remove(&Tag::latest());
        for (_, listing) in self
            .offers
            .listings
            .iter()
            .filter(|(uplink, _)| uplink.settings.tags)
        {
            for (tag, version) in listing
                .tags
                .iter()
                .filter(|(_, version)| listing.offer(version).is_some())
            {
                tags.entry(tag.clone()).or_insert_with(|| version.clone());
            }
        }
        // Each side puts forward the version that it tagged, or else all of its versions.
        let their_latest = tags.remove(&Tag::latest());
        let is_put_forward = |version: &&Version| {
            let is_ours = self
                .stored_version(version)
                .is_some_and(StoredVersion::is_published);
            let tagged = if is_ours { &own_latest } else { &their_latest };
            (is_ours || !self.is_ours_alone)
                && tagged.as_ref().is_none_or(|tagged| tagged == *version)
        };
        let latest = Version::latest(self.listed_versions().filter(is_put_forward));
        tags.extend(
            latest
                .or_else(|| Version::latest(self.versions()))
                .map(|latest| (Tag::latest(), latest.clone())),
        );
        tags
    }

    fn resolve(&self, wanted: &Dependency) -> Option<PackageId> {
        let as_written = || self.entry(&wanted.selector.as_str().parse().ok()?);
        let entry = as_written()
            .or_else(|| self.entry(wanted.selector.exact(self.versions())?))
            .or_else(|| {
                let tags = self.tags();
                self.entry(wanted.selector.floating(self.listed_versions(), &tags)?)
            });
        entry.map(|entry| entry.manifest().id.clone())
    }

    /// An outage is never reported as absence.
    pub fn absence(&self, wanted: Option<&Dependency>) -> Error {
        let (name, tags) = (&self.name, self.tags());
        let place = if self.is_proxied {
            "here or on an uplink"
        } else {
            "here"
        };
        match (self.failure(), wanted, tags.get(&Tag::latest())) {
            (Some(failure), Some(wanted), _) => {
                failure.clone().about(format_args!("cannot get {wanted}"))
            }
            (Some(failure), None, _) => failure.clone().about(format_args!("cannot get {name}")),
            (None, Some(wanted), _)
                if wanted
                    .selector
                    .as_str()
                    .parse()
                    .is_ok_and(|version| self.is_unpublished(&version)) =>
            {
                Error::not_found(format!("{wanted} was unpublished; use another version"))
            }
            (None, Some(wanted), _) if wanted.selector.is_ci_build() => Error::not_found(format!(
                "{wanted} is a CI build, which FHIR tools take from the build server; name a released version"
            )),
            (None, Some(wanted), Some(latest)) => Error::not_found(format!(
                "there is no {wanted} {place}; the latest version is {latest}"
            )),
            _ => Error::not_found(format!(
                "there is no package {name} {place}; check the name, or publish or import it"
            )),
        }
    }

    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint {
            revision: self
                .local
                .as_ref()
                .map_or(0, |package| package.head.revision),
            is_proxied: self.is_proxied,
            listings: self
                .offers
                .listings
                .iter()
                .map(|(_, listing)| listing.fingerprint)
                .collect(),
        }
    }
}

/// `1.0.0` is npm's spelling of a cached `1.0.0+b5`, unless an uplink has a `1.0.0` of its own.
pub(super) fn is_same_version<'a>(
    stored: &StoredVersion,
    asked: &Version,
    mut offers: impl Iterator<Item = &'a Offer>,
) -> bool {
    let is_another = |offer: &Offer| offer.digests.check(&stored.tarball.digests).is_err();
    stored.id().version == *asked || stored.is_published() || !offers.next().is_some_and(is_another)
}

impl<'a> Entry<'a> {
    pub fn manifest(self) -> &'a Manifest {
        match self {
            Self::Stored(stored) => &stored.tarball.manifest,
            Self::Offered(offer) => &offer.manifest,
        }
    }
}
