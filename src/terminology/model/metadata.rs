//! The metadata that every terminology resource has: its url, version, name, language and status.

use std::fmt;

use crate::error::{Error, Result};
use crate::fhir::{Canonical, RawJson, RawObject};
use crate::text::quote;

/// The metadata of a code system, value set or concept map. It displays as `url|version`.
#[derive(Default)]
pub struct CanonicalMetadata {
    /// Its url is empty if the resource has none.
    pub canonical: Canonical,
    /// The resource's `name`, or else its `title`.
    pub name: Option<String>,
    pub language: Option<String>,
    is_draft: bool,
    is_experimental: bool,
    /// Set if the resource is deprecated, withdrawn or retired.
    outdated: Option<StatusWarning>,
}

/// A status of a resource that its users are warned of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StatusWarning {
    Draft,
    Experimental,
    Deprecated,
    Withdrawn,
    Retired,
}

impl StatusWarning {
    /// FHIR's code for the status.
    pub fn code(self) -> &'static str {
        match self {
            Self::Draft => "draft",
            Self::Experimental => "experimental",
            Self::Deprecated => "deprecated",
            Self::Withdrawn => "withdrawn",
            Self::Retired => "retired",
        }
    }
}

impl CanonicalMetadata {
    /// Fails if the resource is of another type, or has a modifier extension.
    pub fn read(resource_type: &str, resource: &RawObject<'_>) -> Result<Self> {
        use StatusWarning::{Deprecated, Draft, Retired, Withdrawn};

        if resource.text("resourceType").as_deref() != Some(resource_type) {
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

        let status = resource.trimmed("status");
        let standards_status = resource
            .extension("-standards-status")
            .and_then(RawJson::text);
        let statuses = [standards_status.as_deref(), status.as_deref()];
        let has_status = |warning: &StatusWarning| statuses.contains(&Some(warning.code()));

        Ok(Self {
            canonical: Canonical {
                url: resource.trimmed("url").unwrap_or_default(),
                version: resource.trimmed("version"),
            },
            name: resource
                .trimmed("name")
                .or_else(|| resource.trimmed("title")),
            language: resource.trimmed("language"),
            is_draft: has_status(&Draft),
            is_experimental: resource.flag("experimental") == Some(true),
            outdated: [Deprecated, Withdrawn, Retired]
                .into_iter()
                .find(has_status),
        })
    }

    pub fn has_url(&self) -> bool {
        !self.canonical.url.is_empty()
    }

    pub fn version(&self) -> Option<&str> {
        self.canonical.version.as_deref()
    }

    /// The warning that is due when the resource `used_by` depends on this one.
    ///
    /// A draft may use drafts without a warning, and an experimental resource experimental ones.
    pub fn status_warning(&self, used_by: &Self) -> Option<StatusWarning> {
        if self.outdated.is_some() {
            self.outdated
        } else if self.is_experimental && !used_by.is_experimental {
            Some(StatusWarning::Experimental)
        } else if self.is_draft && !used_by.is_draft {
            Some(StatusWarning::Draft)
        } else {
            None
        }
    }
}

impl fmt::Display for CanonicalMetadata {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.has_url() {
            self.canonical.fmt(f)
        } else {
            f.write_str("(without a url)")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_status(status: &str) -> CanonicalMetadata {
        let json = format!(r#"{{"resourceType":"ValueSet","status":"{status}"}}"#);
        CanonicalMetadata::read("ValueSet", &RawJson(&json).members()).unwrap()
    }

    #[test]
    fn a_draft_is_warned_of_unless_a_draft_uses_it() {
        let draft = with_status("draft");
        let active = with_status("active");

        assert_eq!(draft.status_warning(&active), Some(StatusWarning::Draft));
        assert_eq!(draft.status_warning(&draft), None);
    }

    #[test]
    fn a_retired_resource_is_always_warned_of() {
        let retired = with_status("retired");

        assert_eq!(
            retired.status_warning(&retired),
            Some(StatusWarning::Retired)
        );
    }
}
