//! The prefixes that say how a search compares a date or a number, as `ge` does in `ge2024`.

/// How a resource's value must relate to the one in the search.
#[derive(Clone, Copy)]
pub(super) enum ComparisonPrefix {
    Equal,
    NotEqual,
    Greater,
    Less,
    GreaterOrEqual,
    LessOrEqual,
    StartsAfter,
    EndsBefore,
    Approximately,
}

const PREFIXES: [(&str, ComparisonPrefix); 9] = [
    ("eq", ComparisonPrefix::Equal),
    ("ne", ComparisonPrefix::NotEqual),
    ("gt", ComparisonPrefix::Greater),
    ("lt", ComparisonPrefix::Less),
    ("ge", ComparisonPrefix::GreaterOrEqual),
    ("le", ComparisonPrefix::LessOrEqual),
    ("sa", ComparisonPrefix::StartsAfter),
    ("eb", ComparisonPrefix::EndsBefore),
    ("ap", ComparisonPrefix::Approximately),
];

impl ComparisonPrefix {
    /// Splits a value into its prefix and the rest. A value with no prefix asks for equality.
    pub fn split_off(value: &str) -> (Self, &str) {
        for (code, prefix) in PREFIXES {
            if let Some(rest) = value.strip_prefix(code) {
                return (prefix, rest);
            }
        }
        (Self::Equal, value)
    }
}
