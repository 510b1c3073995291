//! Text as searches compare it.

use std::borrow::Cow;
use std::collections::HashSet;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::fhir::Raw;

/// Longer runs are encoded data, and not words.
const MAX_WORD_BYTES: usize = 64;

/// Lower case, without accents, and with single spaces: `Größe` and `GROSSE` fold alike.
pub fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for word in text.split_whitespace() {
        folded.extend((!folded.is_empty()).then_some(' '));
        if word.is_ascii() {
            folded.extend(word.chars().map(|c| c.to_ascii_lowercase()));
            continue;
        }
        for c in word
            .nfkd()
            .flat_map(char::to_lowercase)
            .filter(|c| !is_combining_mark(*c))
        {
            match c {
                'ß' => folded.push_str("ss"),
                'æ' => folded.push_str("ae"),
                'œ' => folded.push_str("oe"),
                'ø' => folded.push('o'),
                '’' => folded.push('\''),
                c => folded.push(c),
            }
        }
    }
    folded
}

pub fn words_in(text: &str) -> impl Iterator<Item = &str> {
    let parts = text.split(|c: char| {
        if c.is_ascii() {
            !c.is_ascii_alphanumeric()
        } else {
            !c.is_alphanumeric() && !is_combining_mark(c)
        }
    });
    parts.filter(|word| (1..=MAX_WORD_BYTES).contains(&word.len()))
}

/// `BodyWeight` becomes `Body Weight`, and `USCore` becomes `US Core`.
pub fn split_at_capitals(name: &str) -> String {
    let (letters, mut spaced) = (Vec::from_iter(name.chars()), String::new());
    for (index, letter) in letters.iter().enumerate() {
        let is_lower = |place: usize| letters.get(place).is_some_and(|other| other.is_lowercase());
        spaced.extend(
            (index > 0 && letter.is_uppercase() && (is_lower(index - 1) || is_lower(index + 1)))
                .then_some(' '),
        );
        spaced.push(*letter);
    }
    spaced
}

/// Adds the folded words of a JSON string or, if it is a narrative, of what stands between its tags.
pub fn collect(value: Raw<'_>, words: &mut HashSet<String>) {
    // Most of a narrative is markup with escaped quotes, so only the rest is unescaped, unless brackets are escaped too.
    if value.0.starts_with("\"<div")
        && memchr::memmem::find(value.0.as_bytes(), br"\u003").is_none()
    {
        for piece in between_tags(value.0.strip_suffix('"').unwrap_or_default()) {
            Raw(&format!("\"{piece}\""))
                .text()
                .inspect(|text| collect_plain(text, words));
        }
        return;
    }
    match value.text() {
        Some(text) if text.starts_with("<div") => {
            between_tags(&text).for_each(|piece| collect_plain(piece, words))
        }
        text => text.iter().for_each(|text| collect_plain(text, words)),
    }
}

/// Narratives repeat their table cells, so each piece comes once.
fn between_tags(mut markup: &str) -> impl Iterator<Item = &str> {
    let pieces = std::iter::from_fn(move || {
        let after_tag = &markup[memchr::memchr(b'>', markup.as_bytes())? + 1..];
        let piece;
        (piece, markup) = after_tag
            .split_at(memchr::memchr(b'<', after_tag.as_bytes()).unwrap_or(after_tag.len()));
        Some(piece)
    });
    let mut seen = HashSet::new();
    pieces.filter(move |piece| !piece.is_empty() && seen.insert(*piece))
}

pub fn collect_plain(text: &str, words: &mut HashSet<String>) {
    for word in words_in(&without_entities(text)) {
        if !words.contains(word) {
            words.insert(fold(word));
        }
    }
}

/// XHTML in FHIR has numbered entities, and named ones only for punctuation.
fn without_entities(text: &str) -> Cow<'_, str> {
    let Some((first, rest)) = text.split_once('&') else {
        return text.into();
    };
    let character = |entity: &str| match entity.strip_prefix("#x") {
        Some(hex) => u32::from_str_radix(hex, 16).ok(),
        None => entity.strip_prefix('#')?.parse().ok(),
    };
    let mut plain = first.to_owned();
    for piece in rest.split('&') {
        let (entity, after) = piece
            .split_once(';')
            .filter(|(entity, _)| entity.len() <= 8 && !entity.contains(' '))
            .unwrap_or(("", piece));
        plain.push(character(entity).and_then(char::from_u32).unwrap_or(' '));
        plain.push_str(after);
    }
    plain.into()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_narrative_gives_its_words_and_none_of_its_markup() {
        let written =
            r#""<div class=\"hidden\"><b>Gr&#246;&#xDF;e</b> &amp; Œil,\nNI\u00d1O</div>""#;
        for written in [
            written,
            &written.replace('>', r"\u003e"),
            &written.replace('<', r"\u003C"),
        ] {
            let mut words = HashSet::new();
            collect(Raw(written), &mut words);
            assert_eq!(
                words,
                HashSet::from(["grosse", "oeil", "nino"].map(str::to_owned)),
                "{written}"
            );
        }
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn case_and_the_way_that_accents_are_encoded_make_no_difference(text in "[a-zäöüßéèêçœñá ]{0,20}") {
            prop_assert_eq!(fold(&text.to_uppercase()), fold(&text));
            prop_assert_eq!(fold(&text.nfd().collect::<String>()), fold(&text));
            prop_assert!(fold(&text).is_ascii());
        }
    }
}
