//! What a profile says of each element, alike for every release.

use std::collections::BTreeSet;

use super::{Canonical, Members, Raw};

#[derive(Clone, Default)]
pub struct ElementRule {
    /// With the names of slices, as in `Patient.identifier:mrn.system`.
    pub id: String,
    pub short: Option<String>,
    pub min: Option<u64>,
    pub max: Option<String>,
    /// That of the type which the element is inherited from.
    pub base_min: Option<u64>,
    pub types: Vec<TypeRule>,
    /// The element whose definition it shares.
    pub same_as: Option<String>,
    pub must_support: bool,
    pub is_modifier: bool,
    pub is_summary: bool,
    pub slicing: Option<Slicing>,
    pub binding: Option<Binding>,
    /// `fixed` or `pattern`, and compact JSON.
    pub value_constraint: Option<ValueConstraint>,
    #[deprecated(
        note = "use value_constraint, which has kind (ValueConstraintKind::{Fixed, Pattern}) and json"
    )]
    pub value: Option<(&'static str, String)>,
    pub invariants: Vec<Invariant>,
}

/// An element's `fixed[x]` or `pattern[x]`.
#[derive(Clone)]
pub struct ValueConstraint {
    pub kind: ValueConstraintKind,
    pub json: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ValueConstraintKind {
    Fixed,
    Pattern,
}

#[derive(Clone, Default, PartialEq)]
pub struct TypeRule {
    pub code: String,
    pub profiles: BTreeSet<Canonical>,
    pub targets: BTreeSet<Canonical>,
}

#[derive(Clone, PartialEq)]
pub struct Slicing {
    pub rules: String,
    pub discriminators: Vec<String>,
}

#[derive(Clone, PartialEq)]
pub struct Binding {
    pub strength: String,
    pub value_set: Option<Canonical>,
}

#[derive(Clone, PartialEq)]
pub struct Invariant {
    pub key: String,
    pub is_error: bool,
    pub human: String,
    pub expression: Option<String>,
}

impl ElementRule {
    /// `view` is `snapshot` or `differential`.
    pub fn all_in(profile: &Members<'_>, view: &str) -> Vec<Self> {
        let (mut elements, mut slices) = (Vec::new(), Vec::new());
        profile.select(&format!("{view} element"), &mut |element| {
            let element = element.members();
            let derived = id_by_position(&element, &mut slices);
            elements.push(Self {
                id: element.trimmed("id").unwrap_or(derived),
                ..Self::read(&element)
            });
        });
        elements
    }

    fn read(element: &Members<'_>) -> Self {
        let is_set = |key| element.flag(key) == Some(true);
        let min_of = |element: &Members<'_>| element.get("min")?.primitive()?.parse().ok();
        let value = element.0.iter().find_map(|(key, value)| {
            Some((
                ["fixed", "pattern"]
                    .into_iter()
                    .find(|kind| key.starts_with(kind))?,
                value.to_value().to_string(),
            ))
        });
        Self {
            id: String::new(),
            short: element.trimmed("short"),
            min: min_of(element),
            max: element.trimmed("max"),
            base_min: element.get("base").and_then(|base| min_of(&base.members())),
            types: types_of(element),
            same_as: element
                .trimmed("contentReference")
                .and_then(|target| Some(target.rsplit('#').next()?.to_owned())),
            must_support: is_set("mustSupport"),
            is_modifier: is_set("isModifier"),
            is_summary: is_set("isSummary"),
            slicing: element
                .get("slicing")
                .map(|slicing| Slicing::read(&slicing.members())),
            binding: element
                .get("binding")
                .map(|binding| Binding::read(&binding.members())),
            value_constraint: value.clone().map(|(kind, json)| ValueConstraint {
                kind: if kind == "fixed" {
                    ValueConstraintKind::Fixed
                } else {
                    ValueConstraintKind::Pattern
                },
                json,
            }),
            value,
            invariants: element
                .items("constraint")
                .into_iter()
                .map(|rule| Invariant::read(&rule.members()))
                .collect(),
        }
    }

    /// A slice's parent is the element that it slices.
    pub fn parent_of(id: &str) -> Option<&str> {
        id.rfind(['.', ':']).map(|end| &id[..end])
    }

    pub fn is_slice(&self) -> bool {
        self.id
            .rsplit('.')
            .next()
            .is_some_and(|name| name.contains(':'))
    }

    /// A differential may give one bound, or none.
    pub fn cardinality(&self) -> Option<String> {
        let min = self.min.map(|min| min.to_string());
        (min.is_some() || self.max.is_some()).then(|| {
            format!(
                "{}..{}",
                min.unwrap_or_default(),
                self.max.as_deref().unwrap_or_default()
            )
        })
    }
}

/// For elements without an id. `slices` has the paths and names of the slices that the last element was in.
fn id_by_position(element: &Members<'_>, slices: &mut Vec<(String, String)>) -> String {
    let mut id = element.trimmed("path").unwrap_or_default();
    slices.retain(|(path, _)| {
        id.strip_prefix(path.as_str())
            .is_some_and(|rest| rest.starts_with('.'))
    });
    slices.extend(element.trimmed("sliceName").map(|name| (id.clone(), name)));
    slices
        .iter()
        .rev()
        .for_each(|(path, name)| id.insert_str(path.len(), &format!(":{name}")));
    id
}

/// STU3 repeats a type for each of its profiles.
fn types_of(element: &Members<'_>) -> Vec<TypeRule> {
    let mut types = Vec::<TypeRule>::new();
    for written in element.items("type").into_iter().map(Raw::members) {
        let own_name = written
            .extension("/structuredefinition-fhir-type")
            .and_then(|name| Some(name.text()?.into_owned()));
        let code = own_name
            .or_else(|| written.trimmed("code"))
            .unwrap_or_default();
        let listed = |key| {
            written
                .items(key)
                .into_iter()
                .filter_map(Canonical::read)
                .collect()
        };
        let mut new = TypeRule {
            code,
            profiles: listed("profile"),
            targets: listed("targetProfile"),
        };
        match types.last_mut().filter(|last| last.code == new.code) {
            Some(last) => {
                last.profiles.append(&mut new.profiles);
                last.targets.append(&mut new.targets);
            }
            None => types.push(new),
        }
    }
    types
}

impl Slicing {
    fn read(slicing: &Members<'_>) -> Self {
        let paths = slicing
            .items("discriminator")
            .into_iter()
            .filter_map(|by| by.members().trimmed("path"));
        Self {
            rules: slicing
                .trimmed("rules")
                .unwrap_or_else(|| "open".to_owned()),
            discriminators: paths.collect(),
        }
    }
}

impl Binding {
    fn read(binding: &Members<'_>) -> Self {
        let value_set = ["valueSet", "valueSetReference", "valueSetUri"]
            .into_iter()
            .find_map(|key| binding.get(key));
        Self {
            strength: binding.trimmed("strength").unwrap_or_default(),
            value_set: value_set.and_then(Canonical::read),
        }
    }

    /// From 0 for `example` to 3 for `required`.
    pub fn force(&self) -> usize {
        ["example", "preferred", "extensible", "required"]
            .iter()
            .position(|known| *known == self.strength)
            .unwrap_or(0)
    }
}

impl Invariant {
    fn read(rule: &Members<'_>) -> Self {
        Self {
            key: rule.trimmed("key").unwrap_or_default(),
            is_error: rule.trimmed("severity").as_deref() != Some("warning"),
            human: rule.trimmed("human").unwrap_or_default(),
            expression: rule.trimmed("expression"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn elements_without_ids_are_named_after_the_slices_that_they_follow() {
        let text = r#"{"differential": {"element": [
            {"path": "A.b", "sliceName": "x"}, {"path": "A.b.c", "sliceName": "y"}, {"path": "A.b.c.d"},
            {"path": "A.b", "sliceName": "z"}, {"path": "A.bb"}]}}"#;
        let ids = Vec::from_iter(
            ElementRule::all_in(&Raw(text).members(), "differential")
                .into_iter()
                .map(|rule| rule.id),
        );
        assert_eq!(ids, ["A.b:x", "A.b:x.c:y", "A.b:x.c:y.d", "A.b:z", "A.bb"]);
    }
}
