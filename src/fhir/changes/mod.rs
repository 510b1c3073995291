//! Says in words what has changed between two versions of a resource, and which of the changes can
//! break those who use it.

mod codes;
mod difference;
mod element_rules;
mod pair;
mod profiles;

pub use difference::Difference;
pub use pair::ComparedVersion;
use pair::VersionPair;

use super::types::ResourceCategory;

/// A comparison that explains, in detail, the changes in some members of one type of resource.
struct DetailedComparison {
    resource_type: &'static str,
    keys: &'static [&'static str],
    compare: fn(&VersionPair<'_>) -> Vec<Difference>,
}

const DETAILED_COMPARISONS: [DetailedComparison; 3] = [
    DetailedComparison {
        resource_type: "StructureDefinition",
        keys: &["snapshot", "differential"],
        compare: profiles::compare_profiles,
    },
    DetailedComparison {
        resource_type: "ValueSet",
        keys: &["compose", "expansion"],
        compare: codes::compare_value_sets,
    },
    DetailedComparison {
        resource_type: "CodeSystem",
        keys: &["concept"],
        compare: codes::compare_code_systems,
    },
];

/// The differences between two versions of a resource, with the breaking ones first.
///
/// There are none if only dates, the narrative and the version differ.
pub fn compare_resources(
    resource_type: &str,
    old: &ComparedVersion<'_>,
    new: &ComparedVersion<'_>,
) -> Vec<Difference> {
    let pair = VersionPair { old, new };
    let mut changed_keys = pair.changed_keys();
    let mut differences = Vec::new();

    let detailed = DETAILED_COMPARISONS
        .iter()
        .find(|row| row.resource_type == resource_type);
    if let Some(detailed) = detailed
        && changed_keys.iter().any(|key| detailed.keys.contains(key))
    {
        differences = (detailed.compare)(&pair);
        if !differences.is_empty() {
            changed_keys.retain(|key| !detailed.keys.contains(key));
        }
    }

    let mut unexplained_keys = Vec::new();
    for key in changed_keys {
        match describe_changed_text(resource_type, &pair, key) {
            Some(difference) => differences.push(difference),
            None => unexplained_keys.push(key),
        }
    }

    if !unexplained_keys.is_empty() {
        let opening = if differences.is_empty() {
            "changes in"
        } else {
            "other changes in"
        };
        let keys = unexplained_keys.join(", ");
        differences.push(Difference::compatible(format!("{opening} {keys}")));
    }

    differences.sort_by_key(|difference| !difference.breaking);
    differences
}

/// Gives the old and the new value of a member, if it is one of the short texts worth quoting.
fn describe_changed_text(
    resource_type: &str,
    pair: &VersionPair<'_>,
    key: &str,
) -> Option<Difference> {
    let old = pair.old.resource.trimmed(key)?;
    let new = pair.new.resource.trimmed(key)?;
    let breaking = match key {
        "url" | "baseDefinition" | "type" => ResourceCategory::of(resource_type).may_be_artifact(),
        "status" => new == "retired",
        "title" | "name" => false,
        _ => return None,
    };
    Some(Difference {
        breaking,
        ..Difference::compatible(format!("{key} {old} → {new}"))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::fhir::RawJson;

    /// Describes the changes from version 1 to version 2, with a `!` before each breaking one.
    fn changes(resource_type: &str, mut old: Value, mut new: Value) -> Vec<String> {
        old["resourceType"] = resource_type.into();
        new["resourceType"] = resource_type.into();
        let old_text = old.to_string();
        let new_text = new.to_string();
        let old = ComparedVersion {
            resource: RawJson(&old_text).members(),
            versions: vec!["1"],
        };
        let new = ComparedVersion {
            resource: RawJson(&new_text).members(),
            versions: vec!["2"],
        };

        let mut lines = Vec::new();
        for difference in compare_resources(resource_type, &old, &new) {
            let mark = if difference.breaking { "!" } else { "" };
            lines.push(format!("{mark}{}", difference.description));
        }
        lines
    }

    #[test]
    fn what_every_release_changes_is_no_difference() {
        let old = json!({ "version": "1", "date": "2020", "library": ["urn:a|1"] });
        let new = json!({ "version": "2", "meta": { "versionId": "7" }, "library": ["urn:a|2"] });
        assert!(changes("Measure", old, new).is_empty());
    }

    #[test]
    fn breaking_differences_come_first_and_the_rest_is_summed_up() {
        let old = json!({ "title": "A", "concept": [{ "code": "a" }] });
        let new = json!({ "title": "B", "concept": [{ "code": "b" }], "purpose": "New" });
        assert_eq!(
            changes("CodeSystem", old, new),
            [
                "!removes the code a",
                "adds the code b",
                "title A → B",
                "other changes in purpose"
            ]
        );
    }

    #[test]
    fn only_a_tighter_cardinality_is_breaking() {
        let with_min = |min| {
            let element = json!({ "id": "A.b", "min": min, "max": "1" });
            json!({ "differential": { "element": [element] } })
        };
        let tightened = changes("StructureDefinition", with_min(0), with_min(1));
        assert_eq!(tightened, ["!cardinality 0..1 → 1..1"]);

        let loosened = changes("StructureDefinition", with_min(1), with_min(0));
        assert_eq!(loosened, ["cardinality 1..1 → 0..1"]);
    }
}
