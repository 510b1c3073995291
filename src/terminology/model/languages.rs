//! The languages that a caller wants displays in, written as in `Accept-Language`.

const MAX_LANGUAGES: usize = 50;

#[derive(Clone, Default)]
pub struct Languages {
    /// As it was written. Empty if none was asked for.
    pub text: String,
    /// The most wanted first. `*` stands for any.
    wanted: Vec<String>,
    /// Whether `*;q=0` forbids falling back on another.
    pub is_strict: bool,
}

impl Languages {
    pub fn parse(text: &str) -> Option<Self> {
        let mut weighted = Vec::new();
        for item in text
            .split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
        {
            let (tag, weight) = item.split_once(';').unwrap_or((item, "q=1"));
            let weight: f32 = weight
                .trim()
                .to_ascii_lowercase()
                .strip_prefix("q=")?
                .trim()
                .parse()
                .ok()?;
            let tag = tag.trim().replace('_', "-");
            let is_subtag = |subtag: &str| {
                (1..=8).contains(&subtag.len())
                    && subtag.bytes().all(|byte| byte.is_ascii_alphanumeric())
            };
            let is_tag = tag == "*"
                || (tag.split('-').all(is_subtag)
                    && tag.starts_with(|c: char| c.is_ascii_alphabetic()));
            (is_tag && (0.0..=1.0).contains(&weight) && weighted.len() < MAX_LANGUAGES)
                .then(|| weighted.push((tag, weight)))?;
        }
        weighted.sort_by(|a, b| b.1.total_cmp(&a.1));
        let is_strict = weighted
            .iter()
            .any(|(tag, weight)| tag == "*" && *weight == 0.0);
        let wanted = weighted
            .iter()
            .filter(|(_, weight)| *weight > 0.0)
            .map(|(tag, _)| tag.clone())
            .collect();
        (!weighted.is_empty()).then(|| Self {
            text: text.trim().to_owned(),
            wanted,
            is_strict,
        })
    }

    /// Lower is better, and `None` is not wanted. A text in no stated language may be in any.
    pub fn rank(&self, language: Option<&str>) -> Option<usize> {
        const CLOSENESSES: usize = 4;
        if self.wanted.is_empty() {
            return Some(0);
        }
        self.wanted.iter().enumerate().find_map(|(place, wanted)| {
            let closeness = match language {
                _ if wanted == "*" => 0,
                Some(language) if language.eq_ignore_ascii_case(wanted) => 0,
                Some(language) if is_variety_of(language, wanted) => 1,
                Some(language) if is_variety_of(wanted, language) => 2,
                Some(_) => return None,
                None => return Some(self.wanted.len() * CLOSENESSES - 1),
            };
            Some(place * CLOSENESSES + closeness)
        })
    }
}

/// As `de-CH` is of `de`.
fn is_variety_of(tag: &str, general: &str) -> bool {
    crate::text::strip_prefix_ignoring_case(tag, general).is_some_and(|rest| rest.starts_with('-'))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn the_heavier_language_ranks_first_and_one_of_no_weight_is_not_wanted(german in 0..=10, french in 0..=10, space in " ?") {
            let text = format!("de;{space}q={},{space}fr;Q={}, nl;q=0.01", german as f32 / 10.0, french as f32 / 10.0);
            let languages = Languages::parse(&text).unwrap();
            let [de, fr] = ["DE-ch", "fr"].map(|tag| languages.rank(Some(tag)));
            prop_assert_eq!((de.is_some(), fr.is_some(), languages.rank(Some("den"))), (german > 0, french > 0, None));
            prop_assert!(german == 0 || french == 0 || (de < fr) == (german >= french));
        }
    }
}
