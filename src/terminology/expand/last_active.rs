//! The parameter `lastActiveVersion`: a code that a value set lists, and that has become inactive,
//! is shown in the last version of its system in which it was active.

use std::collections::HashSet;

use crate::error::Result;
use crate::fhir::{Canonical, VersionKey};
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::plan::{CodeSelector, ValueSetMember};

/// Replaces such members, and returns the urls of their systems.
pub fn use_last_active_versions(
    context: &EvaluationContext<'_>,
    selector: &CodeSelector<'_>,
    members: &mut [ValueSetMember],
) -> Result<HashSet<String>> {
    let mut changed_systems = HashSet::new();
    for member in members {
        if member.listed_concept().is_none() || !member.is_inactive() {
            continue;
        }
        if let Some(active) = find_last_active(context, selector, member)? {
            changed_systems.insert(member.selection.url().to_owned());
            *member = active;
        }
    }
    Ok(changed_systems)
}

fn find_last_active(
    context: &EvaluationContext<'_>,
    selector: &CodeSelector<'_>,
    member: &ValueSetMember,
) -> Result<Option<ValueSetMember>> {
    let url = member.selection.url();
    let current = member.selection.version().map(VersionKey::guess);

    let copies = context
        .resources
        .copies_with_codes(url, None, context.base_context)?;
    let mut earlier_versions: Vec<_> = copies
        .iter()
        .filter_map(|copy| copy.head().version.as_deref())
        .filter(|version| Some(VersionKey::guess(version)) < current)
        .collect();
    earlier_versions.sort_by_cached_key(|version| VersionKey::guess(version));

    for version in earlier_versions.into_iter().rev() {
        context.deadline().check()?;
        let selection = selector.select_whole_system(&Canonical::new(url, Some(version)), None)?;
        let earlier = ValueSetMember::look_up(&selection, member.code());
        if earlier.concept().is_some() && !earlier.is_inactive() {
            return Ok(Some(earlier));
        }
    }
    Ok(None)
}
