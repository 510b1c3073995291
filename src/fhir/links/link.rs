//! One reference from a resource to another that it needs, and what is known from where it stands.
//!
//! The index stores links as JSON, so the names of fields and variants are part of its format.

use serde::{Deserialize, Serialize};

use super::table::{LINK_PATHS, LinkPath, ReferenceForm};
use crate::fhir::canonical::Canonical;

/// A reference that tracing follows.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Link {
    /// A canonical url, or a relative reference such as `Library/a`.
    pub target: Canonical,
    pub relation: LinkRelation,
    /// What the target is needed for. `None` for an ordinary dependency.
    pub role: Option<DependencyRole>,
    /// The index of the row in [`LINK_PATHS`] that found the link. `None` for a reference that a
    /// definition has asked to be traced, or that CQL logic makes.
    pub(super) row: Option<usize>,
}

/// What the target of a link is to the resource that has the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LinkRelation {
    /// Something that the resource uses.
    Dependency,
    /// Something that the resource is `composed-of`.
    Component,
    /// A component that shares its owner's lifecycle.
    Owned,
    /// A resource that a guide lists as its own.
    Listed,
}

/// CRMI's dependency roles, other than `default`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DependencyRole {
    /// The target is needed to implement the artifact's key elements.
    Key,
    /// The target is needed only to test the artifact.
    Test,
    /// The target is an example, or is needed only by examples.
    Example,
}

impl Link {
    /// An ordinary dependency that does not come from the table.
    pub fn to(target: Canonical) -> Self {
        Self {
            target,
            relation: LinkRelation::Dependency,
            role: None,
            row: None,
        }
    }

    pub fn with_role(self, role: DependencyRole) -> Self {
        Self {
            role: Some(role),
            ..self
        }
    }

    /// A copy of this link that leads to another resource.
    pub fn with_target(&self, target: Canonical) -> Self {
        Self {
            target,
            ..self.clone()
        }
    }

    /// Whether the resource says that it conforms to the target.
    pub fn is_profile_claim(&self) -> bool {
        self.table_row()
            .is_some_and(|row| row.path == "meta profile")
    }

    /// Whether the element that holds the link has room for a version.
    ///
    /// A relative reference has none, nor has a plain URI such as a type's code or an extension's
    /// url.
    pub fn can_hold_version(&self) -> bool {
        let Some(row) = self.table_row() else {
            return false;
        };
        let is_canonical = matches!(
            row.form,
            ReferenceForm::Plain | ReferenceForm::Related | ReferenceForm::Versioned { .. }
        );
        is_canonical && !row.is_uri() && self.target.as_relative().is_none()
    }

    /// Whether the link's version is an element of its own, as that of a value set's `system` is.
    pub fn has_version_element(&self) -> bool {
        self.table_row()
            .is_some_and(|row| matches!(row.form, ReferenceForm::Versioned { .. }))
    }

    /// Whether the link is in a profile's differential, and so is repeated in its snapshot.
    pub fn is_in_differential(&self) -> bool {
        self.table_row()
            .is_some_and(|row| row.path.starts_with("differential"))
    }

    /// Whether the link is to the system of a code that logic uses directly, without a value set.
    pub fn is_direct_code(&self) -> bool {
        self.table_row()
            .is_some_and(|row| row.path.contains("directReferenceCode"))
    }

    /// The type that the target must have, if the element that holds the link allows only one.
    pub fn expected_type(&self) -> Option<&'static str> {
        self.table_row()?.expected_type()
    }

    /// Where the link stands, for messages: `item.answerValueSet`, `extension[cqf-library].value`.
    pub fn location(&self) -> String {
        let Some(row) = self.table_row() else {
            return "a traced element".to_owned();
        };
        let path = row
            .path
            .replace("url=/", "")
            .replace("url=-", "")
            .replace(['+', '*'], "")
            .replace(' ', ".");
        match row.form {
            ReferenceForm::Versioned { url_key, .. } => format!("{path}.{url_key}"),
            _ => path,
        }
    }

    fn table_row(&self) -> Option<&'static LinkPath> {
        LINK_PATHS.get(self.row?)
    }
}
