//! Patterns over package names, as rules, tokens and mirrors are written with.

use std::fmt;
use std::str::FromStr;

use globset::{GlobBuilder, GlobMatcher};

use super::name::{MAX_NAME_BYTES, PackageName};
use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// A glob over package names, such as `acme.*` or `@acme/*`. It ignores case, and its `*` also
/// matches the slash after a scope.
#[derive(Clone, Debug)]
pub struct NamePattern(GlobMatcher);

impl NamePattern {
    /// Makes the pattern that matches only this name. Nothing has to be escaped, since no character
    /// of a name has a meaning in a glob.
    pub fn only(name: &PackageName) -> Result<Self> {
        name.key().parse()
    }

    pub fn matches(&self, name: &PackageName) -> bool {
        self.0.is_match(name.key())
    }

    /// Matches a text that is not a package name, such as a canonical url.
    pub fn matches_text(&self, text: &str) -> bool {
        self.0.is_match(text.to_ascii_lowercase())
    }

    /// Returns what every matching name begins with, in lower case.
    pub fn literal_prefix(&self) -> &str {
        let glob = self.as_str();
        match glob.find(['*', '?', '[', '{']) {
            Some(first_wildcard) => &glob[..first_wildcard],
            None => glob,
        }
    }

    fn as_str(&self) -> &str {
        self.0.glob().glob()
    }
}

impl FromStr for NamePattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let pattern = text.trim().to_ascii_lowercase();
        if pattern.is_empty() || pattern.len() > MAX_NAME_BYTES {
            return Err(invalid_pattern(text, "it must have 1 to 214 characters"));
        }
        let is_bare_list = pattern.contains(',') && !pattern.contains('{');
        if is_bare_list || pattern.contains(char::is_whitespace) {
            let reason = "no name has a space or a comma; for several, write {a.*,b.*}";
            return Err(invalid_pattern(text, reason));
        }

        match GlobBuilder::new(&pattern).build() {
            Ok(glob) => Ok(Self(glob.compile_matcher())),
            Err(error) => Err(invalid_pattern(text, error.kind())),
        }
    }
}

fn invalid_pattern(text: &str, reason: impl fmt::Display) -> Error {
    Error::invalid(format!(
        "{} is not a name pattern ({reason}); write one like \"acme.*\"",
        quote(text)
    ))
}

impl fmt::Display for NamePattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

serde_as_string!(NamePattern);

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(pattern: &str, name: &str) -> bool {
        let pattern: NamePattern = pattern.parse().unwrap();
        pattern.matches(&name.parse().unwrap())
    }

    #[test]
    fn patterns_ignore_case_and_cross_scopes() {
        assert!(matches("ACME.*", "Acme.Core"));
        assert!(matches("@acme/*", "@acme/core"));
        assert!(matches("*", "@acme/core"));
        assert!(matches("**", "@acme/core"));
        assert!(!matches("acme.*", "acmeXcore"));
    }
}
