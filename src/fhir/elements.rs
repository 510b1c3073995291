//! What a profile says of each of its elements, read alike for every release.

use std::collections::BTreeSet;
use std::fmt;

use super::canonical::Canonical;
use super::raw::{RawJson, RawObject};

/// The parts of an ElementDefinition that the web pages show and that comparisons look at.
#[derive(Clone, Default)]
pub struct ElementRule {
    /// The path with the names of slices, as in `Patient.identifier:mrn.system`.
    pub id: String,
    /// The one-line description.
    pub short: Option<String>,
    pub min: Option<u64>,
    /// A number, or `*`.
    pub max: Option<String>,
    /// The `min` of the element in the type that it is inherited from.
    pub base_min: Option<u64>,
    pub types: Vec<TypeRule>,
    /// The id of the element whose definition this one shares.
    pub content_reference: Option<String>,
    pub must_support: bool,
    pub is_modifier: bool,
    pub is_summary: bool,
    pub slicing: Option<Slicing>,
    pub binding: Option<Binding>,
    pub value_constraint: Option<ValueConstraint>,
    pub invariants: Vec<Invariant>,
}

/// One type that an element may have.
#[derive(Clone, Default, PartialEq)]
pub struct TypeRule {
    pub code: String,
    /// If there are any, the value must conform to one of these profiles.
    pub profiles: BTreeSet<Canonical>,
    /// If there are any, what the value refers to must conform to one of these profiles.
    pub targets: BTreeSet<Canonical>,
}

/// How a repeating element is divided into slices.
#[derive(Clone, PartialEq)]
pub struct Slicing {
    /// `open`, `closed` or `openAtEnd`.
    pub rules: String,
    /// The paths of the elements that tell the slices apart.
    pub discriminators: Vec<String>,
}

/// The value set that an element's codes come from.
#[derive(Clone, PartialEq)]
pub struct Binding {
    /// `example`, `preferred`, `extensible` or `required`.
    pub strength: String,
    pub value_set: Option<Canonical>,
}

/// An element's `fixed[x]` or `pattern[x]`.
#[derive(Clone)]
pub struct ValueConstraint {
    pub kind: ValueConstraintKind,
    /// The value, as compact JSON.
    pub json: String,
}

/// How closely an element must match a [`ValueConstraint`].
#[derive(Clone, Copy, PartialEq)]
pub enum ValueConstraintKind {
    /// The element must be exactly the value.
    Fixed,
    /// The element must have all that the value has, and may have more.
    Pattern,
}

/// One `constraint` on an element.
#[derive(Clone, PartialEq)]
pub struct Invariant {
    pub key: String,
    /// False if breaking it is only a warning.
    pub is_error: bool,
    /// The rule in words.
    pub human: String,
    /// The rule in FHIRPath.
    pub expression: Option<String>,
}

impl ElementRule {
    /// The elements of a profile, in their order. `view` is `snapshot` or `differential`.
    pub fn all_in(profile: &RawObject<'_>, view: &str) -> Vec<Self> {
        let mut elements = Vec::new();
        let mut slices = SliceTracker::default();
        profile.select(&format!("{view} element"), &mut |element| {
            let element = element.members();
            // The tracker must see every element, including those that have an id.
            let derived_id = slices.next_id(&element);
            let id = element.trimmed("id").unwrap_or(derived_id);
            elements.push(Self::read(id, &element));
        });
        elements
    }

    fn read(id: String, element: &RawObject<'_>) -> Self {
        let is_set = |key| element.flag(key) == Some(true);
        let constraints = element.items("constraint");
        Self {
            id,
            short: element.trimmed("short"),
            min: read_min(element),
            max: element.trimmed("max"),
            base_min: element
                .get("base")
                .and_then(|base| read_min(&base.members())),
            types: read_types(element),
            content_reference: read_content_reference(element),
            must_support: is_set("mustSupport"),
            is_modifier: is_set("isModifier"),
            is_summary: is_set("isSummary"),
            slicing: element.get("slicing").map(Slicing::read),
            binding: element.get("binding").map(Binding::read),
            value_constraint: ValueConstraint::of(element),
            invariants: constraints.into_iter().map(Invariant::read).collect(),
        }
    }

    /// The id of an element's parent. A slice's parent is the element that it slices.
    pub fn parent_of(id: &str) -> Option<&str> {
        id.rfind(['.', ':']).map(|end| &id[..end])
    }

    pub fn is_slice(&self) -> bool {
        self.id
            .rsplit('.')
            .next()
            .is_some_and(|name| name.contains(':'))
    }

    /// The bounds as `min..max`. A differential may give only one of them, or neither.
    pub fn cardinality(&self) -> Option<String> {
        if self.min.is_none() && self.max.is_none() {
            return None;
        }
        let min = self.min.map(|min| min.to_string()).unwrap_or_default();
        let max = self.max.as_deref().unwrap_or_default();
        Some(format!("{min}..{max}"))
    }
}

/// Derives ids for elements that have none, from the slices that came before them.
#[derive(Default)]
struct SliceTracker {
    /// The slices that the last element was in, outermost first.
    open: Vec<OpenSlice>,
}

struct OpenSlice {
    path: String,
    name: String,
}

impl SliceTracker {
    /// Moves on to the next element, and returns the id that its position gives it.
    fn next_id(&mut self, element: &RawObject<'_>) -> String {
        let path = element.trimmed("path").unwrap_or_default();
        self.open.retain(|slice| {
            path.strip_prefix(&slice.path)
                .is_some_and(|rest| rest.starts_with('.'))
        });
        if let Some(name) = element.trimmed("sliceName") {
            self.open.push(OpenSlice {
                path: path.clone(),
                name,
            });
        }

        // Inserting the innermost name first keeps the offsets of the others valid.
        let mut id = path;
        for slice in self.open.iter().rev() {
            id.insert_str(slice.path.len(), &format!(":{}", slice.name));
        }
        id
    }
}

fn read_min(element: &RawObject<'_>) -> Option<u64> {
    element.get("min")?.primitive()?.parse().ok()
}

fn read_content_reference(element: &RawObject<'_>) -> Option<String> {
    let reference = element.trimmed("contentReference")?;
    reference.rsplit('#').next().map(str::to_owned)
}

/// STU3 repeats a type for each of its profiles, so neighbours with the same code are merged.
fn read_types(element: &RawObject<'_>) -> Vec<TypeRule> {
    let mut types: Vec<TypeRule> = Vec::new();
    for mut rule in element.items("type").into_iter().map(TypeRule::read) {
        match types.last_mut() {
            Some(last) if last.code == rule.code => {
                last.profiles.append(&mut rule.profiles);
                last.targets.append(&mut rule.targets);
            }
            _ => types.push(rule),
        }
    }
    types
}

impl TypeRule {
    fn read(rule: RawJson<'_>) -> Self {
        let rule = rule.members();
        // Where the code is one of FHIRPath's system types, an extension has FHIR's name for it.
        let code = match rule
            .extension("/structuredefinition-fhir-type")
            .and_then(RawJson::text)
        {
            Some(fhir_type) => fhir_type.into_owned(),
            None => rule.trimmed("code").unwrap_or_default(),
        };
        let canonicals = |key| {
            rule.items(key)
                .into_iter()
                .filter_map(Canonical::read)
                .collect()
        };
        Self {
            code,
            profiles: canonicals("profile"),
            targets: canonicals("targetProfile"),
        }
    }
}

impl Slicing {
    fn read(slicing: RawJson<'_>) -> Self {
        let slicing = slicing.members();
        let discriminators = slicing
            .items("discriminator")
            .into_iter()
            .filter_map(|discriminator| discriminator.members().trimmed("path"))
            .collect();
        Self {
            rules: slicing
                .trimmed("rules")
                .unwrap_or_else(|| "open".to_owned()),
            discriminators,
        }
    }
}

impl Binding {
    fn read(binding: RawJson<'_>) -> Self {
        let binding = binding.members();
        // The last two are STU3's names.
        let value_set = ["valueSet", "valueSetReference", "valueSetUri"]
            .into_iter()
            .find_map(|key| binding.get(key));
        Self {
            strength: binding.trimmed("strength").unwrap_or_default(),
            value_set: value_set.and_then(Canonical::read),
        }
    }

    /// Whether a code from outside the value set can make a resource invalid.
    pub fn is_enforced(&self) -> bool {
        matches!(self.strength.as_str(), "extensible" | "required")
    }

    pub fn is_stronger_than(&self, other: &Self) -> bool {
        self.rank() > other.rank()
    }

    /// An unknown strength ranks lowest, with `example`.
    fn rank(&self) -> u8 {
        match self.strength.as_str() {
            "required" => 3,
            "extensible" => 2,
            "preferred" => 1,
            _ => 0,
        }
    }
}

impl ValueConstraint {
    fn of(element: &RawObject<'_>) -> Option<Self> {
        for (key, value) in &element.0 {
            for kind in [ValueConstraintKind::Fixed, ValueConstraintKind::Pattern] {
                if key.starts_with(kind.name()) {
                    return Some(Self {
                        kind,
                        json: value.to_value().to_string(),
                    });
                }
            }
        }
        None
    }
}

impl ValueConstraintKind {
    /// The name of the element that has such a constraint, without its `[x]`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Fixed => "fixed",
            Self::Pattern => "pattern",
        }
    }
}

impl fmt::Display for ValueConstraintKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Invariant {
    fn read(constraint: RawJson<'_>) -> Self {
        let constraint = constraint.members();
        Self {
            key: constraint.trimmed("key").unwrap_or_default(),
            is_error: constraint.trimmed("severity").as_deref() != Some("warning"),
            human: constraint.trimmed("human").unwrap_or_default(),
            expression: constraint.trimmed("expression"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn elements_without_ids_are_named_after_the_slices_that_they_follow() {
        let text = r#"{"differential": {"element": [
            {"path": "A.b", "sliceName": "x"},
            {"path": "A.b.c", "sliceName": "y"},
            {"path": "A.b.c.d"},
            {"path": "A.b", "sliceName": "z"},
            {"path": "A.bb"}
        ]}}"#;
        let elements = ElementRule::all_in(&RawJson(text).members(), "differential");
        let ids: Vec<_> = elements.into_iter().map(|element| element.id).collect();
        assert_eq!(ids, ["A.b:x", "A.b:x.c:y", "A.b:x.c:y.d", "A.b:z", "A.bb"]);
    }
}
