//! Forms of this folder's functions that take enums and give structs.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::bundle::{Entry, MissingRequest};
use super::changes::Difference;
use super::{Edit, IdPlace, Link, Members, Outline, Raw, Release, ResourceHead, Status};
use crate::error::Result;

/// The package that a resource says it belongs to.
#[derive(Clone, Debug, PartialEq)]
pub struct PackageClaim {
    pub name: String,
    pub version: Option<String>,
}

#[derive(Clone, Debug)]
pub struct ExtensionLink {
    pub extension_url: String,
    pub link: Link,
}

pub struct ScannedResource<'a> {
    pub head: ResourceHead,
    pub id_location: IdPlace,
    pub members: Members<'a>,
}

/// What becomes of the version that a reference names.
#[derive(Clone, Debug, PartialEq)]
pub enum VersionChange {
    Keep,
    Remove,
    Set(String),
}

impl VersionChange {
    /// The change after which a reference names exactly this version, or none.
    pub fn to(version: Option<String>) -> Self {
        version.map_or(Self::Remove, Self::Set)
    }
}

pub fn rewrite_versions(
    text: &str,
    release: Release,
    mut change_for: impl FnMut(&Link) -> VersionChange,
) -> String {
    super::with_versions(text, release, |link| match change_for(link) {
        VersionChange::Keep => None,
        VersionChange::Remove => Some(None),
        VersionChange::Set(version) => Some(Some(version)),
    })
}

// RENAME: sort_latest_first
pub fn sort_latest_first_preferring<T>(
    artifacts: &mut [T],
    preferred: Status,
    head: impl Fn(&T) -> &ResourceHead,
) {
    super::sort_latest_first(artifacts, preferred == Status::Draft, head);
}

impl PackageClaim {
    pub fn of(resource: &Members<'_>) -> Option<Self> {
        super::claimed_package(resource).map(|(name, version)| Self { name, version })
    }
}

impl<'a> ScannedResource<'a> {
    pub fn scan(text: &'a str) -> Result<Option<Self>> {
        Ok(
            ResourceHead::scan(text)?.map(|(head, id_location, members)| Self {
                head,
                id_location,
                members,
            }),
        )
    }
}

impl Edit<'_> {
    pub fn mark_modified(&mut self) {
        self.mark_changed(false);
    }

    /// Also does what `mark_modified` does.
    pub fn mark_subsetted(&mut self) {
        self.mark_changed(true);
    }
}

impl<'a> Entry<'a> {
    pub fn parse(entry: Raw<'a>, missing_request: MissingRequest) -> Result<Self> {
        Self::read(entry, missing_request == MissingRequest::Infer)
    }
}

impl Difference {
    pub fn breaking(description: impl AsRef<str>) -> Self {
        Self::new(description, true)
    }

    pub fn compatible(description: impl AsRef<str>) -> Self {
        Self::new(description, false)
    }
}

impl<'a> Members<'a> {
    pub fn select_any(&self, paths: &[&str], visit: &mut dyn FnMut(Raw<'a>)) {
        let paths: Vec<_> = paths.iter().map(|path| (*path, 0)).collect();
        self.select_each(&paths, &mut |_, value| visit(value));
    }
}

impl Outline {
    pub(super) fn with_named_fields(mut self) -> Self {
        self.package_claim = self
            .claimed_package
            .clone()
            .map(|(name, version)| PackageClaim { name, version });
        self.extension_links = self
            .links_in_extensions
            .iter()
            .cloned()
            .map(|(extension_url, link)| ExtensionLink {
                extension_url,
                link,
            })
            .collect();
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
        Self::deserialize(deserializer).map(Self::with_named_fields)
    }
}
