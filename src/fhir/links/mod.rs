//! The references by which a resource needs others.

mod reader;
mod rewrite;
mod table;

pub use reader::{links_at, links_in_extensions, links_of};
pub use rewrite::with_versions;
use serde::{Deserialize, Serialize};
use table::{Form, ROWS, Row};

use super::{Canonical, is_resource_type};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Link {
    /// A url, or `Type/id`.
    pub target: Canonical,
    pub relation: Relation,
    pub role: Option<Role>,
    /// `None` for a reference that a definition has asked to be traced, or that logic makes.
    row: Option<usize>,
}

// RENAME: LinkRelation
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Relation {
    Dependency,
    Component,
    /// A component that shares its owner's lifecycle.
    Owned,
    /// A resource that a guide lists as its own.
    Listed,
}

// RENAME: DependencyRole
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Role {
    Key,
    Test,
    Example,
}

impl Link {
    pub fn to(target: Canonical) -> Self {
        Self {
            target,
            relation: Relation::Dependency,
            role: None,
            row: None,
        }
    }

    pub fn in_role(self, role: Role) -> Self {
        Self {
            role: Some(role),
            ..self
        }
    }

    /// From the same place, to another resource.
    pub fn redirected(&self, target: Canonical) -> Self {
        Self {
            target,
            ..self.clone()
        }
    }

    /// Whether the resource says that it conforms to the target.
    pub fn is_profile_claim(&self) -> bool {
        self.row().is_some_and(|row| row.path == "meta profile")
    }

    /// Whether its place has room for a version. A type's code and an extension's url have none.
    pub fn may_name_version(&self) -> bool {
        let is_uri = |path: &str| {
            path.ends_with("xtension url") || path.ends_with("Uri") || path == "item+ definition"
        };
        let has_room = |row: &Row| {
            matches!(row.form, Form::Plain | Form::Related | Form::Versioned(..))
                && !is_uri(row.path)
        };
        self.row().is_some_and(has_room) && self.target.as_relative().is_none()
    }

    /// Whether its version is an element of its own, as that of a value set's `system` is.
    pub fn has_version_beside(&self) -> bool {
        self.row()
            .is_some_and(|row| matches!(row.form, Form::Versioned(..)))
    }

    /// Whether it is part of what a profile's snapshot repeats.
    pub fn is_in_differential(&self) -> bool {
        self.row()
            .is_some_and(|row| row.path.starts_with("differential"))
    }

    pub fn is_direct_code(&self) -> bool {
        self.row()
            .is_some_and(|row| row.path.contains("directReferenceCode"))
    }

    /// The type that the place of the reference demands.
    pub fn expected_type(&self) -> Option<&'static str> {
        self.row()
            .map(|row| row.leads_to)
            .filter(|name| !name.is_empty())
    }

    /// Where the reference stands, in FHIRPath's manner: `item.answerValueSet`, `extension[cqf-library].value`.
    pub fn place(&self) -> String {
        let Some(row) = self.row() else {
            return "a traced element".to_owned();
        };
        let path = row
            .path
            .replace("url=/", "")
            .replace("url=-", "")
            .replace(['+', '*'], "")
            .replace(' ', ".");
        if let Form::Versioned(member, _) = row.form {
            format!("{path}.{member}")
        } else {
            path
        }
    }

    fn row(&self) -> Option<&'static Row> {
        ROWS.get(self.row?)
    }
}

impl Canonical {
    /// The type and the id of a relative reference.
    pub fn as_relative(&self) -> Option<(&str, &str)> {
        let (resource_type, rest) = self
            .url
            .split_once('/')
            .filter(|(name, _)| is_resource_type(name))?;
        Some((
            resource_type,
            rest.split_once("/_history/").map_or(rest, |(id, _)| id),
        ))
    }

    /// The last two segments of the url, if they look like a type and a name. That proves nothing about the type.
    pub fn apparent_name(&self) -> Option<(&str, &str)> {
        let mut segments = self.url.rsplit('/');
        let (name, resource_type) = (segments.next()?, segments.next()?);
        is_resource_type(resource_type).then_some((resource_type, name))
    }
}
