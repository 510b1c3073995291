//! Terms, which are what the index stores of a resource for searching.
//!
//! A term is a name and then the parts of one value, with a separator after each. For example, a
//! coding gives the parameter's name, the code and the system.

use std::borrow::Cow;

use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;

use super::dates::TimeSpan;

/// ASCII's unit separator. No part contains it, since control characters are replaced.
const SEPARATOR: char = '\x1f';
/// Each part is cut to this length, since the index limits the length of a term.
const MAX_PART_BYTES: usize = 16_000;
/// How many bytes of a text's SHA-256 stand for it in a [`fingerprint`].
const FINGERPRINT_BYTES: usize = 12;

/// The name of the term that has a resource's type.
pub(super) const RESOURCE_TYPE: &str = "_type";
/// The name of the terms that have the url and version of each direct dependency.
pub(super) const DEPENDENCY: &str = "_dependency";
/// The name of the terms that have each word of a resource's title, name and id.
pub(super) const LABEL: &str = "_label";
/// The name of the terms that have the url of each artifact that a test case tests.
pub(super) const TESTED: &str = "_tested";

/// A resource's terms, one to a line.
#[derive(Default)]
pub struct SearchTerms(pub String);

impl SearchTerms {
    /// Adds the term with these parts, of which the first is its name.
    pub fn add(&mut self, parts: &[&str]) {
        write_parts(&mut self.0, parts);
        self.0.push('\n');
    }

    /// Adds the term for `_lastUpdated`, which the store knows and the resource's text does not.
    pub fn add_last_updated(&mut self, time: jiff::Timestamp) {
        self.add_time_span("_lastUpdated", TimeSpan::instant(time));
    }

    pub(super) fn add_time_span(&mut self, name: &str, span: TimeSpan) {
        self.add(&[name, &span.start.to_string(), &span.end.to_string()]);
    }
}

/// The term with these parts, of which the first is its name.
pub fn term(parts: &[&str]) -> String {
    let mut term = String::new();
    write_parts(&mut term, parts);
    term
}

/// Splits a term, or what is left of one after some of its parts, into parts.
pub fn parts_of(term: &str) -> Vec<&str> {
    term.split_terminator(SEPARATOR).collect()
}

/// The name of the terms that serve a parameter with a modifier, such as `title:exact`.
pub(super) fn with_modifier(name: &str, modifier: &str) -> String {
    format!("{name}:{modifier}")
}

/// A short hash that stands for a text which must match exactly, however long that is.
pub(super) fn fingerprint(text: &str) -> String {
    // An accented letter can be encoded in two ways, which must match each other.
    let composed = if text.is_ascii() {
        Cow::Borrowed(text)
    } else {
        text.nfc().collect()
    };
    let hash = Sha256::digest(composed.trim().as_bytes());
    hex::encode(&hash[..FINGERPRINT_BYTES])
}

fn write_parts(term: &mut String, parts: &[&str]) {
    for part in parts {
        let part = &part[..part.floor_char_boundary(MAX_PART_BYTES)];
        // Control characters become spaces, so that no part has a separator or a line break in it.
        if part.bytes().any(|byte| byte < b' ') {
            term.extend(part.chars().map(|c| if c < ' ' { ' ' } else { c }));
        } else {
            term.push_str(part);
        }
        term.push(SEPARATOR);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_cannot_break_out_of_its_part() {
        let term = term(&["title", "a\x1fb\nc", ""]);
        assert_eq!(parts_of(&term), ["title", "a b c", ""]);
    }
}
