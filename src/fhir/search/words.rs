//! Folds text and splits it into words, so that searches ignore case, accents and markup.

use std::borrow::Cow;
use std::collections::HashSet;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::fhir::raw::RawJson;

/// A longer run of letters and digits is taken for encoded data, and is not a word.
const MAX_WORD_BYTES: usize = 64;
/// The most that can stand between an entity's `&` and `;`, as in `&#x10FFFF;`.
const MAX_ENTITY_BYTES: usize = 8;

/// The text in lower case, without accents and with single spaces. `Größe` and `GROSSE` fold alike.
pub fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for word in text.split_whitespace() {
        if !folded.is_empty() {
            folded.push(' ');
        }
        if word.is_ascii() {
            folded.extend(word.chars().map(|c| c.to_ascii_lowercase()));
            continue;
        }

        // Decomposing makes each accent a mark of its own, but leaves the letters below whole.
        for c in word.nfkd().flat_map(char::to_lowercase) {
            match c {
                'ß' => folded.push_str("ss"),
                'æ' => folded.push_str("ae"),
                'œ' => folded.push_str("oe"),
                'ø' => folded.push('o'),
                '’' => folded.push('\''),
                _ if is_combining_mark(c) => {}
                _ => folded.push(c),
            }
        }
    }
    folded
}

/// The runs of letters and digits in a text, as they are written.
pub fn words_in(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c| !is_part_of_word(c))
        .filter(|word| (1..=MAX_WORD_BYTES).contains(&word.len()))
}

#[inline]
fn is_part_of_word(c: char) -> bool {
    // Nearly all text is ASCII, which needs no look-up in Unicode's tables.
    if c.is_ascii() {
        c.is_ascii_alphanumeric()
    } else {
        c.is_alphanumeric() || is_combining_mark(c)
    }
}

/// Puts spaces into a name: `BodyWeight` becomes `Body Weight`, and `USCore` becomes `US Core`.
pub fn split_at_capitals(name: &str) -> String {
    let mut spaced = String::new();
    let mut previous: Option<char> = None;
    let mut letters = name.chars().peekable();
    while let Some(letter) = letters.next() {
        if let Some(previous) = previous
            && letter.is_uppercase()
            && (previous.is_lowercase() || letters.peek().is_some_and(|next| next.is_lowercase()))
        {
            spaced.push(' ');
        }
        spaced.push(letter);
        previous = Some(letter);
    }
    spaced
}

/// Collects the folded words of a JSON string. A narrative gives only those between its tags.
pub fn collect_from_json(value: RawJson<'_>, words: &mut HashSet<String>) {
    // Most of a narrative is markup with escaped quotes, so it is quicker to unescape only the text
    // between the tags.
    if is_narrative_with_plain_tags(value) {
        let markup = value.0.strip_suffix('"').unwrap_or_default();
        for escaped in texts_between_tags(markup) {
            if let Some(text) = RawJson(&format!("\"{escaped}\"")).text() {
                collect_from_text(&text, words);
            }
        }
        return;
    }

    let Some(text) = value.text() else {
        return;
    };
    if text.starts_with("<div") {
        for piece in texts_between_tags(&text) {
            collect_from_text(piece, words);
        }
    } else {
        collect_from_text(&text, words);
    }
}

/// Collects the folded words of a text that has no tags.
pub fn collect_from_text(text: &str, words: &mut HashSet<String>) {
    for word in words_in(&decode_entities(text)) {
        // Most words are folded already and have been seen before, which spares an allocation.
        if !words.contains(word) {
            words.insert(fold(word));
        }
    }
}

/// Whether a JSON string is a narrative whose tags can be found without unescaping it. They cannot
/// if it has `<` or `>` as `\u003c` or `\u003e`.
fn is_narrative_with_plain_tags(value: RawJson<'_>) -> bool {
    value.0.starts_with("\"<div") && memchr::memmem::find(value.0.as_bytes(), br"\u003").is_none()
}

/// The pieces of text between the tags of XHTML. Narratives repeat their table cells, so each
/// different piece comes only once.
fn texts_between_tags(mut markup: &str) -> impl Iterator<Item = &str> {
    let pieces = std::iter::from_fn(move || {
        let end_of_tag = memchr::memchr(b'>', markup.as_bytes())?;
        let after_tag = &markup[end_of_tag + 1..];
        let next_tag = memchr::memchr(b'<', after_tag.as_bytes()).unwrap_or(after_tag.len());
        markup = &after_tag[next_tag..];
        Some(&after_tag[..next_tag])
    });

    let mut seen = HashSet::new();
    pieces.filter(move |piece| !piece.is_empty() && seen.insert(*piece))
}

/// Replaces each numbered entity with its character. A named one becomes a space, since FHIR's
/// XHTML has names only for punctuation.
fn decode_entities(text: &str) -> Cow<'_, str> {
    let Some((start, rest)) = text.split_once('&') else {
        return Cow::Borrowed(text);
    };

    let mut decoded = start.to_owned();
    for after_ampersand in rest.split('&') {
        match after_ampersand.split_once(';') {
            Some((entity, after)) if entity.len() <= MAX_ENTITY_BYTES && !entity.contains(' ') => {
                decoded.push(numbered_character(entity).unwrap_or(' '));
                decoded.push_str(after);
            }
            _ => {
                decoded.push(' ');
                decoded.push_str(after_ampersand);
            }
        }
    }
    Cow::Owned(decoded)
}

/// The character that an entity such as `#246` or `#xF6` stands for.
fn numbered_character(entity: &str) -> Option<char> {
    let code_point = match entity.strip_prefix("#x") {
        Some(hex) => u32::from_str_radix(hex, 16).ok()?,
        None => entity.strip_prefix('#')?.parse().ok()?,
    };
    char::from_u32(code_point)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_narrative_gives_its_words_and_none_of_its_markup() {
        let narrative =
            r#""<div class=\"hidden\"><b>Gr&#246;&#xDF;e</b> &amp; Œil,\nNI\u00d1O</div>""#;
        let expected = HashSet::from(["grosse", "oeil", "nino"].map(str::to_owned));

        for json in [
            narrative,
            &narrative.replace('>', r"\u003e"),
            &narrative.replace('<', r"\u003C"),
        ] {
            let mut words = HashSet::new();
            collect_from_json(RawJson(json), &mut words);
            assert_eq!(words, expected, "{json}");
        }
    }

    #[test]
    fn a_name_splits_into_words_and_keeps_its_acronyms_whole() {
        assert_eq!(split_at_capitals("USCoreBMI"), "US Core BMI");
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn case_and_the_way_that_accents_are_encoded_make_no_difference(
            text in "[a-zäöüßéèêçœñá ]{0,20}",
        ) {
            prop_assert_eq!(fold(&text.to_uppercase()), fold(&text));
            prop_assert_eq!(fold(&text.nfd().collect::<String>()), fold(&text));
            prop_assert!(fold(&text).is_ascii());
        }
    }
}
