//! The settings of an uplink: another registry that is asked for the packages that this one lacks.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use toml::Spanned;

use super::addresses::BaseUrl;
use super::setting_error::SettingError;
use super::time::Period;

/// The name and the address of each uplink that is used when none is configured.
const PUBLIC_REGISTRIES: [(&str, &str); 2] = [
    ("simplifier", "https://packages.fhir.org"),
    ("packages2", "https://packages2.fhir.org/packages"),
];

/// One `[[uplinks]]` section. A setting that ends in `_env` names the environment variable that
/// holds the value, so that the file needs no secrets.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UplinkSettings {
    name: Spanned<String>,
    pub url: BaseUrl,
    /// How long the uplink's list of a package's versions is used before it is fetched again.
    #[serde(default = "default_max_age")]
    pub max_age: Period,
    #[serde(default = "default_timeout")]
    pub timeout: Period,
    /// Whether the uplink's dist-tags are used.
    #[serde(default)]
    pub tags: bool,
    pub token_env: Option<String>,
    pub username: Option<String>,
    pub username_env: Option<String>,
    pub password_env: Option<String>,
    /// The names of extra request headers, each with the variable that holds its value.
    #[serde(default)]
    pub headers_env: BTreeMap<String, String>,
    /// A file with certificate authorities to trust for this uplink.
    pub ca_file: Option<PathBuf>,
    /// Whether the uplink's links may lead to private network addresses. Unset, they may if the
    /// uplink has such an address itself.
    pub allow_private_links: Option<bool>,
}

fn default_max_age() -> Period {
    Period::seconds(5 * 60)
}

fn default_timeout() -> Period {
    Period::seconds(30)
}

impl UplinkSettings {
    /// Makes an uplink with default settings, named after its address without the scheme.
    pub fn from_url(url: BaseUrl) -> Self {
        let name = match url.as_str().split_once("://") {
            Some((_, without_scheme)) => without_scheme.to_owned(),
            None => url.as_str().to_owned(),
        };
        Self::named(&name, url)
    }

    /// Makes an uplink with default settings.
    pub(super) fn named(name: &str, url: BaseUrl) -> Self {
        Self {
            // The name is not from the file, so it has no place there.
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

    /// Returns the uplinks that are used when none is configured.
    pub(super) fn public_registries() -> Vec<Self> {
        let mut uplinks = Vec::new();
        for (name, url) in PUBLIC_REGISTRIES {
            if let Ok(url) = url.parse() {
                uplinks.push(Self::named(name, url));
            }
        }
        uplinks
    }

    pub fn name(&self) -> &str {
        self.name.get_ref()
    }

    /// Checks this section, given those that come before it in the file.
    pub(super) fn check(&self, earlier: &[Self]) -> Result<(), SettingError> {
        match self.find_problem(earlier) {
            Some(problem) => Err(SettingError {
                span: self.name.span(),
                message: format!("the uplink {:?} {problem}", self.name()),
            }),
            None => Ok(()),
        }
    }

    /// Says what is wrong with this section, as a sentence without its subject.
    pub(super) fn find_problem(&self, earlier: &[Self]) -> Option<&'static str> {
        let name = self.name();
        if name.trim().is_empty() || name.contains(char::is_control) {
            return Some("needs a name of ordinary characters");
        }
        if earlier.iter().any(|other| other.name() == name) {
            return Some("has the name of an earlier one; rename it");
        }

        let has_username = self.username.is_some() || self.username_env.is_some();
        if has_username != self.password_env.is_some() {
            return Some("needs both username (or username_env) and password_env, or neither");
        }
        if has_username && self.token_env.is_some() {
            return Some("has both token_env and a username; keep one");
        }

        if self.timeout.0.is_zero() {
            return Some("needs a timeout above zero, such as \"30s\"");
        }
        None
    }
}
