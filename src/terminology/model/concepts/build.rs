//! Fills a table of concepts from JSON.

use std::collections::HashMap;
use std::hash::BuildHasher;

use super::{
    CONCEPT_PROPERTIES, Concepts, DesignationRow, Property, Role, Row, Span, Status, ValueRow,
};
use crate::error::{Error, Result};
use crate::fhir::{CORE_DEFINITIONS, Members, Raw};

const STANDARDS_STATUS: &str = "structuredefinition-standards-status";

/// The extensions that an expansion carries as they are.
const CARRIED: [&str; 6] = [
    "coding-sctdescid",
    "rendering-style",
    "rendering-xhtml",
    "valueset-concept-definition",
    "valueset-deprecated",
    STANDARDS_STATUS,
];

/// The extensions that become properties: each with the property's code, the end of its url, and its type.
const PRESENTATION: [(&str, [&str; 3]); 6] = [
    (
        "codesystem-conceptOrder",
        ["order", "order", "valueDecimal"],
    ),
    ("valueset-conceptOrder", ["order", "order", "valueDecimal"]),
    ("codesystem-label", ["label", "label", "valueString"]),
    ("valueset-label", ["label", "label", "valueString"]),
    ("itemWeight", ["weight", "itemWeight", "valueDecimal"]),
    ("ordinalValue", ["weight", "itemWeight", "valueDecimal"]),
];

#[derive(Default)]
pub struct Builder {
    table: Concepts,
    /// By code, and by whether they are for presentation.
    properties: [HashMap<String, u16>; 2],
    /// Languages, uses and the values of properties repeat, and are stored once.
    repeated: HashMap<String, Span>,
}

impl Role {
    /// A property is known by FHIR's url for it, or by its usual code.
    fn of(code: &str, uri: Option<&str>) -> Self {
        let named = |name| match name {
            "parent" | "subsumedBy" => Some(Self::Parent),
            "child" => Some(Self::Child),
            "status" => Some(Self::Status),
            "inactive" => Some(Self::Inactive),
            "notSelectable" => Some(Self::NotSelectable),
            _ => None,
        };
        uri.and_then(|uri| named(uri.strip_prefix(CONCEPT_PROPERTIES)?))
            .or_else(|| named(code))
            .unwrap_or(Self::Other)
    }
}

impl Builder {
    pub fn declare(&mut self, code: &str, uri: Option<String>) -> Result<u16> {
        self.property(
            code,
            |code| Property {
                role: Role::of(&code, uri.as_deref()),
                code,
                uri,
            },
            false,
        )
    }

    /// Gives the concept's index. Of a code that is repeated, the first counts.
    pub fn add(&mut self, concept: &Members<'_>, nested_in: Option<u32>) -> Result<u32> {
        let code = concept
            .trimmed("code")
            .ok_or_else(|| Error::invalid("one of its concepts has no code"))?;
        if let Some(earlier) = self.table.find(&code) {
            return Ok(earlier.index);
        }
        let index = self.table.len();
        let mut row = Row {
            code: self.store(&code)?,
            display: self.store(&concept.text("display").unwrap_or_default())?,
            definition: self.store(&concept.text("definition").unwrap_or_default())?,
            nested_in: nested_in.unwrap_or(index),
            is_inactive: concept.flag("inactive") == Some(true),
            is_abstract: concept.flag("abstract") == Some(true),
            ..Row::default()
        };
        self.add_extensions(concept, &mut row)?;
        self.add_values(concept, &mut row)?;
        self.add_designations(concept)?;
        row.is_inactive |= !matches!(row.status, Status::Unremarkable | Status::Deprecated);
        (row.designations_end, row.values_end) = (
            self.table.designations.len() as u32,
            self.table.values.len() as u32,
        );

        let Concepts {
            rows,
            by_code,
            hasher,
            text,
            ..
        } = &mut self.table;
        rows.push(row);
        let hash = |index: &u32| {
            let Span(start, end) = rows[*index as usize].code;
            hasher.hash_one(&text[start as usize..end as usize])
        };
        by_code.insert_unique(hash(&index), index, hash);
        Ok(index)
    }

    pub fn finish(self) -> Concepts {
        let mut table = self.table;
        table.text.shrink_to_fit();
        table.rows.shrink_to_fit();
        table.designations.shrink_to_fit();
        table.values.shrink_to_fit();
        table
    }

    fn add_extensions(&mut self, concept: &Members<'_>, row: &mut Row) -> Result<()> {
        row.extensions = self.store_carried(concept)?;
        for extension in concept.items("extension").into_iter().map(Raw::members) {
            let (Some(name), Some(value)) = (core_name(&extension), extension.value()) else {
                continue;
            };
            if name == STANDARDS_STATUS {
                row.status = Status::of(&value.text().unwrap_or_default());
            }
            if let Some((_, [code, url_end, key])) =
                PRESENTATION.iter().find(|(known, _)| *known == name)
            {
                let uri = Some(format!("{CONCEPT_PROPERTIES}{url_end}"));
                let property = self.property(
                    code,
                    |code| Property {
                        code,
                        uri,
                        role: Role::Presentation,
                    },
                    true,
                )?;
                self.add_value(property, key, value)?;
            }
        }
        Ok(())
    }

    fn add_values(&mut self, concept: &Members<'_>, row: &mut Row) -> Result<()> {
        for stated in concept.items("property").into_iter().map(Raw::members) {
            let (Some(code), Some((key, value))) = (stated.text("code"), stated.typed_value())
            else {
                continue;
            };
            let property = self.declare(code.trim(), None)?;
            self.add_value(property, key, value)?;
            let text = value.primitive().unwrap_or_default();
            match self.table.properties[usize::from(property)].role {
                Role::Status => row.status = Status::of(&text),
                Role::Inactive => row.is_inactive |= text == "true",
                Role::NotSelectable => row.is_abstract |= text == "true",
                _ => {}
            }
        }
        Ok(())
    }

    fn add_value(&mut self, property: u16, key: &str, value: Raw<'_>) -> Result<()> {
        let keys = &mut self.table.value_keys;
        let known = keys
            .iter()
            .position(|known| known == key)
            .unwrap_or_else(|| {
                keys.push(key.to_owned());
                keys.len() - 1
            });
        let key = known
            .try_into()
            .map_err(|_| Error::invalid("its properties have types that FHIR does not"))?;
        let string = value.text();
        let is_string = string.is_some();
        let text = string.unwrap_or(value.0.into());
        let is_link = matches!(
            self.table.properties[usize::from(property)].role,
            Role::Parent | Role::Child
        );
        let text = match is_link.then(|| self.table.find(&text)).flatten() {
            Some(linked) => linked.row().code,
            None if is_link => self.store(&text)?,
            None => self.store_once(&text)?,
        };
        self.table.values.push(ValueRow {
            property,
            key,
            is_string,
            text,
        });
        Ok(())
    }

    fn add_designations(&mut self, concept: &Members<'_>) -> Result<()> {
        for designation in concept.items("designation").into_iter().map(Raw::members) {
            let Some(value) = designation.text("value").filter(|value| !value.is_empty()) else {
                continue;
            };
            let row = DesignationRow {
                language: self
                    .store_once(designation.text("language").unwrap_or_default().trim())?,
                purpose: self.store_once(designation.get("use").map_or("", |purpose| purpose.0))?,
                value: self.store(&value)?,
                extensions: self.store_carried(&designation)?,
            };
            self.table.designations.push(row);
        }
        Ok(())
    }

    fn property(
        &mut self,
        code: &str,
        new: impl FnOnce(String) -> Property,
        is_for_presentation: bool,
    ) -> Result<u16> {
        let known = &mut self.properties[usize::from(is_for_presentation)];
        if let Some(index) = known.get(code) {
            return Ok(*index);
        }
        let too_many = |_| Error::invalid("it has more than the limit of 65,536 properties");
        let index = self.table.properties.len().try_into().map_err(too_many)?;
        self.table.properties.push(new(code.to_owned()));
        known.insert(code.to_owned(), index);
        Ok(index)
    }

    fn store_carried(&mut self, element: &Members<'_>) -> Result<Span> {
        let is_carried = |extension: &Raw<'_>| {
            core_name(&extension.members()).is_some_and(|name| CARRIED.contains(&name.as_str()))
        };
        let carried: Vec<_> = element
            .items("extension")
            .into_iter()
            .filter(is_carried)
            .map(|extension| extension.0)
            .collect();
        if carried.is_empty() {
            Ok(Span::default())
        } else {
            self.store_once(&format!("[{}]", carried.join(",")))
        }
    }

    fn store_once(&mut self, text: &str) -> Result<Span> {
        const MOST_REMEMBERED: usize = 10_000;
        if let Some(span) = self.repeated.get(text) {
            return Ok(*span);
        }
        let span = self.store(text)?;
        if self.repeated.len() < MOST_REMEMBERED {
            self.repeated.insert(text.to_owned(), span);
        }
        Ok(span)
    }

    fn store(&mut self, text: &str) -> Result<Span> {
        let start = self.table.text.len() as u32;
        self.table.text.push_str(text);
        let end = self
            .table
            .text
            .len()
            .try_into()
            .map_err(|_| Error::invalid("it has more than the limit of 4 GB of text"))?;
        Ok(Span(start, end))
    }
}

fn core_name(extension: &Members<'_>) -> Option<String> {
    Some(
        extension
            .text("url")?
            .strip_prefix(CORE_DEFINITIONS)?
            .to_owned(),
    )
}
