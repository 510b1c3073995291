//! The other servers that a request names, and how an artifact is looked for on them.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::time::{Duration, Instant};

use bytes::Bytes;
use url::Url;

use super::artifact::Artifact;
use super::{Operations, Report};
use crate::config::Limit;
use crate::error::{Error, Kind, Result};
use crate::fhir::bundle::search_query;
use crate::fhir::{
    Canonical, Input, Json, Parameters, is_wildcard, sort_latest_first, version_matches,
};
use crate::uplink::{Endpoint, ViaChain};

const MAX_ENDPOINTS: usize = 32;
const MAX_PAGES: usize = 20;
const TIME_LIMIT: Duration = Duration::from_secs(600);
pub const TERMINOLOGY: [&str; 4] = ["ValueSet", "CodeSystem", "ConceptMap", "NamingSystem"];
/// Asked for in turn where a server cannot search all types at once.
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

/// An endpoint is known by its number.
pub struct Endpoints<'a> {
    service: &'a Operations,
    via_chain: &'a ViaChain,
    all: Vec<Endpoint>,
    /// The longest route first. An empty one stands for none.
    routes: Vec<(String, usize)>,
    pub terminology: Option<usize>,
    /// One that has failed is not asked again.
    has_failed: Vec<bool>,
    /// `None` for a search that was refused.
    searched: HashMap<(usize, Url), Option<Vec<Artifact>>>,
    bytes_held: u64,
    deadline: Instant,
}

impl<'a> Endpoints<'a> {
    pub fn read(
        service: &'a Operations,
        parameters: &Parameters,
        via_chain: &'a ViaChain,
    ) -> Result<Self> {
        let (all, routes, has_failed, searched) = Default::default();
        let deadline = Instant::now() + TIME_LIMIT;
        let mut endpoints = Self {
            service,
            via_chain,
            all,
            routes,
            terminology: None,
            has_failed,
            searched,
            bytes_held: 0,
            deadline,
        };
        for input in parameters.all("artifactEndpointConfiguration") {
            let Input::Json(parts) = input else { continue };
            let parts = Parameters::read(parts)?;
            let is_known = |name| {
                matches!(
                    name,
                    "artifactRoute" | "canonicalRoute" | "endpointUri" | "endpoint"
                )
            };
            let ([given], true) = (
                &[parts.all("endpointUri"), parts.all("endpoint")].concat()[..],
                parts.names().all(is_known),
            ) else {
                return Err(Error::invalid(
                    "an artifactEndpointConfiguration has either endpointUri or endpoint, and perhaps artifactRoute; give no other part",
                ));
            };
            let route = parts
                .text_of_any(&["artifactRoute", "canonicalRoute"])
                .unwrap_or_default();
            let number = endpoints.add(given)?;
            endpoints.routes.push((route.to_owned(), number));
        }
        let mut sole = |name| {
            parameters
                .all(name)
                .first()
                .map(|given| endpoints.add(given))
                .transpose()
        };
        let (content, terminology) = (sole("contentEndpoint")?, sole("terminologyEndpoint")?);
        endpoints
            .routes
            .extend(content.map(|number| (String::new(), number)));
        endpoints
            .routes
            .sort_by_key(|(route, _)| Reverse(route.len()));
        Ok(Self {
            terminology,
            ..endpoints
        })
    }

    fn add(&mut self, given: &Input) -> Result<usize> {
        let (address, headers) = match given {
            Input::Text(address) => (Some(address.clone()), Vec::new()),
            Input::Json(endpoint) => {
                let endpoint = endpoint.raw().members();
                let headers = endpoint
                    .items("header")
                    .into_iter()
                    .filter_map(|line| Some(line.text()?.into_owned()));
                (endpoint.trimmed("address"), headers.collect())
            }
        };
        if self.all.len() == MAX_ENDPOINTS {
            return Err(Error::invalid(
                "the request names more than the limit of 32 endpoints; name fewer",
            ));
        }
        let address =
            address.ok_or_else(|| Error::invalid("an Endpoint has no address; give it one"))?;
        self.all
            .push(self.service.endpoints.endpoint(&address, &headers)?);
        self.has_failed.push(false);
        Ok(self.all.len() - 1)
    }

    /// The one with this address, which is added if the request has not named it.
    pub fn at(&mut self, address: &str) -> Result<usize> {
        let known = self
            .all
            .iter()
            .position(|endpoint| endpoint.base.as_str() == address);
        known.map_or_else(|| self.add(&Input::Text(address.to_owned())), Ok)
    }

    pub fn failed(&self) -> Option<&str> {
        self.has_failed
            .iter()
            .position(|has_failed| *has_failed)
            .map(|number| self.base_of(number))
    }

    pub fn base_of(&self, number: usize) -> &str {
        self.all[number].base.as_str()
    }

    /// Those whose route the reference begins with, the longest first.
    pub fn routed(&self, reference: &Canonical) -> Vec<usize> {
        let fits = |route: &String| !route.is_empty() && reference.to_string().starts_with(route);
        self.routes
            .iter()
            .filter(|(route, _)| fits(route))
            .map(|(_, number)| *number)
            .collect()
    }

    pub fn routeless(&self) -> Vec<usize> {
        self.routes
            .iter()
            .filter(|(route, _)| route.is_empty())
            .map(|(_, number)| *number)
            .collect()
    }

    /// The latest artifact that a reference may mean, of one of these types or, given none, of any.
    pub fn find(
        &mut self,
        number: usize,
        types: &[&str],
        wanted: &Canonical,
        report: &mut Report,
    ) -> Result<Option<Artifact>> {
        let version = wanted.version.as_deref();
        let exact = version
            .filter(|version| !is_wildcard(version))
            .map(|version| ("version", version));
        let query = search_query([("url", wanted.url.as_str())].into_iter().chain(exact));
        // The url only says where to begin. No type stands for a search of all.
        let apparent = wanted
            .apparent_name()
            .map(|(name, _)| name)
            .filter(|name| types.is_empty() || types.contains(name));
        let others = if types.is_empty() {
            [None].into_iter().chain(LIKELY_TYPES.map(Some)).collect()
        } else {
            Vec::from_iter(types.iter().copied().map(Some))
        };
        for resource_type in apparent.map(Some).into_iter().chain(others) {
            let Some(mut found) = self.search(number, resource_type, &query, report)? else {
                continue;
            };
            let has_searched_all = resource_type.is_none() && found.is_empty();
            found.retain(|found| {
                found.head().url.as_ref() == Some(&wanted.url)
                    && version.is_none_or(|version| {
                        version_matches(version, found.head().version.as_deref())
                    })
            });
            sort_latest_first(&mut found, false, Artifact::head);
            if has_searched_all || !found.is_empty() {
                return Ok(found.into_iter().next());
            }
        }
        Ok(None)
    }

    /// `None` if the search is refused.
    pub fn search(
        &mut self,
        number: usize,
        resource_type: Option<&str>,
        query: &str,
        report: &mut Report,
    ) -> Result<Option<Vec<Artifact>>> {
        let mut url = self.all[number].base.with_segments(resource_type);
        url.set_query(Some(query));
        let key = (number, url.clone());
        if let Some(known) = self.searched.get(&key) {
            return Ok(known.clone());
        }
        let (mut found, mut next) = (None, Some(url));
        for _ in 0..MAX_PAGES {
            let Some(url) = next.take() else { break };
            let Some(page) = self.call(number, url.clone(), None, report)? else {
                break;
            };
            self.bytes_held += page.0.len() as u64;
            self.service
                .limits
                .check(Limit::FhirRequest, self.bytes_held)
                .map_err(|error| error.about("with what its endpoints sent"))?;
            let (bundle, found) = (page.raw().members(), found.get_or_insert_with(Vec::new));
            bundle.select("entry resource", &mut |resource| {
                found.extend(Artifact::given(page.part(resource), Some(number)))
            });
            found.retain(|found: &Artifact| {
                resource_type.map_or(!found.is("OperationOutcome"), |name| found.is(name))
            });
            next = bundle
                .first_text("link[relation=next] url")
                .and_then(|link| url.join(&link).ok());
        }
        if next.is_some() {
            let base = self.base_of(number);
            report.warn(format!(
                "the endpoint {base} has more than the limit of 20 pages for a search; the rest was not read"
            ));
        }
        self.searched.insert(key, found.clone());
        Ok(found)
    }

    /// Gives the value set that the endpoint answers with.
    pub fn expand(
        &mut self,
        number: usize,
        parameters: Bytes,
        report: &mut Report,
    ) -> Result<Option<Json>> {
        self.call(
            number,
            self.all[number].base.with_segments(["ValueSet", "$expand"]),
            Some(parameters),
            report,
        )
    }

    fn call(
        &mut self,
        number: usize,
        url: Url,
        body: Option<Bytes>,
        report: &mut Report,
    ) -> Result<Option<Json>> {
        if self.has_failed[number] {
            return Ok(None);
        }
        if Instant::now() > self.deadline {
            return Err(Error::new(
                Kind::Refused,
                "its endpoints took longer than the limit of 10 minutes; ask for less at once",
            ));
        }
        let is_search = body.is_none();
        let fault = match self
            .service
            .endpoints
            .call(&self.all[number], url, body, self.via_chain)
        {
            Ok((status @ (401 | 403 | 429 | 502..), _)) if is_search => {
                format!("answered {status}")
            }
            Ok((_, answer)) => return Ok(answer),
            Err(error) => error.to_string(),
        };
        self.has_failed[number] = true;
        report.warn(format!(
            "the endpoint {} {fault}, and was not asked again",
            self.base_of(number)
        ));
        Ok(None)
    }
}
