//! Decoding text in the encodings that people save it in, and putting users' text into messages.

use std::borrow::Cow;
use std::fmt::Display;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::error::{Error, Result};

const BYTE_ORDER_MARK: char = '\u{feff}';
const MAX_QUOTED_CHARS: usize = 160;
/// The Jaro-Winkler similarity above which one word is offered as the correction of another.
const TYPO_SIMILARITY: f64 = 0.75;

/// Decodes UTF-8 or UTF-16, with or without a byte order mark. Code pages are refused, not guessed.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    if let [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] = bytes {
        return Err(Error::invalid("the text is UTF-32; save it as UTF-8"));
    }
    let (encoding, body) = match Encoding::for_bom(bytes) {
        Some((encoding, mark_length)) => (encoding, &bytes[mark_length..]),
        None => (encoding_without_mark(bytes), bytes),
    };
    let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(body) else {
        return Err(decoding_error(encoding, body));
    };

    // An editor that does not know the mark keeps it as text, and adds another when it saves.
    Ok(match text {
        Cow::Borrowed(text) => Cow::Borrowed(text.trim_start_matches(BYTE_ORDER_MARK)),
        Cow::Owned(text) if text.starts_with(BYTE_ORDER_MARK) => {
            Cow::Owned(text.trim_start_matches(BYTE_ORDER_MARK).to_owned())
        }
        owned => owned,
    })
}

/// Every format that we read begins with an ASCII character, which in UTF-16 has a zero byte.
fn encoding_without_mark(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..0x80, 0, ..] => UTF_16LE,
        [0, 9..0x80, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

fn decoding_error(encoding: &Encoding, body: &[u8]) -> Error {
    if encoding != UTF_8 {
        return Error::invalid("the text is broken UTF-16; save it as UTF-8");
    }
    let valid = &body[..Encoding::utf8_valid_up_to(body)];
    let line = memchr::memchr_iter(b'\n', valid).count() + 1;
    Error::invalid(format!("line {line} is not UTF-8; save the file as UTF-8"))
}

/// Quotes untrusted text for a message or a log line: escaped, and cut if long.
pub fn quote(text: &str) -> String {
    format!("{:?}", shorten(text, MAX_QUOTED_CHARS))
}

/// At most `max_chars` characters of `text`, with an ellipsis where it was cut.
pub fn shorten(text: &str, max_chars: usize) -> Cow<'_, str> {
    match text.char_indices().nth(max_chars) {
        Some((end, _)) => format!("{}…", &text[..end]).into(),
        None => text.into(),
    }
}

/// Escapes text so that it is one segment of a URL's path.
pub fn path_segment(text: &str) -> impl Display {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'.')
        .remove(b'-')
        .remove(b'_')
        .remove(b'~');
    utf8_percent_encode(text, ESCAPED)
}

/// Like [`str::strip_prefix`], but it ignores the case of ASCII letters.
pub fn strip_prefix_ignoring_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// Like [`str::strip_suffix`], but it ignores the case of ASCII letters.
pub fn strip_suffix_ignoring_case<'a>(text: &'a str, suffix: &str) -> Option<&'a str> {
    let suffix_start = text.len().checked_sub(suffix.len())?;
    let (rest, tail) = text.split_at_checked(suffix_start)?;
    tail.eq_ignore_ascii_case(suffix).then_some(rest)
}

/// A count with its noun in the singular or the plural, as in "1 blob" and "2 blobs".
pub fn counted(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    let ending = if count == "1" { "" } else { "s" };
    format!("{count} {noun}{ending}")
}

/// The candidate of which `word` is most likely a typo, if any is near enough.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let mut best = None;
    let mut best_similarity = 0.0;
    for candidate in candidates {
        let similarity = strsim::jaro_winkler(&word, &candidate.to_lowercase());
        if similarity > TYPO_SIMILARITY && similarity >= best_similarity {
            best = Some(candidate);
            best_similarity = similarity;
        }
    }
    best
}

/// Gives a type with `FromStr` and `Display` the serde form of that string.
macro_rules! serde_as_string {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(
                &self,
                serializer: S,
            ) -> std::result::Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(
                deserializer: D,
            ) -> std::result::Result<Self, D::Error> {
                String::deserialize(deserializer)?
                    .parse()
                    .map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use serde_as_string;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_encoding_gives_the_same_text() {
        let text = "{\"title\": \"Größe\"}";
        let marked = format!("\u{feff}{text}");
        for source in [text, &marked, &format!("\u{feff}{marked}")] {
            let little: Vec<u8> = source.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = source.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [source.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        let error = decode(b"{\n\"title\": \"Gr\xf6\xdfe\"}").unwrap_err();
        assert!(
            error.to_string().starts_with("line 2 is not UTF-8"),
            "{error}"
        );
    }

    #[test]
    fn quoted_text_cannot_start_a_new_log_line() {
        assert_eq!(quote("a\nb\x1b"), r#""a\nb\u{1b}""#);
    }
}
