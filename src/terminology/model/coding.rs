//! FHIR's `Coding`: a code, with the system that defines it.

use std::fmt;

use serde::Serialize;

use crate::fhir::{Canonical, RawObject};
use crate::text::shorten;

/// A message cuts off a system or a code at these lengths.
const MAX_SHOWN_SYSTEM_LENGTH: usize = 300;
const MAX_SHOWN_CODE_LENGTH: usize = 160;

/// A `Coding` that has a code. It serialises as FHIR JSON.
#[derive(Clone, Default, Serialize)]
pub struct Coding {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub system: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    pub code: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub display: Option<String>,
}

impl Coding {
    /// Returns `None` if the element has no code.
    pub fn read(coding: &RawObject<'_>) -> Option<Self> {
        Some(Self {
            system: coding.trimmed("system"),
            version: coding.trimmed("version"),
            code: coding.trimmed("code")?,
            display: coding.text("display").map(Into::into),
        })
    }

    /// The url of the system, which is empty if the coding names none.
    pub fn system_url(&self) -> &str {
        self.system.as_deref().unwrap_or_default()
    }

    /// The url and version of the system.
    pub fn system_canonical(&self) -> Canonical {
        Canonical::new(self.system_url(), self.version.as_deref())
    }
}

/// Writes `'system|version#code'`, as messages quote a code.
impl fmt::Display for Coding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let system = self.system_canonical().to_string();
        let system = shorten(&system, MAX_SHOWN_SYSTEM_LENGTH);
        let code = shorten(&self.code, MAX_SHOWN_CODE_LENGTH);
        write!(f, "'{system}#{code}'")
    }
}
