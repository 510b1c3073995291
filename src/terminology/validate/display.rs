//! Whether a display is right for a code.

use crate::terminology::issues::Issue;
use crate::terminology::model::{Coding, Languages};
use crate::terminology::naming::Name;
use crate::terminology::plan::Member;

const MOST_SUGGESTED: usize = 5;

/// Only a code system can call a display wrong, and only if it has one. Case does not count, as in HL7's validator.
pub fn check(member: &Member, coding: &Coding, languages: &Languages) -> Option<Issue> {
    let (display, _) = coding.display.as_deref().zip(member.concept())?;
    let mut names = member.names();
    names.retain(Name::may_be_shown);
    let (wanted, others): (Vec<_>, Vec<_>) = names
        .into_iter()
        .partition(|name| languages.rank(name.language).is_some());
    let folded = display.to_lowercase();
    let is_it = |name: &&Name<'_>| name.text().to_lowercase() == folded;

    if wanted.is_empty() {
        let own_language = member
            .selection
            .held()
            .and_then(|held| held.about.language.as_deref());
        return match others
            .iter()
            .filter(is_it)
            .any(|name| name.language == own_language)
        {
            true => Some(Issue::display_in_default_language(
                display,
                coding,
                &languages.text,
            )),
            false if others.is_empty() => None,
            false => Some(Issue::wrong_display_in_any_language(
                display,
                coding,
                &languages.text,
                suggest(&others),
            )),
        };
    }
    let has_same_words = |name: &Name<'_>| {
        name.text()
            .to_lowercase()
            .split_whitespace()
            .eq(folded.split_whitespace())
    };
    match wanted
        .iter()
        .filter(is_it)
        .map(|name| name.designation.is_outdated())
        .min()
    {
        Some(false) => None,
        Some(true) => Some(Issue::outdated_display(display, coding, suggest(&wanted))),
        None if wanted.iter().any(has_same_words) => {
            Some(Issue::wrong_spacing(display, coding, suggest(&wanted)))
        }
        None => Some(Issue::wrong_display(display, coding, suggest(&wanted))),
    }
}

fn suggest(names: &[Name<'_>]) -> String {
    let current = names
        .iter()
        .filter(|name| !name.designation.is_outdated())
        .take(MOST_SUGGESTED);
    let quoted: Vec<_> = current.map(|name| format!("'{}'", name.text())).collect();
    if quoted.is_empty() {
        "none".to_owned()
    } else {
        quoted.join(" or ")
    }
}
