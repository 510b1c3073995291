//! Conditions on a resource's terms, which are the queries that the index answers.

use std::sync::Arc;

use super::term::{DEPENDENCY, LABEL, RESOURCE_TYPE, TESTED, fingerprint, term, with_modifier};
use super::words::{fold, words_in};
use crate::fhir::canonical::Canonical;

/// Typed text that is shorter than this is not matched as a prefix, since it begins too many words.
const MIN_PREFIX_BYTES: usize = 3;

/// A test of the parts of a term that follow a prefix.
pub type PartsTest = Arc<dyn Fn(&[&str]) -> bool + Send + Sync>;

// RENAME: TermCondition
/// A condition that a resource meets or does not, judged by its terms alone.
#[derive(Clone)]
pub enum Condition {
    /// The resource has exactly this term.
    Term(String),
    /// The resource has a term that begins with this prefix, and whose further parts pass the test.
    Scan(String, Option<PartsTest>),
    /// Every one of the conditions holds. With none, every resource matches.
    AllOf(Vec<Condition>),
    /// At least one of the conditions holds. With none, no resource matches.
    AnyOf(Vec<Condition>),
    Not(Box<Condition>),
}

/// Conditions on the parts of a term. The first part is always the term's name.
impl Condition {
    // RENAME: equals
    /// Some term has exactly these parts.
    pub fn is(parts: &[&str]) -> Self {
        Self::Term(term(parts))
    }

    // RENAME: has_parts
    /// Some term has these parts, and then any others.
    pub fn has(parts: &[&str]) -> Self {
        Self::Scan(term(parts), None)
    }

    // RENAME: starts_with
    /// Some term has these parts, except that the last need only be the beginning of its part.
    pub fn starts(parts: &[&str]) -> Self {
        let mut prefix = term(parts);
        // Without its last separator, the prefix leaves the last part open.
        prefix.pop();
        Self::Scan(prefix, None)
    }

    // RENAME: scan
    /// Some term has these parts, and those after them pass the test.
    pub fn passes(parts: &[&str], test: impl Fn(&[&str]) -> bool + Send + Sync + 'static) -> Self {
        Self::Scan(term(parts), Some(Arc::new(test)))
    }
}

/// Conditions for the look-ups that the server itself makes.
impl Condition {
    pub fn of_type(resource_type: &str) -> Self {
        Self::is(&[RESOURCE_TYPE, resource_type])
    }

    // RENAME: has_canonical
    /// The resource has this url and, if one is given, this version.
    pub fn is_named(canonical: &Canonical) -> Self {
        let mut conditions = vec![Self::is(&["url", &canonical.url])];
        if let Some(version) = &canonical.version {
            conditions.push(Self::is(&["version", version]));
        }
        Self::AllOf(conditions)
    }

    // RENAME: has_name
    /// The resource has exactly this `name`.
    pub fn is_called(name: &str) -> Self {
        Self::is(&[&with_modifier("name", "exact"), &fingerprint(name)])
    }

    // RENAME: is_test_of
    /// The resource is a test case for some version of this url.
    pub fn tests(url: &str) -> Self {
        Self::is(&[TESTED, url])
    }

    // RENAME: is_assessment_of
    /// The resource is an assessment that refers to this url, with this version or likewise none.
    pub fn assesses(reference: &Canonical) -> Self {
        let version = reference.version.as_deref().unwrap_or_default();
        Self::is(&["artifact", &reference.url, version])
    }

    /// The resource depends directly on this artifact. Either side may leave the version open.
    pub fn depends_on(artifact: &Canonical) -> Self {
        match &artifact.version {
            Some(version) => Self::AnyOf(vec![
                Self::is(&[DEPENDENCY, &artifact.url, ""]),
                Self::is(&[DEPENDENCY, &artifact.url, version]),
            ]),
            None => Self::has(&[DEPENDENCY, &artifact.url]),
        }
    }
}

/// Conditions for what a person types into a search box. Each list has the best matches first.
impl Condition {
    // RENAME: ranked_by_text
    /// The ways to match a resource: by its whole title or name, by the words of those, by the
    /// beginnings of those words, and last by the words of its description and narrative.
    pub fn fits(text: &str) -> Vec<Self> {
        let folded = fold(text);
        let is_whole_title = Self::AnyOf(vec![
            Self::is(&["title", &folded]),
            Self::is(&["name", &folded]),
        ]);

        let words: Vec<_> = words_in(&folded).collect();
        if words.is_empty() {
            return vec![is_whole_title];
        }
        let every_word = |condition: fn(&str) -> Self| {
            Self::AllOf(words.iter().map(|word| condition(word)).collect())
        };
        vec![
            is_whole_title,
            every_word(|word| Self::is(&[LABEL, word])),
            every_word(Self::begins_word_of_label),
            every_word(|word| Self::is(&["_text", word])),
        ]
    }

    // RENAME: ranked_by_concept
    /// The ways to match one of a resource's concepts: by its code, by its whole display, and last
    /// by the beginning of its display.
    pub fn has_concept(text: &str) -> Vec<Self> {
        let display = with_modifier("code", "text");
        let folded = fold(text);

        let mut ranked = vec![
            Self::has(&["code", text.trim()]),
            Self::is(&[&display, &folded]),
        ];
        if text.len() >= MIN_PREFIX_BYTES {
            ranked.push(Self::starts(&[&display, &folded]));
        }
        ranked
    }

    fn begins_word_of_label(word: &str) -> Self {
        if word.len() >= MIN_PREFIX_BYTES {
            Self::starts(&[LABEL, word])
        } else {
            Self::is(&[LABEL, word])
        }
    }
}
