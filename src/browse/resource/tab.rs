//! The tabs of a resource's page, and which resources have each.

use std::str::FromStr;

use super::cql::cql_attachment;
use crate::error::{Error, Result};
use crate::fhir::{RawObject, ResourceCategory};
use crate::text::quote;

/// One way to show a resource.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ResourceTab {
    Differential,
    Snapshot,
    Expansion,
    /// The rules of a value set.
    Definition,
    Concepts,
    Cql,
    Items,
    Narrative,
    Json,
    /// The resources that this one refers to.
    Uses,
    /// The resources that refer to this one.
    UsedBy,
    Graph,
}

impl ResourceTab {
    /// All tabs, in the order in which a page shows them.
    const ALL: [Self; 12] = [
        Self::Differential,
        Self::Snapshot,
        Self::Expansion,
        Self::Definition,
        Self::Concepts,
        Self::Cql,
        Self::Items,
        Self::Narrative,
        Self::Json,
        Self::Uses,
        Self::UsedBy,
        Self::Graph,
    ];

    /// The tabs that a resource has. There is always at least one.
    pub(super) fn all_for(resource_type: &str, resource: &RawObject<'_>) -> Vec<Self> {
        Self::ALL
            .into_iter()
            .filter(|tab| tab.applies_to(resource_type, resource))
            .collect()
    }

    fn applies_to(self, resource_type: &str, resource: &RawObject<'_>) -> bool {
        let has = |element| resource.get(element).is_some();
        match self {
            Self::Differential => {
                resource_type == "StructureDefinition" && (has("differential") || !has("snapshot"))
            }
            Self::Snapshot => resource_type == "StructureDefinition",
            Self::Expansion => resource_type == "ValueSet",
            Self::Definition => resource_type == "ValueSet" && has("compose"),
            Self::Concepts => resource_type == "CodeSystem",
            Self::Cql => resource_type == "Library" && cql_attachment(resource).is_some(),
            Self::Items => resource_type == "Questionnaire",
            Self::Narrative => resource
                .get("text")
                .is_some_and(|text| text.members().get("div").is_some()),
            Self::Json | Self::Uses => true,
            Self::UsedBy | Self::Graph => {
                ResourceCategory::of(resource_type) != ResourceCategory::Other
            }
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Differential => "Differential",
            Self::Snapshot => "Snapshot",
            Self::Expansion => "Expansion",
            Self::Definition => "Definition",
            Self::Concepts => "Concepts",
            Self::Cql => "CQL",
            Self::Items => "Items",
            Self::Narrative => "Narrative",
            Self::Json => "JSON",
            Self::Uses => "Uses",
            Self::UsedBy => "Used by",
            Self::Graph => "Graph",
        }
    }

    /// The value of the query parameter `view` that selects this tab.
    pub fn code(self) -> String {
        self.title().to_lowercase().replace(' ', "-")
    }
}

impl FromStr for ResourceTab {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::ALL
            .into_iter()
            .find(|tab| tab.code().eq_ignore_ascii_case(text))
            .ok_or_else(|| Error::not_found(format!("there is no view {}", quote(text))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fhir::RawJson;

    #[test]
    fn a_profile_opens_on_its_snapshot_only_if_it_has_no_differential() {
        let first_tab =
            |json| ResourceTab::all_for("StructureDefinition", &RawJson(json).members())[0];
        assert_eq!(first_tab(r#"{"snapshot":{}}"#), ResourceTab::Snapshot);
        assert_eq!(
            first_tab(r#"{"snapshot":{},"differential":{}}"#),
            ResourceTab::Differential
        );
    }

    #[test]
    fn every_tab_is_found_by_its_code() {
        for tab in ResourceTab::ALL {
            assert_eq!(tab.code().parse::<ResourceTab>().unwrap(), tab);
        }
    }
}
