//! A package name with a version selector, as a request or a member of `dependencies` gives it.

use std::fmt;
use std::str::FromStr;

use super::name::PackageName;
use super::package_id::PackageId;
use super::selector::VersionSelector;
use crate::error::{Error, Result};
use crate::text::serde_as_string;

/// A package that is wanted, and at which version.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Dependency {
    pub name: PackageName,
    pub selector: VersionSelector,
    /// The name that the package is installed under, where two of its versions are used together.
    pub alias: Option<PackageName>,
}

impl Dependency {
    pub fn new(name: PackageName, selector: VersionSelector) -> Self {
        Self {
            name,
            selector,
            alias: None,
        }
    }

    /// Reads one member of `dependencies`. FHIR writes an alias as `"old@npm:name": "1.0.0"`, and
    /// npm as `"old": "npm:name@1.0.0"`.
    pub fn from_member(key: &str, value: &str) -> Result<Self> {
        if let Some((alias, name)) = key.split_once("@npm:") {
            return Ok(Self {
                name: name.parse()?,
                selector: VersionSelector::new(value),
                alias: Some(alias.parse()?),
            });
        }
        if let Some(target) = value.trim().strip_prefix("npm:") {
            return Ok(Self {
                alias: Some(key.parse()?),
                ..target.parse()?
            });
        }
        Ok(Self::new(key.parse()?, VersionSelector::new(value)))
    }

    /// Returns the key and the value of the member of `dependencies` that npm understands. Names
    /// are in lower case, because npm would install each spelling as a package of its own.
    pub fn to_npm_member(&self) -> (String, String) {
        let name = self.name.key();
        let selector = self.selector.as_str();
        match &self.alias {
            Some(alias) => (alias.key().to_owned(), format!("npm:{name}@{selector}")),
            None => (name.to_owned(), selector.to_owned()),
        }
    }
}

/// Reads npm's `name@version`, FHIR's `name#version` or `name|version`, or a bare name, which means
/// `latest`.
impl FromStr for Dependency {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        // An `@` at the very start begins a scope, and is not the separator.
        let separator = text
            .match_indices(['@', '#', '|'])
            .find(|(index, _)| *index > 0);
        let Some((index, _)) = separator else {
            return Ok(Self::new(text.parse()?, VersionSelector::latest()));
        };

        let name = text[..index].parse()?;
        Ok(Self::new(name, VersionSelector::new(&text[index + 1..])))
    }
}

impl fmt::Display for Dependency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name, self.selector)
    }
}

impl From<&PackageId> for Dependency {
    fn from(id: &PackageId) -> Self {
        Self::new(id.name.clone(), VersionSelector::from(&id.version))
    }
}

serde_as_string!(Dependency);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_of_alias_mean_the_same() {
        let fhir = Dependency::from_member("old@npm:@Acme/core", "1.0.0").unwrap();
        assert_eq!(
            fhir,
            Dependency::from_member("old", "npm:@acme/core@1.0.0").unwrap()
        );
        assert_eq!(
            fhir.to_npm_member(),
            ("old".to_owned(), "npm:@acme/core@1.0.0".to_owned())
        );
    }
}
