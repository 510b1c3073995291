//! Conditions on a resource's terms, which are the queries that the index answers.

use std::sync::Arc;

use super::term::{DEPENDENCY, LABEL, RESOURCE_TYPE, TESTED, fingerprint, term, with_modifier};
use super::words::{fold, words_in};
use crate::fhir::canonical::Canonical;

/// Typed text that is shorter than this is not matched as a prefix, since it begins too many words.
const MIN_PREFIX_BYTES: usize = 3;

/// A test of the parts of a term that follow a prefix.
pub type PartsTest = Arc<dyn Fn(&[&str]) -> bool + Send + Sync>;

/// A condition that a resource meets or does not, judged by its terms alone.
#[derive(Clone)]
pub enum TermCondition {
    /// The resource has exactly this term.
    Term(String),
    /// The resource has a term that begins with this prefix, and whose further parts pass the test.
    Scan(String, Option<PartsTest>),
    /// Every one of the conditions holds. With none, every resource matches.
    AllOf(Vec<TermCondition>),
    /// At least one of the conditions holds. With none, no resource matches.
    AnyOf(Vec<TermCondition>),
    Not(Box<TermCondition>),
}

/// Conditions on the parts of a term. The first part is always the term's name.
impl TermCondition {
    /// Some term has exactly these parts.
    pub fn equals(parts: &[&str]) -> Self {
        Self::Term(term(parts))
    }

    /// Some term has these parts, and then any others.
    pub fn has_parts(parts: &[&str]) -> Self {
        Self::Scan(term(parts), None)
    }

    /// Some term has these parts, except that the last need only be the beginning of its part.
    pub fn starts_with(parts: &[&str]) -> Self {
        let mut prefix = term(parts);
        // Without its last separator, the prefix leaves the last part open.
        prefix.pop();
        Self::Scan(prefix, None)
    }

    /// Some term has these parts, and those after them pass the test.
    pub fn scan(parts: &[&str], test: impl Fn(&[&str]) -> bool + Send + Sync + 'static) -> Self {
        Self::Scan(term(parts), Some(Arc::new(test)))
    }
}

/// Conditions for the look-ups that the server itself makes.
impl TermCondition {
    pub fn of_type(resource_type: &str) -> Self {
        Self::equals(&[RESOURCE_TYPE, resource_type])
    }

    /// The resource has this url and, if one is given, this version.
    pub fn has_canonical(canonical: &Canonical) -> Self {
        let mut conditions = vec![Self::equals(&["url", &canonical.url])];
        if let Some(version) = &canonical.version {
            conditions.push(Self::equals(&["version", version]));
        }
        Self::AllOf(conditions)
    }

    /// The resource has exactly this `name`.
    pub fn has_name(name: &str) -> Self {
        Self::equals(&[&with_modifier("name", "exact"), &fingerprint(name)])
    }

    /// The resource is a test case for some version of this url.
    pub fn is_test_of(url: &str) -> Self {
        Self::equals(&[TESTED, url])
    }

    /// The resource is an assessment that refers to this url, with this version or likewise none.
    pub fn is_assessment_of(reference: &Canonical) -> Self {
        let version = reference.version.as_deref().unwrap_or_default();
        Self::equals(&["artifact", &reference.url, version])
    }

    /// The resource depends directly on this artifact. Either side may leave the version open.
    pub fn depends_on(artifact: &Canonical) -> Self {
        match &artifact.version {
            Some(version) => Self::AnyOf(vec![
                Self::equals(&[DEPENDENCY, &artifact.url, ""]),
                Self::equals(&[DEPENDENCY, &artifact.url, version]),
            ]),
            None => Self::has_parts(&[DEPENDENCY, &artifact.url]),
        }
    }
}

/// Conditions for what a person types into a search box. Each list has the best matches first.
impl TermCondition {
    /// The ways to match a resource: by its whole title or name, by the words of those, by the
    /// beginnings of those words, and last by the words of its description and narrative.
    pub fn ranked_by_text(text: &str) -> Vec<Self> {
        let folded = fold(text);
        let is_whole_title = Self::AnyOf(vec![
            Self::equals(&["title", &folded]),
            Self::equals(&["name", &folded]),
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
            every_word(|word| Self::equals(&[LABEL, word])),
            every_word(Self::begins_word_of_label),
            every_word(|word| Self::equals(&["_text", word])),
        ]
    }

    /// The ways to match one of a resource's concepts: by its code, by its whole display, and last
    /// by the beginning of its display.
    pub fn ranked_by_concept(text: &str) -> Vec<Self> {
        let display = with_modifier("code", "text");
        let folded = fold(text);

        let mut ranked = vec![
            Self::has_parts(&["code", text.trim()]),
            Self::equals(&[&display, &folded]),
        ];
        if text.len() >= MIN_PREFIX_BYTES {
            ranked.push(Self::starts_with(&[&display, &folded]));
        }
        ranked
    }

    fn begins_word_of_label(word: &str) -> Self {
        if word.len() >= MIN_PREFIX_BYTES {
            Self::starts_with(&[LABEL, word])
        } else {
            Self::equals(&[LABEL, word])
        }
    }
}
