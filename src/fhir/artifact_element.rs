//! The elements of an artifact that lifecycle operations change, and the types that have them.
//!
//! Each list of types in this file is one string, with spaces between the names.

use serde_json::Value;

use super::release::Release;
use super::urls::CORE_DEFINITIONS;

/// The types that have all the elements of a knowledge artifact, in R4 and later.
const KNOWLEDGE_ARTIFACTS: &str = "ActivityDefinition EffectEvidenceSynthesis EventDefinition \
    Library Measure PlanDefinition ResearchDefinition ResearchElementDefinition \
    RiskEvidenceSynthesis";

/// The types besides [`KNOWLEDGE_ARTIFACTS`] that have some of those elements in one release.
struct PartialArtifactTypes {
    /// The types that have `approvalDate` and `lastReviewDate`.
    review_dates: &'static str,
    /// The types that have `effectivePeriod`.
    effective_period: &'static str,
    /// The types that have `relatedArtifact` and `reviewer`.
    related_and_reviewer: &'static str,
}

const R4_TYPES: PartialArtifactTypes = PartialArtifactTypes {
    review_dates: "ChargeItemDefinition Evidence EvidenceVariable Questionnaire",
    effective_period: "ChargeItemDefinition Evidence EvidenceVariable Questionnaire",
    related_and_reviewer: "Evidence EvidenceVariable",
};

const R4B_TYPES: PartialArtifactTypes = PartialArtifactTypes {
    review_dates: "ChargeItemDefinition Citation Evidence Questionnaire SubscriptionTopic",
    effective_period: "ChargeItemDefinition Citation Questionnaire SubscriptionTopic",
    related_and_reviewer: "Evidence EvidenceReport EvidenceVariable",
};

const R5_TYPES: PartialArtifactTypes = PartialArtifactTypes {
    review_dates: "ChargeItemDefinition Citation CodeSystem ConceptMap Evidence EvidenceVariable \
        NamingSystem ObservationDefinition Questionnaire SpecimenDefinition SubscriptionTopic \
        ValueSet",
    effective_period: "Citation CodeSystem ConceptMap EvidenceVariable NamingSystem \
        ObservationDefinition Questionnaire SpecimenDefinition SubscriptionTopic ValueSet",
    related_and_reviewer: "Citation CodeSystem ConceptMap Evidence EvidenceReport EvidenceVariable \
        NamingSystem ValueSet",
};

/// An element of an artifact. Where a type lacks it, the core extension `artifact-<name>` holds it.
#[derive(Clone, Copy, PartialEq)]
pub enum ArtifactElement {
    Url,
    Version,
    Status,
    Date,
    ApprovalDate,
    LastReviewDate,
    EffectivePeriod,
    RelatedArtifact,
    Reviewer,
    ReleaseLabel,
    ReleaseDescription,
}

impl ArtifactElement {
    /// The element's name in JSON.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Url => "url",
            Self::Version => "version",
            Self::Status => "status",
            Self::Date => "date",
            Self::ApprovalDate => "approvalDate",
            Self::LastReviewDate => "lastReviewDate",
            Self::EffectivePeriod => "effectivePeriod",
            Self::RelatedArtifact => "relatedArtifact",
            Self::Reviewer => "reviewer",
            Self::ReleaseLabel => "releaseLabel",
            Self::ReleaseDescription => "releaseDescription",
        }
    }

    /// The `value[x]` member that holds the element's value in an extension.
    pub(super) fn value_key(self) -> &'static str {
        match self {
            Self::Url => "valueUri",
            Self::Version | Self::ReleaseLabel => "valueString",
            Self::Status => "valueCode",
            Self::Date => "valueDateTime",
            Self::ApprovalDate | Self::LastReviewDate => "valueDate",
            Self::EffectivePeriod => "valuePeriod",
            Self::RelatedArtifact => "valueRelatedArtifact",
            Self::Reviewer => "valueContactDetail",
            Self::ReleaseDescription => "valueMarkdown",
        }
    }

    /// Whether the element may have several values, and so is an array in JSON.
    pub(super) fn repeats(self) -> bool {
        matches!(self, Self::RelatedArtifact | Self::Reviewer)
    }

    /// The url under which the element is written as an extension.
    pub(super) fn extension_url(self) -> String {
        format!("{CORE_DEFINITIONS}artifact-{}", self.name())
    }

    /// Whether an extension holds this element, as `artifact-<name>` or as `resource-<name>`.
    pub(super) fn is_held_by(self, extension: &Value) -> bool {
        let url = extension["url"].as_str().unwrap_or_default();
        let Some(id) = url.strip_prefix(CORE_DEFINITIONS) else {
            return false;
        };
        matches!(id.split_once('-'), Some(("artifact" | "resource", name)) if name == self.name())
    }

    /// Whether a release defines this element for a type. This knows only the elements of knowledge
    /// artifacts, and not those that every canonical resource has.
    pub(super) fn is_defined_for(self, resource_type: &str, release: Release) -> bool {
        let partial = match release {
            Release::R3 | Release::R4 => R4_TYPES,
            Release::R4B => R4B_TYPES,
            Release::R5 => R5_TYPES,
        };
        let other_types = match self {
            Self::ApprovalDate | Self::LastReviewDate => partial.review_dates,
            Self::EffectivePeriod => partial.effective_period,
            _ => partial.related_and_reviewer,
        };
        let mut types = KNOWLEDGE_ARTIFACTS.split(' ').chain(other_types.split(' '));
        types.any(|name| name == resource_type)
    }
}
