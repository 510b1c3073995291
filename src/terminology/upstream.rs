//! The questions that an upstream terminology server is asked. Each is built here from a system, a code and
//! filters alone, so that no resource, and no name of one, can leave with it.

use bytes::Bytes;
use serde_json::{Value, json};

use super::model::{CodeSystem, Compiled, Filter};
use crate::error::{Error, Kind, Result};
use crate::fhir::{Canonical, Coverage, Input, Json, Members, Output, Parameters, Raw};
use crate::text::shorten;
use crate::uplink::{TerminologyServer, ViaChain};

#[derive(Clone)]
pub struct Upstream<'a> {
    pub server: &'a TerminologyServer,
    pub via_chain: &'a ViaChain,
}

enum Validity {
    Valid,
    Invalid,
    /// The server has a fragment that lacks the code.
    Unchecked,
}

impl Upstream<'_> {
    pub fn covers(&self, system: &str) -> bool {
        self.server.covers(system)
    }

    /// A code system that has the one code, or none if that is not valid.
    pub fn concept(&self, system: &Canonical, code: &str) -> Result<CodeSystem> {
        let mut question = naming("url", system);
        question.add("code", "valueCode", code);
        let answer =
            Parameters::read(&self.ask("CodeSystem/$validate-code", question, "Parameters")?)?;
        let version = answer.text("version").or(system.version.as_deref());
        match validity(&answer)? {
            Validity::Invalid => compile(system, version, Vec::new(), Coverage::Complete),
            Validity::Unchecked => compile(system, version, Vec::new(), Coverage::Fragment),
            Validity::Valid => {
                let details = Parameters::read(&Json(self.lookup(
                    system,
                    code,
                    "",
                    ["designation"].into_iter(),
                )?))?;
                let designations = details.all("designation").iter().filter_map(designation);
                let concept = json!({
                    "code": code,
                    "display": answer.text("display").or_else(|| details.text("display")),
                    "inactive": answer.flag("inactive")?,
                    "abstract": details.flag("abstract")?,
                    "designation": Vec::from_iter(designations),
                });
                compile(system, version, vec![concept], Coverage::Complete)
            }
        }
    }

    pub fn selects(&self, system: &Canonical, filters: &[Filter], code: &str) -> Result<bool> {
        let mut question = nameless_value_set(system, filters);
        question.add("system", "valueUri", &system.url);
        question.add("code", "valueCode", code);
        let answer =
            Parameters::read(&self.ask("ValueSet/$validate-code", question, "Parameters")?)?;
        Ok(!matches!(validity(&answer)?, Validity::Invalid))
    }

    /// A code system of just the codes that pass the filters and have the text.
    pub fn expand(
        &self,
        system: &Canonical,
        filters: &[Filter],
        text: Option<&str>,
        limit: usize,
    ) -> Result<CodeSystem> {
        let mut question = nameless_value_set(system, filters);
        question.add_some("filter", "valueString", text);
        question.add("excludeNested", "valueBoolean", true);
        question.add("includeDesignations", "valueBoolean", true);
        let answer = self.ask("ValueSet/$expand", question, "ValueSet")?;
        let (expansion, mut members) = (
            answer
                .raw()
                .members()
                .get("expansion")
                .ok_or_else(|| failure("gave no expansion"))?
                .members(),
            Vec::new(),
        );
        expansion.select("contains+", &mut |member| members.push(member.members()));
        members.retain(|member| member.get("code").is_some());
        let total = expansion
            .get("total")
            .and_then(|total| total.0.parse().ok())
            .unwrap_or(members.len());
        let is_marked = |end| {
            expansion
                .extension(end)
                .is_some_and(|value| value.0 == "true")
        };
        if total > members.len().min(limit) || is_marked("/valueset-toocostly") {
            return Err(failure(
                "has more codes for this than can be taken at once; narrow them with the parameter filter",
            ));
        }
        let mut used = Vec::new();
        expansion.select("parameter[name=used-codesystem] value*", &mut |value| {
            used.extend(Canonical::read(value))
        });
        let version = used
            .into_iter()
            .find(|used| used.url == system.url)
            .and_then(|used| used.version)
            .or(system.version.clone());
        let concept = |member: Members<'_>| {
            let kept = member.0.into_iter().filter(|(key, _)| {
                ["code", "display", "inactive", "abstract", "designation"].contains(&key.as_str())
            });
            kept.map(|(key, value)| (key, value.to_value())).collect()
        };
        let coverage = if is_marked("/valueset-unclosed") {
            Coverage::Fragment
        } else {
            Coverage::Complete
        };
        compile(
            system,
            version.as_deref(),
            members.into_iter().map(concept).collect(),
            coverage,
        )
    }

    pub fn lookup<'p>(
        &self,
        system: &Canonical,
        code: &str,
        languages: &str,
        properties: impl Iterator<Item = &'p str>,
    ) -> Result<Bytes> {
        let mut question = naming("system", system);
        question.add("code", "valueCode", code);
        question.add_some(
            "displayLanguage",
            "valueCode",
            Some(languages).filter(|text| !text.is_empty()),
        );
        properties.for_each(|property| question.add("property", "valueCode", property));
        Ok(self.ask("CodeSystem/$lookup", question, "Parameters")?.0)
    }

    pub fn subsumes(&self, system: &Canonical, [a, b]: [&str; 2]) -> Result<Bytes> {
        let mut question = naming("system", system);
        question.add("codeA", "valueCode", a);
        question.add("codeB", "valueCode", b);
        Ok(self.ask("CodeSystem/$subsumes", question, "Parameters")?.0)
    }

    fn ask(&self, operation: &'static str, question: Output, expected_type: &str) -> Result<Json> {
        let (status, answer) = self
            .server
            .ask(operation, question.finish(), self.via_chain)
            .map_err(failure)?;
        let resource = answer.raw().members();
        if status == 200
            && resource
                .text("resourceType")
                .is_some_and(|found| found == expected_type)
        {
            return Ok(answer.clone());
        }
        let reason = resource
            .first_text("issue details text")
            .or_else(|| resource.first_text("issue diagnostics"))
            .unwrap_or_default();
        let error = failure(format_args!("answered {status}: {}", shorten(&reason, 400)));
        Err(match status {
            404 => error.of_kind(Kind::NotFound),
            400 | 422 => error.of_kind(Kind::Refused),
            _ => error,
        })
    }
}

fn failure(what: impl std::fmt::Display) -> Error {
    Error::new(
        Kind::Uplink,
        format!("the upstream terminology server {what}"),
    )
}

fn naming(parameter: &str, system: &Canonical) -> Output {
    let mut question = Output::default();
    question.add(parameter, "valueUri", &system.url);
    question.add_some("version", "valueString", system.version.as_ref());
    question
}

fn nameless_value_set(system: &Canonical, filters: &[Filter]) -> Output {
    let mut rule = json!({ "system": system.url });
    system
        .version
        .iter()
        .for_each(|version| rule["version"] = version.as_str().into());
    if !filters.is_empty() {
        rule["filter"] = filters
            .iter()
            .map(|filter| json!({ "property": filter.property, "op": filter.operator, "value": filter.value }))
            .collect();
    }
    let mut question = Output::default();
    question.add(
        "valueSet",
        "resource",
        json!({ "resourceType": "ValueSet", "status": "active", "compose": { "include": [rule] } }),
    );
    question
}

/// Fails where the server cannot tell either.
fn validity(answer: &Parameters) -> Result<Validity> {
    let mut details = Vec::new();
    if let Some(outcome) = answer.json("issues")? {
        outcome
            .raw()
            .members()
            .select("issue details coding code", &mut |code| {
                details.extend(code.text())
            });
    }
    let has = |detail: &str| details.iter().any(|found| found == detail);
    match answer.flag("result")? {
        None => Err(failure("gave no result")),
        Some(true) if has("invalid-code") => Ok(Validity::Unchecked),
        Some(true) => Ok(Validity::Valid),
        Some(false)
            if has("not-found")
                || answer.has("x-caused-by-unknown-system")
                || answer.has("x-unknown-system") =>
        {
            Err(failure(format_args!(
                "cannot tell either: {}",
                shorten(answer.text("message").unwrap_or_default(), 400)
            )))
        }
        Some(false) => Ok(Validity::Invalid),
    }
}

fn designation(input: &Input) -> Option<Value> {
    let Input::Json(parts) = input else {
        return None;
    };
    let parts = Parameters::read(parts).ok()?;
    let mut designation =
        json!({ "language": parts.text("language"), "value": parts.text("value")? });
    parts
        .json("use")
        .ok()?
        .into_iter()
        .for_each(|purpose| designation["use"] = Raw::to_value(purpose.raw()));
    Some(designation)
}

fn compile(
    system: &Canonical,
    version: Option<&str>,
    concepts: Vec<Value>,
    coverage: Coverage,
) -> Result<CodeSystem> {
    let resource = json!({ "resourceType": "CodeSystem", "url": system.url, "version": version, "caseSensitive": true, "concept": concepts });
    let compiled = CodeSystem::compile(&Json(resource.to_string().into()))
        .map_err(|error| failure(format_args!("gave an unusable answer: {error}")))?;
    Ok(CodeSystem {
        coverage,
        ..compiled
    })
}
