//! The resource types of each release, and what kind of thing each is.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::Release::{self, R3, R4, R4B, R5};

// RENAME: ResourceCategory
/// How a type takes part in the repository.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Nature {
    /// It has a url, a version and a status, and must have the url.
    Canonical,
    /// It is an artifact if it has a url, as an element or as an extension.
    MayBeCanonical,
    /// Test data and the like, free of the status rules.
    Other,
}

const EVERY: &[Release] = &[R3, R4, R4B, R5];
const FROM_R4: &[Release] = &[R4, R4B, R5];

/// Of STU3, which is only read, just the artifacts are listed.
const TYPES: &[(Nature, &[Release], &str)] = &[
    (
        Nature::Canonical,
        EVERY,
        "ActivityDefinition CapabilityStatement CodeSystem CompartmentDefinition ConceptMap GraphDefinition \
         ImplementationGuide Library Measure MessageDefinition OperationDefinition PlanDefinition Questionnaire \
         SearchParameter StructureDefinition StructureMap TestScript ValueSet",
    ),
    (
        Nature::Canonical,
        FROM_R4,
        "ChargeItemDefinition EventDefinition Evidence EvidenceVariable ExampleScenario TerminologyCapabilities",
    ),
    (
        Nature::Canonical,
        &[R3],
        "DataElement ExpansionProfile ServiceDefinition",
    ),
    (
        Nature::Canonical,
        &[R4],
        "EffectEvidenceSynthesis RiskEvidenceSynthesis",
    ),
    (
        Nature::Canonical,
        &[R4, R4B],
        "ResearchDefinition ResearchElementDefinition",
    ),
    (
        Nature::Canonical,
        &[R4B, R5],
        "Citation EvidenceReport SubscriptionTopic",
    ),
    (
        Nature::Canonical,
        &[R5],
        "ActorDefinition ConditionDefinition Requirements TestPlan",
    ),
    (Nature::MayBeCanonical, EVERY, "NamingSystem"),
    (
        Nature::MayBeCanonical,
        FROM_R4,
        "Group Location Medication MedicationKnowledge ObservationDefinition SpecimenDefinition Substance",
    ),
    (
        Nature::Other,
        FROM_R4,
        "Account AdverseEvent AllergyIntolerance Appointment AppointmentResponse AuditEvent Basic Binary \
         BiologicallyDerivedProduct BodyStructure Bundle CarePlan CareTeam ChargeItem Claim ClaimResponse \
         ClinicalImpression Communication CommunicationRequest Composition Condition Consent Contract Coverage \
         CoverageEligibilityRequest CoverageEligibilityResponse DetectedIssue Device DeviceDefinition DeviceMetric \
         DeviceRequest DiagnosticReport DocumentReference Encounter Endpoint EnrollmentRequest EnrollmentResponse \
         EpisodeOfCare ExplanationOfBenefit FamilyMemberHistory Flag Goal GuidanceResponse HealthcareService \
         ImagingStudy Immunization ImmunizationEvaluation ImmunizationRecommendation InsurancePlan Invoice Linkage \
         List MeasureReport MedicationAdministration MedicationDispense MedicationRequest MedicationStatement \
         MessageHeader MolecularSequence NutritionOrder Observation OperationOutcome Organization \
         OrganizationAffiliation Parameters Patient PaymentNotice PaymentReconciliation Person Practitioner \
         PractitionerRole Procedure Provenance QuestionnaireResponse RelatedPerson ResearchStudy ResearchSubject \
         RiskAssessment Schedule ServiceRequest Slot Specimen Subscription SupplyDelivery SupplyRequest Task \
         TestReport VerificationResult VisionPrescription",
    ),
    (
        Nature::Other,
        &[R4],
        "MedicinalProduct MedicinalProductAuthorization MedicinalProductContraindication MedicinalProductIndication \
         MedicinalProductIngredient MedicinalProductInteraction MedicinalProductManufactured MedicinalProductPackaged \
         MedicinalProductPharmaceutical MedicinalProductUndesirableEffect SubstanceSpecification",
    ),
    (
        Nature::Other,
        &[R4, R4B],
        "CatalogEntry DeviceUseStatement DocumentManifest Media RequestGroup",
    ),
    (
        Nature::Other,
        &[R4, R5],
        "SubstanceNucleicAcid SubstancePolymer SubstanceProtein SubstanceReferenceInformation SubstanceSourceMaterial",
    ),
    (
        Nature::Other,
        &[R4B, R5],
        "AdministrableProductDefinition ClinicalUseDefinition Ingredient ManufacturedItemDefinition \
         MedicinalProductDefinition NutritionProduct PackagedProductDefinition RegulatedAuthorization \
         SubscriptionStatus SubstanceDefinition",
    ),
    (
        Nature::Other,
        &[R5],
        "ArtifactAssessment BiologicallyDerivedProductDispense DeviceAssociation DeviceDispense DeviceUsage \
         EncounterHistory FormularyItem GenomicStudy ImagingSelection InventoryItem InventoryReport NutritionIntake \
         Permission RequestOrchestration Transport",
    ),
];

static BY_NAME: LazyLock<HashMap<&str, (Nature, &[Release])>> = LazyLock::new(|| {
    TYPES
        .iter()
        .flat_map(|(nature, releases, names)| {
            names.split(' ').map(|name| (name, (*nature, *releases)))
        })
        .collect()
});

impl Nature {
    /// A type of a release to come may be anything.
    pub fn of(resource_type: &str) -> Self {
        BY_NAME
            .get(resource_type)
            .map_or(Self::MayBeCanonical, |(nature, _)| *nature)
    }
}

impl Release {
    pub fn has_type(self, resource_type: &str) -> bool {
        BY_NAME
            .get(resource_type)
            .is_some_and(|(_, releases)| releases.contains(&self))
    }

    /// In alphabetical order.
    pub fn types(self) -> Vec<&'static str> {
        let mut types: Vec<_> = BY_NAME
            .keys()
            .copied()
            .filter(|name| self.has_type(name))
            .collect();
        types.sort_unstable();
        types
    }
}
