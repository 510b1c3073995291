//! The languages that a caller wants displays in, written as in `Accept-Language`.

use crate::text::strip_prefix_ignoring_case;

const MAX_LANGUAGES: usize = 50;
const MAX_SUBTAG_LENGTH: usize = 8;
/// How many ranks each wanted language has. The last is for a text in no stated language.
const RANKS_PER_LANGUAGE: usize = 4;

/// A caller's preference among languages. The default accepts every language equally.
#[derive(Clone, Default)]
pub struct Languages {
    /// The preference as it was written, which is empty if the caller stated none.
    pub text: String,
    /// The wanted language tags, the most wanted first. `*` stands for any language.
    wanted: Vec<String>,
    /// Whether `*;q=0` forbids falling back on a language that is not wanted.
    pub forbids_fallback: bool,
}

/// One item of the list, such as `de;q=0.8`.
struct WeightedLanguage {
    tag: String,
    weight: f32,
}

impl Languages {
    /// Returns `None` if the list is empty, too long or malformed.
    pub fn parse(text: &str) -> Option<Self> {
        let mut items = Vec::new();
        for item in text.split(',').map(str::trim) {
            if item.is_empty() {
                continue;
            }
            if items.len() == MAX_LANGUAGES {
                return None;
            }
            items.push(WeightedLanguage::parse(item)?);
        }
        if items.is_empty() {
            return None;
        }

        items.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let forbids_fallback = items
            .iter()
            .any(|item| item.tag == "*" && item.weight == 0.0);
        items.retain(|item| item.weight > 0.0);
        Some(Self {
            text: text.trim().to_owned(),
            wanted: items.into_iter().map(|item| item.tag).collect(),
            forbids_fallback,
        })
    }

    /// Whether the caller stated a preference.
    pub fn is_stated(&self) -> bool {
        !self.text.is_empty()
    }

    /// How well a text in this language suits the caller. Lower is better, and `None` is unwanted.
    ///
    /// A text in no stated language may be in any, so it is wanted, but least of all.
    pub fn rank(&self, language: Option<&str>) -> Option<usize> {
        if self.wanted.is_empty() {
            return Some(0);
        }
        for (position, wanted) in self.wanted.iter().enumerate() {
            let best_rank = position * RANKS_PER_LANGUAGE;
            if wanted == "*" {
                return Some(best_rank);
            }
            let Some(language) = language else {
                return Some(self.wanted.len() * RANKS_PER_LANGUAGE - 1);
            };

            if language.eq_ignore_ascii_case(wanted) {
                return Some(best_rank);
            }
            if is_variant_of(language, wanted) {
                return Some(best_rank + 1);
            }
            if is_variant_of(wanted, language) {
                return Some(best_rank + 2);
            }
        }
        None
    }
}

impl WeightedLanguage {
    fn parse(item: &str) -> Option<Self> {
        let (tag, quality) = item.split_once(';').unwrap_or((item, "q=1"));
        let quality = quality.trim().to_ascii_lowercase();
        let weight: f32 = quality.strip_prefix("q=")?.trim().parse().ok()?;
        let tag = tag.trim().replace('_', "-");

        let is_valid = (tag == "*" || is_well_formed(&tag)) && (0.0..=1.0).contains(&weight);
        is_valid.then_some(Self { tag, weight })
    }
}

fn is_well_formed(tag: &str) -> bool {
    tag.starts_with(|c: char| c.is_ascii_alphabetic()) && tag.split('-').all(is_subtag)
}

fn is_subtag(subtag: &str) -> bool {
    (1..=MAX_SUBTAG_LENGTH).contains(&subtag.len())
        && subtag.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

/// Whether `tag` narrows `general`, as `de-CH` narrows `de`.
fn is_variant_of(tag: &str, general: &str) -> bool {
    strip_prefix_ignoring_case(tag, general).is_some_and(|rest| rest.starts_with('-'))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_exact_tag_beats_a_variant_which_beats_a_general_tag_which_beats_none() {
        let languages = Languages::parse("de-CH").unwrap();

        let ranks = [Some("de-ch"), Some("de-CH-1996"), Some("de"), None]
            .map(|language| languages.rank(language));

        assert_eq!(ranks, [Some(0), Some(1), Some(2), Some(3)]);
    }

    #[test]
    fn a_malformed_list_is_refused() {
        for text in [
            "",
            ",",
            "de;q=2",
            "de;0.5",
            "1de",
            "de--CH",
            &"de,".repeat(51),
        ] {
            assert!(Languages::parse(text).is_none(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn the_heavier_language_ranks_first_and_one_of_no_weight_is_not_wanted(
            german in 0..=10,
            french in 0..=10,
            space in " ?",
        ) {
            let german_weight = german as f32 / 10.0;
            let french_weight = french as f32 / 10.0;
            let text =
                format!("de;{space}q={german_weight},{space}fr;Q={french_weight}, nl;q=0.01");

            let languages = Languages::parse(&text).unwrap();

            let german_rank = languages.rank(Some("DE-ch"));
            let french_rank = languages.rank(Some("fr"));
            prop_assert_eq!(german_rank.is_some(), german > 0);
            prop_assert_eq!(french_rank.is_some(), french > 0);
            prop_assert_eq!(languages.rank(Some("den")), None);
            if german > 0 && french > 0 {
                prop_assert_eq!(german_rank < french_rank, german >= french);
            }
        }
    }
}
