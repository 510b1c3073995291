//! Every search parameter. The index, the parser of searches and `metadata` are all made from this
//! table, so raise the index's `CODE_VERSION` with any change to it.

use ApplicableTypes::{All, Artifacts, Only};
use SearchParameterKind as Kind;

use crate::fhir::types::ResourceCategory;

/// One row of the table.
pub struct SearchParameter {
    pub name: &'static str,
    pub kind: SearchParameterKind,
    types: ApplicableTypes,
    /// Where a resource has the values, in the syntax of [`crate::fhir::select`].
    pub(super) paths: &'static [&'static str],
}

/// How a parameter's values are found and compared. These are finer than FHIR's parameter types.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SearchParameterKind {
    // These are read from the resource's text.
    String,
    Token,
    /// The codes that a code system defines or a value set lists.
    Codes,
    Date,
    Canonical,
    /// The code systems in a value set's definition.
    Systems,
    /// The quantity or range of a use context.
    Quantity,
    /// A use context's type, then `$`, and then its code.
    TypedToken,
    /// A use context's type, then `$`, and then its quantity or range.
    TypedQuantity,
    /// The words at the parameter's paths or, if it has none, in the whole resource.
    Words,

    // These are taken from the resource's head.
    Url,
    Version,
    Status,

    // These are not in the resource, so the repository answers them.
    /// The id under which the server has the resource.
    Id,
    /// A package that holds the resource.
    Package,
    /// An artifact that depends on the resource, or that the resource depends on.
    Related,
}

/// The resource types that have a parameter.
enum ApplicableTypes {
    All,
    /// The types whose resources can be artifacts.
    Artifacts,
    Only(&'static [&'static str]),
}

const fn row(
    name: &'static str,
    kind: SearchParameterKind,
    types: ApplicableTypes,
    paths: &'static [&'static str],
) -> SearchParameter {
    SearchParameter {
        name,
        kind,
        types,
        paths,
    }
}

const VALUE_SET: ApplicableTypes = Only(&["ValueSet"]);
const TERMINOLOGY: ApplicableTypes = Only(&["CodeSystem", "ValueSet"]);
const STRUCTURE: ApplicableTypes = Only(&["StructureDefinition"]);

/// The columns are the name, the kind, the types that have the parameter, and its paths.
#[rustfmt::skip]
const SEARCH_PARAMETERS: &[SearchParameter] = &[
    row("_id", Kind::Id, All, &[]),
    row("_lastUpdated", Kind::Date, All, &[]),
    row("_tag", Kind::Token, All, &["meta tag"]),
    row("_security", Kind::Token, All, &["meta security"]),
    row("_profile", Kind::Canonical, All, &["meta profile"]),
    row("_text", Kind::Words, All, &["text div", "name", "title", "description"]),
    row("_content", Kind::Words, VALUE_SET, &[]),
    row("package", Kind::Package, All, &[]),
    row("identifier", Kind::Token, All,
        &["identifier", "extension[url=/artifact-identifier] value*"]),
    row("url", Kind::Url, All, &[]),
    row("version", Kind::Version, All, &[]),
    row("status", Kind::Status, Artifacts, &[]),
    row("name", Kind::String, Artifacts, &["name", "extension[url=/artifact-name] value*"]),
    row("title", Kind::String, Artifacts, &["title", "extension[url=/artifact-title] value*"]),
    row("description", Kind::String, Artifacts,
        &["description", "extension[url=/artifact-description] value*"]),
    row("publisher", Kind::String, Artifacts,
        &["publisher", "extension[url=/artifact-publisher] value*"]),
    row("date", Kind::Date, Artifacts, &["date", "extension[url=/artifact-date] value*"]),
    row("effective", Kind::Date, Artifacts,
        &["effectivePeriod", "extension[url=-effectivePeriod] value*"]),
    row("jurisdiction", Kind::Token, Artifacts, &["jurisdiction"]),
    row("topic", Kind::Token, Artifacts, &["topic", "extension[url=/artifact-topic] value*"]),
    row("context", Kind::Token, Artifacts, &["useContext valueCodeableConcept"]),
    row("context-type", Kind::Token, Artifacts, &["useContext code"]),
    row("context-quantity", Kind::Quantity, Artifacts, &["useContext"]),
    row("context-type-value", Kind::TypedToken, Artifacts, &["useContext"]),
    row("context-type-quantity", Kind::TypedQuantity, Artifacts, &["useContext"]),
    row("composed-of", Kind::Canonical, Artifacts,
        &["relatedArtifact[type=composed-of] resource*"]),
    row("depends-on", Kind::Canonical, Artifacts,
        &["relatedArtifact[type=depends-on] resource*", "library"]),
    row("derived-from", Kind::Canonical, Artifacts,
        &["relatedArtifact[type=derived-from] resource*", "derivedFrom"]),
    row("successor", Kind::Canonical, Artifacts, &["relatedArtifact[type=successor] resource*"]),
    row("predecessor", Kind::Canonical, Artifacts,
        &["relatedArtifact[type=predecessor] resource*"]),
    row("part-of", Kind::Canonical, Artifacts,
        &["relatedArtifact[type=part-of] resource*", "extension[url=-partOf] value*"]),
    row("type", Kind::Token, Only(&["StructureDefinition", "Library", "PlanDefinition"]),
        &["type"]),
    row("kind", Kind::Token, STRUCTURE, &["kind"]),
    row("base", Kind::Canonical, STRUCTURE, &["baseDefinition"]),
    row("code", Kind::Codes, TERMINOLOGY, &[]),
    row("keyword", Kind::String, VALUE_SET,
        &["extension[url=/valueset-keyWord] value*", "extension[url=-keyword] value*"]),
    row("codesystem", Kind::Systems, VALUE_SET, &[]),
    row("valueset", Kind::Related, TERMINOLOGY, &[]),
    row("library", Kind::Related, TERMINOLOGY, &[]),
    row("artifact", Kind::Related, TERMINOLOGY, &[]),
    row("artifact", Kind::Canonical, Only(&["ArtifactAssessment", "Basic"]),
        &["artifact*", "extension[url=-artifactAssessmentArtifact] value*"]),
];

impl SearchParameter {
    /// The parameters of one type or, given none, those of a search across all types.
    pub fn all_for(resource_type: Option<&str>) -> impl Iterator<Item = &'static Self> {
        let may_be_artifact =
            resource_type.is_none_or(|name| ResourceCategory::of(name).may_be_artifact());
        SEARCH_PARAMETERS
            .iter()
            .filter(move |parameter| match parameter.types {
                All => true,
                Artifacts => may_be_artifact,
                Only(types) => resource_type.is_some_and(|name| types.contains(&name)),
            })
    }

    /// The code of the parameter's FHIR type, as a CapabilityStatement gives it.
    pub fn type_code(&self) -> &'static str {
        match self.kind {
            SearchParameterKind::String | SearchParameterKind::Words => "string",
            SearchParameterKind::Token
            | SearchParameterKind::Codes
            | SearchParameterKind::Version
            | SearchParameterKind::Status
            | SearchParameterKind::Id
            | SearchParameterKind::Package => "token",
            SearchParameterKind::Date => "date",
            SearchParameterKind::Url
            | SearchParameterKind::Systems
            | SearchParameterKind::Related => "uri",
            SearchParameterKind::Canonical => "reference",
            SearchParameterKind::Quantity => "quantity",
            SearchParameterKind::TypedToken | SearchParameterKind::TypedQuantity => "composite",
        }
    }

    /// Whether a resource's terms answer this parameter.
    pub(super) fn is_indexed(&self) -> bool {
        !matches!(
            self.kind,
            SearchParameterKind::Id | SearchParameterKind::Package | SearchParameterKind::Related
        )
    }
}
