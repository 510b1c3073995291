//! The input of one FHIR interaction.

use std::sync::Arc;

use bytes::Bytes;

use crate::error::{Error, Result};
use crate::fhir::{ParameterValue, Parameters, RawJson, SharedJson};
use crate::http::call::Call;
use crate::http::router::PathParameters;
use crate::registry::Requester;
use crate::repository::{Base, Repository};
use crate::task::parsing;
use crate::text::path_segment;

/// What an interaction is asked, by an HTTP request or by one entry of a posted Bundle.
pub struct FhirRequest<'a> {
    /// The HTTP request. For an entry, this is the request that posted the Bundle.
    pub call: &'a Call<'a>,
    pub base: &'a Base,
    pub path_parameters: &'a PathParameters,
    /// The decoded names and values of the query, in the order given.
    pub query: Vec<(String, String)>,
    /// This is JSON in UTF-8, or empty.
    pub body: Bytes,
    pub if_match: Option<String>,
    pub if_none_exist: Option<String>,
    /// Whether `$package` is to answer with an npm package, and not with a Bundle.
    pub wants_tarball: bool,
}

/// What a client wants back from a write, as it says with `Prefer: return=…`.
#[derive(Clone, Copy, PartialEq)]
pub enum ReturnPreference {
    Minimal,
    Representation,
    OperationOutcome,
}

/// Names the parameter of an operation for which a bare resource of the given type stands.
pub type ParameterForType = fn(&str) -> Option<&'static str>;

/// Decodes a query string, or a form, into its names and values.
pub fn parse_query(text: &str) -> Vec<(String, String)> {
    url::form_urlencoded::parse(text.as_bytes())
        .into_owned()
        .collect()
}

impl<'a> FhirRequest<'a> {
    pub fn repository(&self) -> &'a Arc<Repository> {
        &self.call.services.repository
    }

    pub fn requester(&self) -> &'a Requester {
        &self.call.requester
    }

    /// The value of a parameter of the route's pattern. It is empty if the pattern has none such.
    pub fn path_parameter(&self, key: &str) -> &'a str {
        self.path_parameters.get(key).unwrap_or_default()
    }

    /// The last value of a query parameter, trimmed.
    pub fn query_value(&self, key: &str) -> Option<&str> {
        let (_, value) = self.query.iter().rfind(|(name, _)| name == key)?;
        Some(value.trim())
    }

    /// A header of the HTTP request. An empty one counts as none.
    pub fn header(&self, name: &str) -> Option<String> {
        let value = self.call.header(name)?;
        (!value.is_empty()).then(|| value.to_owned())
    }

    /// The version manifest that `X-Manifest` names. It applies to each entry of a Bundle too.
    pub fn manifest(&self) -> Option<String> {
        self.header("x-manifest")
    }

    /// The `versionId`s that `If-Match` names.
    pub fn expected_versions(&self) -> Vec<String> {
        match &self.if_match {
            Some(etags) => etags.split(',').map(version_id_in).collect(),
            None => Vec::new(),
        }
    }

    /// The absolute url of the base that was asked.
    pub fn base_url(&self) -> String {
        let server_url = self.call.server_url();
        match self.base {
            Base::Release(release) => format!("{server_url}/fhir/{}", release.name()),
            Base::Package(package) => {
                let version = path_segment(package.selector.as_str());
                format!("{server_url}/fhir/packages/{}/{version}", package.name)
            }
        }
    }

    /// Whether a `Prefer` header has `key=value`.
    pub fn prefers(&self, key: &str, value: &str) -> bool {
        let headers = self.call.request.headers().get_all("prefer");
        headers
            .filter_map(|header| header.to_str().ok())
            .any(|header| has_preference(header, key, value))
    }

    pub fn return_preference(&self) -> Option<ReturnPreference> {
        if self.prefers("return", "minimal") {
            Some(ReturnPreference::Minimal)
        } else if self.prefers("return", "representation") {
            Some(ReturnPreference::Representation)
        } else if self.prefers("return", "OperationOutcome") {
            Some(ReturnPreference::OperationOutcome)
        } else {
            None
        }
    }

    /// An operation's parameters, from the body and then the query.
    pub async fn operation_parameters(
        &self,
        parameter_for_type: ParameterForType,
    ) -> Result<Parameters> {
        let mut parameters = Parameters::default();
        if !self.body.is_empty() {
            let body = SharedJson(self.body.clone());
            let parse = move || parameters_in(body, parameter_for_type);
            parameters = parsing(self.body.len(), parse).await?;
        }
        for (name, value) in &self.query {
            parameters.add_text(name, value);
        }
        Ok(parameters)
    }

    /// The one resource that an operation is given: the parameter of this name if the body is a
    /// Parameters resource, and else the whole body.
    pub fn resource_parameter(&self, name: &str) -> Result<Bytes> {
        let body = RawJson(std::str::from_utf8(&self.body).map_err(Error::internal)?).members();
        if body.text("resourceType").as_deref() != Some("Parameters") {
            return Ok(self.body.clone());
        }

        for parameter in body
            .get("parameter")
            .map(RawJson::items)
            .unwrap_or_default()
        {
            let parameter = parameter.members();
            if parameter.text("name").as_deref() == Some(name)
                && let Some(resource) = parameter.get("resource")
            {
                return Ok(self.body.slice_ref(resource.0.as_bytes()));
            }
        }
        Err(Error::invalid(format!(
            "the parameter {name} is missing; give it a resource"
        )))
    }
}

/// Reads a Parameters resource. Any other resource stands for one parameter, chosen by its type.
fn parameters_in(body: SharedJson, parameter_for_type: ParameterForType) -> Result<Parameters> {
    let resource_type = body.raw().members().trimmed("resourceType");
    if resource_type.as_deref() == Some("Parameters") {
        return Parameters::read(&body);
    }

    let Some(name) = resource_type.as_deref().and_then(parameter_for_type) else {
        return Err(Error::invalid(
            "the request's body must be a Parameters resource",
        ));
    };
    let mut parameters = Parameters::default();
    parameters.add(name, ParameterValue::Json(body));
    Ok(parameters)
}

fn version_id_in(etag: &str) -> String {
    let quoted = etag.trim().trim_start_matches("W/");
    quoted.trim_matches('"').to_owned()
}

fn has_preference(header: &str, key: &str, value: &str) -> bool {
    header
        .split([',', ';'])
        .filter_map(|preference| preference.split_once('='))
        .any(|(name, stated)| {
            let stated = stated.trim().trim_matches('"');
            name.trim().eq_ignore_ascii_case(key) && stated.eq_ignore_ascii_case(value)
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_etag_may_be_weak_strong_or_bare() {
        for etag in [" W/\"3\"", "\"3\"", "3"] {
            assert_eq!(version_id_in(etag), "3");
        }
    }

    #[test]
    fn a_preference_is_found_among_others_in_any_case() {
        let header = "respond-async, handling=strict; Return = \"Minimal\"";
        assert!(has_preference(header, "return", "minimal"));
        assert!(!has_preference(header, "handling", "lenient"));
    }
}
