//! Compares what two versions of a profile say about the same element.
//!
//! A change is breaking if a resource that conformed to the old version may not conform to the new.

use std::collections::{BTreeSet, HashMap};

use super::difference::Difference;
use super::pair::VersionPair;
use crate::fhir::canonical::Canonical;
use crate::fhir::elements::{Binding, ElementRule, Invariant, TypeRule};
use crate::fhir::urls::CORE_DEFINITIONS;

/// The differences between the old and the new definition of one element.
pub(super) fn compare_elements(
    pair: &VersionPair<'_>,
    old: &ElementRule,
    new: &ElementRule,
) -> Vec<Difference> {
    let mut comparison = ElementComparison {
        pair,
        old,
        new,
        differences: Vec::new(),
    };
    comparison.compare_cardinality();
    comparison.compare_types();
    comparison.compare_binding();
    comparison.compare_flags();
    comparison.compare_value_constraint();
    comparison.compare_slicing();
    comparison.compare_invariants();
    comparison.differences
}

/// The two definitions of an element, and the differences that have been found so far.
struct ElementComparison<'a> {
    pair: &'a VersionPair<'a>,
    old: &'a ElementRule,
    new: &'a ElementRule,
    differences: Vec<Difference>,
}

impl ElementComparison<'_> {
    fn compare_cardinality(&mut self) {
        let describe = |element: &ElementRule| {
            element
                .cardinality()
                .unwrap_or_else(|| "inherited".to_owned())
        };
        let old = describe(self.old);
        let new = describe(self.new);
        if old == new {
            return;
        }

        let is_tighter = self.new.min.unwrap_or(0) > self.old.min.unwrap_or(0)
            || upper_bound(self.new) < upper_bound(self.old);
        self.differences.push(Difference {
            breaking: is_tighter,
            ..Difference::compatible(format!("cardinality {old} → {new}"))
        });
    }

    fn compare_types(&mut self) {
        let old_types = types_by_code(self.old);
        let new_types = types_by_code(self.new);

        // An element of a differential that lists no types allows all those that it inherits.
        if new_types.is_empty() {
            if !old_types.is_empty() {
                self.add_compatible("its types are no longer limited");
            }
            return;
        }
        if old_types.is_empty() {
            let codes: Vec<_> = self
                .new
                .types
                .iter()
                .map(|rule| rule.code.as_str())
                .collect();
            self.add_breaking(format!("its type is limited to {}", codes.join(", ")));
            return;
        }

        for old in &self.old.types {
            if !new_types.contains_key(old.code.as_str()) {
                self.add_breaking(format!("the type {} is removed", old.code));
            }
        }
        for new in &self.new.types {
            match old_types.get(new.code.as_str()) {
                Some(old) => {
                    self.compare_allowed_profiles("profile", &old.profiles, &new.profiles);
                    self.compare_allowed_profiles("target", &old.targets, &new.targets);
                }
                None => self.add_compatible(format!("the type {} is added", new.code)),
            }
        }
    }

    /// Compares a type's profiles or target profiles. `noun` says which in the descriptions.
    fn compare_allowed_profiles(
        &mut self,
        noun: &str,
        old: &BTreeSet<Canonical>,
        new: &BTreeSet<Canonical>,
    ) {
        self.differences
            .extend(describe_changed_urls(noun, &urls_of(old), &urls_of(new)));

        for (old, new) in old.iter().zip(new) {
            if old.url == new.url && self.has_new_version(old, new) {
                self.add_compatible(format!("{noun} {old} → {new}"));
            }
        }
    }

    fn compare_binding(&mut self) {
        match (&self.old.binding, &self.new.binding) {
            (None, None) => {}
            (None, Some(new)) => {
                let description = format!(
                    "a binding is added: {}, to {}",
                    new.strength,
                    value_set_of(new)
                );
                self.differences.push(Difference {
                    breaking: new.is_enforced(),
                    ..Difference::compatible(description)
                });
            }
            (Some(old), None) => {
                self.add_compatible(format!("the binding to {} is removed", value_set_of(old)));
            }
            (Some(old), Some(new)) => {
                self.compare_binding_strength(old, new);
                self.compare_bound_value_set(old, new);
            }
        }
    }

    fn compare_binding_strength(&mut self, old: &Binding, new: &Binding) {
        if old.strength != new.strength {
            self.differences.push(Difference {
                breaking: new.is_enforced() && new.is_stronger_than(old),
                ..Difference::compatible(format!("binding {} → {}", old.strength, new.strength))
            });
        }
    }

    fn compare_bound_value_set(&mut self, old: &Binding, new: &Binding) {
        let breaking = match (&old.value_set, &new.value_set) {
            (None, None) => return,
            (Some(old_set), Some(new_set)) if old_set.url == new_set.url => {
                if !self.has_new_version(old_set, new_set) {
                    return;
                }
                false
            }
            _ => new.is_enforced(),
        };
        let description = format!("value set {} → {}", value_set_of(old), value_set_of(new));
        self.differences.push(Difference {
            breaking,
            ..Difference::compatible(description)
        });
    }

    fn compare_flags(&mut self) {
        if self.new.must_support && !self.old.must_support {
            self.add_compatible("it is now must support");
        } else if self.old.must_support && !self.new.must_support {
            self.add_compatible("it is no longer must support");
        }

        if self.new.is_modifier && !self.old.is_modifier {
            self.add_breaking("it is now a modifier");
        } else if self.old.is_modifier && !self.new.is_modifier {
            self.add_compatible("it is no longer a modifier");
        }
    }

    fn compare_value_constraint(&mut self) {
        match (&self.old.value_constraint, &self.new.value_constraint) {
            (None, None) => {}
            (None, Some(new)) => {
                self.add_breaking(format!("a {} value is added: {}", new.kind, new.json));
            }
            (Some(old), None) => {
                self.add_compatible(format!("the {} value {} is removed", old.kind, old.json));
            }
            (Some(old), Some(new)) => {
                if !self
                    .pair
                    .is_same_text(old.json.trim_matches('"'), new.json.trim_matches('"'))
                {
                    self.add_breaking(format!(
                        "the {} value {} → {}",
                        new.kind, old.json, new.json
                    ));
                }
            }
        }
    }

    fn compare_slicing(&mut self) {
        let was_closed = has_closed_slicing(self.old);
        let is_closed = has_closed_slicing(self.new);
        if is_closed && !was_closed {
            self.add_breaking("its slicing is now closed");
        } else if was_closed && !is_closed {
            self.add_compatible("its slicing is no longer closed");
        }
    }

    fn compare_invariants(&mut self) {
        let old_invariants = invariants_by_key(self.old);
        let new_invariants = invariants_by_key(self.new);

        for new in &self.new.invariants {
            let change = match old_invariants.get(new.key.as_str()) {
                None => "added",
                Some(old) if new.is_error && !old.is_error => "now an error",
                Some(old) if compact_expression(old) != compact_expression(new) => "rewritten",
                Some(_) => continue,
            };
            let description = format!("the invariant {} is {change}: {}", new.key, new.human);
            self.differences.push(Difference {
                breaking: new.is_error,
                ..Difference::compatible(description)
            });
        }
        for old in &self.old.invariants {
            if !new_invariants.contains_key(old.key.as_str()) {
                self.add_compatible(format!("the invariant {} is removed", old.key));
            }
        }
    }

    /// Whether both references name a version, and differ by more than the package's own version.
    fn has_new_version(&self, old: &Canonical, new: &Canonical) -> bool {
        old.version.is_some()
            && new.version.is_some()
            && !self.pair.is_same_text(&old.to_string(), &new.to_string())
    }

    fn add_breaking(&mut self, description: impl AsRef<str>) {
        self.differences.push(Difference::breaking(description));
    }

    fn add_compatible(&mut self, description: impl AsRef<str>) {
        self.differences.push(Difference::compatible(description));
    }
}

/// Describes a change in a list of profiles, of which a value must conform to one.
fn describe_changed_urls(
    noun: &str,
    old: &BTreeSet<&str>,
    new: &BTreeSet<&str>,
) -> Option<Difference> {
    let removed = short_names(old.difference(new).copied());
    let added = short_names(new.difference(old).copied());
    if removed.is_empty() && added.is_empty() {
        return None;
    }
    if removed == added {
        return Some(Difference::breaking(format!(
            "{noun} {removed} is now that of another guide"
        )));
    }

    let description = if removed.is_empty() {
        format!("{noun} added: {added}")
    } else if added.is_empty() {
        format!("{noun} removed: {removed}")
    } else {
        format!("{noun} {removed} → {added}")
    };

    // An empty list allows anything, so adding the first profile narrows it as removing one does.
    let is_narrowed = !removed.is_empty() || old.is_empty();
    let allows_anything =
        new.is_empty() || new.contains(format!("{CORE_DEFINITIONS}Resource").as_str());
    Some(Difference {
        breaking: is_narrowed && !allows_anything,
        ..Difference::compatible(description)
    })
}

/// Lists profiles by what follows `/StructureDefinition/` in their urls.
fn short_names<'a>(urls: impl Iterator<Item = &'a str>) -> String {
    let names: Vec<_> = urls
        .map(|url| {
            url.rsplit_once("/StructureDefinition/")
                .map_or(url, |(_, name)| name)
        })
        .collect();
    names.join(", ")
}

fn urls_of(canonicals: &BTreeSet<Canonical>) -> BTreeSet<&str> {
    canonicals
        .iter()
        .map(|canonical| canonical.url.as_str())
        .collect()
}

/// An element's `max` as a number. Both `*` and a missing one are unbounded.
fn upper_bound(element: &ElementRule) -> u64 {
    element
        .max
        .as_deref()
        .and_then(|max| max.parse().ok())
        .unwrap_or(u64::MAX)
}

fn types_by_code(element: &ElementRule) -> HashMap<&str, &TypeRule> {
    element
        .types
        .iter()
        .map(|rule| (rule.code.as_str(), rule))
        .collect()
}

fn invariants_by_key(element: &ElementRule) -> HashMap<&str, &Invariant> {
    element
        .invariants
        .iter()
        .map(|invariant| (invariant.key.as_str(), invariant))
        .collect()
}

fn value_set_of(binding: &Binding) -> String {
    match &binding.value_set {
        Some(value_set) => value_set.to_string(),
        None => "no value set".to_owned(),
    }
}

fn has_closed_slicing(element: &ElementRule) -> bool {
    element
        .slicing
        .as_ref()
        .is_some_and(|slicing| slicing.rules == "closed")
}

/// An invariant's FHIRPath without whitespace, so that laying it out anew is not a change.
fn compact_expression(invariant: &Invariant) -> Option<String> {
    Some(
        invariant
            .expression
            .as_ref()?
            .replace(char::is_whitespace, ""),
    )
}
