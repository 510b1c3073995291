//! What the `property` of a filter refers to, and the values that a concept has for it.

use std::borrow::Cow;
use std::iter;
use std::sync::Arc;

use crate::terminology::model::{CodeSystem, Concept, HierarchyDirection, PropertyRole};

/// The part of a concept that a filter tests.
pub enum FilterProperty {
    Code,
    Display,
    Designation,
    /// The codes of the concept's parents, or of its children.
    Neighbours(HierarchyDirection),
    Inactive,
    Abstract,
    /// A property that a code system or a grammar defines, by its code.
    Defined(String),
}

impl FilterProperty {
    /// Looks a name up among the properties of a code system and its supplements, and then among
    /// those that every system has. Returns `None` if there is no such property.
    pub fn resolve(
        name: &str,
        code_system: &CodeSystem,
        supplements: &[Arc<CodeSystem>],
    ) -> Option<Self> {
        if matches!(name, "concept" | "code") {
            return Some(Self::Code);
        }

        let declared = iter::once(code_system)
            .chain(supplements.iter().map(Arc::as_ref))
            .flat_map(|resource| &resource.concepts.properties)
            .find(|property| property.code == name || property.uri.as_deref() == Some(name));
        if let Some(declared) = declared {
            return Some(match declared.role {
                PropertyRole::Parent => Self::Neighbours(HierarchyDirection::Up),
                PropertyRole::Child => Self::Neighbours(HierarchyDirection::Down),
                // A concept can be inactive by its status too, without a value for this property.
                _ if name == "inactive" => Self::Inactive,
                _ => Self::Defined(declared.code.clone()),
            });
        }

        match name {
            "inactive" => Some(Self::Inactive),
            "display" => Some(Self::Display),
            "designation" => Some(Self::Designation),
            "parent" => Some(Self::Neighbours(HierarchyDirection::Up)),
            "child" => Some(Self::Neighbours(HierarchyDirection::Down)),
            "notSelectable" | "abstract" => Some(Self::Abstract),
            _ => None,
        }
    }

    /// Whether the property's values are codes of the same system.
    pub fn has_codes_as_values(&self) -> bool {
        matches!(self, Self::Code | Self::Neighbours(_))
    }

    /// The values that a concept has, in its code system and in the supplements, as text.
    pub fn values_of<'a>(
        &self,
        concept: Concept<'a>,
        code_system: &'a CodeSystem,
        supplements: &'a [Arc<CodeSystem>],
    ) -> Vec<Cow<'a, str>> {
        let in_supplements = supplements
            .iter()
            .filter_map(|supplement| supplement.concepts.find(concept.code()));
        let layers = iter::once(concept).chain(in_supplements);

        match self {
            Self::Code => vec![concept.code().into()],
            Self::Display => concept.display().into_iter().map(Cow::from).collect(),
            Self::Designation => layers
                .flat_map(Concept::designations)
                .map(|designation| designation.value.into())
                .collect(),
            Self::Neighbours(direction) => code_system
                .neighbours(concept.index, *direction)
                .map(|neighbour| neighbour.code().into())
                .collect(),
            Self::Inactive if concept.is_inactive() => vec!["true".into()],
            Self::Abstract if concept.is_abstract() => vec!["true".into()],
            Self::Inactive | Self::Abstract => vec!["false".into()],
            Self::Defined(code) => layers
                .flat_map(Concept::property_values)
                .filter(|value| value.property.code == *code)
                .map(|value| value.text())
                .collect(),
        }
    }
}
