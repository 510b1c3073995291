//! The search parameters `valueset`, `library` and `artifact`. Each names a resource, and matches
//! the resources that it refers to.

use std::collections::{BTreeSet, HashSet};

use crate::error::{Error, ErrorKind, Result};
use crate::fhir::Canonical;
use crate::fhir::search::TermCondition;
use crate::repository::view::CallerView;

/// The most resources that `artifact` may lead to. It is ten times the largest real manifest.
const MAX_REACHABLE: usize = 10_000;

/// Whether a search is for value sets. A value set also matches by referring to the named resource,
/// which a code system cannot do.
#[derive(Clone, Copy, PartialEq)]
pub enum SearchedTypes {
    WithValueSets,
    WithoutValueSets,
}

/// Makes the condition for one value of `valueset`, `library` or `artifact`.
pub fn condition(
    view: &CallerView,
    parameter: &str,
    value: &str,
    searched: SearchedTypes,
) -> Result<TermCondition> {
    let named = Canonical::parse(value);

    // A resource matches if it refers to one of these...
    let mut referred_to = BTreeSet::new();
    if searched == SearchedTypes::WithValueSets && parameter != "library" {
        if parameter != "valueset" {
            referred_to = reachable(&named, |next| direct_dependants(view, next))?;
        }
        referred_to.insert(named.clone());
    }

    // ...or if it is one of these.
    let dependencies = match parameter {
        "valueset" => direct_dependencies(view, &named, Some("ValueSet"))?,
        "library" => direct_dependencies(view, &named, Some("Library"))?,
        _ => reachable(&named, |next| direct_dependencies(view, next, None))?,
    };

    let mut alternatives: Vec<_> = dependencies
        .iter()
        .map(TermCondition::has_canonical)
        .collect();
    alternatives.extend(referred_to.iter().map(TermCondition::depends_on));
    Ok(TermCondition::AnyOf(alternatives))
}

/// Returns what the copies of a canonical refer to, looking only at one type if that is given.
fn direct_dependencies(
    view: &CallerView,
    canonical: &Canonical,
    resource_type: Option<&str>,
) -> Result<BTreeSet<Canonical>> {
    let mut conditions = vec![TermCondition::has_canonical(canonical)];
    if let Some(resource_type) = resource_type {
        conditions.push(TermCondition::of_type(resource_type));
    }

    let mut dependencies = BTreeSet::new();
    let mut seen = HashSet::new();
    for hit in view.copies(conditions)? {
        if seen.insert(hit.identity) {
            dependencies.extend(view.store.outline(&hit)?.dependencies().cloned());
        }
    }
    Ok(dependencies)
}

/// Returns the canonicals of the resources that refer to this one.
fn direct_dependants(view: &CallerView, canonical: &Canonical) -> Result<BTreeSet<Canonical>> {
    let hits = view.copies([TermCondition::depends_on(canonical)])?;
    Ok(hits.iter().filter_map(|hit| hit.head.canonical()).collect())
}

/// Returns all that is one or more steps from `start`, where `neighbours` gives a single step.
fn reachable(
    start: &Canonical,
    neighbours: impl Fn(&Canonical) -> Result<BTreeSet<Canonical>>,
) -> Result<BTreeSet<Canonical>> {
    let mut reached = BTreeSet::new();
    let mut to_visit = vec![start.clone()];
    while let Some(next) = to_visit.pop() {
        for neighbour in neighbours(&next)? {
            if reached.insert(neighbour.clone()) {
                to_visit.push(neighbour);
            }
        }
        if reached.len() > MAX_REACHABLE {
            return Err(Error::new(
                ErrorKind::Refused,
                "it leads to more than the limit of 10,000 resources; \
                 name a version, or a narrower artifact",
            ));
        }
    }
    Ok(reached)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reachable_urls(start: &str, edges: &[(&str, &str)]) -> Vec<String> {
        let reached = reachable(&Canonical::parse(start), |next| {
            let outgoing = edges.iter().filter(|(from, _)| *from == next.url);
            Ok(outgoing.map(|(_, to)| Canonical::parse(to)).collect())
        });
        reached.unwrap().into_iter().map(|one| one.url).collect()
    }

    #[test]
    fn the_start_is_reachable_only_through_a_cycle() {
        assert_eq!(reachable_urls("a", &[("a", "b"), ("b", "c")]), ["b", "c"]);
        assert_eq!(reachable_urls("a", &[("a", "b"), ("b", "a")]), ["a", "b"]);
    }

    #[test]
    fn a_walk_without_an_end_is_refused() {
        let endless = reachable(&Canonical::parse("0"), |next| {
            let number: usize = next.url.parse().unwrap();
            Ok(BTreeSet::from([Canonical::parse(
                &(number + 1).to_string(),
            )]))
        });
        assert_eq!(endless.unwrap_err().kind(), ErrorKind::Refused);
    }
}
