//! `$review` and `$approve`: each sets a date on the artifact, and creates an assessment beside it.

use serde_json::{Value, json};

use super::inputs::{date_of, date_parameter, now};
use super::member::{FamilyMember, create_with_id, new_resource_id};
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{
    ArtifactElement, CORE_DEFINITIONS, CRMI_DEFINITIONS, Canonical, EditableArtifact,
    ParameterValue, Release,
};
use crate::operations::request::OperationRequest;
use crate::repository::{Candidate, Resolver, ResourceWrite};
use crate::text::quote;

/// The codes of `ArtifactAssessment.content.informationType`.
const INFORMATION_TYPES: [&str; 6] = [
    "comment",
    "classifier",
    "rating",
    "container",
    "response",
    "change-request",
];

/// What tells a review from an approval: where the date comes from, and where it goes.
pub struct AssessmentKind {
    date_parameter: &'static str,
    /// The element of the artifact that gets the date.
    element: ArtifactElement,
    /// The element of the assessment that gets the date.
    assessment_element: &'static str,
}

pub const REVIEW: AssessmentKind = AssessmentKind {
    date_parameter: "reviewDate",
    element: ArtifactElement::LastReviewDate,
    assessment_element: "lastReviewDate",
};

pub const APPROVAL: AssessmentKind = AssessmentKind {
    date_parameter: "approvalDate",
    element: ArtifactElement::ApprovalDate,
    assessment_element: "approvalDate",
};

pub fn plan(
    resolver: &Resolver,
    request: &OperationRequest,
    root: &FamilyMember,
    kind: &AssessmentKind,
) -> Result<Vec<ResourceWrite>> {
    let now = now();
    let date = date_of(date_parameter(request, kind.date_parameter)?.unwrap_or(&now));
    check_target(request, root)?;
    let assessment = Assessment {
        artifact: reference_to(root),
        content: read_content(request)?,
        created: &now,
        date_element: kind.assessment_element,
        date: &date,
    };
    let reviewer = complex_parameter(request, "reviewer", "name");

    // An artifact in a package never changes, so it gets only the assessment.
    let mut writes = Vec::new();
    if root.stored.is_written() {
        for member in root.with_owned_components(resolver, Candidate::is_written)? {
            let mut document = EditableArtifact::read(&member.text, resolver.release)?;
            document.set(kind.element, date.as_str());
            document.set(ArtifactElement::Date, now.as_str());
            if let Some(reviewer) = &reviewer {
                add_reviewer(&mut document, reviewer);
            }
            writes.push(member.replace_with(document));
        }
    }

    let resource = match resolver.release {
        Release::R5 => assessment.into_artifact_assessment(),
        _ => assessment.into_basic(),
    };
    let document = EditableArtifact::read(&resource.to_string(), resolver.release)?;
    writes.push(create_with_id(document, new_resource_id()?));
    Ok(writes)
}

fn check_target(request: &OperationRequest, root: &FamilyMember) -> Result<()> {
    if let Some(target) = request.parameters.text("artifactAssessmentTarget")
        && Canonical::parse(target) != root.canonical
    {
        let message = format!(
            "the artifactAssessmentTarget {} is not {}; make them agree",
            quote(target),
            root.canonical
        );
        return Err(Error::new(ErrorKind::Refused, message));
    }
    Ok(())
}

/// Adds a reviewer, in place of any earlier one with the same name.
fn add_reviewer(document: &mut EditableArtifact, reviewer: &Value) {
    let mut reviewers = document.all(ArtifactElement::Reviewer);
    reviewers.retain(|other| other["name"] != reviewer["name"]);
    reviewers.push(reviewer.clone());
    document.set_all(ArtifactElement::Reviewer, reviewers);
}

/// The record of one review or approval, before it is written in the form of a FHIR release.
struct Assessment<'a> {
    artifact: AssessmentElement,
    content: Vec<AssessmentElement>,
    /// When the record was made.
    created: &'a str,
    /// `lastReviewDate` or `approvalDate`.
    date_element: &'static str,
    date: &'a str,
}

/// An element with its FHIR type, which is needed to write it as an extension.
struct AssessmentElement {
    name: &'static str,
    fhir_type: &'static str,
    value: Value,
}

impl Assessment<'_> {
    fn into_artifact_assessment(self) -> Value {
        let mut content = json!({});
        for element in self.content {
            content[element.name] = match element.name {
                "relatedArtifact" => json!([element.value]),
                _ => element.value,
            };
        }
        json!({
            "resourceType": "ArtifactAssessment",
            "date": self.created,
            self.date_element: self.date,
            format!("{}{}", self.artifact.name, self.artifact.fhir_type): self.artifact.value,
            "content": [content],
        })
    }

    /// Before R5 there is no ArtifactAssessment, and CRMI uses a Basic with extensions for it.
    fn into_basic(self) -> Value {
        let url = |suffix: &str| format!("{CRMI_DEFINITIONS}crmi-artifactAssessment{suffix}");
        let date_url = format!("{CORE_DEFINITIONS}artifact-{}", self.date_element);
        let content: Vec<Value> = self
            .content
            .into_iter()
            .map(|element| extension(element.name, element.fhir_type, element.value))
            .collect();

        json!({
            "resourceType": "Basic",
            "extension": [
                extension(&url("Artifact"), self.artifact.fhir_type, self.artifact.value),
                { "url": url("Content"), "extension": content },
                extension(&url("Date"), "DateTime", self.created.into()),
                extension(&date_url, "Date", self.date.into()),
            ],
            "code": {
                "coding": [{
                    "system": "http://hl7.org/fhir/fhir-types",
                    "code": "ArtifactAssessment",
                }],
            },
        })
    }
}

fn extension(url: &str, fhir_type: &str, value: Value) -> Value {
    json!({ "url": url, format!("value{fhir_type}"): value })
}

/// An artifact with no version is referred to by id, since its url would mean later ones too.
fn reference_to(root: &FamilyMember) -> AssessmentElement {
    if root.canonical.version.is_some() {
        return AssessmentElement {
            name: "artifact",
            fhir_type: "Canonical",
            value: root.canonical.to_string().into(),
        };
    }
    let reference = format!("{}/{}", root.resource_type(), root.stored.hit.id);
    AssessmentElement {
        name: "artifact",
        fhir_type: "Reference",
        value: json!({ "reference": reference }),
    }
}

/// Reads the elements of `ArtifactAssessment.content` from the request.
fn read_content(request: &OperationRequest) -> Result<Vec<AssessmentElement>> {
    let mut content = Vec::new();
    let mut add = |name, fhir_type, value| {
        content.push(AssessmentElement {
            name,
            fhir_type,
            value,
        });
    };

    let choices = INFORMATION_TYPES.map(|code| (code, code));
    let information_type = request.choice("artifactAssessmentType", &choices)?;
    add(
        "informationType",
        "Code",
        json!(information_type.unwrap_or("comment")),
    );

    if let Some(summary) = request.parameters.text("artifactAssessmentSummary") {
        add("summary", "Markdown", json!(summary));
    }
    if let Some(author) = complex_parameter(request, "artifactAssessmentAuthor", "reference") {
        add("author", "Reference", author);
    }
    if let Some(given) =
        complex_parameter(request, "artifactAssessmentRelatedArtifact", "reference")
    {
        // The parameter is a Reference to what is cited, or else a RelatedArtifact already.
        let related = match given.get("reference") {
            Some(reference) => json!({ "type": "citation", "resource": reference }),
            None => given,
        };
        add("relatedArtifact", "RelatedArtifact", related);
    }
    Ok(content)
}

/// Reads a parameter of a complex type. Plain text is taken as the member `text_member` of one.
fn complex_parameter(request: &OperationRequest, name: &str, text_member: &str) -> Option<Value> {
    let value = match request.parameters.all(name).first()? {
        ParameterValue::Text(text) => json!({ text_member: text.trim() }),
        ParameterValue::Json(value) => value.raw().to_value(),
    };
    Some(value)
}
