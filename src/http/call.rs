//! One request as its handler sees it: who sent it, and what its path and headers say.
//!
//! `query.rs` and `body.rs` add the methods that read its query and its body.

use std::cell::{OnceCell, RefCell};

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::header::{self, AsHeaderName};

use super::router::PathParameters;
use super::services::Services;
use super::{credentials, forwarding};
use crate::access::{Caller, Credentials};
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::package::{Dependency, PackageName, VersionSelector};
use crate::registry::Requester;
use crate::repository::Base;
use crate::task::QueuePermit;
use crate::text::quote;
use crate::uplink::ViaChain;

/// What the path of every web page begins with, but for the home page's.
const PAGES_PATH: &str = "/-/web/";

/// The products, as `User-Agent` names them, that speak npm's protocol as npm does.
const NPM_CLIENTS: [&str; 4] = ["npm", "pnpm", "yarn", "bun"];

/// A request, with its caller and the services that can answer it.
pub struct Call<'a> {
    pub services: &'a Services,
    pub request: &'a HttpRequest,
    pub requester: Requester,
    /// These are empty until the request has been matched to a route.
    pub path_parameters: PathParameters,
    /// The part of the body that has not been read yet.
    pub(super) payload: RefCell<Payload>,
    /// The place in the queue for large bodies, which is kept until the request is answered.
    pub(super) large_body_permit: OnceCell<QueuePermit>,
}

impl<'a> Call<'a> {
    /// Identifies the caller. Wrong credentials are not an error until a right is checked.
    pub async fn new(services: &'a Services, request: &'a HttpRequest, body: Payload) -> Self {
        let address = forwarding::client_address(request, &services.access.settings);
        let credentials =
            credentials::from_headers(request).or_else(|| session_credentials(request, services));
        let caller = services.access.identify(credentials, address).await;

        let via_headers = request.headers().get_all(ViaChain::HEADER);
        let hops = via_headers.filter_map(|value| value.to_str().ok());
        let via_chain = ViaChain::parse(hops, services.registry.id());

        Self {
            services,
            request,
            requester: Requester { caller, via_chain },
            path_parameters: PathParameters::default(),
            payload: RefCell::new(body),
            large_body_permit: OnceCell::new(),
        }
    }

    pub fn caller(&self) -> &Caller {
        &self.requester.caller
    }

    /// The credentials in the request's headers, right or wrong. A session's cookie is not counted.
    pub fn credentials(&self) -> Option<Credentials> {
        credentials::from_headers(self.request)
    }

    /// The first value of a header, trimmed.
    pub fn header(&self, name: impl AsHeaderName) -> Option<&'a str> {
        let value = self.request.headers().get(name)?;
        value.to_str().ok().map(str::trim)
    }

    /// The request's path below the public URL.
    pub fn path(&self) -> &'a str {
        strip_path_prefix(self.request.uri().path(), self.path_prefix())
    }

    /// The path of the public URL, such as `/registry`. It is empty if there is none.
    pub fn path_prefix(&self) -> &'a str {
        self.services.path_prefix()
    }

    /// The url that absolute links begin with.
    ///
    /// It must be the one that the client was given, since a client sends its token only there.
    pub fn server_url(&self) -> String {
        match &self.services.public_url {
            Some(url) => url.as_str().to_owned(),
            None => forwarding::origin(self.request, &self.services.access.settings),
        }
    }

    /// Whether the answer is a web page. A FHIR resource that is opened in a browser has one too.
    pub fn is_for_page(&self) -> bool {
        if self.path().starts_with(PAGES_PATH) {
            return true;
        }
        let Some(id) = self.path_parameters.get("id") else {
            return false;
        };
        self.path().ends_with(id) && self.is_from_browser()
    }

    pub fn is_for_fhir(&self) -> bool {
        self.path().starts_with("/fhir/")
    }

    /// Whether a request for a FHIR resource comes from a person, and not from a program.
    pub fn is_from_browser(&self) -> bool {
        let accept = self.header(header::ACCEPT).unwrap_or_default();
        // Java's default `Accept` begins with HTML too, and goes on with `image/gif`.
        let wants_html = accept.starts_with("text/html")
            && !accept.contains("json")
            && !accept.contains("image/gif");
        // A parameter such as `_format` asks for the resource itself.
        wants_html && !self.query_pairs().any(|(name, _)| name.starts_with('_'))
    }

    /// Whether the client is npm or one of its kind, and not a FHIR tool.
    pub fn is_from_npm(&self) -> bool {
        let user_agent = self.header(header::USER_AGENT).unwrap_or_default();
        let product = user_agent.split(['/', ' ']).next().unwrap_or_default();
        let is_npm_product = NPM_CLIENTS
            .iter()
            .any(|client| client.eq_ignore_ascii_case(product));
        is_npm_product || self.header("npm-command").is_some()
    }

    /// The query's decoded names and values, in the order given.
    pub fn query_pairs(&self) -> impl Iterator<Item = (String, String)> + 'a {
        url::form_urlencoded::parse(self.request.query_string().as_bytes()).into_owned()
    }

    /// The value of a parameter of the route's pattern. It is empty if the pattern has none such.
    pub fn path_parameter(&self, key: &str) -> &str {
        self.path_parameters.get(key).unwrap_or_default()
    }

    /// The package name in the path. An invalid one is "not found", since nothing can have it.
    pub fn package_name(&self) -> Result<PackageName> {
        self.path_parameter("name")
            .parse()
            .map_err(|error: Error| Error::not_found(error.to_string()))
    }

    /// The package name in the path, with the version, tag or range that follows it.
    pub fn requested_package(&self) -> Result<Dependency> {
        let name = self.package_name()?;
        let selector = VersionSelector::new(self.path_parameter("version"));
        Ok(Dependency::new(name, selector))
    }

    /// The FHIR base that the path names: that of a release, or that of one package.
    pub fn fhir_base(&self) -> Result<Base> {
        let Some(name) = self.path_parameters.get("release") else {
            return Ok(Base::Package(self.requested_package()?));
        };
        match Release::from_name(name) {
            Some(release) => Ok(Base::Release(release)),
            None => Err(Error::not_found(format!(
                "there is no FHIR base named {}; use /fhir/r3, /fhir/r4, /fhir/r4b, /fhir/r5 or \
                 /fhir/packages/{{name}}/{{version}}",
                quote(name)
            ))),
        }
    }
}

/// A session's cookie counts for reading, and for the pages' own forms, which carry a CSRF token.
fn session_credentials(request: &HttpRequest, services: &Services) -> Option<Credentials> {
    let credentials = credentials::from_session_cookie(request)?;
    let path = strip_path_prefix(request.uri().path(), services.path_prefix());
    let counts = request.method().is_safe() || path.starts_with(PAGES_PATH);
    counts.then_some(credentials)
}

/// Takes the public URL's path off a request's path, unless a reverse proxy has done so already.
fn strip_path_prefix<'a>(path: &'a str, prefix: &str) -> &'a str {
    let Some(rest) = path.strip_prefix(prefix) else {
        return path;
    };
    if !rest.is_empty() && !rest.starts_with('/') {
        return path;
    }
    // In `/fhir/r4`, the `/fhir` is that of a FHIR base, even if the prefix is spelled the same.
    if prefix == "/fhir" && rest.split('/').nth(1).is_some_and(is_fhir_base_name) {
        return path;
    }
    rest
}

fn is_fhir_base_name(segment: &str) -> bool {
    segment == "packages" || Release::from_name(segment).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_prefix_is_stripped_only_if_it_is_there_as_whole_segments() {
        assert_eq!(strip_path_prefix("/npm/acme", "/npm"), "/acme");
        assert_eq!(strip_path_prefix("/npm", "/npm"), "");
        assert_eq!(strip_path_prefix("/acme", "/npm"), "/acme");
        assert_eq!(strip_path_prefix("/npm-tools", "/npm"), "/npm-tools");
    }

    #[test]
    fn a_prefix_of_fhir_is_not_confused_with_a_fhir_base() {
        assert_eq!(strip_path_prefix("/fhir/r4", "/fhir"), "/fhir/r4");
        assert_eq!(strip_path_prefix("/fhir/fhir/r4", "/fhir"), "/fhir/r4");
    }
}
