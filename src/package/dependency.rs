use std::fmt;
use std::str::FromStr;

use super::{PackageId, PackageName, Selector};
use crate::error::{Error, Result};

/// A package that is wanted, and at which version.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Dependency {
    pub name: PackageName,
    pub selector: Selector,
    /// The name that it is installed under, where two versions of one package are used side by side.
    pub alias: Option<PackageName>,
}

impl Dependency {
    pub fn new(name: PackageName, selector: Selector) -> Self {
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
                selector: Selector::new(value),
                alias: Some(alias.parse()?),
            });
        }
        match value.trim().strip_prefix("npm:") {
            Some(target) => Ok(Self {
                alias: Some(key.parse()?),
                ..target.parse()?
            }),
            None => Ok(Self::new(key.parse()?, Selector::new(value))),
        }
    }

    /// The member of `dependencies` that npm understands. Names are in lower case, because npm would
    /// install each spelling as a package of its own.
    pub fn to_npm_member(&self) -> (String, String) {
        let (name, selector) = (self.name.key(), self.selector.as_str());
        match &self.alias {
            Some(alias) => (alias.key().to_owned(), format!("npm:{name}@{selector}")),
            None => (name.to_owned(), selector.to_owned()),
        }
    }
}

/// Reads `name@version`, FHIR's `name#version`, or a bare name, which means `latest`.
impl FromStr for Dependency {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        Ok(
            match text.match_indices(['@', '#', '|']).find(|(at, _)| *at > 0) {
                Some((at, _)) => Self::new(text[..at].parse()?, Selector::new(&text[at + 1..])),
                None => Self::new(text.parse()?, Selector::latest()),
            },
        )
    }
}

impl fmt::Display for Dependency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name, self.selector)
    }
}

impl From<&PackageId> for Dependency {
    fn from(id: &PackageId) -> Self {
        Self::new(id.name.clone(), Selector::from(&id.version))
    }
}

crate::text::serde_as_string!(Dependency);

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
