//! The settings for watching a server: who may read its metrics, and the format of its log.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::principal::Principal;
use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// The `[metrics]` section.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MetricsSettings {
    /// Who may read the metrics. If unset, that is anyone while nothing is private, and only
    /// administrators once something is, since the counts include it.
    pub access: Option<Vec<Principal>>,
}

/// How each line of the log is written.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

impl FromStr for LogFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_ascii_lowercase().as_str() {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err(Error::invalid(format!(
                "{} is not a log format; write text or json",
                quote(text)
            ))),
        }
    }
}

impl fmt::Display for LogFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text => f.write_str("text"),
            Self::Json => f.write_str("json"),
        }
    }
}

serde_as_string!(LogFormat);
