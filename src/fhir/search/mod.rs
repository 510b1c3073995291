//! FHIR search, as terms. Each resource gives a list of terms, and each criterion a [`Condition`] on
//! them, so the index needs to know nothing of FHIR.
//!
//! A term is a parameter's name and then the parts of one value, with [`SEPARATOR`] after each.

mod criteria;
mod dates;
mod extract;
mod quantities;
mod table;
mod words;

use std::sync::Arc;

pub use criteria::split_values;
pub use dates::Span;
pub use table::{Kind, SearchParameter};
pub use words::fold;

const SEPARATOR: char = '\x1f';
/// Only so much of a text can be searched. The index takes no longer terms.
const MAX_PART_BYTES: usize = 16_000;

// RENAME: SearchTerms
/// A resource's terms, one to a line.
#[derive(Default)]
pub struct Terms(pub String);

/// A test of the parts of a term that follow a prefix.
pub type PartsTest = Arc<dyn Fn(&[&str]) -> bool + Send + Sync>;

// RENAME: TermCondition
#[derive(Clone)]
pub enum Condition {
    Term(String),
    /// Some term begins so, and what is left of it passes the test.
    Scan(String, Option<PartsTest>),
    AllOf(Vec<Condition>),
    AnyOf(Vec<Condition>),
    Not(Box<Condition>),
}

impl Terms {
    pub fn add(&mut self, parts: &[&str]) {
        write_parts(&mut self.0, parts);
        self.0.push('\n');
    }

    /// Adds what the store, and not the resource, says of when it last changed.
    pub fn add_last_updated(&mut self, time: jiff::Timestamp) {
        let [start, end] = Span::instant(time).parts();
        self.add(&["_lastUpdated", &start, &end]);
    }
}

fn write_parts(term: &mut String, parts: &[&str]) {
    for part in parts {
        let part = &part[..part.floor_char_boundary(MAX_PART_BYTES)];
        match part.bytes().any(|byte| byte < b' ') {
            true => term.extend(part.chars().map(|c| c.max(' '))),
            false => term.push_str(part),
        }
        term.push(SEPARATOR);
    }
}

/// The term with these parts.
pub fn term(parts: &[&str]) -> String {
    let mut term = String::new();
    write_parts(&mut term, parts);
    term
}

/// The parts of what is left of a term.
pub fn parts_of(rest: &str) -> Vec<&str> {
    rest.split_terminator(SEPARATOR).collect()
}

impl Condition {
    pub fn is(parts: &[&str]) -> Self {
        Self::Term(term(parts))
    }

    /// A term has these parts, and then any others.
    pub fn has(parts: &[&str]) -> Self {
        Self::Scan(term(parts), None)
    }

    /// A term has these parts, of which the last may be only a beginning.
    pub fn starts(parts: &[&str]) -> Self {
        let mut prefix = term(parts);
        prefix.pop();
        Self::Scan(prefix, None)
    }

    pub fn passes(parts: &[&str], test: impl Fn(&[&str]) -> bool + Send + Sync + 'static) -> Self {
        Self::Scan(term(parts), Some(Arc::new(test)))
    }

    pub fn of_type(resource_type: &str) -> Self {
        Self::is(&["_type", resource_type])
    }

    /// The resource has this url and, if one is given, this version.
    pub fn is_named(canonical: &super::Canonical) -> Self {
        let version = canonical
            .version
            .iter()
            .map(|version| Self::is(&["version", version]));
        Self::AllOf(
            [Self::is(&["url", &canonical.url])]
                .into_iter()
                .chain(version)
                .collect(),
        )
    }

    /// The resource has exactly this `name`.
    pub fn is_called(name: &str) -> Self {
        Self::is(&[
            &extract::modified("name", "exact"),
            &extract::fingerprint(name),
        ])
    }

    /// Ways in which a resource can fit what someone has typed, the best first.
    pub fn fits(text: &str) -> Vec<Self> {
        let folded = fold(text);
        let each_word =
            |test: &dyn Fn(&str) -> Self| Self::AllOf(words::words_in(&folded).map(test).collect());
        // One letter begins too many words.
        let begins = |field, word: &str| {
            if word.len() < 3 {
                Self::is(&[field, word])
            } else {
                Self::starts(&[field, word])
            }
        };
        let mut ways = vec![Self::AnyOf(
            ["title", "name"]
                .map(|field| Self::is(&[field, &folded]))
                .into(),
        )];
        if words::words_in(&folded).next().is_some() {
            ways.push(each_word(&|word| Self::is(&[extract::LABEL, word])));
            ways.push(each_word(&|word| begins(extract::LABEL, word)));
            ways.push(each_word(&|word| Self::is(&["_text", word])));
        }
        ways
    }

    /// The same for a code, or the start of a code's display.
    pub fn has_concept(text: &str) -> Vec<Self> {
        let (by_code, display) = (
            Self::has(&["code", text.trim()]),
            extract::modified("code", "text"),
        );
        let by_start = (text.len() >= 3).then(|| Self::starts(&[&display, &fold(text)]));
        [by_code, Self::is(&[&display, &fold(text)])]
            .into_iter()
            .chain(by_start)
            .collect()
    }

    /// The resource is a test case for some version of this url.
    pub fn tests(url: &str) -> Self {
        Self::is(&[extract::TESTED, url])
    }

    /// The resource is an assessment that names an artifact in just this way.
    pub fn assesses(reference: &super::Canonical) -> Self {
        Self::is(&[
            "artifact",
            &reference.url,
            reference.version.as_deref().unwrap_or_default(),
        ])
    }

    /// The resource depends directly on this one. A reference with no version may mean any.
    pub fn depends_on(canonical: &super::Canonical) -> Self {
        match &canonical.version {
            Some(version) => Self::AnyOf(
                ["", version]
                    .map(|version| Self::is(&[extract::DEPENDENCY, &canonical.url, version]))
                    .into(),
            ),
            None => Self::has(&[extract::DEPENDENCY, &canonical.url]),
        }
    }
}
