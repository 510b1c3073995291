//! The resource types of each release, and which of them can be artifacts.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::release::Release::{self, R3, R4, R4B, R5};

/// Whether the resources of a type are artifacts, which have a url, a version and a lifecycle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ResourceCategory {
    /// The type has a url, a version and a status, and each resource must have the url.
    Canonical,
    /// A resource is an artifact if it has a url, as an element or as an extension.
    MayBeCanonical,
    /// The resources are test data and the like, to which the status rules do not apply.
    Other,
}

/// Types that are in one category, and exist in the same releases.
struct TypeGroup {
    category: ResourceCategory,
    releases: &'static [Release],
    /// The names of the types, separated by spaces.
    names: &'static str,
}

const EVERY_RELEASE: &[Release] = &[R3, R4, R4B, R5];
const SINCE_R4: &[Release] = &[R4, R4B, R5];

/// Every known type. STU3 is only ever read, so just its artifacts are listed.
const TYPE_GROUPS: &[TypeGroup] = &[
    TypeGroup {
        category: ResourceCategory::Canonical,
        releases: EVERY_RELEASE,
        names: "ActivityDefinition CapabilityStatement CodeSystem CompartmentDefinition ConceptMap \
            GraphDefinition ImplementationGuide Library Measure MessageDefinition \
            OperationDefinition PlanDefinition Questionnaire SearchParameter StructureDefinition \
            StructureMap TestScript ValueSet",
    },
    TypeGroup {
        category: ResourceCategory::Canonical,
        releases: SINCE_R4,
        names: "ChargeItemDefinition EventDefinition Evidence EvidenceVariable ExampleScenario \
            TerminologyCapabilities",
    },
    TypeGroup {
        category: ResourceCategory::Canonical,
        releases: &[R3],
        names: "DataElement ExpansionProfile ServiceDefinition",
    },
    TypeGroup {
        category: ResourceCategory::Canonical,
        releases: &[R4],
        names: "EffectEvidenceSynthesis RiskEvidenceSynthesis",
    },
    TypeGroup {
        category: ResourceCategory::Canonical,
        releases: &[R4, R4B],
        names: "ResearchDefinition ResearchElementDefinition",
    },
    TypeGroup {
        category: ResourceCategory::Canonical,
        releases: &[R4B, R5],
        names: "Citation EvidenceReport SubscriptionTopic",
    },
    TypeGroup {
        category: ResourceCategory::Canonical,
        releases: &[R5],
        names: "ActorDefinition ConditionDefinition Requirements TestPlan",
    },
    TypeGroup {
        category: ResourceCategory::MayBeCanonical,
        releases: EVERY_RELEASE,
        names: "NamingSystem",
    },
    TypeGroup {
        category: ResourceCategory::MayBeCanonical,
        releases: SINCE_R4,
        names: "Group Location Medication MedicationKnowledge ObservationDefinition \
            SpecimenDefinition Substance",
    },
    TypeGroup {
        category: ResourceCategory::Other,
        releases: SINCE_R4,
        names: "Account AdverseEvent AllergyIntolerance Appointment AppointmentResponse AuditEvent \
            Basic Binary BiologicallyDerivedProduct BodyStructure Bundle CarePlan CareTeam \
            ChargeItem Claim ClaimResponse ClinicalImpression Communication CommunicationRequest \
            Composition Condition Consent Contract Coverage CoverageEligibilityRequest \
            CoverageEligibilityResponse DetectedIssue Device DeviceDefinition DeviceMetric \
            DeviceRequest DiagnosticReport DocumentReference Encounter Endpoint EnrollmentRequest \
            EnrollmentResponse EpisodeOfCare ExplanationOfBenefit FamilyMemberHistory Flag Goal \
            GuidanceResponse HealthcareService ImagingStudy Immunization ImmunizationEvaluation \
            ImmunizationRecommendation InsurancePlan Invoice Linkage List MeasureReport \
            MedicationAdministration MedicationDispense MedicationRequest MedicationStatement \
            MessageHeader MolecularSequence NutritionOrder Observation OperationOutcome \
            Organization OrganizationAffiliation Parameters Patient PaymentNotice \
            PaymentReconciliation Person Practitioner PractitionerRole Procedure Provenance \
            QuestionnaireResponse RelatedPerson ResearchStudy ResearchSubject RiskAssessment \
            Schedule ServiceRequest Slot Specimen Subscription SupplyDelivery SupplyRequest Task \
            TestReport VerificationResult VisionPrescription",
    },
    TypeGroup {
        category: ResourceCategory::Other,
        releases: &[R4],
        names: "MedicinalProduct MedicinalProductAuthorization MedicinalProductContraindication \
            MedicinalProductIndication MedicinalProductIngredient MedicinalProductInteraction \
            MedicinalProductManufactured MedicinalProductPackaged MedicinalProductPharmaceutical \
            MedicinalProductUndesirableEffect SubstanceSpecification",
    },
    TypeGroup {
        category: ResourceCategory::Other,
        releases: &[R4, R4B],
        names: "CatalogEntry DeviceUseStatement DocumentManifest Media RequestGroup",
    },
    TypeGroup {
        category: ResourceCategory::Other,
        releases: &[R4, R5],
        names: "SubstanceNucleicAcid SubstancePolymer SubstanceProtein \
            SubstanceReferenceInformation SubstanceSourceMaterial",
    },
    TypeGroup {
        category: ResourceCategory::Other,
        releases: &[R4B, R5],
        names: "AdministrableProductDefinition ClinicalUseDefinition Ingredient \
            ManufacturedItemDefinition MedicinalProductDefinition NutritionProduct \
            PackagedProductDefinition RegulatedAuthorization SubscriptionStatus \
            SubstanceDefinition",
    },
    TypeGroup {
        category: ResourceCategory::Other,
        releases: &[R5],
        names: "ArtifactAssessment BiologicallyDerivedProductDispense DeviceAssociation \
            DeviceDispense DeviceUsage EncounterHistory FormularyItem GenomicStudy \
            ImagingSelection InventoryItem InventoryReport NutritionIntake Permission \
            RequestOrchestration Transport",
    },
];

static GROUP_OF_TYPE: LazyLock<HashMap<&str, &TypeGroup>> = LazyLock::new(|| {
    let mut groups = HashMap::new();
    for group in TYPE_GROUPS {
        for name in group.names.split(' ') {
            groups.insert(name, group);
        }
    }
    groups
});

impl ResourceCategory {
    /// The category of a type. An unknown one may be from a later release, and may be canonical.
    pub fn of(resource_type: &str) -> Self {
        GROUP_OF_TYPE
            .get(resource_type)
            .map_or(Self::MayBeCanonical, |group| group.category)
    }

    pub fn may_be_artifact(self) -> bool {
        self != Self::Other
    }
}

impl Release {
    pub fn has_type(self, resource_type: &str) -> bool {
        GROUP_OF_TYPE
            .get(resource_type)
            .is_some_and(|group| group.releases.contains(&self))
    }

    /// The resource types of this release, in alphabetical order.
    pub fn types(self) -> Vec<&'static str> {
        let mut types: Vec<_> = GROUP_OF_TYPE
            .keys()
            .copied()
            .filter(|name| self.has_type(name))
            .collect();
        types.sort_unstable();
        types
    }
}

/// Whether `name` looks like a resource type. It need not be a known one, so that the resources of
/// any release can be read.
pub fn is_resource_type(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_uppercase())
        && name.chars().all(|c| c.is_ascii_alphanumeric())
}
