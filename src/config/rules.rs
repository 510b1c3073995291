use std::fmt;
use std::str::FromStr;

use serde::Deserialize;
use toml::Spanned;

use crate::error::{Error, Result};
use crate::package::{NamePattern, PackageName};
use crate::text::{quote, serde_as_string};

/// One `[[packages]]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    #[serde(rename = "match")]
    pub pattern: NamePattern,
    pub access: Option<Vec<Principal>>,
    /// The uplinks to ask, in order. Unset means all of them.
    pub(super) proxy: Option<Vec<Spanned<String>>>,
    #[serde(default)]
    pub overlay: bool,
}

impl Rule {
    pub fn proxy(&self) -> Option<impl Iterator<Item = &str>> {
        Some(self.proxy.as_ref()?.iter().map(|name| name.get_ref().as_str()))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Rules(Vec<Rule>);

impl Rules {
    pub fn new(rules: Vec<Rule>) -> Self {
        Self(rules)
    }

    /// The first rule that matches.
    pub fn for_name(&self, name: &PackageName) -> Option<&Rule> {
        self.0.iter().find(|rule| rule.pattern.matches(name))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Rule> {
        self.0.iter()
    }
}

/// Whom a rule admits.
#[derive(Clone, Debug, PartialEq)]
pub enum Principal {
    All,
    Authenticated,
}

impl FromStr for Principal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_ascii_lowercase().as_str() {
            "$all" => Ok(Self::All),
            "$authenticated" => Ok(Self::Authenticated),
            _ => Err(Error::invalid(format!("{} is neither \"$all\" nor \"$authenticated\"", quote(text)))),
        }
    }
}

impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::All => "$all",
            Self::Authenticated => "$authenticated",
        })
    }
}

serde_as_string!(Principal);
