use serde::{Deserialize, Serialize};
use toml::Spanned;

use super::Principal;
use crate::package::{NamePattern, PackageName};

/// One `[[packages]]` section.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    #[serde(rename = "match")]
    pub pattern: NamePattern,
    pub access: Option<Vec<Principal>>,
    pub publish: Option<Vec<Principal>>,
    pub unpublish: Option<Vec<Principal>>,
    /// The uplinks to ask, in order. Unset means all of them.
    pub(super) proxy: Option<Vec<Spanned<String>>>,
    #[serde(default)]
    pub overlay: bool,
}

impl Rule {
    pub fn principals(&self) -> impl Iterator<Item = &Principal> {
        [&self.access, &self.publish, &self.unpublish]
            .into_iter()
            .flatten()
            .flatten()
    }

    pub fn proxy(&self) -> Option<impl Iterator<Item = &str>> {
        Some(
            self.proxy
                .as_ref()?
                .iter()
                .map(|name| name.get_ref().as_str()),
        )
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Rules(Vec<Rule>);

impl Rules {
    /// The first rule that matches.
    pub fn for_name(&self, name: &PackageName) -> Option<&Rule> {
        self.0.iter().find(|rule| rule.pattern.matches(name))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Rule> {
        self.0.iter()
    }
}
