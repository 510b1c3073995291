//! Changes in a profile's elements. Snapshots are compared if both sides have one, and differentials otherwise.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{Difference, Side, is_same_text};
use crate::fhir::elements::{Binding, ElementRule, Invariant, TypeRule};
use crate::fhir::{CORE_DEFINITIONS, Canonical};

pub const MEMBERS: &[&str] = &["snapshot", "differential"];

/// A description, and whether it can break a user.
type Notes = Vec<(String, bool)>;

struct Elements {
    all: Vec<ElementRule>,
    places: HashMap<String, usize>,
    /// Those of the differential, and all above them. `None` if there is no differential to tell.
    authored: Option<HashSet<String>>,
}

impl Elements {
    fn read(side: &Side<'_>, view: &str) -> Self {
        let (all, differential) = (
            ElementRule::all_in(&side.resource, view),
            ElementRule::all_in(&side.resource, "differential"),
        );
        let lineage = differential
            .iter()
            .flat_map(|element| lineage(&element.id).map(str::to_owned));
        let places = all
            .iter()
            .enumerate()
            .map(|(place, element)| (element.id.clone(), place))
            .collect();
        Self {
            all,
            places,
            authored: (!differential.is_empty()).then(|| lineage.collect()),
        }
    }

    fn get(&self, id: &str) -> Option<&ElementRule> {
        self.all.get(*self.places.get(id)?)
    }

    /// The topmost of those that the other side lacks. A snapshot lists all of a data type's elements once one of them
    /// is constrained, which says nothing of the others.
    fn beyond<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a ElementRule> {
        let is_own = |id: &str| self.get(id).is_some() && other.get(id).is_none();
        let is_meant = move |element: &&ElementRule| {
            let is_inherited_detail = element.id.matches('.').count() > 1 && !element.is_slice();
            !is_inherited_detail
                || self
                    .authored
                    .as_ref()
                    .is_none_or(|authored| authored.contains(&element.id))
        };
        let is_within_own_slice = move |id: &str| {
            lineage(id)
                .skip(1)
                .any(|above| is_own(above) && self.get(above).is_some_and(ElementRule::is_slice))
        };
        self.all
            .iter()
            .filter(move |element| {
                element.id.contains('.') && is_own(&element.id) && !is_within_own_slice(&element.id)
            })
            .filter(is_meant)
    }
}

/// Itself first. Real ids have a dozen steps at most.
fn lineage(id: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(id), |id| ElementRule::parent_of(id)).take(32)
}

pub fn between(sides: &[Side<'_>; 2]) -> Vec<Difference> {
    let has_snapshots = sides
        .iter()
        .all(|side| side.resource.get("snapshot").is_some());
    let [old, new] = sides.each_ref().map(|side| {
        Elements::read(
            side,
            if has_snapshots {
                "snapshot"
            } else {
                "differential"
            },
        )
    });
    let mut differences = Vec::new();
    let mut add = |element: &ElementRule, notes: Notes| {
        let about = |(description, breaking): (String, bool)| Difference {
            element: Some(element.id.clone()),
            ..Difference::new(description, breaking)
        };
        differences.extend(notes.into_iter().map(about));
    };
    old.beyond(&new)
        .for_each(|gone| add(gone, vec![(format!("{} is removed", noun(gone)), true)]));
    new.beyond(&old)
        .for_each(|added| add(added, vec![arrival(added, has_snapshots)]));
    for (before, after) in new
        .all
        .iter()
        .filter_map(|after| Some((old.get(&after.id)?, after)))
    {
        add(
            after,
            [
                bounds(before, after),
                types(sides, before, after),
                binding(sides, before, after),
                rules(sides, before, after),
            ]
            .concat(),
        );
    }
    differences
}

fn noun(element: &ElementRule) -> &'static str {
    if element.is_slice() {
        "the slice"
    } else {
        "the element"
    }
}

fn arrival(element: &ElementRule, is_of_snapshot: bool) -> (String, bool) {
    let binding = element
        .binding
        .as_ref()
        .filter(|binding| binding.force() >= 2);
    let facts = [
        element.cardinality(),
        element.must_support.then(|| "must support".to_owned()),
        binding.map(|binding| format!("{} binding", binding.strength)),
        element
            .value
            .as_ref()
            .map(|(kind, value)| format!("{kind} {value}")),
    ];
    let facts = Vec::from_iter(facts.into_iter().flatten()).join(", ");
    let is_demanded = element.min > element.base_min.filter(|_| !element.is_slice()).or(Some(0));
    let is_narrowed = element.value.is_some()
        || (!is_of_snapshot && (binding.is_some() || element.max.as_deref() == Some("0")));
    let description = format!("{} is added: {facts}", noun(element))
        .trim_end_matches([':', ' '])
        .to_owned();
    (
        description,
        is_demanded || (is_narrowed && !element.is_slice()),
    )
}

fn bounds(before: &ElementRule, after: &ElementRule) -> Notes {
    let max = |element: &ElementRule| {
        element
            .max
            .as_deref()
            .and_then(|max| max.parse().ok())
            .unwrap_or(u64::MAX)
    };
    let is_tighter = after.min.unwrap_or(0) > before.min.unwrap_or(0) || max(after) < max(before);
    let [old, new] = [before, after].map(|element| {
        element
            .cardinality()
            .unwrap_or_else(|| "inherited".to_owned())
    });
    Vec::from_iter((old != new).then(|| (format!("cardinality {old} → {new}"), is_tighter)))
}

fn types(sides: &[Side<'_>; 2], before: &ElementRule, after: &ElementRule) -> Notes {
    let by_code = |element: &'_ ElementRule| {
        HashMap::<_, _>::from_iter(
            element
                .types
                .iter()
                .map(|rule| (rule.code.clone(), rule.clone())),
        )
    };
    let (old, new) = (by_code(before), by_code(after));
    if old.is_empty() != new.is_empty() {
        let codes = Vec::from_iter(after.types.iter().map(|rule| rule.code.as_str())).join(", ");
        return vec![if new.is_empty() {
            ("its types are no longer limited".to_owned(), false)
        } else {
            (format!("its type is limited to {codes}"), true)
        }];
    }
    let gone = before
        .types
        .iter()
        .filter(|rule| !new.contains_key(&rule.code));
    let mut notes =
        Vec::from_iter(gone.map(|rule| (format!("the type {} is removed", rule.code), true)));
    for rule in &after.types {
        let Some(TypeRule {
            profiles, targets, ..
        }) = old.get(&rule.code)
        else {
            notes.push((format!("the type {} is added", rule.code), false));
            continue;
        };
        notes.extend(choices(sides, "profile", profiles, &rule.profiles));
        notes.extend(choices(sides, "target", targets, &rule.targets));
    }
    notes
}

/// Of such a list one must be met, unless it is empty.
fn choices(
    sides: &[Side<'_>; 2],
    noun: &str,
    old: &BTreeSet<Canonical>,
    new: &BTreeSet<Canonical>,
) -> Notes {
    let [old_urls, new_urls] = [old, new]
        .map(|all| BTreeSet::from_iter(all.iter().map(|canonical| canonical.url.as_str())));
    let is_open = |urls: &BTreeSet<&str>| {
        urls.is_empty() || urls.contains(format!("{CORE_DEFINITIONS}Resource").as_str())
    };
    let names = |own: &BTreeSet<&str>, other: &BTreeSet<&str>| {
        Vec::from_iter(own.difference(other).map(|url| {
            url.rsplit_once("/StructureDefinition/")
                .map_or(*url, |(_, name)| name)
        }))
        .join(", ")
    };
    let change = match (names(&old_urls, &new_urls), names(&new_urls, &old_urls)) {
        (gone, added) if gone.is_empty() && added.is_empty() => None,
        (gone, added) if gone.is_empty() => Some((
            format!("{noun} added: {added}"),
            old_urls.is_empty() && !is_open(&new_urls),
        )),
        (gone, added) if added.is_empty() => {
            Some((format!("{noun} removed: {gone}"), !is_open(&new_urls)))
        }
        (gone, added) if gone == added => {
            Some((format!("{noun} {gone} is now that of another guide"), true))
        }
        (gone, added) => Some((format!("{noun} {gone} → {added}"), !is_open(&new_urls))),
    };
    let moved = old
        .iter()
        .zip(new)
        .filter(|(one, other)| one.url == other.url && is_moved(sides, one, other));
    change
        .into_iter()
        .chain(moved.map(|(one, other)| (format!("{noun} {one} → {other}"), false)))
        .collect()
}

/// Whether both name a version, and these differ by more than the package's own.
fn is_moved(sides: &[Side<'_>; 2], old: &Canonical, new: &Canonical) -> bool {
    old.version.is_some()
        && new.version.is_some()
        && !is_same_text(sides, &old.to_string(), &new.to_string())
}

fn binding(sides: &[Side<'_>; 2], before: &ElementRule, after: &ElementRule) -> Notes {
    let target = |binding: &Binding| {
        binding
            .value_set
            .as_ref()
            .map_or("no value set".to_owned(), ToString::to_string)
    };
    let (old, new) = match (&before.binding, &after.binding) {
        (None, None) => return Vec::new(),
        (None, Some(new)) => {
            return vec![(
                format!("a binding is added: {}, to {}", new.strength, target(new)),
                new.force() >= 2,
            )];
        }
        (Some(old), None) => {
            return vec![(format!("the binding to {} is removed", target(old)), false)];
        }
        (Some(old), Some(new)) => (old, new),
    };
    let mut notes = Notes::new();
    if old.strength != new.strength {
        notes.push((
            format!("binding {} → {}", old.strength, new.strength),
            new.force() > old.force() && new.force() >= 2,
        ));
    }
    let is_another =
        old.value_set.as_ref().map(|own| &own.url) != new.value_set.as_ref().map(|own| &own.url);
    if is_another
        || old
            .value_set
            .iter()
            .zip(&new.value_set)
            .any(|(one, other)| is_moved(sides, one, other))
    {
        notes.push((
            format!("value set {} → {}", target(old), target(new)),
            is_another && new.force() >= 2,
        ));
    }
    notes
}

fn rules(sides: &[Side<'_>; 2], before: &ElementRule, after: &ElementRule) -> Notes {
    let mut notes = Notes::new();
    let flags = [
        ("must support", before.must_support, after.must_support),
        ("a modifier", before.is_modifier, after.is_modifier),
    ];
    for (flag, _, is_set) in flags.into_iter().filter(|(_, old, new)| old != new) {
        notes.push((
            format!("it is {} {flag}", if is_set { "now" } else { "no longer" }),
            is_set && flag == "a modifier",
        ));
    }
    match (&before.value, &after.value) {
        (Some((_, old)), Some((_, new)))
            if is_same_text(sides, old.trim_matches('"'), new.trim_matches('"')) => {}
        (Some((_, old)), Some((kind, new))) => {
            notes.push((format!("the {kind} value {old} → {new}"), true))
        }
        (None, Some((kind, new))) => notes.push((format!("a {kind} value is added: {new}"), true)),
        (Some((kind, old)), None) => {
            notes.push((format!("the {kind} value {old} is removed"), false))
        }
        (None, None) => {}
    }
    let is_closed = |element: &ElementRule| {
        element
            .slicing
            .as_ref()
            .is_some_and(|slicing| slicing.rules == "closed")
    };
    if is_closed(before) != is_closed(after) {
        notes.push((
            format!(
                "its slicing is {} closed",
                if is_closed(after) { "now" } else { "no longer" }
            ),
            is_closed(after),
        ));
    }
    let [old, new] = [before, after].map(|element| {
        HashMap::<_, _>::from_iter(element.invariants.iter().map(|rule| (&rule.key, rule)))
    });
    let logic = |rule: &Invariant| {
        rule.expression
            .as_ref()
            .map(|expression| expression.replace(char::is_whitespace, ""))
    };
    for rule in &after.invariants {
        let verb = match old.get(&rule.key) {
            None => "added",
            Some(earlier) if earlier.is_error != rule.is_error && rule.is_error => "now an error",
            Some(earlier) if logic(earlier) != logic(rule) => "rewritten",
            Some(_) => continue,
        };
        notes.push((
            format!("the invariant {} is {verb}: {}", rule.key, rule.human),
            rule.is_error,
        ));
    }
    let gone = before
        .invariants
        .iter()
        .filter(|rule| !new.contains_key(&rule.key));
    notes.extend(gone.map(|rule| (format!("the invariant {} is removed", rule.key), false)));
    notes
}
