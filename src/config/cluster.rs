//! The settings of several nodes.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use url::Url;

use super::{ByteSize, Period};
use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// The `[cluster]` section.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClusterSettings {
    /// For so long without the database, a node goes on accepting credentials.
    pub max_staleness: Period,
    /// For a node's copies of blobs.
    pub cache_size: ByteSize,
}

/// It is shown without its password and its parameters.
#[derive(Clone)]
pub struct DatabaseUrl {
    without_query: String,
    /// Those that the client library takes.
    parameters: Vec<String>,
    pub ssl: SslLevel,
    pub root_certificate: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum SslLevel {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

#[derive(Clone, Debug, PartialEq)]
pub enum BlobsUrl {
    Bucket { name: String, prefix: String },
    Folder(PathBuf),
}

impl Default for ClusterSettings {
    fn default() -> Self {
        Self {
            max_staleness: Period::seconds(30),
            cache_size: ByteSize::megabytes(10 * 1024),
        }
    }
}

impl DatabaseUrl {
    pub fn secret_text(&self) -> String {
        format!("{}?{}", self.without_query, self.parameters.join("&"))
    }
}

impl FromStr for DatabaseUrl {
    type Err = Error;

    /// No message repeats the text. It is not read as a [`Url`], since it may list several hosts.
    fn from_str(text: &str) -> Result<Self> {
        let (without_query, query) = text.trim().split_once('?').unwrap_or((text.trim(), ""));
        let place = without_query.split_once("://").filter(|(scheme, _)| {
            ["postgres", "postgresql"]
                .iter()
                .any(|ours| scheme.eq_ignore_ascii_case(ours))
        });
        // With an @ after the question mark, that mark may be part of a password, which would then be shown.
        let is_clear = |place: &&str| {
            place.matches('@').count() <= 1 && (place.contains('@') || !query.contains('@'))
        };
        let Some(place) = place.map(|(_, place)| place).filter(is_clear) else {
            return Err(Error::invalid(
                "the database must be written like postgres://USER:PASSWORD@HOST/NAME, with @ as %40 and ? as %3F",
            ));
        };
        let mut url = Self {
            without_query: format!("postgres://{place}"),
            parameters: Vec::new(),
            ssl: SslLevel::Prefer,
            root_certificate: None,
        };
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            let (key, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            match (
                key,
                &*percent_encoding::percent_decode_str(value).decode_utf8_lossy(),
            ) {
                ("sslmode", "disable") => url.ssl = SslLevel::Disable,
                ("sslmode", "allow" | "prefer") => url.ssl = SslLevel::Prefer,
                ("sslmode", "require") => url.ssl = SslLevel::Require,
                ("sslmode", "verify-ca") => url.ssl = SslLevel::VerifyCa,
                ("sslmode", "verify-full") => url.ssl = SslLevel::VerifyFull,
                ("sslmode", _) => {
                    return Err(Error::invalid(
                        "the database's sslmode must be disable, prefer, require, verify-ca or verify-full",
                    ));
                }
                ("sslrootcert", "system") => url.ssl = SslLevel::VerifyFull,
                ("sslrootcert", path) => url.root_certificate = Some(path.into()),
                _ => url.parameters.push(parameter.to_owned()),
            }
        }
        Ok(url)
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let login = self
            .without_query
            .trim_start_matches("postgres://")
            .rsplit_once('@');
        match login.and_then(|(login, place)| Some((login.split_once(':')?.0, place))) {
            Some((user, place)) => write!(f, "postgres://{user}:***@{place}"),
            None => f.write_str(&self.without_query),
        }
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for BlobsUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.contains('@') && !text.trim().starts_with("file:") {
            return Err(Error::invalid(
                "the place of the blobs must not hold credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
            ));
        }
        let place = |url: Url| match (url.scheme(), url.host_str(), url.query()) {
            ("s3", Some(name), None) => {
                let prefix = percent_encoding::percent_decode_str(url.path().trim_matches('/'))
                    .decode_utf8_lossy()
                    .into_owned();
                Some(Self::Bucket {
                    name: name.to_owned(),
                    prefix,
                })
            }
            ("file", ..) => url.to_file_path().ok().map(Self::Folder),
            _ => None,
        };
        text.trim().parse().ok().and_then(place).ok_or_else(|| {
            Error::invalid(format!(
                "{} is no place for blobs; write s3://BUCKET/PREFIX or file:///ABSOLUTE/PATH",
                quote(text)
            ))
        })
    }
}

impl fmt::Display for BlobsUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bucket { name, prefix } => {
                f.write_str(format!("s3://{name}/{prefix}").trim_end_matches('/'))
            }
            Self::Folder(path) => write!(f, "file://{}", path.display()),
        }
    }
}

serde_as_string!(DatabaseUrl);
serde_as_string!(BlobsUrl);
