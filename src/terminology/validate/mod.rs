//! `$validate-code` and `$batch-validate-code`: what is asked, and how the judgements of codings add up.

mod display;
mod judge;

use bytes::Bytes;
use judge::{Judge, Judgement, Place, Standing, Yardstick};
use serde_json::json;

use super::Against;
use super::issues::{Issue, Severity};
use super::model::{CodeSystem, Coding};
use super::request::Context;
use crate::error::{Error, Kind, Label, Result};
use crate::fhir::{Canonical, Input, Json, Output, Parameters, Raw, outcome};

const MAX_CODINGS: usize = 1000;
const MAX_VALIDATIONS: usize = 50_000;

/// The codings that are asked about, each with its place in the request.
struct Asked {
    codings: Vec<(Coding, Place)>,
    /// The CodeableConcept that they are from.
    concept: Option<Json>,
}

pub fn one(mut context: Context<'_>, against: Against) -> Result<Bytes> {
    let asked = Asked::read(&context, against)?;
    let (yardstick, languages) = match against {
        Against::ValueSet => context
            .target()
            .map(|target| (Yardstick::ValueSet(target.value_set), target.languages))?,
        Against::CodeSystem => {
            let own = context
                .own_resource::<CodeSystem>("codeSystem")?
                .map(|own| own.content);
            let named = context.reference(&["url", "system"], &["version", "systemVersion"])?;
            (
                Yardstick::CodeSystem(
                    own.as_ref()
                        .map(|own| own.about.canonical.clone())
                        .or(named),
                    own,
                ),
                context.languages(None)?,
            )
        }
    };
    let lacks_system = match &yardstick {
        Yardstick::ValueSet(_) => !Judge::may_infer(&context)?,
        Yardstick::CodeSystem(named, _) => named.is_none(),
    };
    if lacks_system
        && matches!(
            &asked.codings[..],
            [(Coding { system: None, .. }, Place::Plain)]
        )
    {
        return Err(Error::invalid(
            "a code needs its system; give system, or for a value set inferSystem=true",
        ));
    }
    let judge = Judge::new(&context, &yardstick, &languages)?;
    let judgements = asked
        .codings
        .into_iter()
        .map(|(coding, place)| judge.judge(coding, place))
        .collect::<Result<_>>()?;
    Ok(sum_up(judgements, asked.concept.as_ref(), &yardstick))
}

pub fn many(context: &Context<'_>, against: Against) -> Result<Bytes> {
    let items = context.parameters.all("validation");
    if !(1..=MAX_VALIDATIONS).contains(&items.len()) {
        return Err(Error::invalid(
            "POST from 1 to 50,000 parameters named validation, each with a Parameters resource",
        ));
    }
    let mut output = Output::default();
    for item in items {
        let answer = match item {
            Input::Json(json) => {
                Parameters::read(json).and_then(|item| one(context.for_item(item)?, against))
            }
            Input::Text(_) => Err(Error::invalid("a validation must be a Parameters resource")),
        };
        match answer {
            Ok(answer) => output.add_json("validation", "resource", &answer),
            Err(error)
                if matches!(
                    error.kind(),
                    Kind::Invalid | Kind::NotFound | Kind::Refused | Kind::Precondition
                ) =>
            {
                let label = error
                    .label()
                    .unwrap_or(Label::of(if error.kind() == Kind::NotFound {
                        "not-found"
                    } else {
                        "invalid"
                    }));
                let issue = outcome::issue("error", label, &error.to_string(), error.place());
                output.add(
                    "validation",
                    "resource",
                    json!({ "resourceType": "OperationOutcome", "issue": [issue] }),
                );
            }
            Err(error) => return Err(error),
        }
    }
    Ok(output.finish())
}

impl Asked {
    fn read(context: &Context<'_>, against: Against) -> Result<Self> {
        let given = &context.parameters;
        let read = |coding: Raw<'_>, place: Place| {
            let lacks_code = || Error::invalid("it has no code; give it one").at(place.whole());
            Ok::<_, Error>((
                Coding::read(&coding.members()).ok_or_else(lacks_code)?,
                place,
            ))
        };
        if let Some(concept) = given.json("codeableConcept")? {
            let codings = concept.raw().members().items("coding");
            if codings.len() > MAX_CODINGS {
                return Err(Error::invalid(
                    "the codeableConcept has more than the limit of 1,000 codings",
                ));
            }
            // A coding may have only a display, or a reason why its code is absent.
            let codings = codings
                .into_iter()
                .enumerate()
                .filter_map(|(at, coding)| read(coding, Place::InConcept(at)).ok());
            return Ok(Self {
                codings: codings.collect(),
                concept: Some(concept.clone()),
            });
        }
        if let Some(coding) = given.json("coding")? {
            return Ok(Self {
                codings: vec![read(coding.raw(), Place::Coding)?],
                concept: None,
            });
        }
        let code = given.text("code").ok_or_else(|| {
            Error::invalid("there is nothing to validate; give code, coding or codeableConcept")
        })?;
        let system = context
            .reference(&["system"], &["systemVersion", "version"])?
            .filter(|_| against == Against::ValueSet || given.has("url"));
        let (system, version) = system.map_or((None, None), |Canonical { url, version }| {
            (Some(url), version)
        });
        let coding = Coding {
            system,
            version,
            code: code.to_owned(),
            display: given.exact_text("display").map(str::to_owned),
        };
        Ok(Self {
            codings: vec![(coding, Place::Plain)],
            concept: None,
        })
    }
}

fn sum_up(mut judgements: Vec<Judgement>, concept: Option<&Json>, yardstick: &Yardstick) -> Bytes {
    let accepted = judgements
        .iter()
        .position(|judgement| judgement.standing == Standing::In);
    let mut issues = Vec::new();
    if concept.is_some()
        && judgements
            .iter()
            .all(|judgement| judgement.standing == Standing::Out)
    {
        issues.push(match yardstick {
            Yardstick::ValueSet(value_set) => Issue::none_in_value_set(&value_set.content.about),
            Yardstick::CodeSystem(named, _) => Issue::none_in_code_system(
                named
                    .as_ref()
                    .map_or("that it names".to_owned(), Canonical::to_string),
            ),
        });
    }
    for judgement in &mut judgements {
        // What cannot be told of one coding takes nothing from another that is good.
        let is_excused =
            accepted.is_some() && judgement.standing != Standing::In && judgement.unknown.is_some();
        for issue in std::mem::take(&mut judgement.issues) {
            let issue = if is_excused {
                issue.at_most_a_warning()
            } else {
                issue
            };
            issues.extend((!issues.contains(&issue)).then_some(issue));
        }
    }

    let mut output = Output::default();
    output.add(
        "result",
        "valueBoolean",
        accepted.is_some() && issues.iter().all(|issue| issue.severity != Severity::Error),
    );
    let told: Vec<_> = issues
        .iter()
        .filter(|issue| !issue.is_aside)
        .map(|issue| issue.text.as_str())
        .collect();
    output.add_some(
        "message",
        "valueString",
        (!told.is_empty()).then(|| told.join("; ")),
    );
    if let Some(shown) = accepted
        .or(concept.is_none().then_some(0))
        .and_then(|at| judgements.get(at))
    {
        output.add_some("display", "valueString", shown.display.as_ref());
        output.add("code", "valueCode", &shown.coding.code);
        output.add_some("normalized-code", "valueCode", shown.proper_code.as_ref());
        output.add_some("system", "valueUri", shown.coding.system.as_ref());
        output.add_some("version", "valueString", shown.version.as_ref());
        output.add_some(
            "inactive",
            "valueBoolean",
            shown.is_inactive.then_some(true),
        );
        output.add_some("status", "valueCode", shown.status);
    }
    concept
        .into_iter()
        .for_each(|concept| output.add_json("codeableConcept", "valueCodeableConcept", &concept.0));
    output.add_some(
        "issues",
        "resource",
        (!issues.is_empty()).then(|| Issue::outcome(&issues)),
    );
    let mut named = std::collections::HashSet::new();
    for judgement in &judgements {
        let Some(system) = judgement
            .unknown
            .as_ref()
            .and_then(|gap| gap.system.as_ref())
        else {
            continue;
        };
        let is_cause = judgement.is_caused_by_unknown
            && accepted.is_none_or(|_| judgement.standing == Standing::In);
        let (name, system) = if is_cause {
            ("x-caused-by-unknown-system", system.to_string())
        } else {
            ("x-unknown-system", system.url.clone())
        };
        output.add_some(
            name,
            "valueCanonical",
            named.insert((name, system.clone())).then_some(system),
        );
    }
    output.finish()
}
