//! The other FHIR servers that a request names, and how they are searched for artifacts.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::time::{Duration, Instant};

use bytes::Bytes;
use url::Url;

use super::artifact::{Artifact, EndpointId};
use super::report::OperationReport;
use super::services::OperationServices;
use crate::config::Limit;
use crate::error::{Error, ErrorContext, ErrorKind, Result};
use crate::fhir::bundle::search_query;
use crate::fhir::{
    Canonical, ParameterValue, Parameters, PublicationStatus, SharedJson, is_wildcard,
    sort_latest_first,
};
use crate::task::MayBlock;
use crate::uplink::{AllowedEndpoint, ViaChain};

const MAX_ENDPOINTS: usize = 32;
const MAX_PAGES_PER_SEARCH: usize = 20;
/// The time after which a request makes no more calls to its endpoints.
const TIME_LIMIT_MINUTES: u64 = 10;

/// The parts that an `artifactEndpointConfiguration` may have.
const CONFIGURATION_PARTS: [&str; 4] =
    ["artifactRoute", "canonicalRoute", "endpointUri", "endpoint"];

/// The types that are searched one by one if a server cannot search all types at once.
const LIKELY_TYPES: [&str; 10] = [
    "Library",
    "ValueSet",
    "CodeSystem",
    "StructureDefinition",
    "PlanDefinition",
    "ActivityDefinition",
    "Measure",
    "Questionnaire",
    "ConceptMap",
    "StructureMap",
];

/// The endpoints of one request, with the results of the searches made so far.
pub struct RequestEndpoints<'a> {
    may_block: MayBlock,
    services: &'a OperationServices,
    via_chain: &'a ViaChain,
    /// An [`EndpointId`] is an index into this list.
    endpoints: Vec<EndpointState>,
    /// The longest prefix comes first.
    routes: Vec<EndpointRoute>,
    /// The request's `terminologyEndpoint`.
    pub terminology: Option<EndpointId>,
    /// The result of each search, which is `None` if the search was refused.
    searches: HashMap<EndpointSearch, Option<Vec<Artifact>>>,
    /// The size of all search results, which stay in memory until the request ends.
    bytes_received: u64,
    deadline: Instant,
}

struct EndpointState {
    endpoint: AllowedEndpoint,
    /// An endpoint that has failed once is not called again.
    has_failed: bool,
}

/// Says which endpoint has the artifacts whose canonicals begin with a prefix.
struct EndpointRoute {
    /// Empty for an endpoint that was given with no route.
    prefix: String,
    endpoint: EndpointId,
}

#[derive(PartialEq, Eq, Hash)]
struct EndpointSearch {
    endpoint: EndpointId,
    url: Url,
}

impl<'a> RequestEndpoints<'a> {
    /// Reads `artifactEndpointConfiguration`, `contentEndpoint` and `terminologyEndpoint`.
    pub fn read(
        may_block: MayBlock,
        services: &'a OperationServices,
        parameters: &Parameters,
        via_chain: &'a ViaChain,
    ) -> Result<Self> {
        let mut endpoints = Self {
            may_block,
            services,
            via_chain,
            endpoints: Vec::new(),
            routes: Vec::new(),
            terminology: None,
            searches: HashMap::new(),
            bytes_received: 0,
            deadline: Instant::now() + Duration::from_secs(60 * TIME_LIMIT_MINUTES),
        };

        for input in parameters.all("artifactEndpointConfiguration") {
            if let ParameterValue::Json(parts) = input {
                endpoints.add_configuration(&Parameters::read(parts)?)?;
            }
        }
        if let Some(input) = parameters.all("contentEndpoint").first() {
            endpoints.add_with_route("", input)?;
        }
        if let Some(input) = parameters.all("terminologyEndpoint").first() {
            endpoints.terminology = Some(endpoints.add(input)?);
        }

        endpoints
            .routes
            .sort_by_key(|route| Reverse(route.prefix.len()));
        Ok(endpoints)
    }

    fn add_configuration(&mut self, parts: &Parameters) -> Result<()> {
        let inputs = [parts.all("endpointUri"), parts.all("endpoint")].concat();
        let has_unknown_part = parts
            .names()
            .any(|name| !CONFIGURATION_PARTS.contains(&name));
        if inputs.len() != 1 || has_unknown_part {
            return Err(Error::invalid(
                "an artifactEndpointConfiguration has either endpointUri or endpoint, \
                 and perhaps artifactRoute; give no other part",
            ));
        }
        let prefix = parts.text_of_any(&["artifactRoute", "canonicalRoute"]);
        self.add_with_route(prefix.unwrap_or_default(), &inputs[0])
    }

    fn add_with_route(&mut self, prefix: &str, input: &ParameterValue) -> Result<()> {
        let endpoint = self.add(input)?;
        self.routes.push(EndpointRoute {
            prefix: prefix.to_owned(),
            endpoint,
        });
        Ok(())
    }

    /// Adds an endpoint that is given as an address, or as an Endpoint resource.
    fn add(&mut self, input: &ParameterValue) -> Result<EndpointId> {
        if self.endpoints.len() == MAX_ENDPOINTS {
            return Err(Error::invalid(format!(
                "the request names more than the limit of {MAX_ENDPOINTS} endpoints; name fewer"
            )));
        }

        let client = &self.services.endpoint_client;
        let endpoint = match input {
            ParameterValue::Text(address) => client.check_endpoint(address, &[])?,
            ParameterValue::Json(resource) => {
                let resource = resource.raw().members();
                let Some(address) = resource.trimmed("address") else {
                    return Err(Error::invalid("an Endpoint has no address; give it one"));
                };
                let headers: Vec<String> = resource
                    .items("header")
                    .into_iter()
                    .filter_map(|line| Some(line.text()?.into_owned()))
                    .collect();
                client.check_endpoint(&address, &headers)?
            }
        };

        self.endpoints.push(EndpointState {
            endpoint,
            has_failed: false,
        });
        Ok(EndpointId(self.endpoints.len() - 1))
    }

    /// Returns the endpoint with this address, and adds one if the request did not name it.
    pub fn find_or_add(&mut self, address: &str) -> Result<EndpointId> {
        let has_address = |state: &EndpointState| state.endpoint.base.as_str() == address;
        match self.endpoints.iter().position(has_address) {
            Some(index) => Ok(EndpointId(index)),
            None => self.add(&ParameterValue::Text(address.to_owned())),
        }
    }

    /// The base url of the first endpoint that has failed, if any has.
    pub fn first_failed(&self) -> Option<&str> {
        let failed = self.endpoints.iter().find(|state| state.has_failed)?;
        Some(failed.endpoint.base.as_str())
    }

    pub fn base_url(&self, id: EndpointId) -> &str {
        self.endpoint(id).base.as_str()
    }

    fn endpoint(&self, id: EndpointId) -> &AllowedEndpoint {
        &self.endpoints[id.0].endpoint
    }

    /// The endpoints whose route the reference begins with, the longest route first.
    pub fn routed_for(&self, reference: &Canonical) -> Vec<EndpointId> {
        self.routes
            .iter()
            .filter(|route| !route.prefix.is_empty())
            .filter(|route| reference.to_string().starts_with(&route.prefix))
            .map(|route| route.endpoint)
            .collect()
    }

    pub fn without_route(&self) -> Vec<EndpointId> {
        self.routes
            .iter()
            .filter(|route| route.prefix.is_empty())
            .map(|route| route.endpoint)
            .collect()
    }

    /// Finds the latest artifact on an endpoint that matches a reference. It must have one of the
    /// `types`, unless that list is empty.
    pub fn find(
        &mut self,
        id: EndpointId,
        types: &[&str],
        reference: &Canonical,
        report: &mut OperationReport,
    ) -> Result<Option<Artifact>> {
        let mut criteria = vec![("url", reference.url.as_str())];
        if let Some(version) = reference.version.as_deref()
            && !is_wildcard(version)
        {
            criteria.push(("version", version));
        }
        let query = search_query(criteria);

        for resource_type in types_to_search(types, reference) {
            let Some(mut found) = self.search(id, resource_type, &query, report)? else {
                continue;
            };
            if resource_type.is_none() && found.is_empty() {
                // The server has searched all types, so asking for each would find no more.
                return Ok(None);
            }

            found.retain(|artifact| {
                artifact.url() == Some(&reference.url) && artifact.has_version_of(reference)
            });
            sort_latest_first(&mut found, PublicationStatus::Active, Artifact::head);
            if let Some(latest) = found.into_iter().next() {
                return Ok(Some(latest));
            }
        }
        Ok(None)
    }

    /// Searches one type, or all types if none is given. Returns `None` if the search is refused.
    pub fn search(
        &mut self,
        id: EndpointId,
        resource_type: Option<&str>,
        query: &str,
        report: &mut OperationReport,
    ) -> Result<Option<Vec<Artifact>>> {
        let mut url = self.endpoint(id).base.with_segments(resource_type);
        url.set_query(Some(query));
        let search = EndpointSearch { endpoint: id, url };
        if let Some(earlier_result) = self.searches.get(&search) {
            return Ok(earlier_result.clone());
        }

        let mut found: Option<Vec<Artifact>> = None;
        let mut next_page = Some(search.url.clone());
        for _ in 0..MAX_PAGES_PER_SEARCH {
            let Some(url) = next_page.take() else {
                break;
            };
            let Some(page) = self.call(id, url.clone(), None, report)? else {
                break;
            };
            self.count_received(&page)?;

            let bundle = page.raw().members();
            let artifacts = found.get_or_insert_default();
            bundle.select("entry resource", &mut |resource| {
                if let Ok(artifact) = Artifact::inline(page.part(resource), Some(id))
                    && is_search_match(&artifact, resource_type)
                {
                    artifacts.push(artifact);
                }
            });
            let next_link = bundle.first_text("link[relation=next] url");
            next_page = next_link.and_then(|link| url.join(&link).ok());
        }

        if next_page.is_some() {
            report.warn(format!(
                "the endpoint {} has more than the limit of {MAX_PAGES_PER_SEARCH} pages for a \
                 search; the rest was not read",
                self.base_url(id)
            ));
        }
        self.searches.insert(search, found.clone());
        Ok(found)
    }

    fn count_received(&mut self, page: &SharedJson) -> Result<()> {
        self.bytes_received += page.0.len() as u64;
        self.services
            .limits
            .check(Limit::FhirRequestSize, self.bytes_received)
            .context(|| "with what its endpoints sent")
    }

    /// Posts a Parameters resource to `ValueSet/$expand`, and returns the expanded value set.
    pub fn expand(
        &mut self,
        id: EndpointId,
        parameters: Bytes,
        report: &mut OperationReport,
    ) -> Result<Option<SharedJson>> {
        let url = self
            .endpoint(id)
            .base
            .with_segments(["ValueSet", "$expand"]);
        self.call(id, url, Some(parameters), report)
    }

    /// Makes one HTTP request, and returns the resource in a successful answer. If the endpoint
    /// fails, that becomes a warning, and the operation goes on without it.
    fn call(
        &mut self,
        id: EndpointId,
        url: Url,
        body: Option<Bytes>,
        report: &mut OperationReport,
    ) -> Result<Option<SharedJson>> {
        if self.endpoints[id.0].has_failed {
            return Ok(None);
        }
        if Instant::now() > self.deadline {
            let message = format!(
                "its endpoints took longer than the limit of {TIME_LIMIT_MINUTES} minutes; \
                 ask for less at once"
            );
            return Err(Error::new(ErrorKind::Refused, message));
        }

        let is_search = body.is_none();
        let client = &self.services.endpoint_client;
        let endpoint = self.endpoint(id);
        let failure = match client.send(self.may_block, endpoint, url, body, self.via_chain) {
            Ok(response) if is_search && means_unusable(response.status) => {
                format!("answered {}", response.status)
            }
            Ok(response) => return Ok(response.resource),
            Err(error) => error.to_string(),
        };

        self.endpoints[id.0].has_failed = true;
        report.warn(format!(
            "the endpoint {} {failure}, and was not asked again",
            self.base_url(id)
        ));
        Ok(None)
    }
}

/// Whether an HTTP status means that every search will fail, and not just this one: the server
/// denies access, throttles us, or is down.
fn means_unusable(status: u16) -> bool {
    matches!(status, 401 | 403 | 429 | 502..)
}

/// The types to search for a reference, in order. `None` stands for a search of all types.
fn types_to_search<'t>(allowed: &[&'t str], reference: &'t Canonical) -> Vec<Option<&'t str>> {
    let mut types = Vec::new();
    // The type in the url is only a hint, so the other types are searched after it.
    if let Some((type_in_url, _)) = reference.apparent_type_and_name()
        && (allowed.is_empty() || allowed.contains(&type_in_url))
    {
        types.push(Some(type_in_url));
    }
    if allowed.is_empty() {
        types.push(None);
        types.extend(LIKELY_TYPES.map(Some));
    } else {
        types.extend(allowed.iter().copied().map(Some));
    }
    types
}

/// A searchset may also have included resources, and an OperationOutcome.
fn is_search_match(artifact: &Artifact, searched_type: Option<&str>) -> bool {
    match searched_type {
        Some(searched_type) => artifact.is(searched_type),
        None => !artifact.is("OperationOutcome"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_type_in_the_url_is_searched_first_if_it_is_allowed() {
        let reference = Canonical::parse("http://example.org/Measure/a");
        let any_type = types_to_search(&[], &reference);
        assert_eq!(any_type[..3], [Some("Measure"), None, Some("Library")]);
        assert_eq!(types_to_search(&["Library"], &reference), [Some("Library")]);
    }
}
