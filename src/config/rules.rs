//! The rules that say, by package name, who may read and publish, and which uplinks are asked.

use serde::{Deserialize, Serialize};
use toml::Spanned;

use super::principal::Principal;
use crate::package::{NamePattern, PackageName};

/// One `[[packages]]` section. The `access` module supplies the default for a list that is unset.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PackageRule {
    /// The names that the rule is for.
    #[serde(rename = "match")]
    pub pattern: NamePattern,
    /// Who may read the packages.
    pub access: Option<Vec<Principal>>,
    pub publish: Option<Vec<Principal>>,
    pub unpublish: Option<Vec<Principal>>,
    /// The names of the uplinks to ask, in order. Unset means all of them.
    pub(super) proxy: Option<Vec<Spanned<String>>>,
    /// Whether the uplinks are still asked about a name once a version of it is published here.
    #[serde(default)]
    pub overlay: bool,
}

impl PackageRule {
    /// Returns every principal that the rule mentions, for any permission.
    pub fn principals(&self) -> impl Iterator<Item = &Principal> {
        let lists = [&self.access, &self.publish, &self.unpublish];
        lists
            .into_iter()
            .flat_map(|list| list.as_deref().unwrap_or_default())
    }

    /// Returns the names of the uplinks to ask, in order, or `None` if all are to be asked.
    pub fn proxy(&self) -> Option<impl Iterator<Item = &str>> {
        let names = self.proxy.as_ref()?;
        Some(names.iter().map(|name| name.get_ref().as_str()))
    }
}

/// All the `[[packages]]` sections, in the order of the file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PackageRules(Vec<PackageRule>);

impl PackageRules {
    /// Returns the rule that applies to a name, which is the first that matches it.
    pub fn for_name(&self, name: &PackageName) -> Option<&PackageRule> {
        self.0.iter().find(|rule| rule.pattern.matches(name))
    }

    pub fn iter(&self) -> impl Iterator<Item = &PackageRule> {
        self.0.iter()
    }
}
