use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use globset::{GlobBuilder, GlobMatcher};

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// npm's own limit.
const MAX_LENGTH: usize = 214;

/// First path segments that belong to other routes, and the names that npm forbids.
const RESERVED: [&str; 7] = [
    "catalog",
    "updates",
    "publish",
    "fhir",
    "syndication",
    "favicon.ico",
    "node_modules",
];

/// A package name: compared without regard to case, and shown as it was written.
#[derive(Clone, Debug)]
pub struct PackageName {
    written: Arc<str>,
    key: Arc<str>,
}

impl PackageName {
    pub fn as_str(&self) -> &str {
        &self.written
    }

    /// The lower-case form, which every spelling of the name shares.
    pub fn key(&self) -> &str {
        &self.key
    }

    pub fn to_lowercase(&self) -> Self {
        Self {
            written: self.key.clone(),
            key: self.key.clone(),
        }
    }

    pub fn without_scope(&self) -> &str {
        self.written
            .split_once('/')
            .map_or(&self.written, |(_, name)| name)
    }
}

impl FromStr for PackageName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if let Some(fault) = fault_in(text) {
            return Err(Error::invalid(format!(
                "{} is not a valid package name: {fault}",
                quote(text)
            )));
        }
        let written: Arc<str> = text.into();
        let has_capitals = text.bytes().any(|byte| byte.is_ascii_uppercase());
        let key = if has_capitals {
            text.to_ascii_lowercase().into()
        } else {
            written.clone()
        };
        Ok(Self { written, key })
    }
}

fn fault_in(name: &str) -> Option<&'static str> {
    let is_legal = |part: &str| {
        part.bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._~-".contains(&byte))
            && part.bytes().any(|byte| byte != b'.')
    };
    let legal = match name
        .strip_prefix('@')
        .and_then(|scoped| scoped.split_once('/'))
    {
        Some((scope, rest)) => is_legal(scope) && is_legal(rest),
        None => is_legal(name) && name.starts_with(|c: char| c.is_ascii_alphanumeric()),
    };
    if name.len() > MAX_LENGTH {
        Some("use at most 214 characters")
    } else if !legal {
        Some(
            "use letters, digits, dots, dashes and underscores, as in acme.fhir.core or @acme/fhir.core",
        )
    } else if RESERVED
        .iter()
        .any(|reserved| reserved.eq_ignore_ascii_case(name))
    {
        Some("it is reserved for a route of the registry; choose another")
    } else {
        None
    }
}

impl fmt::Display for PackageName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.written)
    }
}

impl PartialEq for PackageName {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for PackageName {}

impl Hash for PackageName {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.hash(state);
    }
}

impl Ord for PackageName {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key.cmp(&other.key)
    }
}

impl PartialOrd for PackageName {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

serde_as_string!(PackageName);

/// A glob over names, such as `acme.*` or `@acme/*`. It ignores case, and `*` crosses a scope's slash.
#[derive(Clone, Debug)]
pub struct NamePattern(GlobMatcher);

impl NamePattern {
    pub fn matches(&self, name: &PackageName) -> bool {
        self.0.is_match(name.key())
    }

    /// For what is no name, such as a canonical url.
    pub fn matches_text(&self, text: &str) -> bool {
        self.0.is_match(text.to_ascii_lowercase())
    }

    /// No character of a name has a meaning in a pattern.
    pub fn only(name: &PackageName) -> Result<Self> {
        name.key().parse()
    }

    /// What every matching name begins with, in lower case.
    pub fn fixed_start(&self) -> &str {
        let glob = self.0.glob().glob();
        &glob[..glob.find(['*', '?', '[', '{']).unwrap_or(glob.len())]
    }
}

impl FromStr for NamePattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let invalid = |cause: &dyn fmt::Display| {
            Error::invalid(format!(
                "{} is not a name pattern ({cause}); write one like \"acme.*\"",
                quote(text)
            ))
        };
        let pattern = text.trim().to_ascii_lowercase();
        if pattern.is_empty() || pattern.len() > MAX_LENGTH {
            return Err(invalid(&"it must have 1 to 214 characters"));
        }
        if pattern.contains(char::is_whitespace)
            || (pattern.contains(',') && !pattern.contains('{'))
        {
            return Err(invalid(
                &"no name has a space or a comma; for several, write {a.*,b.*}",
            ));
        }
        let glob = GlobBuilder::new(&pattern)
            .build()
            .map_err(|error| invalid(error.kind()))?;
        Ok(Self(glob.compile_matcher()))
    }
}

impl fmt::Display for NamePattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.glob().glob())
    }
}

serde_as_string!(NamePattern);

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn paths_and_routes_are_not_names() {
        for text in [
            "", "..", "../a", "a/b", "/a", "@a", "@a/", "@a/..", "@a/b/c", "-", ".a", "a b",
            "Catalog", "a\\b",
        ] {
            assert!(text.parse::<PackageName>().is_err(), "{text}");
        }
    }

    #[test]
    fn patterns_ignore_case_and_cross_scopes() {
        let matches = |pattern: &str, name: &str| {
            pattern
                .parse::<NamePattern>()
                .unwrap()
                .matches(&name.parse().unwrap())
        };
        assert!(matches("ACME.*", "Acme.Core"));
        assert!(matches("@acme/*", "@acme/core"));
        assert!(matches("*", "@acme/core"));
        assert!(matches("**", "@acme/core"));
        assert!(!matches("acme.*", "acmeXcore"));
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn spellings_are_equal_and_each_is_kept(text in "(@[a-z]{1,5}/)?[a-zA-Z][a-zA-Z0-9_-]{0,9}\\.[a-zA-Z]{1,5}") {
            let name: PackageName = text.parse().unwrap();
            prop_assert_eq!(name.as_str(), &text);
            prop_assert_eq!(name, text.to_uppercase().parse().unwrap());
        }

        #[test]
        fn a_name_never_climbs_out_of_a_path(text in "[@./\\\\a%]{0,7}") {
            if let Ok(name) = text.parse::<PackageName>() {
                prop_assert!(name.as_str().split('/').all(|part| !matches!(part, "" | "." | "..")));
            }
        }
    }
}
