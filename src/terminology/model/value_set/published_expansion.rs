//! The expansion that a value set was published with.
//!
//! It is used in place of the definition when that cannot be worked out in full here.

use std::collections::HashMap;
use std::sync::Arc;

use super::compose::SystemCodes;
use crate::error::Result;
use crate::fhir::{Canonical, RawObject};
use crate::terminology::model::concepts::ConceptTableBuilder;

/// The codes of a value set's `expansion` member.
pub struct PublishedExpansion {
    /// One list for each version of each system, in the order in which they first occur.
    pub lists: Vec<Arc<SystemCodes>>,
    /// Whether the expansion is one page of several, or says that it is incomplete.
    pub is_partial: bool,
}

/// The codes that have been read so far for one version of one system.
struct SystemListBuilder {
    system: Canonical,
    concepts: ConceptTableBuilder,
}

impl PublishedExpansion {
    /// Returns `None` if the expansion has no codes.
    pub(super) fn read(expansion: &RawObject<'_>) -> Result<Option<Self>> {
        let mut entries = Vec::new();
        expansion.select("contains+", &mut |entry| entries.push(entry));

        let mut builders = Vec::new();
        let mut builder_indexes = HashMap::new();
        let mut code_count = 0;
        for entry in entries {
            let entry = entry.members();
            if entry.trimmed("code").is_none() {
                continue;
            }
            let Some(url) = entry.trimmed("system") else {
                continue;
            };

            let system = Canonical::new(&url, entry.trimmed("version").as_deref());
            let index = *builder_indexes
                .entry(system.clone())
                .or_insert(builders.len());
            if index == builders.len() {
                let concepts = ConceptTableBuilder::default();
                builders.push(SystemListBuilder { system, concepts });
            }
            builders[index].concepts.add(&entry, None)?;
            code_count += 1;
        }

        if code_count == 0 {
            return Ok(None);
        }
        Ok(Some(Self {
            lists: builders
                .into_iter()
                .map(SystemListBuilder::finish)
                .collect(),
            is_partial: is_partial(expansion, code_count),
        }))
    }
}

impl SystemListBuilder {
    fn finish(self) -> Arc<SystemCodes> {
        Arc::new(SystemCodes {
            system: self.system,
            listed: Some(self.concepts.finish()),
            filters: Vec::new(),
        })
    }
}

fn is_partial(expansion: &RawObject<'_>, code_count: usize) -> bool {
    has_true_extension(expansion, "/valueset-toocostly")
        || has_true_extension(expansion, "/valueset-unclosed")
        || read_number(expansion, "total").is_some_and(|total| total > code_count)
        || read_number(expansion, "offset").is_some_and(|offset| offset > 0)
}

/// Whether an element has the boolean extension whose url ends so, with the value `true`.
pub fn has_true_extension(element: &RawObject<'_>, url_suffix: &str) -> bool {
    element
        .extension(url_suffix)
        .is_some_and(|value| value.0 == "true")
}

fn read_number(element: &RawObject<'_>, key: &str) -> Option<usize> {
    element.get(key)?.primitive()?.parse().ok()
}
