//! Finds the codes that a new version of a value set or a code system adds, removes or relabels.

use std::collections::{BTreeMap, HashSet};

use super::difference::Difference;
use super::pair::VersionPair;
use crate::fhir::canonical::Canonical;
use crate::fhir::compose::{CodeSelection, ComposeClause};
use crate::fhir::raw::RawObject;

/// Identifies a clause across versions. Inclusions sort before exclusions.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ClauseKey {
    is_exclusion: bool,
    /// What the clause selects, without versions or displays.
    description: String,
}

type ClausesByKey = BTreeMap<ClauseKey, ComposeClause>;

/// Compares two value sets by their definitions, or by their expansions if only those are in both.
pub(super) fn compare_value_sets(pair: &VersionPair<'_>) -> Vec<Difference> {
    let read = if pair.both_have("expansion") && !pair.both_have("compose") {
        clauses_of_expansion
    } else {
        clauses_of_definition
    };
    let old = read(&pair.old.resource);
    let new = read(&pair.new.resource);
    let whole_systems: HashSet<_> = new.values().filter_map(whole_system).collect();

    let mut differences = Vec::new();
    // Many clauses name the same system, so each change of version is reported only once.
    let mut changed_versions = BTreeMap::new();
    for (key, old_clause) in &old {
        let Some(new_clause) = new.get(key) else {
            differences.push(describe_removal(old_clause, &whole_systems));
            continue;
        };
        differences.extend(describe_new_display(old_clause, new_clause));

        for (before, after) in canonicals_in(old_clause).zip(canonicals_in(new_clause)) {
            if before != after && !pair.is_same_text(&before.to_string(), &after.to_string()) {
                changed_versions.insert(before, after);
            }
        }
    }

    differences.extend(describe_additions(&old, &new));
    for (before, after) in changed_versions {
        differences.push(Difference::compatible(format!(
            "takes {after} in place of {before}"
        )));
    }
    differences
}

/// Compares the concepts of two code systems, wherever they stand in the hierarchy.
pub(super) fn compare_code_systems(pair: &VersionPair<'_>) -> Vec<Difference> {
    let old = clauses_of_code_system(&pair.old.resource);
    let new = clauses_of_code_system(&pair.new.resource);

    let mut differences = Vec::new();
    for (key, old_clause) in &old {
        match new.get(key) {
            Some(new_clause) => differences.extend(describe_new_display(old_clause, new_clause)),
            None => differences.push(describe_removal(old_clause, &HashSet::new())),
        }
    }
    differences.extend(describe_additions(&old, &new));
    differences
}

fn clauses_of_definition(value_set: &RawObject<'_>) -> ClausesByKey {
    let mut clauses = ClausesByKey::new();
    ComposeClause::visit_all(value_set, &mut |clause| insert(&mut clauses, clause));
    clauses
}

fn clauses_of_expansion(value_set: &RawObject<'_>) -> ClausesByKey {
    let mut clauses = ClausesByKey::new();
    value_set.select("expansion contains+", &mut |concept| {
        let concept = concept.members();
        let system = concept
            .text("system")
            .map(|system| Canonical::new(&system, None));
        insert(&mut clauses, ComposeClause::of_concept(system, &concept));
    });
    clauses
}

fn clauses_of_code_system(code_system: &RawObject<'_>) -> ClausesByKey {
    let mut clauses = ClausesByKey::new();
    code_system.select("concept+", &mut |concept| {
        insert(
            &mut clauses,
            ComposeClause::of_concept(None, &concept.members()),
        );
    });
    clauses
}

fn insert(clauses: &mut ClausesByKey, clause: ComposeClause) {
    let key = ClauseKey {
        is_exclusion: clause.is_exclusion,
        description: clause.to_string(),
    };
    clauses.insert(key, clause);
}

/// The url of a clause's system, if the clause includes all of that system's codes.
fn whole_system(clause: &ComposeClause) -> Option<&str> {
    let system = clause.system.as_ref()?;
    let includes_all = !clause.is_exclusion
        && matches!(clause.selection, CodeSelection::All)
        && clause.value_sets.is_empty();
    includes_all.then_some(&system.url)
}

/// The system and the value sets that a clause names, with their versions.
fn canonicals_in(clause: &ComposeClause) -> impl Iterator<Item = &Canonical> {
    clause.system.iter().chain(&clause.value_sets)
}

/// Describes a clause that is gone. No code is lost if its system is among `whole_systems`, which
/// the new version includes in full.
fn describe_removal(clause: &ComposeClause, whole_systems: &HashSet<&str>) -> Difference {
    let codes = with_display(clause);
    let is_still_included = clause
        .system
        .as_ref()
        .is_some_and(|system| whole_systems.contains(system.url.as_str()));

    if clause.is_exclusion {
        Difference::compatible(format!("no longer excludes {codes}"))
    } else if is_still_included {
        Difference::compatible(format!("no longer lists {codes}"))
    } else {
        Difference::breaking(format!("removes {codes}"))
    }
}

/// Describes the clauses that only the new version has.
fn describe_additions(old: &ClausesByKey, new: &ClausesByKey) -> Vec<Difference> {
    let mut differences = Vec::new();
    for (key, clause) in new {
        if old.contains_key(key) {
            continue;
        }
        let codes = with_display(clause);
        if clause.is_exclusion {
            differences.push(Difference::breaking(format!("now excludes {codes}")));
        } else {
            differences.push(Difference::compatible(format!("adds {codes}")));
        }
    }
    differences
}

/// Describes a change in the display of a code, if both versions give it one.
fn describe_new_display(old: &ComposeClause, new: &ComposeClause) -> Option<Difference> {
    let CodeSelection::Code { code, .. } = &old.selection else {
        return None;
    };
    let old_display = display_of(old)?;
    let new_display = display_of(new)?;
    if old_display == new_display {
        return None;
    }
    Some(Difference::compatible(format!(
        "the code {code} is shown as \"{new_display}\", and was \"{old_display}\""
    )))
}

fn with_display(clause: &ComposeClause) -> String {
    match display_of(clause) {
        Some(display) => format!("{clause} ({display})"),
        None => clause.to_string(),
    }
}

fn display_of(clause: &ComposeClause) -> Option<&str> {
    match &clause.selection {
        CodeSelection::Code { display, .. } => display.as_deref(),
        _ => None,
    }
}
