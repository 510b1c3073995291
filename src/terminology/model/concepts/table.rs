//! Reads a table of concepts: finds a concept by its code, and gives out its parts.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::OnceLock;

use hashbrown::HashTable;

use super::designation::Designation;
use super::property::{ConceptProperty, PropertyValue};
use super::rows::{ConceptRow, DesignationRow, PropertyValueRow, TextSpan};
use crate::fhir::RawJson;

/// An estimate of what one concept takes in the two hash tables.
const LOOKUP_BYTES_PER_CONCEPT: usize = 20;
/// An estimate of what one declared property takes, with its code and url.
const BYTES_PER_PROPERTY: usize = 160;

/// Concepts in the order in which they were written. Each is known by its index in that order.
#[derive(Default)]
pub struct ConceptTable {
    /// The text that the rows point into.
    pub(super) text: String,
    pub(super) rows: Vec<ConceptRow>,
    pub(super) designations: Vec<DesignationRow>,
    pub(super) values: Vec<PropertyValueRow>,
    pub properties: Vec<ConceptProperty>,
    /// The names of `value[x]` that occur, such as `valueCode`.
    pub(super) value_keys: Vec<String>,
    hasher: RandomState,
    /// The indexes of the concepts, hashed by their codes.
    by_code: HashTable<u32>,
    /// The same by lower-case codes. It is built when a code is first not found as written.
    by_lowercase_code: OnceLock<HashTable<u32>>,
}

/// One concept of a table. It is as cheap to copy as a reference.
#[derive(Clone, Copy)]
pub struct Concept<'a> {
    table: &'a ConceptTable,
    pub index: u32,
}

impl ConceptTable {
    pub fn len(&self) -> u32 {
        self.rows.len() as u32
    }

    /// The index must be one of this table's.
    pub fn get(&self, index: u32) -> Concept<'_> {
        Concept { table: self, index }
    }

    pub fn iter(&self) -> impl Iterator<Item = Concept<'_>> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Finds the concept with exactly this code.
    pub fn find(&self, code: &str) -> Option<Concept<'_>> {
        let hash = self.hasher.hash_one(code);
        let index = self
            .by_code
            .find(hash, |index| self.get(*index).code() == code)?;
        Some(self.get(*index))
    }

    /// Finds the concept with exactly this code, or else the first that has it in another case.
    pub fn find_ignoring_case(&self, code: &str) -> Option<Concept<'_>> {
        if let Some(exact) = self.find(code) {
            return Some(exact);
        }
        let by_lowercase_code = self
            .by_lowercase_code
            .get_or_init(|| self.hash_lowercase_codes());
        let code = code.to_lowercase();
        let hash = self.hasher.hash_one(&code);
        let index = by_lowercase_code.find(hash, |index| self.lowercase_code(*index) == code)?;
        Some(self.get(*index))
    }

    /// An estimate of the table's memory in bytes.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + self.text.len()
            + size_of_val(&self.rows[..])
            + size_of_val(&self.designations[..])
            + size_of_val(&self.values[..])
            + LOOKUP_BYTES_PER_CONCEPT * self.rows.len()
            + BYTES_PER_PROPERTY * self.properties.len()
    }

    /// Appends a concept whose code is in the text, and is not yet the code of another.
    pub(super) fn push(&mut self, row: ConceptRow) {
        let index = self.len();
        self.rows.push(row);

        let hash_of = |index: &u32| {
            let code = self.rows[*index as usize].code;
            self.hasher.hash_one(&self.text[code.range()])
        };
        self.by_code.insert_unique(hash_of(&index), index, hash_of);
    }

    fn hash_lowercase_codes(&self) -> HashTable<u32> {
        let hash_of = |index: &u32| self.hasher.hash_one(self.lowercase_code(*index));
        let mut table = HashTable::with_capacity(self.rows.len());
        for index in 0..self.len() {
            let code = self.lowercase_code(index);
            let has_code = |other: &u32| self.lowercase_code(*other) == code;
            table
                .entry(self.hasher.hash_one(&code), has_code, hash_of)
                .or_insert(index);
        }
        table
    }

    fn lowercase_code(&self, index: u32) -> String {
        self.get(index).code().to_lowercase()
    }

    /// Returns `None` for an empty span.
    fn text_at(&self, span: TextSpan) -> Option<&str> {
        self.text.get(span.range()).filter(|text| !text.is_empty())
    }
}

impl<'a> Concept<'a> {
    pub fn code(self) -> &'a str {
        self.table.text_at(self.row().code).unwrap_or_default()
    }

    pub fn display(self) -> Option<&'a str> {
        self.table.text_at(self.row().display)
    }

    pub fn definition(self) -> Option<&'a str> {
        self.table.text_at(self.row().definition)
    }

    /// The concept's extensions that an expansion repeats.
    pub fn extensions(self) -> Vec<RawJson<'a>> {
        match self.table.text_at(self.row().extensions) {
            Some(array) => RawJson(array).items(),
            None => Vec::new(),
        }
    }

    /// For a concept that a value set lists: whether the value set discourages its use.
    pub fn is_deprecated_in_value_set(self) -> bool {
        self.status().is_some() || self.extensions().into_iter().any(marks_as_deprecated)
    }

    /// The concept that this one was written inside. Unlike parents, there is at most one.
    pub fn nested_in(self) -> Option<Self> {
        let outer = self.row().nested_in;
        if outer == self.index {
            return None;
        }
        Some(self.table.get(outer))
    }

    pub fn is_inactive(self) -> bool {
        self.row().is_inactive
    }

    /// Whether the concept only groups others, and cannot be chosen itself.
    pub fn is_abstract(self) -> bool {
        self.row().is_abstract
    }

    /// The concept's status, if it is one that warns against using it.
    pub fn status(self) -> Option<&'static str> {
        self.row().status.code()
    }

    pub fn designations(self) -> impl Iterator<Item = Designation<'a>> {
        let table = self.table;
        let rows = &table.designations[self.own_range(|row| row.designations_end)];
        rows.iter().map(|row| Designation {
            language: table.text_at(row.language),
            usage: table.text_at(row.usage).map(RawJson),
            value: table.text_at(row.value).unwrap_or_default(),
            extensions: table.text_at(row.extensions).map(RawJson),
        })
    }

    pub fn property_values(self) -> impl Iterator<Item = PropertyValue<'a>> {
        let table = self.table;
        let rows = &table.values[self.own_range(|row| row.values_end)];
        rows.iter().map(|row| PropertyValue {
            property: &table.properties[usize::from(row.property)],
            value_key: &table.value_keys[usize::from(row.value_key)],
            is_string: row.is_string,
            text: table.text_at(row.text).unwrap_or_default(),
        })
    }

    pub(super) fn row(self) -> &'a ConceptRow {
        &self.table.rows[self.index as usize]
    }

    /// This concept's part of the designations or of the values, given where a row's part ends.
    fn own_range(self, end_of: fn(&ConceptRow) -> u32) -> Range<usize> {
        let start = match self.index.checked_sub(1) {
            Some(previous) => end_of(self.table.get(previous).row()),
            None => 0,
        };
        start as usize..end_of(self.row()) as usize
    }
}

/// Whether this is the extension `valueset-deprecated`, with the value `true`.
fn marks_as_deprecated(extension: RawJson<'_>) -> bool {
    let extension = extension.members();
    let url = extension.text("url").unwrap_or_default();
    url.ends_with("/valueset-deprecated")
        && extension.value().and_then(RawJson::primitive).as_deref() == Some("true")
}
