//! Finds the references in all of a resource's extensions.
//!
//! An extension's definition can ask for its value to be traced. The definition is not at hand
//! when a resource is indexed, so every candidate is kept, and tracing decides later.

use std::collections::HashSet;

use serde::{Deserialize, Serialize, Serializer};

use super::link::Link;
use super::reader::link_in;
use super::table::ReferenceForm;
use crate::fhir::raw::{RawJson, RawObject};

/// How deep within a resource extensions are looked for.
const MAX_NESTING: usize = 32;

/// The `value[x]` members of an extension that can refer to a resource.
const REFERRING_VALUES: [(&str, ReferenceForm); 6] = [
    ("valueCanonical", ReferenceForm::Plain),
    ("valueReference", ReferenceForm::Plain),
    ("valueUri", ReferenceForm::Plain),
    ("valueUrl", ReferenceForm::Plain),
    ("valueExpression", ReferenceForm::Plain),
    ("valueRelatedArtifact", ReferenceForm::Related),
];

/// A reference in an extension. It is followed only if the extension's definition asks for that.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize)]
pub struct ExtensionLink {
    pub extension_url: String,
    pub link: Link,
}

/// The index stores the fields as an array, which the derived `Deserialize` reads too.
impl Serialize for ExtensionLink {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.extension_url, &self.link).serialize(serializer)
    }
}

/// The references in a resource's extensions, each once and in the order of the text.
pub fn links_in_extensions(resource: &RawObject<'_>) -> Vec<ExtensionLink> {
    let mut finder = ExtensionLinkFinder::default();
    finder.search(resource, None, MAX_NESTING);
    finder.found
}

#[derive(Default)]
struct ExtensionLinkFinder {
    found: Vec<ExtensionLink>,
    seen: HashSet<ExtensionLink>,
}

impl ExtensionLinkFinder {
    /// Searches an element and all below it. `extension_url` is given if it is an extension.
    fn search(&mut self, element: &RawObject<'_>, extension_url: Option<&str>, levels_left: usize) {
        for (key, value) in &element.0 {
            if let Some(extension_url) = extension_url
                && let Some((_, form)) = REFERRING_VALUES.iter().find(|(name, _)| name == key)
            {
                self.add(extension_url, *value, *form);
                continue;
            }

            let is_generated = matches!(key.as_str(), "snapshot" | "expansion");
            if levels_left == 0 || is_generated || !may_have_reference(*value) {
                continue;
            }

            let holds_extensions = matches!(key.as_str(), "extension" | "modifierExtension");
            value.visit_items(&mut |item| {
                if !may_have_reference(item) {
                    return;
                }
                let child = item.members();
                if holds_extensions {
                    // A part of a complex extension has a bare name, and counts as the whole.
                    let own_url = child.text("url").filter(|url| url.contains(':'));
                    self.search(
                        &child,
                        own_url.as_deref().or(extension_url),
                        levels_left - 1,
                    );
                } else {
                    self.search(&child, None, levels_left - 1);
                }
            });
        }
    }

    fn add(&mut self, extension_url: &str, value: RawJson<'_>, form: ReferenceForm) {
        let Some(link) = link_in(value, form) else {
            return;
        };
        let new = ExtensionLink {
            extension_url: extension_url.to_owned(),
            link,
        };
        if self.seen.insert(new.clone()) {
            self.found.push(new);
        }
    }
}

/// Whether the text of an object or an array has one of [`REFERRING_VALUES`] anywhere in it.
///
/// This is far quicker than parsing, and rules out nearly all of a resource.
fn may_have_reference(value: RawJson<'_>) -> bool {
    if !value.is_object() && !value.is_array() {
        return false;
    }
    memchr::memmem::find_iter(value.0.as_bytes(), b"\"value").any(|quote_offset| {
        let key_onwards = &value.0[quote_offset + 1..];
        REFERRING_VALUES
            .iter()
            .any(|(name, _)| key_onwards.starts_with(name))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn found(resource: &Value) -> Vec<String> {
        links_in_extensions(&RawJson(&resource.to_string()).members())
            .iter()
            .map(|found| format!("{} to {}", found.extension_url, found.link.target))
            .collect()
    }

    #[test]
    fn extensions_are_found_at_any_depth_and_each_reference_once() {
        let extension = json!({ "url": "urn:x", "valueCanonical": "urn:a|1" });
        let resource = json!({
            "item": [{ "item": [{ "extension": [extension, extension] }] }],
            "modifierExtension": [{ "url": "urn:y", "valueReference": { "reference": "List/b" } }],
        });
        assert_eq!(found(&resource), ["urn:x to urn:a|1", "urn:y to List/b"]);
    }

    #[test]
    fn a_part_of_a_complex_extension_counts_as_the_whole() {
        let parts = json!([
            { "url": "part", "valueUri": "urn:a" },
            { "url": "urn:own", "valueUri": "urn:b" },
        ]);
        let resource = json!({ "extension": [{ "url": "urn:whole", "extension": parts }] });
        assert_eq!(found(&resource), ["urn:whole to urn:a", "urn:own to urn:b"]);
    }

    #[test]
    fn generated_content_and_values_outside_extensions_are_ignored() {
        let extensions = json!([{ "url": "urn:x", "valueUri": "urn:a" }]);
        let resource = json!({
            "snapshot": { "extension": extensions },
            "expansion": { "extension": extensions },
            "parameter": extensions,
        });
        assert!(found(&resource).is_empty());
    }
}
