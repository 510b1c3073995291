//! The fixed-size rows that a table of concepts is made of.

use std::ops::Range;

use super::status::ConceptStatus;

/// A range of bytes in the table's text. An empty one stands for an absent value.
#[derive(Clone, Copy, Default)]
pub(super) struct TextSpan {
    pub start: u32,
    pub end: u32,
}

impl TextSpan {
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// One concept.
#[derive(Default)]
pub(super) struct ConceptRow {
    pub code: TextSpan,
    pub display: TextSpan,
    pub definition: TextSpan,
    /// A JSON array of the extensions that an expansion repeats.
    pub extensions: TextSpan,
    /// Where this concept's designations end. They begin where the previous concept's end.
    pub designations_end: u32,
    /// Where this concept's property values end. They begin where the previous concept's end.
    pub values_end: u32,
    /// The index of the concept that this one was written inside, or else its own index.
    pub nested_in: u32,
    pub status: ConceptStatus,
    pub is_inactive: bool,
    pub is_abstract: bool,
}

/// One designation of a concept.
pub(super) struct DesignationRow {
    pub language: TextSpan,
    /// The JSON of the designation's `use`.
    pub usage: TextSpan,
    pub value: TextSpan,
    /// A JSON array of the extensions that an expansion repeats.
    pub extensions: TextSpan,
}

/// One value of one property of a concept.
pub(super) struct PropertyValueRow {
    /// An index into the table's properties.
    pub property: u16,
    /// An index into the table's names of `value[x]`.
    pub value_key: u8,
    /// Whether `text` is the content of a string. Otherwise it is JSON.
    pub is_string: bool,
    pub text: TextSpan,
}
