//! Package names, which follow npm's rules but may have capitals, as many FHIR packages' do.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// npm's own limit on the length of a name.
pub(super) const MAX_NAME_BYTES: usize = 214;

/// The first path segments of the registry's other routes, and the names that npm forbids.
const RESERVED_NAMES: [&str; 7] = [
    "catalog",
    "updates",
    "publish",
    "fhir",
    "syndication",
    "favicon.ico",
    "node_modules",
];

/// A valid package name. It is compared without regard to case, and shown as it was written.
#[derive(Clone, Debug)]
pub struct PackageName {
    written: Arc<str>,
    /// The name in lower case.
    key: Arc<str>,
}

impl PackageName {
    /// Returns the name as it was written.
    pub fn as_str(&self) -> &str {
        &self.written
    }

    /// Returns the name in lower case, which every spelling of it shares.
    pub fn key(&self) -> &str {
        &self.key
    }

    pub fn to_lowercase(&self) -> Self {
        Self {
            written: self.key.clone(),
            key: self.key.clone(),
        }
    }

    /// Returns `core` for `@acme/core`, and the whole name if it has no scope.
    pub fn without_scope(&self) -> &str {
        match self.written.split_once('/') {
            Some((_, unscoped)) => unscoped,
            None => &self.written,
        }
    }
}

impl FromStr for PackageName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if let Some(advice) = advice_if_invalid(text) {
            return Err(Error::invalid(format!(
                "{} is not a valid package name: {advice}",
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

/// Says how to correct a name, or returns `None` if it is valid.
fn advice_if_invalid(name: &str) -> Option<&'static str> {
    if name.len() > MAX_NAME_BYTES {
        return Some("use at most 214 characters");
    }
    if !has_valid_syntax(name) {
        return Some(
            "use letters, digits, dots, dashes and underscores, \
             as in acme.fhir.core or @acme/fhir.core",
        );
    }
    let mut reserved = RESERVED_NAMES.iter();
    if reserved.any(|reserved| reserved.eq_ignore_ascii_case(name)) {
        return Some("it is reserved for a route of the registry; choose another");
    }
    None
}

fn has_valid_syntax(name: &str) -> bool {
    if let Some(scoped) = name.strip_prefix('@')
        && let Some((scope, unscoped)) = scoped.split_once('/')
    {
        return is_valid_segment(scope) && is_valid_segment(unscoped);
    }
    is_valid_segment(name) && name.starts_with(|c: char| c.is_ascii_alphanumeric())
}

/// Whether a text is safe as one segment of a path: it needs no escaping, and is not just dots.
fn is_valid_segment(segment: &str) -> bool {
    let needs_no_escaping = segment
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"._~-".contains(&byte));
    needs_no_escaping && segment.bytes().any(|byte| byte != b'.')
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

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn spellings_are_equal_and_each_is_kept(
            text in "(@[a-z]{1,5}/)?[a-zA-Z][a-zA-Z0-9_-]{0,9}\\.[a-zA-Z]{1,5}",
        ) {
            let name: PackageName = text.parse().unwrap();
            prop_assert_eq!(name.as_str(), &text);
            prop_assert_eq!(name, text.to_uppercase().parse().unwrap());
        }

        #[test]
        fn a_name_never_climbs_out_of_a_path(text in "[@./\\\\a%]{0,7}") {
            if let Ok(name) = text.parse::<PackageName>() {
                let mut segments = name.as_str().split('/');
                prop_assert!(segments.all(|part| !matches!(part, "" | "." | "..")));
            }
        }
    }
}
