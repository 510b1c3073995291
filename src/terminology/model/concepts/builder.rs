//! Fills a table of concepts from JSON.

use std::borrow::Cow;
use std::collections::HashMap;

use super::property::{CONCEPT_PROPERTIES, ConceptProperty, PropertyRole};
use super::rows::{ConceptRow, DesignationRow, PropertyValueRow, TextSpan};
use super::status::ConceptStatus;
use super::table::ConceptTable;
use crate::error::{Error, Result};
use crate::fhir::{CORE_DEFINITIONS, RawJson, RawObject};

/// How many distinct texts are remembered so that their repeats can share them.
const MAX_INTERNED_TEXTS: usize = 10_000;

const STANDARDS_STATUS: &str = "structuredefinition-standards-status";

/// The core extensions that an expansion repeats as they are.
const REPEATED_EXTENSIONS: [&str; 6] = [
    "coding-sctdescid",
    "rendering-style",
    "rendering-xhtml",
    "valueset-concept-definition",
    "valueset-deprecated",
    STANDARDS_STATUS,
];

/// A property that a resource states as a core extension, and an expansion gives as a property.
struct PresentationProperty {
    code: &'static str,
    /// What follows [`CONCEPT_PROPERTIES`] in the property's url.
    uri_suffix: &'static str,
    value_key: &'static str,
}

impl PresentationProperty {
    fn for_extension(name: &str) -> Option<Self> {
        match name {
            "codesystem-conceptOrder" | "valueset-conceptOrder" => Some(Self {
                code: "order",
                uri_suffix: "order",
                value_key: "valueDecimal",
            }),
            "codesystem-label" | "valueset-label" => Some(Self {
                code: "label",
                uri_suffix: "label",
                value_key: "valueString",
            }),
            "itemWeight" | "ordinalValue" => Some(Self {
                code: "weight",
                uri_suffix: "itemWeight",
                value_key: "valueDecimal",
            }),
            _ => None,
        }
    }
}

/// Builds a [`ConceptTable`], one concept at a time.
#[derive(Default)]
pub struct ConceptTableBuilder {
    table: ConceptTable,
    /// The index of each ordinary property, by its code.
    declared_properties: HashMap<String, u16>,
    /// The same for presentation properties, whose codes an ordinary property may also have.
    presentation_properties: HashMap<String, u16>,
    /// Languages, uses and the values of properties repeat, and are stored once.
    interned: HashMap<String, TextSpan>,
}

impl ConceptTableBuilder {
    /// Returns the property's index. If a code is declared twice, the first declaration counts.
    pub fn declare_property(&mut self, code: &str, uri: Option<String>) -> Result<u16> {
        if let Some(index) = self.declared_properties.get(code) {
            return Ok(*index);
        }
        let index = self.push_property(ConceptProperty {
            code: code.to_owned(),
            role: PropertyRole::recognise(code, uri.as_deref()),
            uri,
        })?;
        self.declared_properties.insert(code.to_owned(), index);
        Ok(index)
    }

    /// Returns the concept's index. If a code is added twice, the first concept counts.
    pub fn add(&mut self, concept: &RawObject<'_>, nested_in: Option<u32>) -> Result<u32> {
        let Some(code) = concept.trimmed("code") else {
            return Err(Error::invalid("one of its concepts has no code"));
        };
        if let Some(earlier) = self.table.find(&code) {
            return Ok(earlier.index);
        }

        let index = self.table.len();
        let mut row = ConceptRow {
            code: self.store(&code)?,
            display: self.store(&concept.text("display").unwrap_or_default())?,
            definition: self.store(&concept.text("definition").unwrap_or_default())?,
            extensions: self.store_repeated_extensions(concept)?,
            nested_in: nested_in.unwrap_or(index),
            is_inactive: concept.flag("inactive") == Some(true),
            is_abstract: concept.flag("abstract") == Some(true),
            ..ConceptRow::default()
        };
        self.add_extension_values(concept, &mut row)?;
        self.add_property_values(concept, &mut row)?;
        self.add_designations(concept)?;

        row.is_inactive |= row.status.is_inactive();
        row.designations_end = self.table.designations.len() as u32;
        row.values_end = self.table.values.len() as u32;
        self.table.push(row);
        Ok(index)
    }

    pub fn finish(self) -> ConceptTable {
        let mut table = self.table;
        table.text.shrink_to_fit();
        table.rows.shrink_to_fit();
        table.designations.shrink_to_fit();
        table.values.shrink_to_fit();
        table
    }

    /// Takes the concept's status and its presentation properties from its extensions.
    fn add_extension_values(
        &mut self,
        concept: &RawObject<'_>,
        row: &mut ConceptRow,
    ) -> Result<()> {
        for extension in concept.items("extension") {
            let extension = extension.members();
            let Some(name) = core_extension_name(&extension) else {
                continue;
            };
            let Some(value) = extension.value() else {
                continue;
            };

            if name == STANDARDS_STATUS {
                row.status = ConceptStatus::parse(&value.text().unwrap_or_default());
            }
            if let Some(presentation) = PresentationProperty::for_extension(&name) {
                let property = self.declare_presentation_property(&presentation)?;
                self.push_value(property, presentation.value_key, value)?;
            }
        }
        Ok(())
    }

    fn add_property_values(&mut self, concept: &RawObject<'_>, row: &mut ConceptRow) -> Result<()> {
        for element in concept.items("property") {
            let element = element.members();
            let Some(code) = element.text("code") else {
                continue;
            };
            let Some((value_key, value)) = element.typed_value() else {
                continue;
            };

            let property = self.declare_property(code.trim(), None)?;
            self.push_value(property, value_key, value)?;

            let text = value.primitive().unwrap_or_default();
            match self.role_of(property) {
                PropertyRole::Status => row.status = ConceptStatus::parse(&text),
                PropertyRole::Inactive => row.is_inactive |= text == "true",
                PropertyRole::NotSelectable => row.is_abstract |= text == "true",
                _ => {}
            }
        }
        Ok(())
    }

    fn add_designations(&mut self, concept: &RawObject<'_>) -> Result<()> {
        for designation in concept.items("designation") {
            let designation = designation.members();
            let value = designation.text("value").unwrap_or_default();
            if value.is_empty() {
                continue;
            }

            let language = designation.text("language").unwrap_or_default();
            let usage = designation.get("use").map_or("", |coding| coding.0);
            let row = DesignationRow {
                language: self.intern(language.trim())?,
                usage: self.intern(usage)?,
                value: self.store(&value)?,
                extensions: self.store_repeated_extensions(&designation)?,
            };
            self.table.designations.push(row);
        }
        Ok(())
    }

    fn declare_presentation_property(&mut self, property: &PresentationProperty) -> Result<u16> {
        if let Some(index) = self.presentation_properties.get(property.code) {
            return Ok(*index);
        }
        let index = self.push_property(ConceptProperty {
            code: property.code.to_owned(),
            uri: Some(format!("{CONCEPT_PROPERTIES}{}", property.uri_suffix)),
            role: PropertyRole::Presentation,
        })?;
        self.presentation_properties
            .insert(property.code.to_owned(), index);
        Ok(index)
    }

    fn push_property(&mut self, property: ConceptProperty) -> Result<u16> {
        let index = u16::try_from(self.table.properties.len())
            .map_err(|_| Error::invalid("it has more than the limit of 65,536 properties"))?;
        self.table.properties.push(property);
        Ok(index)
    }

    fn role_of(&self, property: u16) -> PropertyRole {
        self.table.properties[usize::from(property)].role
    }

    fn push_value(&mut self, property: u16, value_key: &str, value: RawJson<'_>) -> Result<()> {
        let value_key = self.value_key_index(value_key)?;
        let string = value.text();
        let is_string = string.is_some();
        let text = string.unwrap_or(Cow::Borrowed(value.0));

        let span = if !self.role_of(property).is_hierarchy_link() {
            self.intern(&text)?
        } else if let Some(linked) = self.table.find(&text) {
            // The value is the code of an earlier concept, whose text it can share.
            linked.row().code
        } else {
            self.store(&text)?
        };
        self.table.values.push(PropertyValueRow {
            property,
            value_key,
            is_string,
            text: span,
        });
        Ok(())
    }

    fn value_key_index(&mut self, value_key: &str) -> Result<u8> {
        let keys = &mut self.table.value_keys;
        let index = match keys.iter().position(|known| known == value_key) {
            Some(index) => index,
            None => {
                keys.push(value_key.to_owned());
                keys.len() - 1
            }
        };
        u8::try_from(index)
            .map_err(|_| Error::invalid("its properties have types that FHIR does not"))
    }

    /// Stores an element's [`REPEATED_EXTENSIONS`] as one JSON array.
    fn store_repeated_extensions(&mut self, element: &RawObject<'_>) -> Result<TextSpan> {
        let mut repeated = Vec::new();
        for extension in element.items("extension") {
            if let Some(name) = core_extension_name(&extension.members())
                && REPEATED_EXTENSIONS.contains(&name.as_str())
            {
                repeated.push(extension.0);
            }
        }
        if repeated.is_empty() {
            return Ok(TextSpan::default());
        }
        self.intern(&format!("[{}]", repeated.join(",")))
    }

    /// Stores a text that is likely to repeat, or finds where it was stored before.
    fn intern(&mut self, text: &str) -> Result<TextSpan> {
        if let Some(span) = self.interned.get(text) {
            return Ok(*span);
        }
        let span = self.store(text)?;
        if self.interned.len() < MAX_INTERNED_TEXTS {
            self.interned.insert(text.to_owned(), span);
        }
        Ok(span)
    }

    fn store(&mut self, text: &str) -> Result<TextSpan> {
        let start = self.table.text.len() as u32;
        self.table.text.push_str(text);
        let end = u32::try_from(self.table.text.len())
            .map_err(|_| Error::invalid("it has more than the limit of 4 GB of text"))?;
        Ok(TextSpan { start, end })
    }
}

/// The last part of an extension's url, if FHIR's core specification defines the extension.
fn core_extension_name(extension: &RawObject<'_>) -> Option<String> {
    let url = extension.text("url")?;
    url.strip_prefix(CORE_DEFINITIONS).map(str::to_owned)
}
