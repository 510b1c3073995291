//! The FHIRPath Patch that turns one resource into another.
//!
//! There are no definitions to consult, so a value's type is given where its name tells it. Any other complex value
//! goes as parts, and any other text as a string.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};
use similar::Algorithm;

use super::content::Resource;

/// After this, the rest of a list is aligned less well. The patch is still right.
const TIME_TO_ALIGN: Duration = Duration::from_secs(10);
/// What tells the items of a list apart, whatever else has changed in them.
const IDENTIFYING: [&str; 8] = [
    "id",
    "linkId",
    "resource",
    "url",
    "code",
    "system",
    "name",
    "contentType",
];
const CHOICES: &str = "answer asNeeded author bounds defaultValue definition dose event example fixed item maxValue \
    minValue offset pattern product rate source sourceScope subject target targetScope timing value versionAlgorithm";
const CHOICE_TYPES: &str = "Address Age Annotation Attachment Base64Binary Boolean Canonical Code CodeableConcept \
    CodeableReference Coding ContactDetail ContactPoint Contributor Count DataRequirement Date DateTime Decimal Distance \
    Dosage Duration Expression HumanName Id Identifier Instant Integer Integer64 Markdown Meta Money Oid \
    ParameterDefinition Period PositiveInt Quantity Range Ratio Reference RelatedArtifact SampledData Signature String \
    Time Timing TriggerDefinition UnsignedInt Uri Url UsageContext Uuid";
/// They look like choices, and are none.
const PLAIN: [&str; 6] = [
    "sourceId",
    "targetId",
    "sourceCode",
    "targetCode",
    "eventCode",
    "eventTiming",
];
const COMPLEX_TYPES: [(&str, &str); 6] = [
    ("coding", "Coding"),
    ("dataRequirement", "DataRequirement"),
    ("effectivePeriod", "Period"),
    ("jurisdiction", "CodeableConcept"),
    ("relatedArtifact", "RelatedArtifact"),
    ("useContext", "UsageContext"),
];
const TEXT_TYPES: [(&str, &str); 6] = [
    ("approvalDate", "Date"),
    ("date", "DateTime"),
    ("lastReviewDate", "Date"),
    ("status", "Code"),
    ("system", "Uri"),
    ("url", "Uri"),
];

/// One element as FHIRPath sees it, which JSON may spread over two members.
#[derive(Clone, Copy, PartialEq)]
struct Element<'a> {
    name: &'a str,
    choice: Option<&'a str>,
    value: &'a Value,
    /// A primitive's id and extensions.
    beside: &'a Value,
}

#[derive(Default)]
struct Child<'a> {
    elements: Vec<Element<'a>>,
    is_list: bool,
}

struct Patch {
    operations: Vec<Value>,
    deadline: Instant,
}

/// The parts of each `operation`, for two resources of one type.
pub fn between(source: &Resource, target: &Resource) -> Vec<Value> {
    let mut patch = Patch {
        operations: Vec::new(),
        deadline: Instant::now() + TIME_TO_ALIGN,
    };
    patch.compare_objects(
        source
            .get("resourceType")
            .and_then(Value::as_str)
            .unwrap_or_default(),
        source,
        target,
    );
    patch.operations
}

impl Patch {
    /// What goes comes last, so that no element is ever empty.
    fn compare_objects(&mut self, path: &str, source: &Resource, target: &Resource) {
        let (before, after, none) = (children(source), children(target), Child::default());
        let gone: BTreeSet<_> = before
            .keys()
            .filter(|name| !after.contains_key(*name))
            .collect();
        for name in after.keys().chain(gone) {
            let [old, new] = [&before, &after].map(|side| side.get(name).unwrap_or(&none));
            if old.elements.is_empty() {
                let name = json!({ "name": "name", "valueString": name });
                new.elements.iter().for_each(|element| {
                    self.add("add", path, [name.clone(), element.as_part("value")])
                });
            } else if old.elements != new.elements {
                self.compare_lists(&format!("{path}.{}", identifier(name)), old, new);
            }
        }
    }

    fn compare_lists(&mut self, path: &str, old: &Child<'_>, new: &Child<'_>) {
        let at = |index: usize| {
            if old.is_list {
                format!("{path}[{index}]")
            } else {
                path.to_owned()
            }
        };
        let [old_keys, new_keys] =
            [old, new].map(|side| Vec::from_iter(side.elements.iter().map(Element::key)));
        let runs = similar::capture_diff_slices_deadline(
            Algorithm::Myers,
            &old_keys,
            &new_keys,
            Some(self.deadline),
        );
        // The list as it is so far begins with this many of the target's items.
        let (mut done, mut going) = (0, Vec::new());
        for (tag, olds, news) in runs.iter().map(similar::DiffOp::as_tag_tuple) {
            let (olds, news) = (&old.elements[olds], &new.elements[news]);
            let is_pair = |(one, other): &(&Element<'_>, &Element<'_>)| {
                tag == similar::DiffTag::Equal
                    || !old.is_list
                    || one.identity().or(other.identity()).is_none()
            };
            let pairs = olds.iter().zip(news).take_while(is_pair).count();
            for (index, element) in news.iter().enumerate() {
                let place = done + going.len();
                match olds[..pairs].get(index) {
                    Some(earlier) => self.compare_elements(&at(place), earlier, element),
                    None => self.add(
                        "insert",
                        path,
                        [
                            json!({ "name": "index", "valueInteger": place }),
                            element.as_part("value"),
                        ],
                    ),
                }
                done += 1;
            }
            let first = done + going.len();
            going.extend(first..first + olds.len() - pairs);
        }
        going
            .into_iter()
            .rev()
            .for_each(|place| self.add("delete", &at(place), []));
    }

    fn compare_elements(&mut self, path: &str, old: &Element<'_>, new: &Element<'_>) {
        // A narrative is replaced whole, since `div` is a word of FHIRPath.
        let is_alike = old.choice == new.choice
            && old.value.get("resourceType") == new.value.get("resourceType")
            && old.value.get("div").or(new.value.get("div")).is_none();
        match (old.value, new.value) {
            _ if old == new => {}
            (Value::Object(source), Value::Object(target)) if is_alike => {
                self.compare_objects(path, source, target)
            }
            _ => self.add("replace", path, [new.as_part("value")]),
        }
    }

    fn add(&mut self, kind: &str, path: &str, more: impl IntoIterator<Item = Value>) {
        let head = [
            json!({ "name": "type", "valueCode": kind }),
            json!({ "name": "path", "valueString": path }),
        ];
        self.operations.push(head.into_iter().chain(more).collect());
    }
}

impl Element<'_> {
    /// A reference's version is left out, so that a new version is a change and not another item.
    fn identity(&self) -> Option<&str> {
        IDENTIFYING
            .iter()
            .find_map(|key| self.value.get(key)?.as_str()?.split('|').next())
    }

    fn key(&self) -> String {
        match (self.identity(), self.value.as_str()) {
            (Some(identity), _) => format!(
                "{identity} {}",
                self.value["type"].as_str().unwrap_or_default()
            ),
            (None, Some(text)) => text.split('|').next().unwrap_or_default().to_owned(),
            (None, None) => self.value.to_string(),
        }
    }

    fn as_part(&self, name: &str) -> Value {
        let by_name = |table: &[(&str, &'static str)]| {
            table
                .iter()
                .find(|(name, _)| *name == self.name)
                .map(|row| row.1)
        };
        let value_type = match self.value {
            Value::Object(resource) if resource.contains_key("resourceType") => {
                return json!({ "name": name, "resource": resource });
            }
            Value::Object(members) => match self.choice.or(by_name(&COMPLEX_TYPES)) {
                Some(known) => known,
                None => {
                    let elements = children(members)
                        .into_values()
                        .flat_map(|child| child.elements);
                    return json!({ "name": name, "part": Vec::from_iter(elements.map(|inner| inner.as_part(inner.name))) });
                }
            },
            Value::Bool(_) => self.choice.unwrap_or("Boolean"),
            Value::Number(number) => self.choice.unwrap_or(if number.is_i64() {
                "Integer"
            } else {
                "Decimal"
            }),
            _ => self.choice.or(by_name(&TEXT_TYPES)).unwrap_or("String"),
        };
        let members = [
            (format!("value{value_type}"), self.value),
            (format!("_value{value_type}"), self.beside),
        ];
        let given = members
            .into_iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(key, value)| (key, value.clone()));
        Map::from_iter([("name".to_owned(), name.into())].into_iter().chain(given)).into()
    }
}

fn children(object: &Resource) -> BTreeMap<&str, Child<'_>> {
    let keys: BTreeSet<_> = object
        .keys()
        .map(|key| key.strip_prefix('_').unwrap_or(key))
        .collect();
    let mut children = BTreeMap::<_, Child<'_>>::new();
    for key in keys.into_iter().filter(|key| *key != "resourceType") {
        let sides = [object.get(key), object.get(&format!("_{key}"))];
        let [values, besides] = sides.map(|side| match side {
            Some(Value::Array(items)) => items.as_slice(),
            one => one.map(std::slice::from_ref).unwrap_or_default(),
        });
        let (name, choice) = split_choice(key);
        let elements = (0..values.len().max(besides.len())).map(|index| {
            let [value, beside] =
                [values, besides].map(|side| side.get(index).unwrap_or(&Value::Null));
            Element {
                name,
                choice,
                value,
                beside,
            }
        });
        let child = children.entry(name).or_default();
        child.is_list |= sides.iter().flatten().any(|side| side.is_array());
        child.elements.extend(
            elements.filter(|element| !element.value.is_null() || !element.beside.is_null()),
        );
    }
    children
}

fn split_choice(key: &str) -> (&str, Option<&str>) {
    let is_type =
        |rest: &&str| CHOICE_TYPES.split(' ').any(|name| name == *rest) && !PLAIN.contains(&key);
    let mut choices = CHOICES
        .split(' ')
        .filter_map(|name| Some((name, Some(key.strip_prefix(name).filter(is_type)?))));
    choices.next().unwrap_or((key, None))
}

fn identifier(name: &str) -> String {
    match name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric())
    {
        true => name.to_owned(),
        false => format!("`{}`", name.replace('\\', r"\\").replace('`', r"\`")),
    }
}
