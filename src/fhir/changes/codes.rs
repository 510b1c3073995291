//! Changes in value sets and code systems.

use std::collections::{BTreeMap, HashSet};

use super::{Difference, Side, is_same_text};
use crate::fhir::{Canonical, Choice, Clause, Members};

/// By whether each is an exclusion, and by what it names.
type Clauses = BTreeMap<(bool, String), Clause>;

pub fn of_value_sets(sides: &[Side<'_>; 2]) -> Vec<Difference> {
    let has = |member| sides.iter().all(|side| side.resource.get(member).is_some());
    let [old, new] = sides
        .each_ref()
        .map(|side| clauses(&side.resource, has("compose") || !has("expansion")));
    let is_whole = |clause: &&Clause| {
        !clause.is_exclusion && matches!(clause.choice, Choice::All) && clause.value_sets.is_empty()
    };
    let whole: HashSet<_> = new
        .values()
        .filter(is_whole)
        .filter_map(|clause| Some(&clause.system.as_ref()?.url))
        .collect();
    let (mut differences, mut moved) = (Vec::new(), BTreeMap::new());
    for (key, before) in &old {
        let Some(after) = new.get(key) else {
            let is_still_in = before
                .system
                .as_ref()
                .is_some_and(|system| whole.contains(&system.url));
            let verb = match (before.is_exclusion, is_still_in) {
                (true, _) => "no longer excludes",
                (false, true) => "no longer lists",
                (false, false) => "removes",
            };
            differences.push(Difference::new(
                format!("{verb} {}", with_display(before)),
                verb == "removes",
            ));
            continue;
        };
        differences.extend(redisplay(&before.choice, &after.choice));
        let named = before
            .system
            .iter()
            .chain(&before.value_sets)
            .zip(after.system.iter().chain(&after.value_sets));
        moved.extend(named.filter(|(one, other)| {
            one != other && !is_same_text(sides, &one.to_string(), &other.to_string())
        }));
    }
    for (_, added) in new.iter().filter(|(key, _)| !old.contains_key(key)) {
        let verb = if added.is_exclusion {
            "now excludes"
        } else {
            "adds"
        };
        differences.push(Difference::new(
            format!("{verb} {}", with_display(added)),
            added.is_exclusion,
        ));
    }
    differences.extend(moved.into_iter().map(|(before, after)| {
        Difference::new(format!("takes {after} in place of {before}"), false)
    }));
    differences
}

fn clauses(value_set: &Members<'_>, by_definition: bool) -> Clauses {
    let mut clauses = Clauses::new();
    let mut add =
        |clause: Clause| drop(clauses.insert((clause.is_exclusion, clause.to_string()), clause));
    if by_definition {
        Clause::each_in(value_set, &mut add);
    } else {
        value_set.select("expansion contains+", &mut |member| {
            let member = member.members();
            let system = member
                .text("system")
                .map(|system| Canonical::new(&system, None));
            add(Clause {
                is_exclusion: false,
                system,
                value_sets: Vec::new(),
                choice: Choice::code(&member),
            });
        });
    }
    clauses
}

pub fn of_code_systems(old: &Members<'_>, new: &Members<'_>) -> Vec<Difference> {
    let [old, new] = [old, new].map(|code_system| {
        let mut concepts = BTreeMap::new();
        code_system.select("concept+", &mut |concept| {
            let clause = Clause {
                is_exclusion: false,
                system: None,
                value_sets: Vec::new(),
                choice: Choice::code(&concept.members()),
            };
            concepts.insert(clause.to_string(), clause);
        });
        concepts
    });
    let kept_or_gone = old.iter().filter_map(|(key, before)| match new.get(key) {
        Some(after) => redisplay(&before.choice, &after.choice),
        None => Some(Difference::new(
            format!("removes {}", with_display(before)),
            true,
        )),
    });
    let added = new.iter().filter(|(key, _)| !old.contains_key(*key));
    kept_or_gone
        .chain(
            added.map(|(_, after)| Difference::new(format!("adds {}", with_display(after)), false)),
        )
        .collect()
}

fn with_display(clause: &Clause) -> String {
    match &clause.choice {
        Choice::Code {
            display: Some(display),
            ..
        } => format!("{clause} ({display})"),
        _ => clause.to_string(),
    }
}

fn redisplay(before: &Choice, after: &Choice) -> Option<Difference> {
    let (
        Choice::Code {
            code,
            display: Some(old),
        },
        Choice::Code {
            display: Some(new), ..
        },
    ) = (before, after)
    else {
        return None;
    };
    (old != new).then(|| {
        Difference::new(
            format!("the code {code} is shown as \"{new}\", and was \"{old}\""),
            false,
        )
    })
}
