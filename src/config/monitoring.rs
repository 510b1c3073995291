use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Principal;
use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// The `[metrics]` section.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MetricsSettings {
    /// Unset, it is anyone while nothing is private, and else administrators, since the counts include what is.
    pub access: Option<Vec<Principal>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

impl FromStr for LogFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let known = [Self::Text, Self::Json]
            .into_iter()
            .find(|format| format.to_string().eq_ignore_ascii_case(text.trim()));
        known.ok_or_else(|| {
            Error::invalid(format!(
                "{} is not a log format; write text or json",
                quote(text)
            ))
        })
    }
}

impl std::fmt::Display for LogFormat {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if *self == Self::Json { "json" } else { "text" })
    }
}

serde_as_string!(LogFormat);
