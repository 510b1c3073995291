//! The settings of the FHIR API, and of the signatures on the artifacts that are written to it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::addresses::BaseUrl;
use super::principal::Principal;

/// The `[fhir]` section.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FhirSettings {
    /// Who may read the resources that are written over FHIR. Packaged resources go by the rules
    /// of their package.
    pub access: Vec<Principal>,
    /// Who may write resources over FHIR.
    pub write: Vec<Principal>,
    /// Whether a publish or a FHIR write is refused, and not just warned about, if it has the url
    /// and version of an active resource in a package but other content.
    pub refuse_changed_resources: bool,
    /// The web origins whose scripts may call the FHIR API.
    pub cors_origins: Vec<String>,
    /// The only servers that a request may name as its endpoints.
    pub allowed_endpoints: Vec<BaseUrl>,
    /// Whether `$release` needs an approval that is not older than the draft.
    pub require_approval: bool,
}

impl Default for FhirSettings {
    fn default() -> Self {
        Self {
            access: vec![Principal::All],
            write: vec![Principal::Authenticated],
            refuse_changed_resources: false,
            cors_origins: vec!["*".to_owned()],
            allowed_endpoints: Vec::new(),
            require_approval: false,
        }
    }
}

/// The `[signing]` section.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SigningSettings {
    /// The `iss` of each signature. Verifiers look for the public keys below this address.
    pub issuer: BaseUrl,
    /// The PEM file with the RSA key that signs.
    pub key_file: PathBuf,
    /// Keys that sign no more. They are still published, so that old signatures can be verified.
    #[serde(default)]
    pub earlier_key_files: Vec<PathBuf>,
}
