//! What a caller asks of the terminology service.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::fhir::{Canonical, Parameters, VersionManifest};
use crate::repository::Candidate;
use crate::text::quote;

/// The FHIR operations that the service implements.
#[derive(Clone, Copy)]
pub enum TerminologyOperation {
    Expand,
    ValidateCode(ValidationType),
    BatchValidateCode(ValidationType),
    Lookup,
    Subsumes,
    Translate,
}

/// The type of resource that `$validate-code` is called on.
#[derive(Clone, Copy, PartialEq)]
pub enum ValidationType {
    ValueSet,
    CodeSystem,
}

/// The inputs of one operation, from its url, headers and body.
#[derive(Default)]
pub struct TerminologyRequest {
    pub parameters: Arc<Parameters>,
    /// The id of the resource that the operation is called on.
    pub id: Option<String>,
    /// The resource that the operation is called on, if the caller has already found it.
    pub resolved_instance: Option<Arc<Candidate>>,
    /// Manifests whose pins the caller's resolver already has. Their parameters become defaults.
    pub applied_manifests: Vec<Arc<VersionManifest>>,
    pub accept_language: Option<String>,
    /// The canonical of the manifest that the header `X-Manifest` names.
    pub manifest_header: Option<String>,
    /// The session that the header `X-Cache-Id` names.
    pub cache_id: Option<String>,
    /// The most codes that an expansion may list. It can only lower the server's own limit.
    pub expansion_limit: Option<usize>,
}

/// Reads a reference whose version is after a bar in the url, or in a parameter of its own.
///
/// Each list has the names that the parameter goes by, of which the first that is given counts.
pub(super) fn read_reference(
    parameters: &Parameters,
    url_names: &[&str],
    version_names: &[&str],
) -> Result<Option<Canonical>> {
    let Some(reference) = parameters.text_of_any(url_names).map(Canonical::parse) else {
        return Ok(None);
    };
    let version_in_url = reference.version.as_deref();
    let version_parameter = parameters.text_of_any(version_names);

    if let Some(one) = version_in_url
        && let Some(other) = version_parameter
        && one != other
    {
        return Err(Error::invalid(format!(
            "the request names the versions {} and {}; keep one",
            quote(one),
            quote(other)
        )));
    }
    Ok(Some(Canonical::new(
        &reference.url,
        version_in_url.or(version_parameter),
    )))
}
