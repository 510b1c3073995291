//! Pairs up the elements of two versions of a profile, and finds those that are added or removed.
//!
//! Snapshots are compared if both versions have one, and differentials otherwise.

use std::collections::{HashMap, HashSet};

use super::difference::Difference;
use super::element_rules::compare_elements;
use super::pair::VersionPair;
use crate::fhir::elements::ElementRule;
use crate::fhir::raw::RawObject;

/// How many steps of an element's id are looked at. Real ids have a dozen at most.
const MAX_ID_STEPS: usize = 32;

/// One of a profile's two lists of elements.
#[derive(Clone, Copy, PartialEq)]
enum ProfileView {
    Snapshot,
    Differential,
}

impl ProfileView {
    fn key(self) -> &'static str {
        match self {
            Self::Snapshot => "snapshot",
            Self::Differential => "differential",
        }
    }
}

/// The differences in the elements of a profile, each with the id of its element.
pub(super) fn compare_profiles(pair: &VersionPair<'_>) -> Vec<Difference> {
    let view = if pair.both_have("snapshot") {
        ProfileView::Snapshot
    } else {
        ProfileView::Differential
    };
    let old = ProfileElements::read(&pair.old.resource, view);
    let new = ProfileElements::read(&pair.new.resource, view);

    let mut differences = Vec::new();
    let mut add = |element: &ElementRule, difference| {
        differences.push(Difference {
            element: Some(element.id.clone()),
            ..difference
        });
    };

    for removed in old.missing_from(&new) {
        add(
            removed,
            Difference::breaking(format!("{} is removed", noun_for(removed))),
        );
    }
    for added in new.missing_from(&old) {
        add(added, describe_addition(added, view));
    }
    for new_element in &new.elements {
        if let Some(old_element) = old.get(&new_element.id) {
            for difference in compare_elements(pair, old_element, new_element) {
                add(new_element, difference);
            }
        }
    }
    differences
}

/// The elements of one version of a profile.
struct ProfileElements {
    elements: Vec<ElementRule>,
    index_by_id: HashMap<String, usize>,
    /// The ids of the differential's elements and of all their ancestors. Empty if the profile has
    /// no differential.
    authored_ids: HashSet<String>,
}

impl ProfileElements {
    fn read(profile: &RawObject<'_>, view: ProfileView) -> Self {
        let elements = ElementRule::all_in(profile, view.key());
        let index_by_id = elements
            .iter()
            .enumerate()
            .map(|(index, element)| (element.id.clone(), index))
            .collect();

        let mut authored_ids = HashSet::new();
        for element in ElementRule::all_in(profile, ProfileView::Differential.key()) {
            authored_ids.extend(id_and_ancestors(&element.id).map(str::to_owned));
        }
        Self {
            elements,
            index_by_id,
            authored_ids,
        }
    }

    fn get(&self, id: &str) -> Option<&ElementRule> {
        self.elements.get(*self.index_by_id.get(id)?)
    }

    /// The elements that this version has and the other lacks, as far as they are worth reporting.
    fn missing_from<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a ElementRule> {
        self.elements.iter().filter(move |element| {
            let is_root = !element.id.contains('.');
            !is_root
                && other.get(&element.id).is_none()
                && !self.is_in_slice_missing_from(other, element)
                && !self.is_only_inherited(element)
        })
    }

    /// Whether an element is within a slice that the other version lacks. Reporting the slice says
    /// it all.
    fn is_in_slice_missing_from(&self, other: &Self, element: &ElementRule) -> bool {
        id_and_ancestors(&element.id).skip(1).any(|ancestor| {
            self.get(ancestor).is_some_and(ElementRule::is_slice) && other.get(ancestor).is_none()
        })
    }

    /// Whether an element is listed though its author has said nothing of it. Once one element of a
    /// data type is constrained, a snapshot lists all the others too.
    fn is_only_inherited(&self, element: &ElementRule) -> bool {
        let is_nested = element.id.matches('.').count() > 1;
        let has_differential = !self.authored_ids.is_empty();
        is_nested
            && !element.is_slice()
            && has_differential
            && !self.authored_ids.contains(&element.id)
    }
}

/// An element's id, then its parent's, and so on up to the root.
fn id_and_ancestors(id: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(id), |id| ElementRule::parent_of(id)).take(MAX_ID_STEPS)
}

fn noun_for(element: &ElementRule) -> &'static str {
    if element.is_slice() {
        "the slice"
    } else {
        "the element"
    }
}

/// Describes an element that only the new version has, with what it asks of a resource.
fn describe_addition(element: &ElementRule, view: ProfileView) -> Difference {
    let mut facts = Vec::new();
    if let Some(cardinality) = element.cardinality() {
        facts.push(cardinality);
    }
    if element.must_support {
        facts.push("must support".to_owned());
    }
    if let Some(binding) = &element.binding
        && binding.is_enforced()
    {
        facts.push(format!("{} binding", binding.strength));
    }
    if let Some(value) = &element.value_constraint {
        facts.push(format!("{} {}", value.kind, value.json));
    }

    let description = format!("{} is added: {}", noun_for(element), facts.join(", "));
    Difference {
        breaking: is_addition_breaking(element, view),
        // With no facts, the colon goes too.
        ..Difference::compatible(description.trim_end_matches([':', ' ']))
    }
}

/// Whether a new element can make a resource invalid that was valid before.
fn is_addition_breaking(element: &ElementRule, view: ProfileView) -> bool {
    let min = element.min.unwrap_or(0);
    // The rules of an optional slice apply only to the items that match it.
    if element.is_slice() {
        return min > 0;
    }
    if min > element.base_min.unwrap_or(0) || element.value_constraint.is_some() {
        return true;
    }

    // In a snapshot, a binding or a maximum may be inherited, and so be nothing new.
    let has_enforced_binding = element
        .binding
        .as_ref()
        .is_some_and(|binding| binding.is_enforced());
    let is_prohibited = element.max.as_deref() == Some("0");
    view == ProfileView::Differential && (has_enforced_binding || is_prohibited)
}
