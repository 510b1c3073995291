//! Splits the value of a search parameter at FHIR's separators, which a backslash can escape.

/// Splits at each `separator` that is not escaped, and trims and unescapes the pieces.
pub fn split_values(text: &str, separator: char) -> Vec<String> {
    split_escaped(text, separator)
        .into_iter()
        .map(unescape)
        .collect()
}

/// Splits at each `separator` that is not escaped. The pieces keep their escapes, so that they can
/// be split again at another separator.
pub(super) fn split_escaped(text: &str, separator: char) -> Vec<&str> {
    let mut is_escaped = false;
    let is_separator = |c| {
        let splits_here = c == separator && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        splits_here
    };
    text.split(is_separator).collect()
}

/// Trims a value and removes its escapes. A backslash before any other character stays.
pub(super) fn unescape(text: &str) -> String {
    let mut plain = String::new();
    let mut chars = text.trim().chars().peekable();
    while let Some(c) = chars.next() {
        if c == '\\'
            && let Some(escaped) = chars.next_if(|next| matches!(next, ',' | '|' | '$' | '\\'))
        {
            plain.push(escaped);
        } else {
            plain.push(c);
        }
    }
    plain
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn escape(value: &str) -> String {
        value
            .replace('\\', r"\\")
            .replace(',', r"\,")
            .replace('|', r"\|")
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn escaped_values_come_back_whole_from_a_list(
            values in prop::collection::vec(r"[a,|$\\]{1,6}", 1..5),
        ) {
            let escaped: Vec<_> = values.iter().map(|value| escape(value)).collect();
            prop_assert_eq!(split_values(&escaped.join(","), ','), values);
        }
    }
}
