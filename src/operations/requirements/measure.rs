//! Reads from a Measure which libraries and expressions it uses.

use crate::fhir::{Canonical, RawJson, RawObject};

const LIBRARY_SELECTORS: [&str; 2] = ["library", "group library"];

const CRITERIA_SELECTORS: [&str; 4] = [
    "group population criteria",
    "group stratifier criteria",
    "group stratifier component criteria",
    "supplementalData criteria",
];

/// The logic that a Measure refers to.
pub struct MeasureLogic {
    /// The libraries of the Measure and of its groups.
    pub libraries: Vec<Canonical>,
    pub criteria: Vec<MeasureCriterion>,
}

/// A CQL expression that a Measure evaluates.
pub struct MeasureCriterion {
    pub expression: String,
    /// The library that defines it, or `None` if one of the Measure's own libraries does.
    pub library: Option<Canonical>,
}

impl MeasureLogic {
    pub fn read(measure: &RawObject<'_>) -> Self {
        let mut libraries = Vec::new();
        measure.select_any(&LIBRARY_SELECTORS, &mut |library| {
            libraries.extend(Canonical::read(library));
        });
        let mut criteria = Vec::new();
        measure.select_any(&CRITERIA_SELECTORS, &mut |criterion| {
            criteria.extend(MeasureCriterion::read(criterion));
        });
        Self {
            libraries,
            criteria,
        }
    }
}

impl MeasureCriterion {
    /// Returns `None` if the criterion is not in CQL.
    fn read(criterion: RawJson<'_>) -> Option<Self> {
        let members = criterion.members();
        if let Some(language) = members.text("language")
            && !language.trim().starts_with("text/cql")
        {
            return None;
        }
        // In STU3 a criterion is just the expression's name. Later it is an Expression.
        let expression = criterion.text().or_else(|| members.text("expression"))?;
        Some(Self {
            expression: expression.trim().to_owned(),
            library: members.get("reference").and_then(Canonical::read),
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn criteria_of_every_release_are_read_unless_they_are_not_cql() {
        let measure = json!({
            "library": ["urn:main"],
            "supplementalData": [
                { "criteria": "Old Style" },
                { "criteria": { "language": "text/cql-identifier", "expression": " New Style " } },
                { "criteria": { "language": "text/fhirpath", "expression": "gender" } },
            ],
        });
        let logic = MeasureLogic::read(&RawJson(&measure.to_string()).members());

        let expressions: Vec<_> = logic.criteria.iter().map(|one| &one.expression).collect();
        assert_eq!(expressions, ["Old Style", "New Style"]);
        assert_eq!(logic.libraries[0].url, "urn:main");
    }
}
