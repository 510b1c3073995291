//! Applies one entry of a followed feed. An entry may be applied again without harm.

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;
use url::Url;

use super::bundle_writes::{ArtifactWrite, read_writes};
use super::entry::{FollowedEntry, FollowerAction};
use super::ledger::{BlockingLedger, FeedLedger};
use crate::config::FeedSettings;
use crate::error::{Error, ErrorContext, Result};
use crate::fhir::Release;
use crate::package::PackageId;
use crate::registry::FeedImporter;
use crate::repository::{Repository, ResourceWrite};
use crate::store::Relay;
use crate::syndication::constants::BUNDLE_MEDIA_TYPE;
use crate::task::blocking;
use crate::text::quote;
use crate::uplink::{FetchedDocument, Uplink, ViaChain};

/// Makes the changes that the entries of one feed ask for.
pub struct EntryApplier {
    pub settings: FeedSettings,
    pub uplink: Arc<Uplink>,
    pub ledger: Arc<FeedLedger>,
    pub importer: Arc<FeedImporter>,
    pub repository: Arc<Repository>,
}

impl EntryApplier {
    /// Applies an entry. `number` is its place among all that have been queued from this feed.
    pub async fn apply(&self, entry: &FollowedEntry, number: u64) -> Result<()> {
        let relay = Relay {
            feed: self.settings.name().to_owned(),
            via: entry.via.clone(),
        };
        match &entry.action {
            FollowerAction::FetchPackage {
                tarball,
                named,
                is_name_reliable,
            } => {
                if let Some(id) = named {
                    if !self.matches_package(id) {
                        return Ok(());
                    }
                    if *is_name_reliable && !self.needs_download(id, number).await? {
                        return Ok(());
                    }
                }
                self.fetch_package(tarball, relay, entry.updated, number)
                    .await
            }
            FollowerAction::RetractPackage(id) => {
                if !self.claim_package(id, number).await? {
                    return Ok(());
                }
                self.importer.retract(id, &relay.feed).await
            }
            FollowerAction::ApplyBundle { bundle, release } => {
                self.apply_bundle(bundle, *release, relay, number).await
            }
            FollowerAction::Unusable(reason) => Err(Error::invalid(reason)),
        }
    }

    async fn needs_download(&self, id: &PackageId, number: u64) -> Result<bool> {
        Ok(self.claim_package(id, number).await? && !self.importer.has_tarball(id).await?)
    }

    /// Downloads a tarball, and stores it if the package in it turns out to be wanted.
    async fn fetch_package(
        &self,
        url: &Url,
        relay: Relay,
        released: Option<Timestamp>,
        number: u64,
    ) -> Result<()> {
        let Some(download) = self.uplink.download(url, &ViaChain::default()).await? else {
            return Err(Error::not_found("its tarball is not there"));
        };
        let tarball = self.importer.receive(download).await?;
        if !self.claim_package(tarball.id(), number).await? {
            return Ok(());
        }
        self.importer.import(tarball, relay, released).await
    }

    async fn apply_bundle(
        &self,
        url: &Url,
        release: Release,
        relay: Relay,
        number: u64,
    ) -> Result<()> {
        let response = self.uplink.fetch(url, BUNDLE_MEDIA_TYPE, None).await?;
        let FetchedDocument::Text { text, .. } = response else {
            return Err(Error::not_found("its Bundle is not there"));
        };
        let limits = self.repository.limits;
        let mut artifacts = blocking(move |_| read_writes(text, &limits))
            .await
            .context(|| "its Bundle")?;

        artifacts.retain(|artifact| self.matches_url(&artifact.canonical.url));
        let writes = self
            .ledger
            .run(move |ledger| claim_artifacts(ledger, artifacts, release, number))
            .await?;
        if writes.is_empty() {
            return Ok(());
        }

        for written in self
            .repository
            .write_from_feed(release, writes, relay)
            .await?
        {
            for warning in &written.warnings {
                tracing::info!("the feed {}: {}", self.settings.name(), quote(warning));
            }
        }
        Ok(())
    }

    /// Whether the entry `number` may change a package: the feed's patterns match it, and no later
    /// entry has been about it.
    async fn claim_package(&self, id: &PackageId, number: u64) -> Result<bool> {
        if !self.matches_package(id) {
            return Ok(false);
        }
        let subject = id.key();
        self.ledger
            .run(move |ledger| ledger.claim_subject(&subject, number))
            .await
    }

    fn matches_package(&self, id: &PackageId) -> bool {
        let patterns = &self.settings.patterns;
        patterns.is_empty() || patterns.iter().any(|pattern| pattern.matches(&id.name))
    }

    fn matches_url(&self, url: &str) -> bool {
        let patterns = &self.settings.patterns;
        patterns.is_empty() || patterns.iter().any(|pattern| pattern.matches_text(url))
    }
}

/// The first write to each artifact that no entry after `number` has been about.
fn claim_artifacts(
    ledger: &BlockingLedger<'_>,
    artifacts: Vec<ArtifactWrite>,
    release: Release,
    number: u64,
) -> Result<Vec<ResourceWrite>> {
    let mut writes = Vec::new();
    let mut subjects = HashSet::new();
    for ArtifactWrite { canonical, write } in artifacts {
        let subject = format!("{release} {} {canonical}", write.resource_type);
        if ledger.claim_subject(&subject, number)? && subjects.insert(subject) {
            writes.push(write);
        }
    }
    Ok(writes)
}
