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

/// Parses the variable `FHIR_REGISTRY_<name>`. An empty one counts as unset.
pub fn variable<T: FromStr<Err: Display>>(name: &str) -> Result<Option<T>> {
    let name = format!("{PREFIX}{name}");
    let Some(value) = std::env::var_os(&name) else {
        return Ok(None);
    };
    let Some(value) = value.to_str().map(str::trim) else {
        return Err(Error::invalid(format!("{name} is not UTF-8")));
    };
    if value.is_empty() {
        return Ok(None);
    }
    match value.parse() {
        Ok(parsed) => Ok(Some(parsed)),
        Err(error) => Err(Error::invalid(format!("{name}: {error}"))),
    }
}

/// The flag's value if it was given, and otherwise that of the variable `FHIR_REGISTRY_<name>`.
pub fn flag_or_variable<T: FromStr<Err: Display>>(
    flag: Option<T>,
    name: &str,
) -> Result<Option<T>> {
    match flag {
        Some(value) => Ok(Some(value)),
        None => variable(name),
    }
}

/// Reads the variable `FHIR_REGISTRY_<name>` as true or false, in any of the usual spellings.
pub fn boolean_variable(name: &str) -> Result<Option<bool>> {
    let Some(value) = variable::<String>(name)? else {
        return Ok(None);
    };
    match value.to_ascii_lowercase().as_str() {
        "1" | "true" | "yes" | "on" => Ok(Some(true)),
        "0" | "false" | "no" | "off" => Ok(Some(false)),
        _ => Err(Error::invalid(format!(
            "{PREFIX}{name} is {}; write true or false",
            quote(&value)
        ))),
    }
}

/// Refuses a variable whose name is a typo of a known one. Other unknown names are allowed, since
/// Kubernetes sets some with our prefix.
pub fn check_for_typos() -> Result<()> {
    for (name, _) in std::env::vars_os() {
        let Some(name) = name.to_str().and_then(|name| name.strip_prefix(PREFIX)) else {
            continue;
        };
        if let Some(known) = closest(name, KNOWN)
            && is_typo_of(known, name)
        {
            return Err(Error::invalid(format!(
                "unknown variable {PREFIX}{name}; did you mean {PREFIX}{known}?"
            )));
        }
    }
    Ok(())
}

/// A typo changes the letter case, or at most one letter in four.
fn is_typo_of(known: &str, name: &str) -> bool {
    name != known && strsim::damerau_levenshtein(known, &name.to_uppercase()) <= known.len() / 4
}
