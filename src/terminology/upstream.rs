//! The requests that are sent to an upstream terminology server, and how its answers are read.
//!
//! Each request is built here from a system, a code and filters alone, so that no resource, and no
//! name of one, can leave with it.

use std::fmt::Display;

use bytes::Bytes;
use serde_json::{Map, Value, json};

use super::model::{CodeSystem, CompiledResource, ComposeFilter, Languages, has_true_extension};
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{
    Canonical, CodeSystemContent, ParameterValue, Parameters, ParametersWriter, RawObject,
    SharedJson,
};
use crate::task::MayBlock;
use crate::text::shorten;
use crate::uplink::{TerminologyServer, ViaChain};

/// How much of the upstream server's own message is passed on.
const MAX_QUOTED_CHARS: usize = 400;

/// The members that an entry of an expansion has in common with a concept of a code system.
const CONCEPT_MEMBERS: [&str; 5] = ["code", "display", "inactive", "abstract", "designation"];

/// Calls the upstream terminology server on behalf of one request.
#[derive(Clone, Copy)]
pub struct UpstreamClient<'a> {
    pub may_block: MayBlock,
    pub server: &'a TerminologyServer,
    /// The registries that the request has passed through, so that a loop of them is noticed.
    pub via_chain: &'a ViaChain,
}

/// What the upstream server's `$validate-code` said of a code.
#[derive(PartialEq)]
enum UpstreamValidity {
    Valid,
    Invalid,
    /// The server has only a fragment of the system, which lacks the code.
    Unchecked,
}

impl UpstreamClient<'_> {
    /// Whether the server is configured for this code system.
    pub fn covers(&self, system_url: &str) -> bool {
        self.server.covers(system_url)
    }

    /// Asks about one code. The code system that it returns has that code if it is valid.
    pub fn fetch_concept(&self, system: &Canonical, code: &str) -> Result<CodeSystem> {
        let mut request = system_parameters("url", system);
        request.add("code", "valueCode", code);
        let answer = self.call("CodeSystem/$validate-code", request, "Parameters")?;
        let answer = Parameters::read(&answer)?;

        let version = answer.text("version").or(system.version.as_deref());
        match read_validity(&answer)? {
            UpstreamValidity::Invalid => {
                build_code_system(system, version, &[], CodeSystemContent::Complete)
            }
            UpstreamValidity::Unchecked => {
                build_code_system(system, version, &[], CodeSystemContent::Fragment)
            }
            UpstreamValidity::Valid => {
                let concept = self.describe_valid_code(system, code, &answer)?;
                build_code_system(system, version, &[concept], CodeSystemContent::Complete)
            }
        }
    }

    /// Asks whether a code passes the filters.
    pub fn passes_filters(
        &self,
        system: &Canonical,
        filters: &[ComposeFilter],
        code: &str,
    ) -> Result<bool> {
        let mut request = anonymous_value_set(system, filters);
        request.add("system", "valueUri", &system.url);
        request.add("code", "valueCode", code);
        let answer = self.call("ValueSet/$validate-code", request, "Parameters")?;
        Ok(read_validity(&Parameters::read(&answer)?)? != UpstreamValidity::Invalid)
    }

    /// Returns a code system of just the codes that pass the filters and match the text.
    pub fn fetch_matching_concepts(
        &self,
        system: &Canonical,
        filters: &[ComposeFilter],
        text_filter: Option<&str>,
        max_codes: usize,
    ) -> Result<CodeSystem> {
        let mut request = anonymous_value_set(system, filters);
        request.add_some("filter", "valueString", text_filter);
        request.add("excludeNested", "valueBoolean", true);
        request.add("includeDesignations", "valueBoolean", true);
        let answer = self.call("ValueSet/$expand", request, "ValueSet")?;
        let Some(expansion) = answer.raw().members().get("expansion") else {
            return Err(upstream_error("gave no expansion"));
        };
        let expansion = expansion.members();

        let mut entries = Vec::new();
        expansion.select("contains+", &mut |entry| entries.push(entry.members()));
        entries.retain(|entry| entry.get("code").is_some());

        let stated_total = expansion
            .get("total")
            .and_then(|total| total.0.parse().ok());
        let total = stated_total.unwrap_or(entries.len());
        if total > entries.len().min(max_codes)
            || has_true_extension(&expansion, "/valueset-toocostly")
        {
            return Err(upstream_error(
                "has more codes for this than can be taken at once; \
                 narrow them with the parameter filter",
            ));
        }

        let coverage = if has_true_extension(&expansion, "/valueset-unclosed") {
            CodeSystemContent::Fragment
        } else {
            CodeSystemContent::Complete
        };
        let used_version = read_used_version(&expansion, &system.url);
        let version = used_version.as_deref().or(system.version.as_deref());
        let concepts: Vec<_> = entries.into_iter().map(entry_to_concept).collect();
        build_code_system(system, version, &concepts, coverage)
    }

    /// Calls `$lookup`, and returns the server's answer as it is.
    pub fn lookup<'p>(
        &self,
        system: &Canonical,
        code: &str,
        languages: &Languages,
        properties: impl IntoIterator<Item = &'p str>,
    ) -> Result<Bytes> {
        let mut request = system_parameters("system", system);
        request.add("code", "valueCode", code);
        if languages.is_stated() {
            request.add("displayLanguage", "valueCode", &languages.text);
        }
        for property in properties {
            request.add("property", "valueCode", property);
        }
        Ok(self.call("CodeSystem/$lookup", request, "Parameters")?.0)
    }

    /// Calls `$subsumes`, and returns the server's answer as it is.
    pub fn subsumes(&self, system: &Canonical, code_a: &str, code_b: &str) -> Result<Bytes> {
        let mut request = system_parameters("system", system);
        request.add("codeA", "valueCode", code_a);
        request.add("codeB", "valueCode", code_b);
        Ok(self.call("CodeSystem/$subsumes", request, "Parameters")?.0)
    }

    /// Makes the JSON of a concept from the answer of `$validate-code` and a further `$lookup`.
    fn describe_valid_code(
        &self,
        system: &Canonical,
        code: &str,
        validation: &Parameters,
    ) -> Result<Value> {
        let lookup = self.lookup(system, code, &Languages::default(), ["designation"])?;
        let lookup = Parameters::read(&SharedJson(lookup))?;
        let designations: Vec<_> = lookup
            .all("designation")
            .iter()
            .filter_map(read_designation)
            .collect();
        Ok(json!({
            "code": code,
            "display": validation.text("display").or_else(|| lookup.text("display")),
            "inactive": validation.flag("inactive")?,
            "abstract": lookup.flag("abstract")?,
            "designation": designations,
        }))
    }

    /// Fails unless the server answers 200 with a resource of the expected type.
    fn call(
        &self,
        operation: &'static str,
        request: ParametersWriter,
        expected_type: &str,
    ) -> Result<SharedJson> {
        let response = self
            .server
            .invoke(self.may_block, operation, request.finish(), self.via_chain)
            .map_err(upstream_error)?;
        let status = response.status;
        let answer = response.resource;
        let resource = answer.raw().members();
        if status == 200 && resource.text("resourceType").as_deref() == Some(expected_type) {
            return Ok(answer.clone());
        }

        let reason = resource
            .first_text("issue details text")
            .or_else(|| resource.first_text("issue diagnostics"))
            .unwrap_or_default();
        let reason = shorten(&reason, MAX_QUOTED_CHARS);
        let error = upstream_error(format_args!("answered {status}: {reason}"));
        Err(match status {
            404 => error.with_kind(ErrorKind::NotFound),
            400 | 422 => error.with_kind(ErrorKind::Refused),
            _ => error,
        })
    }
}

/// `predicate` completes the sentence "the upstream terminology server ...".
fn upstream_error(predicate: impl Display) -> Error {
    Error::new(
        ErrorKind::Uplink,
        format!("the upstream terminology server {predicate}"),
    )
}

/// Begins a request that names a code system. Operations differ in what they call its url.
fn system_parameters(url_parameter: &str, system: &Canonical) -> ParametersWriter {
    let mut request = ParametersWriter::default();
    request.add(url_parameter, "valueUri", &system.url);
    request.add_some("version", "valueString", system.version.as_ref());
    request
}

/// Begins a request with a value set that has no url or name, and one `include`.
fn anonymous_value_set(system: &Canonical, filters: &[ComposeFilter]) -> ParametersWriter {
    let mut include = json!({ "system": system.url });
    if let Some(version) = &system.version {
        include["version"] = version.as_str().into();
    }
    if !filters.is_empty() {
        include["filter"] = filters.iter().map(filter_to_json).collect();
    }

    let value_set = json!({
        "resourceType": "ValueSet",
        "status": "active",
        "compose": { "include": [include] },
    });
    let mut request = ParametersWriter::default();
    request.add("valueSet", "resource", value_set);
    request
}

fn filter_to_json(filter: &ComposeFilter) -> Value {
    json!({ "property": filter.property, "op": filter.operator, "value": filter.value })
}

/// Reads an answer of `$validate-code`. It fails if the server does not know the system either.
fn read_validity(answer: &Parameters) -> Result<UpstreamValidity> {
    let mut issue_types = Vec::new();
    if let Some(outcome) = answer.json("issues")? {
        outcome
            .raw()
            .members()
            .select("issue details coding code", &mut |code| {
                issue_types.extend(code.text());
            });
    }
    let has_issue = |issue_type: &str| issue_types.iter().any(|found| found == issue_type);
    let lacks_system = has_issue("not-found")
        || answer.has("x-caused-by-unknown-system")
        || answer.has("x-unknown-system");

    match answer.flag("result")? {
        None => Err(upstream_error("gave no result")),
        Some(true) if has_issue("invalid-code") => Ok(UpstreamValidity::Unchecked),
        Some(true) => Ok(UpstreamValidity::Valid),
        Some(false) if lacks_system => {
            let message = shorten(answer.text("message").unwrap_or_default(), MAX_QUOTED_CHARS);
            Err(upstream_error(format_args!(
                "cannot tell either: {message}"
            )))
        }
        Some(false) => Ok(UpstreamValidity::Invalid),
    }
}

/// Turns a `designation` parameter of `$lookup` into a designation of a concept.
fn read_designation(input: &ParameterValue) -> Option<Value> {
    let ParameterValue::Json(parts) = input else {
        return None;
    };
    let parts = Parameters::read(parts).ok()?;
    let value = parts.text("value")?;
    let mut designation = json!({ "language": parts.text("language"), "value": value });
    if let Some(usage) = parts.json("use").ok()? {
        designation["use"] = usage.raw().to_value();
    }
    Some(designation)
}

/// The version of a code system that an expansion says it used.
fn read_used_version(expansion: &RawObject<'_>, system_url: &str) -> Option<String> {
    let mut used_systems = Vec::new();
    expansion.select("parameter[name=used-codesystem] value*", &mut |value| {
        used_systems.extend(Canonical::read(value));
    });
    used_systems
        .into_iter()
        .find(|used| used.url == system_url)?
        .version
}

fn entry_to_concept(entry: RawObject<'_>) -> Value {
    let mut concept = Map::new();
    for (key, value) in entry.0 {
        if CONCEPT_MEMBERS.contains(&key.as_str()) {
            concept.insert(key, value.to_value());
        }
    }
    concept.into()
}

/// Wraps what the server said in a code system, so that the usual rules can be applied to it.
fn build_code_system(
    system: &Canonical,
    version: Option<&str>,
    concepts: &[Value],
    coverage: CodeSystemContent,
) -> Result<CodeSystem> {
    let resource = json!({
        "resourceType": "CodeSystem",
        "url": system.url,
        "version": version,
        "caseSensitive": true,
        "concept": concepts,
    });
    let mut code_system = CodeSystem::compile(&SharedJson(resource.to_string().into()))
        .map_err(|error| upstream_error(format_args!("gave an unusable answer: {error}")))?;
    code_system.coverage = coverage;
    Ok(code_system)
}
