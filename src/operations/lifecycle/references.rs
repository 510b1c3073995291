//! Rewrites references when the artifacts that they point at get another version, url or id.

use std::collections::HashMap;

use serde_json::Value;

use super::member::FamilyMember;
use crate::error::Result;
use crate::fhir::{Canonical, EditableArtifact, Link, Release, VersionChange, rewrite_versions};

/// A `relatedArtifact` of one of these types records history, so it keeps its reference.
const HISTORY_RELATIONS: [&str; 4] = ["predecessor", "successor", "derived-from", "replaces"];

/// The members of a resource in which nothing is renamed.
const UNTOUCHED_MEMBERS: [&str; 3] = ["url", "text", "expansion"];

/// The new canonicals and ids of the artifacts in one operation.
#[derive(Default)]
pub struct Renames {
    /// By the old url. Several versions of one url may be renamed.
    canonicals: HashMap<String, Vec<CanonicalRename>>,
    /// From the old `Type/id` to the new one.
    ids: HashMap<String, String>,
}

struct CanonicalRename {
    old: Canonical,
    new: Canonical,
}

impl Renames {
    pub fn add_canonical(&mut self, old: &Canonical, new: Canonical) {
        let renames = self.canonicals.entry(old.url.clone()).or_default();
        renames.push(CanonicalRename {
            old: old.clone(),
            new,
        });
    }

    pub fn add_id(&mut self, member: &FamilyMember, new_id: &str) {
        if let Some(old_id) = &member.stored.hit.head.id {
            let resource_type = member.resource_type();
            let old = format!("{resource_type}/{old_id}");
            self.ids.insert(old, format!("{resource_type}/{new_id}"));
        }
    }

    /// The canonical that an artifact will have, which is its present one unless it is renamed.
    pub fn new_canonical<'a>(&'a self, old: &'a Canonical) -> &'a Canonical {
        let renames = self.renames_of(&old.url);
        match renames.iter().find(|rename| rename.old == *old) {
            Some(rename) => &rename.new,
            None => old,
        }
    }

    fn renames_of(&self, url: &str) -> &[CanonicalRename] {
        self.canonicals.get(url).map_or(&[], Vec::as_slice)
    }

    /// Parses a resource, and points its references at the renamed artifacts. For a link to any
    /// other artifact, `change_other` says what becomes of the version.
    pub fn apply(
        &self,
        text: &str,
        release: Release,
        change_other: impl Fn(&Link) -> VersionChange,
    ) -> Result<EditableArtifact> {
        let text = rewrite_versions(text, release, |link| match self.rename_for(&link.target) {
            Some(rename) => VersionChange::to(rename.new.version.clone()),
            None => change_other(link),
        });

        let mut document = EditableArtifact::read(&text, release)?;
        for (key, value) in &mut document.content {
            if !UNTOUCHED_MEMBERS.contains(&key.as_str()) {
                self.rename_strings(value);
            }
        }
        Ok(document)
    }

    /// The rename that applies to a link. One with no version means the first with its url.
    fn rename_for(&self, target: &Canonical) -> Option<&CanonicalRename> {
        self.renames_of(&target.url)
            .iter()
            .find(|rename| target.version.is_none() || rename.old == *target)
    }

    /// Renames every string that is an old reference. That reaches the references which are not
    /// links, and it is how links get their new urls.
    fn rename_strings(&self, value: &mut Value) {
        match value {
            Value::String(text) => {
                if let Some(renamed) = self.renamed(text) {
                    *text = renamed;
                }
            }
            Value::Array(items) => {
                for item in items {
                    self.rename_strings(item);
                }
            }
            Value::Object(members) => {
                let relation = members.get("type").and_then(Value::as_str);
                if relation.is_some_and(|relation| HISTORY_RELATIONS.contains(&relation)) {
                    return;
                }
                for member in members.values_mut() {
                    self.rename_strings(member);
                }
            }
            _ => {}
        }
    }

    /// Returns `None` if the text does not refer to a renamed artifact.
    fn renamed(&self, text: &str) -> Option<String> {
        if let Some(new) = self.ids.get(text) {
            return Some(new.clone());
        }

        let url = text.split(['|', '#']).next()?;
        let renames = self.canonicals.get(url)?;
        let version = Canonical::parse(text).version;
        // A link has been given its new version already, and any other reference has the old one.
        let rename = renames.iter().find(|rename| {
            version.is_none() || version == rename.old.version || version == rename.new.version
        })?;

        let renamed = match version {
            Some(_) => Canonical::new(&rename.new.url, rename.new.version.as_deref()),
            None => Canonical::new(&rename.new.url, None),
        };
        let fragment = text.find('#').map_or("", |start| &text[start..]);
        Some(format!("{renamed}{fragment}"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn renamed(mut value: Value) -> Value {
        let mut renames = Renames::default();
        renames.add_canonical(
            &Canonical::parse("urn:old|1"),
            Canonical::parse("urn:new|2"),
        );
        renames.rename_strings(&mut value);
        value
    }

    #[test]
    fn a_reference_keeps_its_form_and_its_fragment() {
        let before = json!(["urn:old", "urn:old|1", "urn:old|1#part", "urn:old|9"]);
        let after = json!(["urn:new", "urn:new|2", "urn:new|2#part", "urn:old|9"]);
        assert_eq!(renamed(before), after);
    }

    #[test]
    fn a_record_of_history_is_left_alone() {
        let predecessor = json!({ "type": "predecessor", "resource": "urn:old|1" });
        assert_eq!(renamed(predecessor.clone()), predecessor);
    }
}
