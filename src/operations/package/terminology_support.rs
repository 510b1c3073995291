//! Decides from its TerminologyCapabilities whether the target can expand a value set itself.

use std::collections::HashMap;

use crate::error::{Error, Result};
use crate::fhir::{Canonical, RawJson, RawObject, SharedJson, version_matches};
use crate::operations::artifact::Artifact;
use crate::operations::finder::ArtifactFinder;

/// The code systems that the target's terminology server supports.
pub struct TerminologySupport<'a> {
    /// The entries of `TerminologyCapabilities.codeSystem`, by url.
    systems: HashMap<String, RawObject<'a>>,
}

impl<'a> TerminologySupport<'a> {
    pub fn read(statement: &'a SharedJson) -> Result<Self> {
        let statement = statement.raw().members();
        if statement.text("resourceType").as_deref() != Some("TerminologyCapabilities") {
            return Err(Error::invalid(
                "the parameter terminologyCapabilities must be a TerminologyCapabilities resource",
            ));
        }

        let mut systems = HashMap::new();
        for system in statement.items("codeSystem") {
            let system = system.members();
            if let Some(canonical) = system.get("uri").and_then(Canonical::read) {
                systems.insert(canonical.url, system);
            }
        }
        Ok(Self { systems })
    }

    /// Whether the target can expand a value set, given all the parts that it is made from. If one
    /// of the value sets has no rules, the target needs the expansion.
    pub fn can_expand(&self, finder: &mut ArtifactFinder<'_>, parts: &[&Artifact]) -> Result<bool> {
        for value_set in parts.iter().filter(|part| part.is("ValueSet")) {
            let text = value_set.text(&finder.resolver)?;
            let context = finder.context_of(value_set)?;
            let rules = compose_rules(&text.raw().members());
            if rules.is_empty() {
                return Ok(false);
            }

            for rule in &rules {
                let Some(url) = rule.trimmed("system") else {
                    continue;
                };
                let system = Canonical::new(&url, rule.text("version").as_deref());
                let version = finder.resolver.wanted_version(&system, &context).version;
                if !self.supports(&url, version.as_deref(), rule) {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Whether the target lists the code system, and each of the rule's filters for it. If the
    /// target names the versions that it has, the wanted version must be among them.
    fn supports(&self, url: &str, wanted_version: Option<&str>, rule: &RawObject<'_>) -> bool {
        let Some(system) = self.systems.get(url) else {
            return false;
        };

        let versions = system.items("version");
        let mut versions: Vec<_> = versions.into_iter().map(RawJson::members).collect();
        let names_versions = versions.iter().any(|version| version.get("code").is_some());
        if names_versions && let Some(wanted) = wanted_version {
            versions.retain(|version| version_matches(wanted, version.text("code").as_deref()));
            if versions.is_empty() {
                return false;
            }
        }

        rule.items("filter").into_iter().all(|filter| {
            let filter = filter.members();
            versions
                .iter()
                .any(|version| lists_filter(version, &filter))
        })
    }
}

/// The `include` and `exclude` rules of a value set.
fn compose_rules<'a>(value_set: &RawObject<'a>) -> Vec<RawObject<'a>> {
    let mut rules = Vec::new();
    let selectors = ["compose include", "compose exclude"];
    value_set.select_any(&selectors, &mut |rule| rules.push(rule.members()));
    rules
}

/// Whether a `codeSystem.version` entry lists the property and the operator of a filter.
fn lists_filter(version: &RawObject<'_>, filter: &RawObject<'_>) -> bool {
    let property = filter.trimmed("property");
    let operator = filter.trimmed("op");
    let is_operator = |listed: &RawJson<'_>| listed.text().as_deref() == operator.as_deref();

    version.items("filter").into_iter().any(|listed| {
        let listed = listed.members();
        listed.trimmed("code") == property && listed.items("op").iter().any(is_operator)
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::operations::testing::json_text;

    fn supports(url: &str, version: Option<&str>, rule: &Value) -> bool {
        let statement = json_text(&json!({
            "resourceType": "TerminologyCapabilities",
            "codeSystem": [{
                "uri": "urn:known",
                "version": [{ "code": "1", "filter": [{ "code": "concept", "op": ["is-a"] }] }],
            }],
        }));
        let support = TerminologySupport::read(&statement).unwrap();
        support.supports(url, version, &json_text(rule).raw().members())
    }

    #[test]
    fn the_system_and_the_wanted_version_must_be_listed() {
        assert!(supports("urn:known", None, &json!({})));
        assert!(supports("urn:known", Some("1"), &json!({})));
        assert!(!supports("urn:known", Some("2"), &json!({})));
        assert!(!supports("urn:other", None, &json!({})));
    }

    #[test]
    fn a_filter_must_be_listed_with_its_operator() {
        let rule = |op: &str| json!({ "filter": [{ "property": "concept", "op": op }] });
        assert!(supports("urn:known", None, &rule("is-a")));
        assert!(!supports("urn:known", None, &rule("regex")));
    }
}
