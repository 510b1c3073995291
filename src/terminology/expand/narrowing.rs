//! The parameters of `$expand` that take members away: `exclude-system`, `excludeNotForUI` and
//! `filter`.

use std::collections::HashSet;

use crate::error::Result;
use crate::fhir::search::fold;
use crate::fhir::{Canonical, version_matches};
use crate::terminology::deadline::Deadline;
use crate::terminology::displays::names_of;
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::plan::ValueSetMember;

/// Returns the members that the request wants, in the same order.
pub fn apply_request_filters(
    context: &EvaluationContext<'_>,
    mut members: Vec<ValueSetMember>,
) -> Result<Vec<ValueSetMember>> {
    for system in context
        .parameters
        .texts("exclude-system")
        .map(Canonical::parse)
    {
        members.retain(|member| !is_of_system(member, &system));
        context.deadline().check()?;
    }
    if context.is_set("excludeNotForUI")? {
        members.retain(|member| !member.is_abstract());
    }
    match context.parameters.text("filter") {
        Some(text) => keep_matching_text(members, text, context.deadline()),
        None => Ok(members),
    }
}

fn is_of_system(member: &ValueSetMember, system: &Canonical) -> bool {
    let selection = &member.selection;
    let version = system.version.as_deref();
    selection.url() == system.url
        && version.is_none_or(|version| version_matches(version, selection.version()))
}

/// Keeps the members that have every word in their code, or in one display or designation.
fn keep_matching_text(
    members: Vec<ValueSetMember>,
    text: &str,
    deadline: &Deadline,
) -> Result<Vec<ValueSetMember>> {
    let text = fold(text);
    let words: HashSet<_> = text.split(' ').collect();

    let mut kept = Vec::new();
    for member in members {
        deadline.check()?;
        if has_all_words(member.code(), &words)
            || names_of(&member)
                .iter()
                .any(|name| has_all_words(name.text(), &words))
        {
            kept.push(member);
        }
    }
    Ok(kept)
}

/// Case and accents do not count. The words must be folded already.
fn has_all_words(text: &str, words: &HashSet<&str>) -> bool {
    let text = fold(text);
    words.iter().all(|word| text.contains(word))
}
