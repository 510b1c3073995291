//! Code systems that are grammars, which no package can list.

use language_tags::LanguageTag;

/// No real code comes near it, and parsers get slow far beyond it.
const MAX_CODE_BYTES: usize = 512;

#[derive(Clone, Copy, PartialEq)]
pub enum Grammar {
    Language,
    MediaType,
    Unit,
}

impl Grammar {
    pub const ALL: [(&str, Self); 3] = [
        ("urn:ietf:bcp:47", Self::Language),
        ("urn:ietf:bcp:13", Self::MediaType),
        ("http://unitsofmeasure.org", Self::Unit),
    ];

    pub fn of(system: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .find(|(url, _)| *url == system)
            .map(|(_, grammar)| *grammar)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Language => "BCP 47 language tag",
            Self::MediaType => "media type",
            Self::Unit => "UCUM unit",
        }
    }

    pub fn ignores_case(self) -> bool {
        self != Self::Unit
    }

    pub fn accepts(self, code: &str) -> bool {
        let is_name = |name: mime::Name<'_>| {
            name.as_str()
                .starts_with(|c: char| c.is_ascii_alphanumeric())
        };
        code.len() <= MAX_CODE_BYTES
            && match self {
                Self::Language => LanguageTag::parse(code).is_ok_and(|tag| tag.is_valid()),
                Self::MediaType => code
                    .parse::<mime::Mime>()
                    .is_ok_and(|media| is_name(media.type_()) && is_name(media.subtype())),
                Self::Unit => octofhir_ucum::validate(code).is_ok(),
            }
    }

    /// Whether two units measure the same kind of thing.
    pub fn are_comparable(unit: &str, other: &str) -> bool {
        Self::Unit.accepts(other) && octofhir_ucum::is_comparable(unit, other).unwrap_or_default()
    }

    /// Whether the codes of this grammar have a part of this name.
    pub fn has_property(self, property: &str) -> bool {
        self.part("", property).is_some()
    }

    /// `None` for a property that is not known, and `Some(None)` for one that this code lacks.
    pub fn part(self, code: &str, property: &str) -> Option<Option<String>> {
        let of_tag = |part: fn(&LanguageTag) -> Option<&str>| {
            Some(
                LanguageTag::parse(code)
                    .ok()
                    .and_then(|tag| part(&tag).map(str::to_owned)),
            )
        };
        match (self, property) {
            (_, "code" | "concept") => Some(Some(code.to_owned())),
            (Self::Language, "language") => of_tag(|tag| Some(tag.primary_language())),
            (Self::Language, "ext-lang") => of_tag(LanguageTag::extended_language),
            (Self::Language, "script") => of_tag(LanguageTag::script),
            (Self::Language, "region") => of_tag(LanguageTag::region),
            (Self::Language, "variant") => of_tag(LanguageTag::variant),
            (Self::Language, "extension") => of_tag(LanguageTag::extension),
            (Self::Language, "private-use") => of_tag(LanguageTag::private_use),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn no_text_upsets_a_grammar_and_none_with_a_line_break_is_a_code(text in r"[a-zA-Z0-9()\[\]{}./*^'%;=+ é-]{0,24}|(10\*|k?m|\.|/|-?[0-9]{1,12}|\(|\)|Cel){1,8}") {
            for (_, grammar) in Grammar::ALL {
                grammar.accepts(&text);
                prop_assert!(!grammar.accepts(&[&text, "a\nb"].concat()));
            }
        }
    }
}
