//! Finds the concept that made a code system or a value set match a search. The index knows only
//! which resource has one.

use crate::browse::summary::ResourceSummary;
use crate::error::Result;
use crate::fhir::search::fold;
use crate::fhir::{RawObject, SharedJson};
use crate::store::{BlockingStore, Hit};

const CONCEPT_SELECTORS: [&str; 3] = ["concept+", "compose include concept", "expansion contains+"];

/// A code that matches a search.
pub struct CodeMatch {
    pub code: String,
    pub display: Option<String>,
    /// The code system or value set that has it.
    pub source: ResourceSummary,
}

/// A matching concept. The least is the best, and the first field counts most.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RankedConcept {
    kind: ConceptMatchKind,
    lacks_display: bool,
    code: String,
    display: Option<String>,
}

/// How a concept matches the text, from the best way to the worst.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum ConceptMatchKind {
    Code,
    WholeDisplay,
    StartOfDisplay,
}

impl CodeMatch {
    /// Reads the resource, and picks its best concept. If none is found, the text is the code.
    pub(super) fn find(store: &BlockingStore, hit: &Hit, text: &str) -> Result<Self> {
        let resource = SharedJson(store.resource_text(hit, &hit.id)?);
        let source = ResourceSummary::from(hit);
        Ok(match best_concept(&resource.raw().members(), text) {
            Some(concept) => Self {
                code: concept.code,
                display: concept.display,
                source,
            },
            None => Self {
                code: text.to_owned(),
                display: None,
                source,
            },
        })
    }
}

fn best_concept(resource: &RawObject<'_>, text: &str) -> Option<RankedConcept> {
    let folded_text = fold(text);
    let mut matches = Vec::new();
    resource.select_any(&CONCEPT_SELECTORS, &mut |concept| {
        let concept = concept.members();
        let code = concept.trimmed("code");
        let display = concept.trimmed("display");
        let folded_display = display.as_deref().map(fold).unwrap_or_default();

        let kind = if code.as_deref() == Some(text) {
            ConceptMatchKind::Code
        } else if folded_display == folded_text {
            ConceptMatchKind::WholeDisplay
        } else if folded_display.starts_with(&folded_text) {
            ConceptMatchKind::StartOfDisplay
        } else {
            return;
        };
        matches.push(RankedConcept {
            kind,
            lacks_display: display.is_none(),
            code: code.unwrap_or_default(),
            display,
        });
    });
    matches.into_iter().min()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::fhir::RawJson;

    #[test]
    fn a_code_beats_a_whole_display_which_beats_the_start_of_one() {
        let system = json!({
            "concept": [
                { "code": "1", "display": "Redness" },
                { "code": "2", "display": "Red", "concept": [{ "code": "red" }] },
            ],
        });
        let system = system.to_string();
        let best =
            |text| best_concept(&RawJson(&system).members(), text).map(|concept| concept.code);

        assert_eq!(best("red").as_deref(), Some("red"));
        assert_eq!(best("RED").as_deref(), Some("2"));
        assert_eq!(best("redn").as_deref(), Some("1"));
        assert_eq!(best("blue"), None);
    }
}
