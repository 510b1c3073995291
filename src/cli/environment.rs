//! The `FHIR_REGISTRY_*` variables. Flags beat them, and they beat the configuration file.

use std::fmt::Display;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::text::{closest, quote};

const PREFIX: &str = "FHIR_REGISTRY_";
const KNOWN: [&str; 14] = [
    "CONFIG",
    "LISTEN",
    "STORAGE",
    "PUBLIC_URL",
    "UPLINK",
    "NO_UPLINKS",
    "OFFLINE",
    "ADMIN_TOKEN",
    "LOG",
    "LOG_FORMAT",
    "DATABASE",
    "BLOBS",
    "URL",
    "TOKEN",
];

/// The variable with this name after the prefix. An empty one counts as unset.
pub fn variable<T: FromStr<Err: Display>>(name: &str) -> Result<Option<T>> {
    let name = format!("{PREFIX}{name}");
    let Some(value) = std::env::var_os(&name) else {
        return Ok(None);
    };
    let value = value
        .to_str()
        .ok_or_else(|| Error::invalid(format!("{name} is not UTF-8")))?
        .trim();
    let parsed = (!value.is_empty()).then(|| value.parse());
    parsed
        .transpose()
        .map_err(|error| Error::invalid(format!("{name}: {error}")))
}

pub fn or_variable<T: FromStr<Err: Display>>(flag: Option<T>, name: &str) -> Result<Option<T>> {
    flag.map_or_else(|| variable(name), |flag| Ok(Some(flag)))
}

pub fn switch(name: &str) -> Result<Option<bool>> {
    let read = |value: String| match value.to_ascii_lowercase().as_str() {
        "1" | "true" | "yes" | "on" => Ok(true),
        "0" | "false" | "no" | "off" => Ok(false),
        _ => Err(Error::invalid(format!(
            "{PREFIX}{name} is {}; write true or false",
            quote(&value)
        ))),
    };
    variable(name)?.map(read).transpose()
}

/// Refuses a slip of the keys. Other names pass, since Kubernetes makes up some with our prefix.
pub fn check_names() -> Result<()> {
    for (name, _) in std::env::vars_os() {
        let Some(name) = name.to_str().and_then(|name| name.strip_prefix(PREFIX)) else {
            continue;
        };
        let is_slip = |known: &&str| {
            *known != name
                && strsim::damerau_levenshtein(known, &name.to_uppercase()) <= known.len() / 4
        };
        if let Some(meant) = closest(name, KNOWN).filter(is_slip) {
            return Err(Error::invalid(format!(
                "unknown variable {PREFIX}{name}; did you mean {PREFIX}{meant}?"
            )));
        }
    }
    Ok(())
}
