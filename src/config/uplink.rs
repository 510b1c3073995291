use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use toml::Spanned;

use super::file::Fault;
use super::{BaseUrl, Period};

/// One `[[uplinks]]` section: another registry that is asked for what this one lacks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UplinkSettings {
    name: Spanned<String>,
    pub url: BaseUrl,
    #[serde(default = "default_max_age")]
    pub max_age: Period,
    #[serde(default = "default_timeout")]
    pub timeout: Period,
    /// Whether its dist-tags are believed.
    #[serde(default)]
    pub tags: bool,
    pub token_env: Option<String>,
    pub username: Option<String>,
    pub username_env: Option<String>,
    pub password_env: Option<String>,
    /// Header names, each with the variable that holds its value.
    #[serde(default)]
    pub headers_env: BTreeMap<String, String>,
    pub ca_file: Option<PathBuf>,
    /// Whether its links may lead to private addresses. Unset, they may if it is private itself.
    pub allow_private_links: Option<bool>,
}

fn default_max_age() -> Period {
    Period::seconds(300)
}

fn default_timeout() -> Period {
    Period::seconds(30)
}

impl UplinkSettings {
    /// An uplink with default settings, named after its address.
    pub fn at(url: BaseUrl) -> Self {
        let name = url
            .as_str()
            .split_once("://")
            .map_or(url.as_str(), |(_, rest)| rest)
            .to_owned();
        Self::named(&name, url)
    }

    pub(super) fn named(name: &str, url: BaseUrl) -> Self {
        Self {
            name: Spanned::new(0..0, name.to_owned()),
            url,
            max_age: default_max_age(),
            timeout: default_timeout(),
            tags: false,
            token_env: None,
            username: None,
            username_env: None,
            password_env: None,
            headers_env: BTreeMap::new(),
            ca_file: None,
            allow_private_links: None,
        }
    }

    pub(super) fn public_registries() -> Vec<Self> {
        [
            ("simplifier", "https://packages.fhir.org"),
            ("packages2", "https://packages2.fhir.org/packages"),
        ]
        .into_iter()
        .filter_map(|(name, url)| Some(Self::named(name, url.parse().ok()?)))
        .collect()
    }

    pub fn name(&self) -> &str {
        self.name.get_ref()
    }

    pub(super) fn check(&self, earlier: &[Self]) -> Result<(), Fault> {
        let has_username = self.username.is_some() || self.username_env.is_some();
        let fault = if self.name().trim().is_empty() || self.name().contains(char::is_control) {
            "needs a name of ordinary characters"
        } else if earlier.iter().any(|other| other.name() == self.name()) {
            "has the name of an earlier one; rename it"
        } else if has_username != self.password_env.is_some() {
            "needs both username (or username_env) and password_env, or neither"
        } else if has_username && self.token_env.is_some() {
            "has both token_env and a username; keep one"
        } else if self.timeout.0.is_zero() {
            "needs a timeout above zero, such as \"30s\""
        } else {
            return Ok(());
        };
        Err(Fault {
            span: self.name.span(),
            message: format!("the uplink {:?} {fault}", self.name()),
        })
    }
}
