//! The rows of a code system's concepts, and of a value set's expansion.

use crate::browse::paging::{Paged, page_range};
use crate::fhir::{Canonical, RawObject};
use crate::terminology::ConceptTreeRow;

/// One concept in a list.
pub struct ListedConcept {
    /// The concept's code system. It is `None` on the page of that code system itself.
    pub system: Option<Canonical>,
    pub concept: ConceptTreeRow,
}

/// The concepts of an expansion that was made for just this page.
pub fn expansion_page(
    expansion: &RawObject<'_>,
    page: usize,
    page_size: usize,
) -> Paged<ListedConcept> {
    let mut rows = Vec::new();
    expansion.select("contains+", &mut |entry| {
        let entry = entry.members();
        rows.push(ListedConcept {
            system: entry.text("system").map(|url| Canonical::new(&url, None)),
            concept: ConceptTreeRow {
                depth: 0,
                code: entry.trimmed("code").unwrap_or_default(),
                display: entry.trimmed("display"),
                definition: None,
                is_inactive: entry.flag("inactive") == Some(true),
            },
        });
    });

    let total = expansion
        .get("total")
        .and_then(|total| total.primitive()?.parse().ok());
    let has_more = match total {
        Some(total) => page_range(page, page_size).end < total,
        None => rows.len() == page_size,
    };
    Paged {
        items: rows,
        number: page,
        has_more,
        total,
    }
}

/// A sentence for each code system that an expansion could not use in full.
pub fn expansion_notes(expansion: &RawObject<'_>) -> Vec<String> {
    let mut notes = Vec::new();
    expansion.select("parameter", &mut |parameter| {
        let parameter = parameter.members();
        let caveat = match parameter.trimmed("name").as_deref() {
            Some("warning-unchecked") => {
                "is not held here, so its codes are shown as they are listed, unchecked"
            }
            Some("used-fragment") => "is held only in part, so there may be more codes",
            _ => return,
        };
        if let Some(system) = parameter.value().and_then(|value| value.primitive()) {
            notes.push(format!("{system} {caveat}."));
        }
    });
    notes
}
