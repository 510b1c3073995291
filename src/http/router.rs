//! Matches a request to a row of the route table. A package name is one path segment or two, which a
//! general router cannot express.

use std::borrow::Cow;

use actix_web::HttpResponse;
use actix_web::http::Method;
use futures_util::future::LocalBoxFuture;
use percent_encoding::percent_decode_str;

use super::Call;
use crate::error::Result;

pub type Handler = for<'a> fn(&'a Call<'a>) -> LocalBoxFuture<'a, Result<HttpResponse>>;

pub struct Route {
    pub method: Method,
    pub pattern: &'static str,
    parts: Vec<Part>,
    pub handler: Handler,
}

enum Part {
    Literal(&'static str),
    /// `{name}`: `n`, `@s/n` or `@s%2fn`.
    Name,
    Parameter(&'static str),
    /// `{rest*}`: all that is left, slashes included.
    Rest(&'static str),
}

#[derive(Default)]
pub struct Parameters(Vec<(&'static str, String)>);

/// No route took a request. These methods would have been taken.
pub struct Miss {
    pub allowed: Vec<Method>,
}

pub struct Router(Vec<Route>);

impl Route {
    pub fn new(method: Method, pattern: &'static str, handler: Handler) -> Self {
        let part = |segment: &'static str| match segment.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
            None => Part::Literal(segment),
            Some("name") => Part::Name,
            Some(key) => key.strip_suffix('*').map_or(Part::Parameter(key), Part::Rest),
        };
        Self { method, pattern, parts: segments(pattern).map(part).collect(), handler }
    }

    fn take(&self, mut segments: &[Cow<'_, str>]) -> Option<Parameters> {
        let mut parameters = Vec::new();
        for part in &self.parts {
            let first = segments.first()?;
            let (key, length) = match part {
                Part::Literal(literal) if first == literal => (None, 1),
                Part::Literal(_) => return None,
                // These begin the routes of the registry itself, where a slip must not read as a package.
                Part::Name if segments.len() > 1 && matches!(first.as_ref(), "-" | "fhir") => return None,
                Part::Name => (Some("name"), if first.starts_with('@') && !first.contains('/') { 2 } else { 1 }),
                Part::Parameter(key) => (Some(*key), 1),
                Part::Rest(key) => (Some(*key), segments.len()),
            };
            let (taken, rest) = segments.split_at_checked(length)?;
            parameters.extend(key.map(|key| (key, taken.join("/"))));
            segments = rest;
        }
        segments.is_empty().then_some(Parameters(parameters))
    }
}

impl Router {
    pub fn new(routes: Vec<Route>) -> Self {
        Self(routes)
    }

    /// The first route that takes the request. A route for GET takes HEAD too.
    pub fn find(&self, method: &Method, path: &str) -> Result<(&Route, Parameters), Miss> {
        let segments: Vec<_> = segments(path).map(|segment| percent_decode_str(segment).decode_utf8_lossy()).collect();
        let method = if method == Method::HEAD { &Method::GET } else { method };
        let mut routes = self.0.iter().filter(|route| route.method == method);
        routes.find_map(|route| Some((route, route.take(&segments)?))).ok_or_else(|| {
            let mut allowed: Vec<_> = self
                .0
                .iter()
                .filter(|route| route.take(&segments).is_some())
                .map(|route| route.method.clone())
                .collect();
            allowed.sort_by(|a, b| a.as_str().cmp(b.as_str()));
            allowed.dedup();
            Miss { allowed }
        })
    }
}

impl Parameters {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|(name, _)| *name == key).map(|(_, value)| value.as_str())
    }
}

/// Doubled and final slashes are passed over, since clients join paths carelessly.
fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|segment| !segment.is_empty())
}
