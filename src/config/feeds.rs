use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use toml::Spanned;
use url::Url;

use super::file::Fault;
use super::{BaseUrl, Period, UplinkSettings};
use crate::error::{Error, Result};
use crate::package::NamePattern;

/// One `[[feeds]]` section: another registry's Atom or RSS feed, which this one follows.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FeedSettings {
    name: Option<String>,
    url: Spanned<FeedUrl>,
    #[serde(default = "default_interval")]
    pub interval: Period,
    /// For the names of packages, and for the urls of artifacts.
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

/// It may have a query, which may hold a secret and so is never shown.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
struct FeedUrl {
    base: BaseUrl,
    query: Option<String>,
}

fn default_interval() -> Period {
    Period::seconds(15 * 60)
}

fn one_or_several<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<NamePattern>, D::Error> {
    let patterns = match toml::Value::deserialize(deserializer)? {
        toml::Value::Array(several) => several,
        one => vec![one],
    };
    patterns
        .into_iter()
        .map(|pattern| pattern.try_into().map_err(serde::de::Error::custom))
        .collect()
}

impl TryFrom<String> for FeedUrl {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let (base, query) = text
            .trim()
            .split_once('?')
            .map_or((text.as_str(), None), |(base, query)| (base, Some(query)));
        Ok(Self {
            base: base.parse()?,
            query: query.map(str::to_owned),
        })
    }
}

impl Serialize for FeedUrl {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!(
            "{}{}",
            self.base,
            if self.query.is_some() { "?***" } else { "" }
        ))
    }
}

impl FeedSettings {
    /// What it brings is recorded under this.
    pub fn name(&self) -> &str {
        self.name
            .as_deref()
            .unwrap_or(self.url.get_ref().base.as_str())
            .trim()
    }

    pub fn url(&self) -> Url {
        let FeedUrl { base, query } = self.url.get_ref();
        let mut url = base.url().clone();
        url.set_query(query.as_deref());
        url
    }

    /// It is reached as an uplink is.
    pub fn connection(&self) -> UplinkSettings {
        let mut uplink = UplinkSettings::named(self.name(), self.url.get_ref().base.clone());
        let Self {
            token_env,
            username,
            username_env,
            password_env,
            headers_env,
            ca_file,
            ..
        } = self.clone();
        (uplink.token_env, uplink.username, uplink.username_env) =
            (token_env, username, username_env);
        (uplink.password_env, uplink.headers_env, uplink.ca_file) =
            (password_env, headers_env, ca_file);
        (uplink.timeout, uplink.allow_private_links) = (
            self.timeout.unwrap_or(uplink.timeout),
            self.allow_private_links,
        );
        uplink
    }

    pub(super) fn check(&self, earlier: &[Self]) -> Result<(), Fault> {
        let checked = self
            .connection()
            .check(&Vec::from_iter(earlier.iter().map(Self::connection)));
        let message = match checked {
            Err(fault) => fault.message.replacen("uplink", "feed", 1),
            Ok(()) if self.interval.0.is_zero() => {
                "a feed needs an interval above zero, such as \"15m\"".to_owned()
            }
            Ok(()) => return Ok(()),
        };
        Err(Fault {
            span: self.url.span(),
            message,
        })
    }
}
