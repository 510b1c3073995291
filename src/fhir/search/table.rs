//! Every search parameter. The index, the parser of searches and `metadata` are all made from this.

use crate::fhir::Nature;

pub struct SearchParameter {
    pub name: &'static str,
    pub kind: Kind,
    types: Types,
    /// Where its values are, as [`Members::select`](crate::fhir::Members::select) reads paths.
    pub(super) paths: &'static [&'static str],
}

// RENAME: SearchParameterKind
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    String,
    Token,
    /// The codes that a code system defines or a value set lists.
    Codes,
    Date,
    Canonical,
    /// The code systems in a value set's definition.
    Systems,
    Quantity,
    /// A use context's type, then `$`, and then its value.
    TypedToken,
    TypedQuantity,
    /// The words at its paths or, with none, in the whole resource.
    Words,
    // These three are taken from the resource's head.
    Url,
    Version,
    Status,
    // The rest is not in the resource, and is for the repository to answer.
    Id,
    Package,
    /// Resources that the named one depends on, or that depend on it.
    Related,
}

enum Types {
    All,
    Artifacts,
    Only(&'static [&'static str]),
}

const fn row(
    name: &'static str,
    kind: Kind,
    types: Types,
    paths: &'static [&'static str],
) -> SearchParameter {
    SearchParameter {
        name,
        kind,
        types,
        paths,
    }
}

const VALUE_SET: Types = Types::Only(&["ValueSet"]);
const TERMINOLOGY: Types = Types::Only(&["CodeSystem", "ValueSet"]);
const STRUCTURE: Types = Types::Only(&["StructureDefinition"]);

#[rustfmt::skip]
const PARAMETERS: &[SearchParameter] = &[
    row("_id", Kind::Id, Types::All, &[]),
    row("_lastUpdated", Kind::Date, Types::All, &[]),
    row("_tag", Kind::Token, Types::All, &["meta tag"]),
    row("_security", Kind::Token, Types::All, &["meta security"]),
    row("_profile", Kind::Canonical, Types::All, &["meta profile"]),
    row("_text", Kind::Words, Types::All, &["text div", "name", "title", "description"]),
    row("_content", Kind::Words, VALUE_SET, &[]),
    row("package", Kind::Package, Types::All, &[]),
    row("identifier", Kind::Token, Types::All, &["identifier", "extension[url=/artifact-identifier] value*"]),
    row("url", Kind::Url, Types::All, &[]),
    row("version", Kind::Version, Types::All, &[]),
    row("status", Kind::Status, Types::Artifacts, &[]),
    row("name", Kind::String, Types::Artifacts, &["name", "extension[url=/artifact-name] value*"]),
    row("title", Kind::String, Types::Artifacts, &["title", "extension[url=/artifact-title] value*"]),
    row("description", Kind::String, Types::Artifacts, &["description", "extension[url=/artifact-description] value*"]),
    row("publisher", Kind::String, Types::Artifacts, &["publisher", "extension[url=/artifact-publisher] value*"]),
    row("date", Kind::Date, Types::Artifacts, &["date", "extension[url=/artifact-date] value*"]),
    row("effective", Kind::Date, Types::Artifacts, &["effectivePeriod", "extension[url=-effectivePeriod] value*"]),
    row("jurisdiction", Kind::Token, Types::Artifacts, &["jurisdiction"]),
    row("topic", Kind::Token, Types::Artifacts, &["topic", "extension[url=/artifact-topic] value*"]),
    row("context", Kind::Token, Types::Artifacts, &["useContext valueCodeableConcept"]),
    row("context-type", Kind::Token, Types::Artifacts, &["useContext code"]),
    row("context-quantity", Kind::Quantity, Types::Artifacts, &["useContext"]),
    row("context-type-value", Kind::TypedToken, Types::Artifacts, &["useContext"]),
    row("context-type-quantity", Kind::TypedQuantity, Types::Artifacts, &["useContext"]),
    row("composed-of", Kind::Canonical, Types::Artifacts, &["relatedArtifact[type=composed-of] resource*"]),
    row("depends-on", Kind::Canonical, Types::Artifacts, &["relatedArtifact[type=depends-on] resource*", "library"]),
    row("derived-from", Kind::Canonical, Types::Artifacts, &["relatedArtifact[type=derived-from] resource*", "derivedFrom"]),
    row("successor", Kind::Canonical, Types::Artifacts, &["relatedArtifact[type=successor] resource*"]),
    row("predecessor", Kind::Canonical, Types::Artifacts, &["relatedArtifact[type=predecessor] resource*"]),
    row("part-of", Kind::Canonical, Types::Artifacts, &["relatedArtifact[type=part-of] resource*", "extension[url=-partOf] value*"]),
    row("type", Kind::Token, Types::Only(&["StructureDefinition", "Library", "PlanDefinition"]), &["type"]),
    row("kind", Kind::Token, STRUCTURE, &["kind"]),
    row("base", Kind::Canonical, STRUCTURE, &["baseDefinition"]),
    row("code", Kind::Codes, TERMINOLOGY, &[]),
    row("keyword", Kind::String, VALUE_SET, &["extension[url=/valueset-keyWord] value*", "extension[url=-keyword] value*"]),
    row("codesystem", Kind::Systems, VALUE_SET, &[]),
    row("valueset", Kind::Related, TERMINOLOGY, &[]),
    row("library", Kind::Related, TERMINOLOGY, &[]),
    row("artifact", Kind::Related, TERMINOLOGY, &[]),
    row("artifact", Kind::Canonical, Types::Only(&["ArtifactAssessment", "Basic"]), &["artifact*", "extension[url=-artifactAssessmentArtifact] value*"]),
];

impl SearchParameter {
    /// Those of one type or, given none, those that can be asked of every type at once.
    pub fn all_for(resource_type: Option<&str>) -> impl Iterator<Item = &'static Self> {
        let may_be_artifact = resource_type.is_none_or(|name| Nature::of(name) != Nature::Other);
        PARAMETERS
            .iter()
            .filter(move |parameter| match parameter.types {
                Types::All => true,
                Types::Artifacts => may_be_artifact,
                Types::Only(types) => resource_type.is_some_and(|name| types.contains(&name)),
            })
    }

    /// The code of its type in a CapabilityStatement.
    pub fn type_code(&self) -> &'static str {
        match self.kind {
            Kind::String | Kind::Words => "string",
            Kind::Token | Kind::Codes | Kind::Version | Kind::Status | Kind::Id | Kind::Package => {
                "token"
            }
            Kind::Date => "date",
            Kind::Url | Kind::Systems | Kind::Related => "uri",
            Kind::Canonical => "reference",
            Kind::Quantity => "quantity",
            Kind::TypedToken | Kind::TypedQuantity => "composite",
        }
    }
}
