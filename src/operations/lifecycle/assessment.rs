//! `$review` and `$approve`: a date on the artifact, and a record beside it.

use serde_json::{Value, json};

use super::{Member, Step, creating, date_parameter, now};
use crate::error::{Error, Kind, Result};
use crate::fhir::{CRMI_DEFINITIONS, Canonical, Document, Element, Input, Release};
use crate::operations::{Finder, Request};
use crate::repository::{Candidate, Write};
use crate::text::quote;

const INFORMATION_TYPES: [&str; 6] = [
    "comment",
    "classifier",
    "rating",
    "container",
    "response",
    "change-request",
];

pub fn plan(
    finder: &mut Finder<'_>,
    request: &Request,
    root: &Member,
    step: Step,
) -> Result<Vec<Write>> {
    let (element, parameter) = match step {
        Step::Approve => (Element::ApprovalDate, "approvalDate"),
        _ => (Element::LastReviewDate, "reviewDate"),
    };
    let (now, release) = (now(), finder.resolver.release);
    let day: String = date_parameter(request, parameter)?
        .unwrap_or(&now)
        .chars()
        .take(10)
        .collect();
    let record = record(request, root, release, &now, (element, &day))?;
    let reviewer = complex(request, "reviewer", "name");
    let family = if root.stored.is_written() {
        root.family(&finder.resolver, Candidate::is_written)?
    } else {
        Vec::new()
    };
    let mut writes = Vec::new();
    for member in &family {
        let mut document = Document::read(&member.text, release)?;
        document.set(element, day.as_str());
        document.set(Element::Date, now.as_str());
        if let Some(reviewer) = &reviewer {
            let others = document
                .all(Element::Reviewer)
                .into_iter()
                .filter(|other| other["name"] != reviewer["name"]);
            document.set_all(
                Element::Reviewer,
                others.chain([reviewer.clone()]).collect(),
            );
        }
        writes.push(member.replaced_by(document));
    }
    writes.push(creating(
        Document::read(&record.to_string(), release)?,
        crate::ids::random_hex::<16>()?,
    ));
    Ok(writes)
}

/// An ArtifactAssessment or, before R5, the Basic that stands for one.
fn record(
    request: &Request,
    root: &Member,
    release: Release,
    now: &str,
    (element, day): (Element, &str),
) -> Result<Value> {
    if let Some(target) = request
        .parameters
        .text("artifactAssessmentTarget")
        .filter(|target| Canonical::parse(target) != root.canonical)
    {
        let fault = format!(
            "the artifactAssessmentTarget {} is not {}; make them agree",
            quote(target),
            root.canonical
        );
        return Err(Error::new(Kind::Refused, fault));
    }
    let cited = complex(request, "artifactAssessmentRelatedArtifact", "reference").map(|cited| {
        let related = |reference: &Value| json!({ "type": "citation", "resource": reference });
        cited.get("reference").map(related).unwrap_or(cited)
    });
    let content = [
        (
            "informationType",
            "Code",
            Some(
                request
                    .choice("artifactAssessmentType", &INFORMATION_TYPES)?
                    .unwrap_or("comment")
                    .into(),
            ),
        ),
        (
            "summary",
            "Markdown",
            request
                .parameters
                .text("artifactAssessmentSummary")
                .map(Value::from),
        ),
        (
            "author",
            "Reference",
            complex(request, "artifactAssessmentAuthor", "reference"),
        ),
        ("relatedArtifact", "RelatedArtifact", cited),
    ];
    let content = content
        .into_iter()
        .filter_map(|(name, value_type, value)| Some((name, value_type, value?)));
    // With no version, the url would stand for every later one too.
    let (subject_type, subject) = match root.canonical.version {
        Some(_) => ("Canonical", json!(root.canonical.to_string())),
        None => (
            "Reference",
            json!({ "reference": format!("{}/{}", root.resource_type(), root.stored.hit.id) }),
        ),
    };
    let dated = if element == Element::ApprovalDate {
        "approvalDate"
    } else {
        "lastReviewDate"
    };
    if release == Release::R5 {
        let member = |(name, _, value): (&str, _, Value)| {
            (
                name.to_owned(),
                if name == "relatedArtifact" {
                    json!([value])
                } else {
                    value
                },
            )
        };
        let mut record = json!({ "resourceType": "ArtifactAssessment", "date": now });
        (record[dated], record[format!("artifact{subject_type}")]) = (day.into(), subject);
        record["content"] = json!([serde_json::Map::from_iter(content.map(member))]);
        return Ok(record);
    }
    let extension = |url: &str, value_type: &str, value: Value| json!({ "url": url, format!("value{value_type}"): value });
    let url = |part: &str| format!("{CRMI_DEFINITIONS}crmi-artifactAssessment{part}");
    Ok(json!({
        "resourceType": "Basic",
        "extension": [
            extension(&url("Artifact"), subject_type, subject),
            { "url": url("Content"), "extension": Vec::from_iter(content.map(|(name, value_type, value)| extension(name, value_type, value))) },
            extension(&url("Date"), "DateTime", now.into()),
            extension(&format!("{}artifact-{dated}", crate::fhir::CORE_DEFINITIONS), "Date", day.into()),
        ],
        "code": { "coding": [{ "system": "http://hl7.org/fhir/fhir-types", "code": "ArtifactAssessment" }] },
    }))
}

/// A parameter's value as it was sent, or a text as this member of one.
fn complex(request: &Request, name: &str, member: &str) -> Option<Value> {
    Some(match request.parameters.all(name).first()? {
        Input::Text(text) => json!({ member: text.trim() }),
        Input::Json(value) => value.raw().to_value(),
    })
}
