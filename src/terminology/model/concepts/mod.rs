//! A table of concepts. All their text is one string, and a concept is a few numbers that point into it.
//!
//! A code system's concepts, a value set's list and the members of an expansion all take this form.

mod build;

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::OnceLock;

pub use build::Builder;
use hashbrown::HashTable;

use crate::fhir::{Members, Raw};

/// What the urls of FHIR's own concept properties begin with.
pub const CONCEPT_PROPERTIES: &str = "http://hl7.org/fhir/concept-properties#";

#[derive(Default)]
pub struct Concepts {
    text: String,
    rows: Vec<Row>,
    designations: Vec<DesignationRow>,
    values: Vec<ValueRow>,
    pub properties: Vec<Property>,
    /// The names of `value[x]` that occur.
    value_keys: Vec<String>,
    hasher: RandomState,
    by_code: HashTable<u32>,
    by_lower_case: OnceLock<HashTable<u32>>,
}

pub struct Property {
    pub code: String,
    pub uri: Option<String>,
    pub role: Role,
}

/// What a property means to us.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Parent,
    Child,
    Status,
    Inactive,
    NotSelectable,
    /// An order, label or weight, from an extension.
    Presentation,
    Other,
}

#[derive(Clone, Copy, Default)]
struct Span(u32, u32);

#[derive(Default)]
struct Row {
    code: Span,
    display: Span,
    definition: Span,
    /// A JSON array of those that expansions carry.
    extensions: Span,
    /// Each concept's own begin where those of the one before end.
    designations_end: u32,
    values_end: u32,
    /// The index of the concept that it was written in, or else its own.
    nested_in: u32,
    status: Status,
    is_inactive: bool,
    is_abstract: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Status {
    #[default]
    Unremarkable,
    Deprecated,
    Inactive,
    Retired,
    Withdrawn,
}

struct DesignationRow {
    language: Span,
    purpose: Span,
    value: Span,
    extensions: Span,
}

struct ValueRow {
    property: u16,
    key: u8,
    /// Or else the text is JSON.
    is_string: bool,
    text: Span,
}

#[derive(Clone, Copy)]
pub struct Concept<'a> {
    table: &'a Concepts,
    pub index: u32,
}

#[derive(Clone, Copy, Default)]
pub struct Designation<'a> {
    pub language: Option<&'a str>,
    /// Its `use`, a Coding.
    pub purpose: Option<Raw<'a>>,
    pub value: &'a str,
    pub extensions: Option<Raw<'a>>,
}

#[derive(Clone, Copy)]
pub struct PropertyValue<'a> {
    pub property: &'a Property,
    /// Such as `valueCode`.
    pub key: &'a str,
    is_string: bool,
    text: &'a str,
}

impl Concepts {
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

    pub fn find(&self, code: &str) -> Option<Concept<'_>> {
        let found = self.by_code.find(self.hasher.hash_one(code), |index| {
            self.get(*index).code() == code
        });
        found.map(|index| self.get(*index))
    }

    pub fn find_in_any_case(&self, code: &str) -> Option<Concept<'_>> {
        self.find(code).or_else(|| {
            let lower = |index: &u32| self.get(*index).code().to_lowercase();
            let table = self.by_lower_case.get_or_init(|| {
                let (mut table, hash) =
                    (HashTable::with_capacity(self.rows.len()), |index: &u32| {
                        self.hasher.hash_one(lower(index))
                    });
                for index in 0..self.len() {
                    table
                        .entry(hash(&index), |other| lower(other) == lower(&index), hash)
                        .or_insert(index);
                }
                table
            });
            let code = code.to_lowercase();
            table
                .find(self.hasher.hash_one(&code), |index| lower(index) == code)
                .map(|index| self.get(*index))
        })
    }

    pub fn weight(&self) -> usize {
        let tables = size_of_val(&self.rows[..])
            + size_of_val(&self.designations[..])
            + size_of_val(&self.values[..]);
        size_of::<Self>()
            + self.text.len()
            + tables
            + 20 * self.rows.len()
            + 160 * self.properties.len()
    }

    fn at(&self, Span(start, end): Span) -> Option<&str> {
        self.text
            .get(start as usize..end as usize)
            .filter(|text| !text.is_empty())
    }
}

impl<'a> Concept<'a> {
    pub fn code(self) -> &'a str {
        self.table.at(self.row().code).unwrap_or_default()
    }

    pub fn display(self) -> Option<&'a str> {
        self.table.at(self.row().display)
    }

    pub fn definition(self) -> Option<&'a str> {
        self.table.at(self.row().definition)
    }

    pub fn extensions(self) -> Vec<Raw<'a>> {
        self.table
            .at(self.row().extensions)
            .map(|list| Raw(list).items())
            .unwrap_or_default()
    }

    /// For a concept that a value set lists.
    pub fn is_deprecated_in_list(self) -> bool {
        let says_so = |extension: Members<'_>| {
            extension
                .text("url")
                .is_some_and(|url| url.ends_with("/valueset-deprecated"))
                && extension
                    .value()
                    .and_then(Raw::primitive)
                    .is_some_and(|value| value == "true")
        };
        self.status().is_some() || self.extensions().into_iter().map(Raw::members).any(says_so)
    }

    pub fn nested_in(self) -> Option<u32> {
        Some(self.row().nested_in).filter(|outer| *outer != self.index)
    }

    pub fn is_inactive(self) -> bool {
        self.row().is_inactive
    }

    pub fn is_abstract(self) -> bool {
        self.row().is_abstract
    }

    /// Only a status that warns against the concept.
    pub fn status(self) -> Option<&'static str> {
        Status::WORDS
            .iter()
            .find(|(_, status)| *status == self.row().status)
            .map(|(word, _)| *word)
    }

    pub fn designations(self) -> impl Iterator<Item = Designation<'a>> {
        let table = self.table;
        table.designations[self.own(|row| row.designations_end)]
            .iter()
            .map(|row| Designation {
                language: table.at(row.language),
                purpose: table.at(row.purpose).map(Raw),
                value: table.at(row.value).unwrap_or_default(),
                extensions: table.at(row.extensions).map(Raw),
            })
    }

    pub fn values(self) -> impl Iterator<Item = PropertyValue<'a>> {
        let table = self.table;
        table.values[self.own(|row| row.values_end)]
            .iter()
            .map(|row| PropertyValue {
                property: &table.properties[usize::from(row.property)],
                key: &table.value_keys[usize::from(row.key)],
                is_string: row.is_string,
                text: table.at(row.text).unwrap_or_default(),
            })
    }

    fn row(self) -> &'a Row {
        &self.table.rows[self.index as usize]
    }

    fn own(self, end: fn(&Row) -> u32) -> Range<usize> {
        let start = self
            .index
            .checked_sub(1)
            .map_or(0, |before| end(self.table.get(before).row()));
        start as usize..end(self.row()) as usize
    }
}

impl Status {
    const WORDS: [(&str, Self); 4] = [
        ("deprecated", Self::Deprecated),
        ("inactive", Self::Inactive),
        ("retired", Self::Retired),
        ("withdrawn", Self::Withdrawn),
    ];

    fn of(word: &str) -> Self {
        Self::WORDS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(word.trim()))
            .map_or(Self::Unremarkable, |found| found.1)
    }
}

impl Designation<'_> {
    pub fn purpose_code(&self) -> Option<String> {
        self.purpose?.members().trimmed("code")
    }

    pub fn is_outdated(&self) -> bool {
        const INACTIVE_IN_SNOMED: &str = "900000000000546006";
        let has_bad_status = |extension: Raw<'_>| {
            extension
                .members()
                .text("valueCode")
                .is_some_and(|status| Status::of(&status) != Status::Unremarkable)
        };
        self.extensions
            .is_some_and(|all| all.items().into_iter().any(has_bad_status))
            || self
                .purpose_code()
                .is_some_and(|code| code == INACTIVE_IN_SNOMED)
    }
}

impl<'a> PropertyValue<'a> {
    /// As a filter compares it. A Coding stands for its code.
    pub fn text(self) -> std::borrow::Cow<'a, str> {
        let code = (!self.is_string)
            .then(|| Raw(self.text).members().text("code"))
            .flatten();
        code.unwrap_or(self.text.into())
    }

    pub fn json(self) -> serde_json::Value {
        if self.is_string {
            self.text.into()
        } else {
            Raw(self.text).to_value()
        }
    }
}
