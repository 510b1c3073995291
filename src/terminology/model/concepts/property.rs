//! The properties that a code system declares, and the values that its concepts have for them.

use std::borrow::Cow;

use crate::fhir::RawJson;

/// The urls of FHIR's standard concept properties begin with this.
pub const CONCEPT_PROPERTIES: &str = "http://hl7.org/fhir/concept-properties#";

/// The declaration of a property.
pub struct ConceptProperty {
    pub code: String,
    pub uri: Option<String>,
    pub role: PropertyRole,
}

/// The meaning of a property that the terminology service acts on.
#[derive(Clone, Copy, PartialEq)]
pub enum PropertyRole {
    Parent,
    Child,
    Status,
    Inactive,
    NotSelectable,
    /// An order, label or weight, which the resource states in an extension.
    Presentation,
    /// The property can be filtered on and returned, and means nothing more.
    Other,
}

/// One value of one property of a concept, borrowed from its table.
#[derive(Clone, Copy)]
pub struct PropertyValue<'a> {
    pub property: &'a ConceptProperty,
    /// The name of the `value[x]` member, such as `valueCode`.
    pub value_key: &'a str,
    /// Whether `text` is the content of a string. Otherwise it is JSON.
    pub(super) is_string: bool,
    pub(super) text: &'a str,
}

impl PropertyRole {
    /// Recognises a property by FHIR's url for it, or else by its usual code.
    pub(super) fn recognise(code: &str, uri: Option<&str>) -> Self {
        let standard_name = uri.and_then(|uri| uri.strip_prefix(CONCEPT_PROPERTIES));
        let by_uri = standard_name.and_then(Self::from_name);
        by_uri
            .or_else(|| Self::from_name(code))
            .unwrap_or(Self::Other)
    }

    /// Whether the property's values are the codes of parents or of children.
    pub fn is_hierarchy_link(self) -> bool {
        matches!(self, Self::Parent | Self::Child)
    }

    fn from_name(name: &str) -> Option<Self> {
        match name {
            "parent" | "subsumedBy" => Some(Self::Parent),
            "child" => Some(Self::Child),
            "status" => Some(Self::Status),
            "inactive" => Some(Self::Inactive),
            "notSelectable" => Some(Self::NotSelectable),
            _ => None,
        }
    }
}

impl<'a> PropertyValue<'a> {
    /// The value as a filter compares it. A Coding is compared by its code.
    pub fn text(self) -> Cow<'a, str> {
        if !self.is_string
            && let Some(code) = RawJson(self.text).members().text("code")
        {
            return code;
        }
        Cow::Borrowed(self.text)
    }

    /// The value as it was written.
    pub fn to_json(self) -> serde_json::Value {
        if self.is_string {
            self.text.into()
        } else {
            RawJson(self.text).to_value()
        }
    }
}
