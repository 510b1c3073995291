//! ELM's retrieves, such as `[Condition: "Diabetes"]`, which are how logic asks for data.

use serde_json::Value;

use super::node::{items, text};
use super::reference::{ElmName, ElmReference};
use super::types::without_namespace;

/// A request for the resources of one type, with those of its filters that are known before the
/// logic runs.
pub struct ElmRetrieve {
    /// The resource type.
    pub data_type: String,
    pub profile: Option<String>,
    pub code_filters: Vec<ElmCodeFilter>,
    pub date_filters: Vec<ElmDateFilter>,
}

/// Keeps the resources that have one of some codes at a path.
pub struct ElmCodeFilter {
    pub path: String,
    /// The value sets, codes and concepts, of which any one will do.
    pub constants: Vec<ElmReference>,
}

/// Keeps the resources whose date at a path lies within a period.
pub struct ElmDateFilter {
    pub path: String,
    /// The library's parameter that gives the period.
    pub parameter: ElmName,
}

impl ElmRetrieve {
    pub(super) fn read(node: &Value) -> Option<Self> {
        let data_type = without_namespace(node["dataType"].as_str()?).to_owned();

        // A retrieve has one filter of each kind in members of its own, and any others in a list.
        let mut code_filters = Vec::new();
        code_filters.extend(ElmCodeFilter::read(&node["codeProperty"], &node["codes"]));
        for filter in items(&node["codeFilter"]) {
            code_filters.extend(ElmCodeFilter::read(&filter["property"], &filter["value"]));
        }

        let mut date_filters = Vec::new();
        date_filters.extend(ElmDateFilter::read(
            &node["dateProperty"],
            &node["dateRange"],
        ));
        for filter in items(&node["dateFilter"]) {
            date_filters.extend(ElmDateFilter::read(&filter["property"], &filter["value"]));
        }

        Some(Self {
            data_type,
            profile: text(node, "templateId"),
            code_filters,
            date_filters,
        })
    }
}

impl ElmCodeFilter {
    fn read(path: &Value, codes: &Value) -> Option<Self> {
        Some(Self {
            path: path.as_str()?.to_owned(),
            constants: constants_of(codes)?,
        })
    }
}

impl ElmDateFilter {
    fn read(path: &Value, period: &Value) -> Option<Self> {
        if period["type"] != "ParameterRef" {
            return None;
        }
        Some(Self {
            path: path.as_str()?.to_owned(),
            parameter: ElmName::read(period)?,
        })
    }
}

/// The value sets and codes that an expression stands for, or `None` if only running it would tell.
fn constants_of(expression: &Value) -> Option<Vec<ElmReference>> {
    if let Some(reference) = ElmReference::read(expression) {
        return match reference {
            ElmReference::ValueSet(_)
            | ElmReference::Code(_)
            | ElmReference::Literal(_)
            | ElmReference::Concept(_) => Some(vec![reference]),
            ElmReference::Statement(..)
            | ElmReference::Parameter(_)
            | ElmReference::CodeSystem(_) => None,
        };
    }

    match expression["type"].as_str()? {
        "ToList" | "ToConcept" | "As" | "ExpandValueSet" | "Union" => {
            constants_of_all(&expression["operand"])
        }
        "List" => constants_of_all(&expression["element"]),
        "Concept" => Some(ElmReference::literals_in(expression).collect()),
        "Property" if expression["path"] == "codes" => constants_of(&expression["source"]),
        _ => None,
    }
}

/// The constants of a list of expressions, or `None` if any of them is not constant.
fn constants_of_all(expressions: &Value) -> Option<Vec<ElmReference>> {
    let mut constants = Vec::new();
    for expression in items(expressions) {
        constants.extend(constants_of(expression)?);
    }
    Some(constants)
}
