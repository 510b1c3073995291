//! One view of a name, merged from what is stored here and what its uplinks list.
//!
//! Everything here is a pure function of those two: nothing reads the disk or the network.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::latest::{LatestCandidate, LatestRule};
use crate::error::{Error, ErrorKind};
use crate::package::{Dependency, DistTag, PackageId, PackageJson, PackageName, Sha256, Version};
use crate::store::{Package, StoredVersion};
use crate::uplink::{PackageListings, Uplink, UplinkListing, VersionOffer};

/// The stored versions of a name and the listings of its uplinks.
pub struct PackageSources {
    pub name: PackageName,
    pub local: Option<Arc<Package>>,
    pub(super) offers: PackageListings,
    /// Whether any uplink may be asked, so that an evicted version could be fetched again.
    pub(super) is_proxied: bool,
    /// Whether the name is published here and has no `overlay` rule.
    pub(super) is_local_only: bool,
}

/// The most trusted description of a version: the stored one, or else an uplink's.
#[derive(Clone, Copy)]
pub enum VersionSource<'a> {
    Stored(&'a StoredVersion),
    Offered(&'a VersionOffer),
}

/// An offer and the uplink that made it, owned so that a background task can keep them.
pub struct OwnedOffer {
    pub uplink: Arc<Uplink>,
    pub offer: VersionOffer,
}

/// A value that is equal for two views of a name only if they show the same.
#[derive(Clone, PartialEq)]
pub struct SourcesFingerprint {
    revision: u64,
    is_proxied: bool,
    listings: Vec<Sha256>,
}

impl PackageSources {
    /// Why the listings may lack something. While there is a failure, nothing is known to be
    /// absent.
    pub fn failure(&self) -> Option<&Error> {
        self.offers.failure.as_ref()
    }

    /// Whether the tarball of any version is here.
    pub fn holds_any(&self) -> bool {
        self.stored_versions().any(StoredVersion::is_held)
    }

    /// The stored version that is `version`, as it was written or as npm spells it.
    pub fn stored_version(&self, version: &Version) -> Option<&StoredVersion> {
        let stored = self.local.as_ref()?.version(version)?;
        if !self.is_obtainable(stored) {
            return None;
        }
        let offers = self.offers_of(version).map(|(_, offer)| offer);
        is_same_version(stored, version, offers).then_some(stored)
    }

    /// Each uplink's offer of a version, the most trusted first.
    pub fn offers_of<'a>(
        &'a self,
        version: &Version,
    ) -> impl Iterator<Item = (&'a Arc<Uplink>, &'a VersionOffer)> {
        let listings = self.offers.listings.iter();
        listings.filter_map(move |UplinkListing { uplink, listing }| {
            let offer = listing.offer(version)?;
            if self.is_unpublished(version) {
                return None;
            }
            Some((uplink, offer))
        })
    }

    /// Copies of what [`Self::offers_of`] gives.
    pub fn owned_offers_of(&self, version: &Version) -> Vec<OwnedOffer> {
        self.offers_of(version)
            .map(|(uplink, offer)| OwnedOffer {
                uplink: uplink.clone(),
                offer: offer.clone(),
            })
            .collect()
    }

    /// Whether any uplink offers a version.
    pub fn is_offered(&self, version: &Version) -> bool {
        self.offers_of(version).next().is_some()
    }

    /// Why a version's owner has hidden it from ranges. An uplink cannot hide a version that was
    /// published here.
    pub fn unlisted_reason(&self, version: &Version) -> Option<&str> {
        let reason = self
            .offers_of(version)
            .find_map(|(_, offer)| offer.unlisted.as_deref())?;
        if self.is_published(version) {
            return None;
        }
        Some(reason)
    }

    /// A version's deprecation message. A cached version is deprecated when its uplink says so.
    pub fn deprecation<'a>(&'a self, source: VersionSource<'a>) -> Option<&'a str> {
        if let VersionSource::Stored(stored) = source
            && stored.is_published()
        {
            return stored.deprecation();
        }
        self.offers_of(&source.id().version)
            .find_map(|(_, offer)| offer.manifest.text("deprecated"))
            .or_else(|| source.package_json().text("deprecated"))
    }

    /// The most trusted description of one version.
    pub fn best_source(&self, version: &Version) -> Option<VersionSource<'_>> {
        if let Some(stored) = self.stored_version(version) {
            return Some(VersionSource::Stored(stored));
        }
        let (_, offer) = self.offers_of(version).next()?;
        Some(VersionSource::Offered(offer))
    }

    /// Every version once, with its most trusted description.
    pub fn best_sources(&self) -> BTreeMap<&Version, VersionSource<'_>> {
        self.versions()
            .filter_map(|version| self.best_source(version))
            .map(|source| (&source.id().version, source))
            .collect()
    }

    /// The tags set here, and then those of the uplinks. There is always a `latest`, unless there
    /// is no version.
    pub fn tags(&self) -> BTreeMap<DistTag, Version> {
        let mut tags = match &self.local {
            Some(package) => package.head.tags.clone(),
            None => BTreeMap::new(),
        };
        let local_tag = tags.remove(&DistTag::latest());
        self.add_uplink_tags(&mut tags);
        let uplink_tag = tags.remove(&DistTag::latest());

        let rule = LatestRule {
            local_tag,
            uplink_tag,
            is_local_only: self.is_local_only,
        };
        let candidates = self.listed_versions().map(|version| LatestCandidate {
            version,
            is_published: self.is_published(version),
        });
        let latest = rule
            .choose(candidates)
            .or_else(|| Version::latest(self.versions()));
        if let Some(latest) = latest {
            tags.insert(DistTag::latest(), latest.clone());
        }
        tags
    }

    /// The error for a name that has no version. An outage is never reported as absence.
    pub fn missing_package_error(&self) -> Error {
        let name = &self.name;
        if let Some(failure) = self.failure() {
            return failure.clone().about(format_args!("cannot get {name}"));
        }
        Error::not_found(format!(
            "there is no package {name} {}; check the name, or publish or import it",
            self.where_searched()
        ))
    }

    /// The error for a version that no source has. An outage is never reported as absence.
    pub fn missing_version_error(&self, wanted: &Dependency) -> Error {
        if let Some(failure) = self.failure() {
            return failure.clone().about(format_args!("cannot get {wanted}"));
        }
        if let Ok(version) = wanted.selector.as_str().parse()
            && self.is_unpublished(&version)
        {
            return Error::not_found(format!("{wanted} was unpublished; use another version"));
        }
        if wanted.selector.is_ci_build() {
            return Error::not_found(format!(
                "{wanted} is a CI build, which FHIR tools take from the build server; name a \
                 released version"
            ));
        }
        match self.tags().get(&DistTag::latest()) {
            Some(latest) => Error::not_found(format!(
                "there is no {wanted} {}; the latest version is {latest}",
                self.where_searched()
            )),
            None => self.missing_package_error(),
        }
    }

    pub fn fingerprint(&self) -> SourcesFingerprint {
        let listings = self.offers.listings.iter();
        SourcesFingerprint {
            revision: self
                .local
                .as_ref()
                .map_or(0, |package| package.head.revision),
            is_proxied: self.is_proxied,
            listings: listings.map(|listed| listed.listing.fingerprint).collect(),
        }
    }

    /// The version that is wanted: the one written so, or else one that is spelled otherwise, or
    /// else the best for a tag or a range.
    pub(super) fn choose(&self, wanted: &Dependency) -> Option<PackageId> {
        let selector = &wanted.selector;
        if let Ok(version) = selector.as_str().parse()
            && let Some(source) = self.best_source(&version)
        {
            return Some(source.id().clone());
        }
        if let Some(version) = selector.find_exact(self.versions())
            && let Some(source) = self.best_source(version)
        {
            return Some(source.id().clone());
        }

        let tags = self.tags();
        let version = selector.find_floating(self.listed_versions(), &tags)?;
        Some(self.best_source(version)?.id().clone())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.versions().next().is_none()
    }

    /// Whether an uplink has failed outright and no other has a listing, so that waiting longer
    /// would not help.
    pub(super) fn is_unreachable(&self) -> bool {
        self.offers.listings.is_empty()
            && self
                .failure()
                .is_some_and(|failure| failure.kind() == ErrorKind::Uplink)
    }

    /// Adds the tags that are not set yet, from the uplinks whose tags are trusted.
    fn add_uplink_tags(&self, tags: &mut BTreeMap<DistTag, Version>) {
        for UplinkListing { uplink, listing } in &self.offers.listings {
            if !uplink.settings.tags {
                continue;
            }
            for (tag, version) in &listing.tags {
                if listing.offer(version).is_some() {
                    tags.entry(tag.clone()).or_insert_with(|| version.clone());
                }
            }
        }
    }

    /// Every version, some of them more than once.
    fn versions(&self) -> impl Iterator<Item = &Version> + Clone {
        let stored = self.stored_versions().map(|stored| &stored.id().version);
        stored.chain(self.offered_versions())
    }

    /// The versions that a range or `latest` may pick.
    fn listed_versions(&self) -> impl Iterator<Item = &Version> {
        self.versions()
            .filter(|version| self.unlisted_reason(version).is_none())
    }

    fn stored_versions(&self) -> impl Iterator<Item = &StoredVersion> + Clone {
        self.local
            .iter()
            .flat_map(|package| package.versions.values())
            .filter(|stored| self.is_obtainable(stored))
    }

    fn offered_versions(&self) -> impl Iterator<Item = &Version> + Clone {
        let listings = self.offers.listings.iter();
        listings
            .flat_map(|listed| listed.listing.offers.values())
            .map(|offer| &offer.manifest.id.version)
            .filter(|version| !self.is_unpublished(version))
    }

    /// Whether a version's tarball is here, or could be fetched again.
    fn is_obtainable(&self, stored: &StoredVersion) -> bool {
        stored.is_held() || self.is_proxied
    }

    fn is_published(&self, version: &Version) -> bool {
        self.stored_version(version)
            .is_some_and(StoredVersion::is_published)
    }

    /// Whether a version has a tombstone here. Under `overlay`, an uplink may still list it.
    fn is_unpublished(&self, version: &Version) -> bool {
        self.local
            .as_ref()
            .is_some_and(|package| package.tombstone(version).is_some())
    }

    fn where_searched(&self) -> &'static str {
        if self.is_proxied {
            "here or on an uplink"
        } else {
            "here"
        }
    }
}

impl<'a> VersionSource<'a> {
    pub fn package_json(self) -> &'a PackageJson {
        match self {
            Self::Stored(stored) => &stored.tarball.manifest,
            Self::Offered(offer) => &offer.manifest,
        }
    }

    pub fn id(self) -> &'a PackageId {
        &self.package_json().id
    }

    /// Whether the version's tarball is here.
    pub fn is_held(self) -> bool {
        matches!(self, Self::Stored(stored) if stored.is_held())
    }
}

/// Whether a stored version is the one that was asked for, given the uplinks' offers of `asked`.
/// `1.0.0` is npm's spelling of a cached `1.0.0+b5`, unless an uplink has a `1.0.0` of its own.
pub fn is_same_version<'a>(
    stored: &StoredVersion,
    asked: &Version,
    mut offers: impl Iterator<Item = &'a VersionOffer>,
) -> bool {
    if stored.id().version == *asked || stored.is_published() {
        return true;
    }
    offers
        .next()
        .is_none_or(|offer| offer.digests.check(&stored.tarball.digests).is_ok())
}

#[cfg(test)]
mod tests;
