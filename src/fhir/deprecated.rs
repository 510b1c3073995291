//! Old forms of this folder's functions, kept until their last callers have moved.

#![allow(dead_code, clippy::fn_params_excessive_bools)]

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::bundle::{Entry, MissingRequest};
use super::changes::Difference;
use super::select::TaggedPath;
use super::{
    Edit, IdPlace, Link, Members, Outline, PackageClaim, Raw, Release, ResourceHead,
    ScannedResource, Status, VersionChange,
};
use crate::error::Result;

#[deprecated(note = "use rewrite_versions, with VersionChange::{Keep, Remove, Set}")]
pub fn with_versions(
    text: &str,
    release: Release,
    mut version_for: impl FnMut(&Link) -> Option<Option<String>>,
) -> String {
    super::rewrite_versions(text, release, |link| {
        version_for(link).map_or(VersionChange::Keep, VersionChange::to)
    })
}

#[deprecated(note = "use sort_latest_first_preferring, with Status::Active or Status::Draft")]
pub fn sort_latest_first<T>(
    artifacts: &mut [T],
    prefers_drafts: bool,
    head: impl Fn(&T) -> &ResourceHead,
) {
    let preferred = if prefers_drafts {
        Status::Draft
    } else {
        Status::Active
    };
    super::sort_latest_first_preferring(artifacts, preferred, head);
}

#[deprecated(note = "use PackageClaim::of, once PackageContext::claimed takes a PackageClaim")]
pub fn claimed_package(resource: &Members<'_>) -> Option<(String, Option<String>)> {
    PackageClaim::of(resource).map(|claim| (claim.name, claim.version))
}

impl ResourceHead {
    #[deprecated(note = "use ScannedResource::scan, which has head, id_location and members")]
    pub fn scan(text: &str) -> Result<Option<(Self, IdPlace, Members<'_>)>> {
        let scanned = ScannedResource::scan(text)?;
        Ok(scanned.map(|scanned| (scanned.head, scanned.id_location, scanned.members)))
    }
}

#[allow(deprecated)]
impl Outline {
    pub(super) fn with_deprecated_fields(mut self) -> Self {
        self.claimed_package = self
            .package_claim
            .clone()
            .map(|claim| (claim.name, claim.version));
        for found in self.extension_links.clone() {
            self.links_in_extensions
                .push((found.extension_url, found.link));
        }
        self
    }
}

impl Serialize for Outline {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Outline {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::deserialize(deserializer).map(Self::with_deprecated_fields)
    }
}

impl Edit<'_> {
    #[deprecated(note = "use mark_subsetted for true, and mark_modified for false")]
    pub fn mark_changed(&mut self, is_part: bool) {
        if is_part {
            self.mark_subsetted();
        } else {
            self.mark_modified();
        }
    }
}

impl<'a> Entry<'a> {
    #[deprecated(note = "use Entry::parse, with MissingRequest::Infer for true, or else Refuse")]
    pub fn read(entry: Raw<'a>, is_in_collection: bool) -> Result<Self> {
        let missing = if is_in_collection {
            MissingRequest::Infer
        } else {
            MissingRequest::Refuse
        };
        Self::parse(entry, missing)
    }
}

impl Difference {
    #[deprecated(note = "use Difference::breaking or Difference::compatible")]
    pub fn new(description: impl AsRef<str>, breaking: bool) -> Self {
        Self {
            breaking,
            ..Self::compatible(description)
        }
    }
}

impl<'a> Members<'a> {
    #[deprecated(note = "use select_any, which takes plain paths")]
    pub fn select_each(&self, paths: &[(&str, usize)], visit: &mut dyn FnMut(usize, Raw<'a>)) {
        let paths: Vec<_> = paths
            .iter()
            .map(|&(path, tag)| TaggedPath { path, tag })
            .collect();
        self.select_tagged(&paths, visit);
    }
}
