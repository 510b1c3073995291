//! Matches a request to a row of a table. A package name is one path segment or two, which a general
//! router cannot express.

use std::borrow::Cow;

use actix_web::http::Method;
use percent_encoding::percent_decode_str;

use crate::fhir::is_resource_type;

pub struct Route<T> {
    pub method: Method,
    pub pattern: String,
    parts: Vec<Part>,
    pub target: T,
}

enum Part {
    Literal(&'static str),
    /// `{name}`: `n`, `@s/n` or `@s%2fn`.
    Name,
    /// One segment that passes a test.
    Parameter(&'static str, fn(&str) -> bool),
    /// `{rest*}`: all that is left, slashes included.
    Rest(&'static str),
}

#[derive(Default)]
pub struct Parameters(Vec<(&'static str, String)>);

/// No route took a request. These methods would have been taken.
pub struct Miss {
    pub allowed: Vec<Method>,
}

pub struct Router<T>(Vec<Route<T>>);

impl<T> Route<T> {
    /// The pattern is given in pieces, to be joined.
    pub fn new(method: Method, pattern: &[&'static str], target: T) -> Self {
        let part = |segment: &'static str| match segment
            .strip_prefix('{')
            .and_then(|rest| rest.strip_suffix('}'))
        {
            None => Part::Literal(segment),
            Some("name") => Part::Name,
            Some(key @ "type") => Part::Parameter(key, is_resource_type),
            Some(key @ "release") => Part::Parameter(key, |release| release != "packages"),
            Some(key @ "id") => Part::Parameter(key, |id| {
                !id.starts_with('$') && !matches!(id, "_history" | "_search")
            }),
            Some(key) => key
                .strip_suffix('*')
                .map_or(Part::Parameter(key, |_| true), Part::Rest),
        };
        Self {
            method,
            pattern: pattern.concat(),
            parts: pattern
                .iter()
                .flat_map(|piece| segments(piece))
                .map(part)
                .collect(),
            target,
        }
    }

    /// Shows `found` each parameter's segments, and says whether the whole path fits.
    fn walk(
        &self,
        mut segments: &[Cow<'_, str>],
        mut found: impl FnMut(&'static str, &[Cow<'_, str>]),
    ) -> Option<()> {
        for part in &self.parts {
            let first = segments.first()?;
            let (key, length) = match part {
                Part::Literal(literal) => (
                    None,
                    (first == literal || is_alias(first, literal)).then_some(1)?,
                ),
                // These begin the routes of the registry itself, where a slip must not read as a package.
                Part::Name if segments.len() > 1 && matches!(first.as_ref(), "-" | "fhir") => {
                    return None;
                }
                Part::Name => (
                    Some("name"),
                    if first.starts_with('@') && !first.contains('/') {
                        2
                    } else {
                        1
                    },
                ),
                Part::Parameter(key, fits) => (Some(*key), fits(first).then_some(1)?),
                Part::Rest(key) => (Some(*key), segments.len()),
            };
            let (taken, rest) = segments.split_at_checked(length)?;
            key.into_iter().for_each(|key| found(key, taken));
            segments = rest;
        }
        segments.is_empty().then_some(())
    }
}

impl<T> Router<T> {
    pub fn new(routes: Vec<Route<T>>) -> Self {
        Self(routes)
    }

    /// The first route that takes the request. A route for GET takes HEAD too.
    pub fn find(&self, method: &Method, path: &str) -> Result<(&Route<T>, Parameters), Miss> {
        let segments: Vec<_> = segments(path)
            .map(|segment| percent_decode_str(segment).decode_utf8_lossy())
            .collect();
        let method = if method == Method::HEAD {
            &Method::GET
        } else {
            method
        };
        let fits = |route: &&Route<T>| {
            route.parts.len() <= segments.len() && route.walk(&segments, |_, _| {}).is_some()
        };
        let Some(route) = self
            .0
            .iter()
            .filter(fits)
            .find(|route| route.method == method)
        else {
            let mut allowed: Vec<_> = self
                .0
                .iter()
                .filter(fits)
                .map(|route| route.method.clone())
                .collect();
            allowed.sort_by(|a, b| a.as_str().cmp(b.as_str()));
            allowed.dedup();
            return Err(Miss { allowed });
        };
        let mut parameters = Vec::new();
        route.walk(&segments, |key, taken| {
            parameters.push((key, taken.join("/")))
        });
        Ok((route, Parameters(parameters)))
    }
}

impl Parameters {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(name, _)| *name == key)
            .map(|(_, value)| value.as_str())
    }
}

/// Drafts of CRMI, and the guide before it, put a prefix on the names of operations.
fn is_alias(segment: &str, literal: &str) -> bool {
    let Some(name) = literal.strip_prefix('$') else {
        return false;
    };
    matches!(
        segment.strip_suffix(name),
        Some("$crmi." | "$crmi-" | "$cqfm." | "$cqfm-")
    )
}

/// Doubled and final slashes are passed over, since clients join paths carelessly.
fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|segment| !segment.is_empty())
}
