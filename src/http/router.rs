//! Matches a request to a row of a route table.
//!
//! A package name is one path segment or two, which a general router cannot express.

use std::borrow::Cow;

use actix_web::http::Method;
use percent_encoding::percent_decode_str;

use crate::fhir::is_resource_type;

/// An ordered table of routes, each of which leads to a `T`.
pub struct Router<T> {
    routes: Vec<Route<T>>,
}

/// A method and a path pattern, with the handler that they lead to.
pub struct Route<T> {
    pub method: Method,
    /// The pattern as it is written, such as `/{name}/{version}`.
    pub pattern: String,
    segments: Vec<PatternSegment>,
    pub handler: T,
}

/// What stands between two slashes of a pattern.
enum PatternSegment {
    Literal(&'static str),
    /// `{name}` takes a package name, written as `n`, `@s/n` or `@s%2fn`.
    PackageName,
    /// `{key}` takes one segment, if `accepts` is true of it.
    Parameter {
        key: &'static str,
        accepts: fn(&str) -> bool,
    },
    /// `{key*}` takes all that is left, slashes included.
    Rest {
        key: &'static str,
    },
}

/// The decoded values that a path has for the parameters of its route's pattern.
#[derive(Default)]
pub struct PathParameters(Vec<(&'static str, String)>);

/// The result for a request that matches no route.
pub struct NoRoute {
    /// The methods with which the same path would have matched, sorted.
    pub allowed_methods: Vec<Method>,
}

impl<T> Router<T> {
    pub fn new(routes: Vec<Route<T>>) -> Self {
        Self { routes }
    }

    /// Finds the first route that matches the request. A route for GET matches HEAD too.
    pub fn find(
        &self,
        method: &Method,
        path: &str,
    ) -> Result<(&Route<T>, PathParameters), NoRoute> {
        let path: Vec<_> = split_path(path)
            .map(|segment| percent_decode_str(segment).decode_utf8_lossy())
            .collect();
        let method = if method == Method::HEAD {
            &Method::GET
        } else {
            method
        };

        for route in &self.routes {
            if route.method == method && route.matches(&path) {
                return Ok((route, route.parameters_in(&path)));
            }
        }
        Err(NoRoute {
            allowed_methods: self.methods_for(&path),
        })
    }

    fn methods_for(&self, path: &[Cow<'_, str>]) -> Vec<Method> {
        let matching = self.routes.iter().filter(|route| route.matches(path));
        let mut methods: Vec<_> = matching.map(|route| route.method.clone()).collect();
        methods.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        methods.dedup();
        methods
    }
}

impl<T> Route<T> {
    /// The pattern is given in pieces, such as a FHIR base and a path below it, which are joined.
    pub fn new(method: Method, pattern: &[&'static str], handler: T) -> Self {
        let segments = pattern.iter().flat_map(|piece| split_path(piece));
        Self {
            method,
            pattern: pattern.concat(),
            segments: segments.map(PatternSegment::parse).collect(),
            handler,
        }
    }

    /// Whether the whole path fits the pattern. This allocates nothing.
    fn matches(&self, mut path: &[Cow<'_, str>]) -> bool {
        if path.len() < self.segments.len() {
            return false;
        }
        for segment in &self.segments {
            let Some(length) = segment.match_start(path) else {
                return false;
            };
            path = &path[length..];
        }
        path.is_empty()
    }

    /// Reads the parameters from a path that matches this route.
    fn parameters_in(&self, mut path: &[Cow<'_, str>]) -> PathParameters {
        let mut parameters = Vec::new();
        for segment in &self.segments {
            let length = segment.match_start(path).unwrap_or_default();
            let (matched, rest) = path.split_at(length);
            if let Some(key) = segment.key() {
                parameters.push((key, matched.join("/")));
            }
            path = rest;
        }
        PathParameters(parameters)
    }
}

impl PatternSegment {
    fn parse(text: &'static str) -> Self {
        let Some(key) = text.strip_prefix('{').and_then(|key| key.strip_suffix('}')) else {
            return Self::Literal(text);
        };
        if key == "name" {
            return Self::PackageName;
        }
        if let Some(key) = key.strip_suffix('*') {
            return Self::Rest { key };
        }

        let accepts: fn(&str) -> bool = match key {
            "type" => is_resource_type,
            "release" => |release| release != "packages",
            "id" => |id| !id.starts_with('$') && !matches!(id, "_history" | "_search"),
            _ => |_| true,
        };
        Self::Parameter { key, accepts }
    }

    /// The name of the parameter that this segment gives a value to, if any.
    fn key(&self) -> Option<&'static str> {
        match self {
            Self::Literal(_) => None,
            Self::PackageName => Some("name"),
            Self::Parameter { key, .. } | Self::Rest { key } => Some(key),
        }
    }

    /// How many segments at the start of `path` this takes, or `None` if they do not match.
    fn match_start(&self, path: &[Cow<'_, str>]) -> Option<usize> {
        let first = path.first()?;
        match self {
            Self::Literal(literal) => {
                (first == literal || is_operation_alias(first, literal)).then_some(1)
            }
            Self::PackageName => package_name_length(path),
            Self::Parameter { accepts, .. } => accepts(first).then_some(1),
            Self::Rest { .. } => Some(path.len()),
        }
    }
}

impl PathParameters {
    pub fn get(&self, key: &str) -> Option<&str> {
        let (_, value) = self.0.iter().find(|(name, _)| *name == key)?;
        Some(value)
    }
}

/// How many segments at the start of `path` make up a package name.
fn package_name_length(path: &[Cow<'_, str>]) -> Option<usize> {
    let (first, rest) = path.split_first()?;

    // These begin the registry's own routes, where a typing error must not be read as a package.
    if !rest.is_empty() && matches!(first.as_ref(), "-" | "fhir") {
        return None;
    }

    let is_bare_scope = first.starts_with('@') && !first.contains('/');
    let length = if is_bare_scope { 2 } else { 1 };
    (length <= path.len()).then_some(length)
}

/// Whether `segment` is an older spelling of the operation that `literal` names.
///
/// Drafts of CRMI, and the guide before it, put a prefix on the names of operations.
fn is_operation_alias(segment: &str, literal: &str) -> bool {
    let Some(name) = literal.strip_prefix('$') else {
        return false;
    };
    matches!(
        segment.strip_suffix(name),
        Some("$crmi." | "$crmi-" | "$cqfm." | "$cqfm-")
    )
}

/// Doubled and final slashes are ignored, since clients join paths carelessly.
fn split_path(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|segment| !segment.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn router() -> Router<()> {
        Router::new(vec![
            Route::new(Method::GET, &["/{name}/{version}"], ()),
            Route::new(Method::GET, &["/{name}/-/{file*}"], ()),
            Route::new(Method::PUT, &["/{name}"], ()),
            Route::new(Method::DELETE, &["/{name}"], ()),
            Route::new(Method::GET, &["/fhir/{release}", "/{type}/$package"], ()),
        ])
    }

    fn parameter(path: &str, key: &str) -> Option<String> {
        let (_, parameters) = router().find(&Method::HEAD, path).ok()?;
        parameters.get(key).map(str::to_owned)
    }

    #[test]
    fn a_scoped_name_is_one_segment_or_two() {
        assert_eq!(parameter("/@s/n/1.0.0", "name").unwrap(), "@s/n");
        assert_eq!(parameter("/@s%2fn/1.0.0", "name").unwrap(), "@s/n");
        assert_eq!(parameter("/@s", "name"), None);
    }

    #[test]
    fn the_rest_of_a_path_keeps_its_slashes() {
        let file = parameter("//@s/n/-/@s/n-1.0.0.tgz/", "file");
        assert_eq!(file.unwrap(), "@s/n-1.0.0.tgz");
    }

    #[test]
    fn a_mistyped_route_of_the_registry_is_not_a_package() {
        assert_eq!(parameter("/-/pnig", "name"), None);
        assert_eq!(parameter("/fhir/r4", "name"), None);
    }

    #[test]
    fn an_operation_is_found_by_its_older_names() {
        let resource_type = parameter("/fhir/r4/Library/$crmi.package", "type");
        assert_eq!(resource_type.unwrap(), "Library");
    }

    #[test]
    fn a_wrong_method_is_answered_with_the_right_ones() {
        let no_route = router().find(&Method::POST, "/n").err().unwrap();
        assert_eq!(no_route.allowed_methods, [Method::DELETE, Method::PUT]);
    }
}
