//! The two versions of a resource that are compared, and what counts as the same in both.
//!
//! Every release changes dates, narratives and its own version number throughout. None of that
//! counts as a change.

use crate::fhir::raw::{RawJson, RawObject};
use crate::fhir::types::ResourceCategory;

/// Anything that is nested deeper counts as changed, unless its text is identical.
const MAX_DEPTH: usize = 72;

/// Stands in for a member that one side lacks, so that a `meta` with only a date in it is the same
/// as no `meta`.
const ABSENT: RawJson<'static> = RawJson("{}");

/// One of the two versions of a resource that are compared.
pub struct ComparedVersion<'a> {
    pub resource: RawObject<'a>,
    /// The resource's own version and its package's. Wherever one of them is written, it counts as
    /// the same as one of the other side's.
    pub versions: Vec<&'a str>,
}

impl ComparedVersion<'_> {
    /// Strips one of this side's own versions from `url|version`, `name#version` or `version`.
    fn without_own_version<'t>(&self, text: &'t str) -> &'t str {
        let (rest, version) = text.rsplit_once(['|', '#']).unwrap_or(("", text));
        if self.versions.contains(&version) {
            rest
        } else {
            text
        }
    }
}

/// The old and the new version of one resource.
pub(super) struct VersionPair<'a> {
    pub old: &'a ComparedVersion<'a>,
    pub new: &'a ComparedVersion<'a>,
}

impl VersionPair<'_> {
    /// Whether both versions have this top-level member.
    pub fn both_have(&self, key: &str) -> bool {
        self.old.resource.has(key) && self.new.resource.has(key)
    }

    /// The keys of the top-level members that differ. Those of the old version come first.
    pub fn changed_keys(&self) -> Vec<&str> {
        let old = &self.old.resource;
        let new = &self.new.resource;
        compared_keys(old, new)
            .filter(|key| !self.is_same_member(old, new, key, 0))
            .collect()
    }

    /// Whether a text from each version is the same, apart from each side's own version number.
    pub fn is_same_text(&self, old: &str, new: &str) -> bool {
        old == new || self.old.without_own_version(old) == self.new.without_own_version(new)
    }

    fn is_same_member(
        &self,
        old: &RawObject<'_>,
        new: &RawObject<'_>,
        key: &str,
        depth: usize,
    ) -> bool {
        self.is_same_value(
            old.get(key).unwrap_or(ABSENT),
            new.get(key).unwrap_or(ABSENT),
            depth,
        )
    }

    fn is_same_value(&self, old: RawJson<'_>, new: RawJson<'_>, depth: usize) -> bool {
        if old.0 == new.0 {
            return true;
        }
        if depth == MAX_DEPTH {
            return false;
        }

        if old.is_object() && new.is_object() {
            let old = old.members();
            let new = new.members();
            return compared_keys(&old, &new)
                .all(|key| self.is_same_member(&old, &new, key, depth + 1));
        }
        if old.is_array() && new.is_array() {
            let old = old.items();
            let new = new.items();
            return old.len() == new.len()
                && old
                    .into_iter()
                    .zip(new)
                    .all(|(old, new)| self.is_same_value(old, new, depth + 1));
        }
        match (old.text(), new.text()) {
            (Some(old), Some(new)) => self.is_same_text(&old, &new),
            _ => false,
        }
    }
}

/// The keys of two objects, except for those whose values change with every release.
fn compared_keys<'a>(
    old: &'a RawObject<'_>,
    new: &'a RawObject<'_>,
) -> impl Iterator<Item = &'a str> {
    let resource_type = new.text("resourceType");
    let is_resource = resource_type.is_some();
    let is_artifact =
        resource_type.is_some_and(|name| ResourceCategory::of(&name).may_be_artifact());
    // An expansion or a Bundle gets a new identifier each time that it gets a new timestamp.
    let has_timestamp = new.has("timestamp");

    let is_ignored = move |key: &str| match key.trim_start_matches('_') {
        "lastUpdated" | "versionId" | "timestamp" => true,
        "text" => is_resource,
        "version" | "date" | "approvalDate" | "lastReviewDate" => is_artifact,
        "identifier" => has_timestamp,
        _ => false,
    };

    let old_keys = old.0.iter().map(|(key, _)| key.as_str());
    let added_keys = new
        .0
        .iter()
        .map(|(key, _)| key.as_str())
        .filter(|key| !old.has(key));
    old_keys
        .chain(added_keys)
        .filter(move |key| !is_ignored(key))
}
