//! The settings of a followed feed: another registry's Atom or RSS feed, whose packages and
//! artifacts are copied here.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use toml::Spanned;
use url::Url;

use super::addresses::BaseUrl;
use super::setting_error::SettingError;
use super::time::Period;
use super::uplink::UplinkSettings;
use crate::error::{Error, Result};
use crate::package::NamePattern;

/// One `[[feeds]]` section. The settings from `timeout` on mean the same as an uplink's.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FeedSettings {
    name: Option<String>,
    url: Spanned<FeedUrl>,
    /// How often the feed is read.
    #[serde(default = "default_interval")]
    pub interval: Period,
    /// If there are any, only the package names and artifact urls that match one are copied.
    #[serde(default, rename = "match", deserialize_with = "one_or_several")]
    pub patterns: Vec<NamePattern>,
    timeout: Option<Period>,
    token_env: Option<String>,
    username: Option<String>,
    username_env: Option<String>,
    password_env: Option<String>,
    #[serde(default)]
    headers_env: BTreeMap<String, String>,
    pub ca_file: Option<PathBuf>,
    allow_private_links: Option<bool>,
}

fn default_interval() -> Period {
    Period::seconds(15 * 60)
}

/// Reads a list of patterns, or a single one without the brackets.
fn one_or_several<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<NamePattern>, D::Error> {
    let values = match toml::Value::deserialize(deserializer)? {
        toml::Value::Array(several) => several,
        one => vec![one],
    };
    values
        .into_iter()
        .map(|value| value.try_into().map_err(de::Error::custom))
        .collect()
}

impl FeedSettings {
    /// Returns the name under which what the feed brings is recorded. It defaults to the address.
    pub fn name(&self) -> &str {
        match &self.name {
            Some(name) => name.trim(),
            None => self.url.get_ref().base.as_str().trim(),
        }
    }

    /// Returns the address to fetch. Its query may hold a secret, so it must not be shown.
    pub fn url(&self) -> Url {
        let FeedUrl { base, query } = self.url.get_ref();
        let mut url = base.url().clone();
        url.set_query(query.as_deref());
        url
    }

    /// Returns the settings for connecting to the feed, which is done as for an uplink.
    pub fn to_uplink_settings(&self) -> UplinkSettings {
        let mut uplink = UplinkSettings::named(self.name(), self.url.get_ref().base.clone());
        if let Some(timeout) = self.timeout {
            uplink.timeout = timeout;
        }
        uplink.token_env = self.token_env.clone();
        uplink.username = self.username.clone();
        uplink.username_env = self.username_env.clone();
        uplink.password_env = self.password_env.clone();
        uplink.headers_env = self.headers_env.clone();
        uplink.ca_file = self.ca_file.clone();
        uplink.allow_private_links = self.allow_private_links;
        uplink
    }

    /// Checks this section, given those that come before it in the file.
    pub(super) fn check(&self, earlier: &[Self]) -> Result<(), SettingError> {
        let earlier: Vec<_> = earlier.iter().map(Self::to_uplink_settings).collect();
        let message = if let Some(problem) = self.to_uplink_settings().find_problem(&earlier) {
            format!("the feed {:?} {problem}", self.name())
        } else if self.interval.0.is_zero() {
            "a feed needs an interval above zero, such as \"15m\"".to_owned()
        } else {
            return Ok(());
        };
        Err(SettingError {
            span: self.url.span(),
            message,
        })
    }
}

/// The address of a feed. Unlike a registry's it may have a query, which may hold a secret and so
/// is masked when the settings are printed.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
struct FeedUrl {
    base: BaseUrl,
    query: Option<String>,
}

impl TryFrom<String> for FeedUrl {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        match text.trim().split_once('?') {
            Some((base, query)) => Ok(Self {
                base: base.parse()?,
                query: Some(query.to_owned()),
            }),
            None => Ok(Self {
                base: text.parse()?,
                query: None,
            }),
        }
    }
}

impl Serialize for FeedUrl {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let masked_query = if self.query.is_some() { "?***" } else { "" };
        serializer.collect_str(&format_args!("{}{masked_query}", self.base))
    }
}
