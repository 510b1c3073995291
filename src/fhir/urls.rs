//! The prefixes of the canonical urls that the specifications define.

/// What the urls of FHIR's own types and extensions begin with.
pub const CORE_DEFINITIONS: &str = "http://hl7.org/fhir/StructureDefinition/";

/// What the urls of CRMI's profiles and extensions begin with.
pub const CRMI_DEFINITIONS: &str = "http://hl7.org/fhir/uv/crmi/StructureDefinition/";
