//! Code systems whose codes follow a grammar, so that no package can list them.

use language_tags::LanguageTag;

/// No real code comes near this length, and the parsers get slow far beyond it.
const MAX_CODE_BYTES: usize = 512;

/// A code system that is built in.
#[derive(Clone, Copy, PartialEq)]
pub enum Grammar {
    /// Language tags, as BCP 47 defines them.
    Language,
    /// Media types, as BCP 13 defines them.
    MediaType,
    /// Units of measure, as UCUM defines them.
    Unit,
}

/// Reads one part, such as the region, from a language tag.
type SubtagReader = fn(&LanguageTag) -> Option<&str>;

impl Grammar {
    pub const ALL: [Self; 3] = [Self::Language, Self::MediaType, Self::Unit];

    /// The grammar of the code system with this url, if it is built in.
    pub fn for_system(url: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|grammar| grammar.url() == url)
    }

    pub fn url(self) -> &'static str {
        match self {
            Self::Language => "urn:ietf:bcp:47",
            Self::MediaType => "urn:ietf:bcp:13",
            Self::Unit => "http://unitsofmeasure.org",
        }
    }

    /// What a message calls one code of this grammar.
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

    /// Whether this is a valid code.
    pub fn accepts(self, code: &str) -> bool {
        if code.len() > MAX_CODE_BYTES {
            return false;
        }
        match self {
            Self::Language => LanguageTag::parse(code).is_ok_and(|tag| tag.is_valid()),
            Self::MediaType => is_media_type(code),
            Self::Unit => octofhir_ucum::validate(code).is_ok(),
        }
    }

    /// Whether two units measure the same kind of thing. The first must be known to be valid.
    pub fn are_comparable_units(unit: &str, other: &str) -> bool {
        Self::Unit.accepts(other) && octofhir_ucum::is_comparable(unit, other).unwrap_or_default()
    }

    /// Whether a filter can test this property of the grammar's codes.
    pub fn has_property(self, property: &str) -> bool {
        is_whole_code(property) || self.subtag_reader(property).is_some()
    }

    /// The part of a code that a property names, if the code has such a part.
    pub fn property_value(self, code: &str, property: &str) -> Option<String> {
        if is_whole_code(property) {
            return Some(code.to_owned());
        }
        let read_subtag = self.subtag_reader(property)?;
        let tag = LanguageTag::parse(code).ok()?;
        read_subtag(&tag).map(str::to_owned)
    }

    fn subtag_reader(self, property: &str) -> Option<SubtagReader> {
        if self != Self::Language {
            return None;
        }
        match property {
            "language" => Some(|tag| Some(tag.primary_language())),
            "ext-lang" => Some(LanguageTag::extended_language),
            "script" => Some(LanguageTag::script),
            "region" => Some(LanguageTag::region),
            "variant" => Some(LanguageTag::variant),
            "extension" => Some(LanguageTag::extension),
            "private-use" => Some(LanguageTag::private_use),
            _ => None,
        }
    }
}

fn is_whole_code(property: &str) -> bool {
    matches!(property, "code" | "concept")
}

/// The parser also accepts ranges such as `text/*`, which are not media types.
fn is_media_type(code: &str) -> bool {
    let Ok(media_type) = code.parse::<mime::Mime>() else {
        return false;
    };
    let names = [media_type.type_(), media_type.subtype()];
    names.iter().all(|name| {
        name.as_str()
            .starts_with(|c: char| c.is_ascii_alphanumeric())
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Texts of the characters that the grammars use, and texts that look like UCUM.
    const NEARLY_CODES: &str = concat!(
        r"[a-zA-Z0-9()\[\]{}./*^'%;=+ é-]{0,24}",
        r"|(10\*|k?m|\.|/|-?[0-9]{1,12}|\(|\)|Cel){1,8}",
    );

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn no_text_makes_a_parser_panic_and_none_with_a_line_break_is_a_code(text in NEARLY_CODES) {
            for grammar in Grammar::ALL {
                grammar.accepts(&text);
                prop_assert!(!grammar.accepts(&[&text, "a\nb"].concat()));
            }
        }
    }
}
