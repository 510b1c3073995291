//! Checks whether the display of a coding is one that its code has.

use crate::terminology::displays::{ConceptName, names_of};
use crate::terminology::issues::Issue;
use crate::terminology::model::{Coding, Languages};
use crate::terminology::plan::ValueSetMember;

/// How many valid displays an issue suggests.
const MAX_SUGGESTIONS: usize = 5;

/// Returns the issue with a coding's display, if there is one.
///
/// Only a code system can call a display wrong, and only if it has a name for the code. Case does
/// not count, as in HL7's validator.
pub fn check_display(
    member: &ValueSetMember,
    coding: &Coding,
    languages: &Languages,
) -> Option<Issue> {
    let display = coding.display.as_deref()?;
    member.concept()?;

    let (in_wanted_language, in_other_language): (Vec<_>, Vec<_>) = names_of(member)
        .into_iter()
        .filter(ConceptName::can_be_display)
        .partition(|name| languages.rank(name.language).is_some());

    if !in_wanted_language.is_empty() {
        return check_in_wanted_language(display, coding, &in_wanted_language);
    }
    if in_other_language.is_empty() {
        return None;
    }

    // With no name in a wanted language, one in the code system's own language is accepted.
    let code_system = member.selection.code_system();
    let own_language = code_system.and_then(|system| system.metadata.language.as_deref());
    let lowercase = display.to_lowercase();
    let is_in_own_language = in_other_language
        .iter()
        .any(|name| name.language == own_language && name.text().to_lowercase() == lowercase);
    if is_in_own_language {
        return Some(Issue::display_in_default_language(
            display,
            coding,
            &languages.text,
        ));
    }
    let valid = suggest(&in_other_language);
    Some(Issue::wrong_display_in_any_language(
        display,
        coding,
        &languages.text,
        valid,
    ))
}

fn check_in_wanted_language(
    display: &str,
    coding: &Coding,
    names: &[ConceptName<'_>],
) -> Option<Issue> {
    let lowercase = display.to_lowercase();
    let mut is_outdated = false;
    for name in names {
        if name.text().to_lowercase() == lowercase {
            if !name.designation.is_outdated() {
                return None;
            }
            is_outdated = true;
        }
    }

    let valid = suggest(names);
    Some(if is_outdated {
        Issue::outdated_display(display, coding, valid)
    } else if names
        .iter()
        .any(|name| has_same_words(&name.text().to_lowercase(), &lowercase))
    {
        Issue::wrong_spacing(display, coding, valid)
    } else {
        Issue::wrong_display(display, coding, valid)
    })
}

fn has_same_words(one: &str, other: &str) -> bool {
    one.split_whitespace().eq(other.split_whitespace())
}

/// Lists the first few names that are not outdated, for a message.
fn suggest(names: &[ConceptName<'_>]) -> String {
    let quoted: Vec<_> = names
        .iter()
        .filter(|name| !name.designation.is_outdated())
        .take(MAX_SUGGESTIONS)
        .map(|name| format!("'{}'", name.text()))
        .collect();
    if quoted.is_empty() {
        "none".to_owned()
    } else {
        quoted.join(" or ")
    }
}
