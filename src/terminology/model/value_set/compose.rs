//! The `include` and `exclude` rules of a value set's `compose`.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::fhir::{Canonical, RawJson, RawObject, VersionKey};
use crate::terminology::model::concepts::{ConceptTable, ConceptTableBuilder};

/// An estimate of what [`SystemCodes`] takes beside its list and its filters.
const BYTES_PER_SYSTEM: usize = 512;
/// An estimate of what a filter takes beside its value.
const BYTES_PER_FILTER: usize = 256;

/// An `include` or an `exclude`. It means the codes that all its parts have in common.
pub struct ComposeRule {
    pub codes: Option<Arc<SystemCodes>>,
    /// References to other value sets, each a canonical or the `#id` of a contained one.
    pub imports: Vec<String>,
}

/// Codes of one system: those that are listed, those that pass the filters, or else all.
pub struct SystemCodes {
    pub system: Canonical,
    pub listed: Option<ConceptTable>,
    pub filters: Vec<ComposeFilter>,
}

/// A filter as it was written. It is checked when it is applied to a code system.
pub struct ComposeFilter {
    pub property: String,
    pub operator: String,
    pub value: Option<String>,
    /// Where the filter is in its value set, as a FHIRPath for messages.
    pub path: String,
}

/// The operators of FHIR's `filter-operator` code system.
#[derive(Clone, Copy, PartialEq)]
pub enum FilterOperator {
    Equals,
    In,
    NotIn,
    Regex,
    Exists,
    IsA,
    IsNotA,
    DescendentOf,
    DescendentLeaf,
    ChildOf,
    Generalizes,
}

impl ComposeRule {
    /// Reads the rules of a `compose` under `key`, which is `include` or `exclude`.
    pub(super) fn read_all(compose: &RawObject<'_>, key: &str) -> Result<Vec<Self>> {
        let mut rules = Vec::new();
        for (index, rule) in compose.items(key).into_iter().enumerate() {
            let path = format!("ValueSet.compose.{key}[{index}]");
            let rule = Self::read(&rule.members(), &path).map_err(|error| error.at(path))?;
            rules.push(rule);
        }
        Ok(rules)
    }

    fn read(rule: &RawObject<'_>, path: &str) -> Result<Self> {
        let imports: Vec<_> = rule
            .items("valueSet")
            .into_iter()
            .filter_map(RawJson::text)
            .map(|url| url.trim().to_owned())
            .collect();
        let concepts = rule.items("concept");
        let filters = rule.items("filter");

        let Some(system) = read_system(rule) else {
            let only_imports = !imports.is_empty() && concepts.is_empty() && filters.is_empty();
            if !only_imports {
                return Err(Error::invalid("it names no code system; give it a system"));
            }
            return Ok(Self {
                codes: None,
                imports,
            });
        };

        let mut codes = SystemCodes::all(system);
        if !concepts.is_empty() {
            let mut builder = ConceptTableBuilder::default();
            for concept in concepts {
                builder.add(&concept.members(), None)?;
            }
            codes.listed = Some(builder.finish());
        }
        for (index, filter) in filters.into_iter().enumerate() {
            let path = format!("{path}.filter[{index}]");
            codes
                .filters
                .push(ComposeFilter::read(&filter.members(), path));
        }
        Ok(Self {
            codes: Some(Arc::new(codes)),
            imports,
        })
    }

    fn system(&self) -> Option<&Canonical> {
        self.codes.as_ref().map(|codes| &codes.system)
    }
}

/// Authors also write the version after a bar in `system`. The version `*` means any.
fn read_system(rule: &RawObject<'_>) -> Option<Canonical> {
    let system = rule.trimmed("system")?;
    let (url, version_in_url) = match system.split_once('|') {
        Some((url, version)) => (url, Some(version)),
        None => (system.as_str(), None),
    };
    let stated_version = rule.trimmed("version");
    let version = stated_version.as_deref().or(version_in_url);
    Some(Canonical::new(
        url,
        version.filter(|version| *version != "*"),
    ))
}

/// Sorts the rules by version, if they name several versions of some system.
///
/// A code that is in several versions is then listed first, or only, in the latest of them.
pub(super) fn put_later_versions_first(rules: &mut [ComposeRule]) {
    let systems: HashSet<_> = rules.iter().filter_map(ComposeRule::system).collect();
    let urls: HashSet<_> = systems.iter().map(|system| &system.url).collect();
    if urls.len() == systems.len() {
        return;
    }
    rules.sort_by_cached_key(|rule| {
        let version = rule.system().and_then(|system| system.version.as_deref());
        Reverse(version.map(VersionKey::guess))
    });
}

impl SystemCodes {
    /// Every code of a system.
    pub fn all(system: Canonical) -> Self {
        Self {
            system,
            listed: None,
            filters: Vec::new(),
        }
    }

    /// Whether the codes are listed and not filtered, so that they are known without their system.
    pub fn is_plain_list(&self) -> bool {
        self.listed.is_some() && self.filters.is_empty()
    }

    pub(super) fn weight(&self) -> usize {
        let mut bytes = BYTES_PER_SYSTEM + self.listed.as_ref().map_or(0, ConceptTable::weight);
        for filter in &self.filters {
            bytes += BYTES_PER_FILTER + filter.value.as_ref().map_or(0, String::len);
        }
        bytes
    }
}

impl ComposeFilter {
    fn read(filter: &RawObject<'_>, path: String) -> Self {
        let operator = read_r5_operator(filter).or_else(|| filter.trimmed("op"));
        let value = filter.get("value").and_then(RawJson::primitive);
        Self {
            property: filter.trimmed("property").unwrap_or_default(),
            operator: operator.unwrap_or_default(),
            value: value.filter(|value| !value.is_empty()).map(String::from),
            path,
        }
    }
}

/// R4 has no codes for the operators that R5 added, and states them in an extension on `op`.
fn read_r5_operator(filter: &RawObject<'_>) -> Option<String> {
    let operator = filter.get("_op")?.members().extension(".filter.op")?;
    operator.text().map(String::from)
}

impl FilterOperator {
    pub const ALL: [Self; 11] = [
        Self::Equals,
        Self::In,
        Self::NotIn,
        Self::Regex,
        Self::Exists,
        Self::IsA,
        Self::IsNotA,
        Self::DescendentOf,
        Self::DescendentLeaf,
        Self::ChildOf,
        Self::Generalizes,
    ];

    pub fn from_code(code: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|operator| operator.code() == code)
    }

    pub fn code(self) -> &'static str {
        match self {
            Self::Equals => "=",
            Self::In => "in",
            Self::NotIn => "not-in",
            Self::Regex => "regex",
            Self::Exists => "exists",
            Self::IsA => "is-a",
            Self::IsNotA => "is-not-a",
            Self::DescendentOf => "descendent-of",
            Self::DescendentLeaf => "descendent-leaf",
            Self::ChildOf => "child-of",
            Self::Generalizes => "generalizes",
        }
    }
}
