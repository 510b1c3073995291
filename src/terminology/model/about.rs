//! What every terminology resource says of itself, and how a code is named.

use std::fmt;

use serde::Serialize;

use crate::error::{Error, Result};
use crate::fhir::{Canonical, Members, Raw};
use crate::text::{quote, shorten};

#[derive(Default)]
pub struct About {
    /// The url is empty if there is none.
    pub canonical: Canonical,
    pub name: Option<String>,
    pub language: Option<String>,
    is_draft: bool,
    is_experimental: bool,
    outdated: Option<&'static str>,
}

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

impl About {
    pub fn read(resource_type: &str, resource: &Members<'_>) -> Result<Self> {
        if resource
            .text("resourceType")
            .is_none_or(|found| found != resource_type)
        {
            return Err(Error::invalid(format!(
                "its resourceType must be {resource_type}"
            )));
        }
        if let Some(url) = resource.first_text("modifierExtension url") {
            return Err(Error::invalid(format!(
                "it has the modifier extension {}, whose meaning is not known here",
                quote(&url)
            )));
        }
        let (status, standards_status) = (
            resource.trimmed("status"),
            resource.extension("-standards-status").and_then(Raw::text),
        );
        let stated = [standards_status.as_deref(), status.as_deref()];
        Ok(Self {
            canonical: Canonical {
                url: resource.trimmed("url").unwrap_or_default(),
                version: resource.trimmed("version"),
            },
            name: resource
                .trimmed("name")
                .or_else(|| resource.trimmed("title")),
            language: resource.trimmed("language"),
            is_draft: stated.contains(&Some("draft")),
            is_experimental: resource.flag("experimental") == Some(true),
            outdated: ["deprecated", "withdrawn", "retired"]
                .into_iter()
                .find(|word| stated.contains(&Some(word))),
        })
    }

    pub fn version(&self) -> Option<&str> {
        self.canonical.version.as_deref()
    }

    /// What one who uses it should know. It is no news that a draft uses drafts.
    pub fn caution(&self, user: &Self) -> Option<&'static str> {
        let experimental =
            (self.is_experimental && !user.is_experimental).then_some("experimental");
        self.outdated
            .or(experimental)
            .or((self.is_draft && !user.is_draft).then_some("draft"))
    }
}

impl fmt::Display for About {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.canonical.url.is_empty() {
            f.write_str("(without a url)")
        } else {
            self.canonical.fmt(f)
        }
    }
}

impl Coding {
    /// `None` without a code.
    pub fn read(coding: &Members<'_>) -> Option<Self> {
        Some(Self {
            system: coding.trimmed("system"),
            version: coding.trimmed("version"),
            code: coding.trimmed("code")?,
            display: coding.text("display").map(Into::into),
        })
    }

    pub fn system(&self) -> &str {
        self.system.as_deref().unwrap_or_default()
    }
}

impl fmt::Display for Coding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let system = Canonical::new(self.system(), self.version.as_deref()).to_string();
        write!(
            f,
            "'{}#{}'",
            shorten(&system, 300),
            shorten(&self.code, 160)
        )
    }
}
