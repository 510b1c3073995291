use super::{About, Compiled};
use crate::error::Result;
use crate::fhir::{Canonical, Json, Members, Raw};

pub struct ConceptMap {
    pub about: About,
    /// The urls of value sets.
    pub source_scope: Option<String>,
    pub target_scope: Option<String>,
    pub groups: Vec<Group>,
    weight: usize,
}

pub struct Group {
    pub source: Canonical,
    pub target: Canonical,
    /// One for each pair of codes, sorted by the source's.
    pub targets: Vec<Target>,
    pub unmapped: Option<Unmapped>,
}

pub struct Target {
    pub source_code: String,
    /// `None` where the map says that there is none.
    pub code: Option<String>,
    pub display: Option<String>,
    pub relationship: Relationship,
    /// Each an attribute, and the code or text that it must have.
    pub depends_on: Vec<(String, String)>,
    /// Each an attribute, the name of its `value[x]`, and that value.
    pub products: Vec<(String, String, serde_json::Value)>,
}

/// What a group gives for a code that it does not mention.
pub enum Unmapped {
    SameCode(Relationship),
    Fixed(Box<Target>),
    OtherMap(Canonical),
}

/// As R4's `equivalence`, which makes more distinctions than R5's `relationship`.
#[derive(Clone, Copy, PartialEq)]
pub struct Relationship(pub &'static str);

/// Each equivalence with its relationship and its opposite. The first for a relationship is its translation.
const EQUIVALENCES: [[&str; 3]; 10] = [
    ["relatedto", "related-to", "relatedto"],
    ["equivalent", "equivalent", "equivalent"],
    ["wider", "source-is-narrower-than-target", "narrower"],
    ["narrower", "source-is-broader-than-target", "wider"],
    ["disjoint", "not-related-to", "disjoint"],
    ["equal", "equivalent", "equal"],
    ["subsumes", "source-is-narrower-than-target", "specializes"],
    ["specializes", "source-is-broader-than-target", "subsumes"],
    ["inexact", "related-to", "inexact"],
    ["unmatched", "not-related-to", "unmatched"],
];

impl Relationship {
    fn read(target: &Members<'_>) -> Self {
        let by = |key, column: usize| {
            let stated = target.trimmed(key)?;
            EQUIVALENCES.iter().find(|row| row[column] == stated)
        };
        Self(
            by("equivalence", 0)
                .or_else(|| by("relationship", 1))
                .unwrap_or(&EQUIVALENCES[0])[0],
        )
    }

    pub fn in_r5(self) -> &'static str {
        self.row()[1]
    }

    pub fn reversed(self) -> Self {
        Self(self.row()[2])
    }

    pub fn is_match(self) -> bool {
        self.in_r5() != "not-related-to"
    }

    fn row(self) -> &'static [&'static str; 3] {
        EQUIVALENCES
            .iter()
            .find(|row| row[0] == self.0)
            .unwrap_or(&EQUIVALENCES[0])
    }
}

impl Compiled for ConceptMap {
    const TYPE: &str = "ConceptMap";

    fn compile(json: &Json) -> Result<Self> {
        let resource = json.raw().members();
        let scope = |side: &str| {
            resource
                .0
                .iter()
                .find(|(key, _)| key.starts_with(side))
                .and_then(|(_, value)| Canonical::read(*value))
        };
        let groups: Vec<_> = resource
            .items("group")
            .into_iter()
            .map(|group| Group::read(&group.members()))
            .collect();
        Ok(Self {
            about: About::read(Self::TYPE, &resource)?,
            source_scope: scope("source").map(|scope| scope.url),
            target_scope: scope("target").map(|scope| scope.url),
            weight: json.0.len()
                + groups
                    .iter()
                    .map(|group| size_of_val(&group.targets[..]))
                    .sum::<usize>(),
            groups,
        })
    }

    fn weight(&self) -> usize {
        self.weight
    }
}

impl Group {
    fn read(group: &Members<'_>) -> Self {
        let system = |side: &str| {
            let stated = Canonical::parse(&group.text(side).unwrap_or_default());
            Canonical {
                version: group.trimmed(&format!("{side}Version")).or(stated.version),
                ..stated
            }
        };
        let mut targets = Vec::new();
        for element in group.items("element").into_iter().map(Raw::members) {
            let Some(code) = element.trimmed("code") else {
                continue;
            };
            let stated = element.items("target");
            targets.extend(
                stated
                    .iter()
                    .map(|target| Target::read(&code, &target.members())),
            );
            if stated.is_empty() {
                targets.push(Target {
                    relationship: Relationship("unmatched"),
                    ..Target::read(&code, &Members::default())
                });
            }
        }
        targets.sort_by(|a, b| a.source_code.cmp(&b.source_code));
        let unmapped = group
            .get("unmapped")
            .map(Raw::members)
            .and_then(|unmapped| match unmapped.text("mode")?.trim() {
                "provided" | "use-source-code" => {
                    Some(Unmapped::SameCode(Relationship::read(&unmapped)))
                }
                "fixed" => Some(Unmapped::Fixed(Box::new(Target::read("", &unmapped)))),
                _ => unmapped
                    .get("otherMap")
                    .or_else(|| unmapped.get("url"))
                    .and_then(Canonical::read)
                    .map(Unmapped::OtherMap),
            });
        Self {
            source: system("source"),
            target: system("target"),
            targets,
            unmapped,
        }
    }

    pub fn targets_of(&self, code: &str) -> &[Target] {
        let from = &self.targets[self
            .targets
            .partition_point(|target| target.source_code.as_str() < code)..];
        &from[..from.partition_point(|target| target.source_code == code)]
    }
}

impl Target {
    /// The same code in the other system.
    pub fn of(code: &str, relationship: Relationship) -> Self {
        Self {
            code: Some(code.to_owned()),
            relationship,
            ..Self::read(code, &Members::default())
        }
    }

    fn read(source_code: &str, target: &Members<'_>) -> Self {
        let attribute = |element: &Members<'_>| {
            element
                .trimmed("attribute")
                .or_else(|| element.trimmed("property"))
        };
        let condition = |element: Members<'_>| {
            let value = element.value().or_else(|| element.get("code"))?;
            Some((
                attribute(&element)?,
                value
                    .primitive()
                    .or_else(|| value.members().text("code"))?
                    .into_owned(),
            ))
        };
        let product = |element: Members<'_>| match element.typed_value()? {
            // R4 has a code and its system side by side.
            ("value", code) => {
                let system = element
                    .trimmed("system")
                    .map(|system| ("system", system.into()));
                let coding = system
                    .into_iter()
                    .chain([("code", code.to_value())])
                    .collect();
                Some((attribute(&element)?, "valueCoding".to_owned(), coding))
            }
            (key, value) => Some((attribute(&element)?, key.to_owned(), value.to_value())),
        };
        Self {
            source_code: source_code.to_owned(),
            code: target.trimmed("code"),
            display: target.trimmed("display"),
            relationship: Relationship::read(target),
            depends_on: target
                .items("dependsOn")
                .into_iter()
                .map(Raw::members)
                .filter_map(condition)
                .collect(),
            products: target
                .items("product")
                .into_iter()
                .map(Raw::members)
                .filter_map(product)
                .collect(),
        }
    }
}
