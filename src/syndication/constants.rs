//! The XML namespaces and media types that feeds use.

pub const ATOM_NAMESPACE: &str = "http://www.w3.org/2005/Atom";
pub const CRMI_NAMESPACE: &str = "http://hl7.org/fhir/uv/crmi/syndication";

pub const TARBALL_MEDIA_TYPE: &str = "application/fhir+gzip";
pub const BUNDLE_MEDIA_TYPE: &str = "application/fhir+json";
