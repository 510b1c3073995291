//! The members of an expansion, as JSON.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use serde_json::{Value, json};

use super::{add_properties, without_empty_members};
use crate::error::Result;
use crate::fhir::{Raw, Release};
use crate::terminology::model::{
    CONCEPT_PROPERTIES, Concept, Designation, Direction, Languages, Role,
};
use crate::terminology::naming::{self, PREFERRED_FOR_LANGUAGE};
use crate::terminology::plan::Member;
use crate::terminology::request::Context;

/// Deeper members stand at the top. Many JSON parsers give up at 128 levels, and each member takes two.
const MAX_NESTING: usize = 50;

pub struct Contains<'a> {
    release: Release,
    languages: &'a Languages,
    systems_with_versions: HashSet<String>,
    /// `None` for no designations, and empty for all. Each is a language or a use, as `system|code`.
    designations: Option<HashSet<String>>,
    /// By code or url.
    properties: HashSet<&'a str>,
    /// The url of each property that was used, by its code.
    declared: BTreeMap<String, Option<String>>,
}

impl<'a> Contains<'a> {
    pub fn new(
        context: &'a Context<'_>,
        languages: &'a Languages,
        systems_with_versions: HashSet<String>,
    ) -> Result<Self> {
        let given = &context.parameters;
        let wants_designations = given
            .flag("includeDesignations")?
            .unwrap_or(given.has("designation"));
        Ok(Self {
            release: context.library.resolver.release,
            languages,
            systems_with_versions,
            designations: wants_designations
                .then(|| given.texts("designation").map(str::to_lowercase).collect()),
            properties: given.texts("property").collect(),
            declared: BTreeMap::new(),
        })
    }

    pub fn declarations(self) -> Vec<Value> {
        self.declared
            .into_iter()
            .map(|(code, uri)| without_empty_members(json!({ "code": code, "uri": uri })))
            .collect()
    }

    /// Each is made text at once, which takes a fraction of the memory of a tree.
    pub fn render(&mut self, page: &[Member], may_nest: bool) -> Vec<String> {
        let outer = if may_nest {
            outer_members(page)
        } else {
            vec![None; page.len()]
        };
        let (mut inner, mut top) = (HashMap::<usize, Vec<String>>::new(), Vec::new());
        // Backwards, so that a member is whole before it is put into the one around it.
        for (at, member) in page.iter().enumerate().rev() {
            let mut nested = inner.remove(&at).unwrap_or_default();
            nested.reverse();
            let rendered = with_contains(&self.member(member), nested);
            outer[at]
                .map_or(&mut top, |outer| inner.entry(outer).or_default())
                .push(rendered);
        }
        top.reverse();
        top
    }

    fn member(&mut self, member: &Member) -> Value {
        let (selection, names) = (&member.selection, member.names());
        // The value set's display overrides the code system's.
        let usual = names.iter().rposition(|name| name.is_display);
        let shown = naming::choose(&names, self.languages, usual);
        let others = names
            .iter()
            .enumerate()
            .filter(|(at, name)| Some(*at) != shown && (!name.is_display || Some(*at) == usual));
        let designations = others.map(|(_, name)| match name.is_display {
            true => Designation {
                purpose: Some(Raw(PREFERRED_FOR_LANGUAGE)),
                ..name.designation
            },
            false => name.designation,
        });
        let mut rendered = json!({
            "extension": null,
            "system": selection.url(),
            "abstract": member.is_abstract().then_some(true),
            "inactive": member.is_inactive().then_some(true),
            "version": selection.version().filter(|_| self.systems_with_versions.contains(selection.url())),
            "code": member.code(),
            "display": shown.map(|at| names[at].text()),
            "designation": Vec::from_iter(designations.filter(|designation| self.wants(designation)).map(render_designation)),
        });
        let properties = self.properties_of(member);
        add_properties(
            &mut rendered,
            "expansion.contains",
            extensions_of(member),
            properties,
            self.release,
        );
        without_empty_members(rendered)
    }

    fn wants(&self, designation: &Designation<'_>) -> bool {
        self.designations.as_ref().is_some_and(|wanted| {
            let language = designation
                .language
                .into_iter()
                .flat_map(|tag| [format!("urn:ietf:bcp:47|{tag}"), tag.to_owned()]);
            let purpose = designation
                .purpose
                .map(Raw::members)
                .into_iter()
                .flat_map(|coding| {
                    let [system, code] =
                        ["system", "code"].map(|key| coding.trimmed(key).unwrap_or_default());
                    [format!("{system}|{code}"), code]
                });
            wanted.is_empty()
                || language
                    .chain(purpose)
                    .any(|token| wanted.contains(&token.to_lowercase()))
        })
    }

    fn properties_of(&mut self, member: &Member) -> Vec<Value> {
        let is_asked = |code: &str, uri: Option<&str>| {
            ["*", code]
                .into_iter()
                .chain(uri)
                .any(|name| self.properties.contains(name))
        };
        let (mut found, mut settled) = (Vec::new(), HashSet::new());
        for layer in member.layers().rev() {
            for value in layer.concept.values() {
                let property = value.property;
                let is_given = match property.role {
                    Role::Presentation => settled.insert(property.code.as_str()),
                    _ if matches!(property.code.as_str(), "parent" | "child") => false,
                    _ => is_asked(&property.code, property.uri.as_deref()),
                };
                found.extend(is_given.then(|| {
                    (
                        property.code.as_str(),
                        property.uri.clone(),
                        value.key,
                        value.json(),
                    )
                }));
            }
        }
        let standard = |code: &'static str, key, value: Value| {
            (
                code,
                Some(format!("{CONCEPT_PROPERTIES}{code}")),
                key,
                value,
            )
        };
        let is_asked = |code: &str| {
            !self.properties.is_empty()
                && is_asked(code, Some(&format!("{CONCEPT_PROPERTIES}{code}")))
        };
        let definition = member
            .concept()
            .and_then(Concept::definition)
            .filter(|_| is_asked("definition"));
        found.extend(definition.map(|text| standard("definition", "valueString", text.into())));
        for (code, direction) in [("parent", Direction::Up), ("child", Direction::Down)]
            .into_iter()
            .filter(|(code, _)| is_asked(code))
        {
            found.extend(
                member
                    .neighbours(direction)
                    .map(|other| standard(code, "valueCode", other.code().into())),
            );
        }
        let status = member
            .concept()
            .and_then(Concept::status)
            .or(member.is_inactive().then_some("inactive"));
        let status = status.filter(|_| found.iter().all(|(code, ..)| *code != "status"));
        found.extend(status.map(|status| standard("status", "valueCode", status.into())));
        let declare = |(code, uri, key, value): (&str, _, &str, Value)| {
            self.declared.entry(code.to_owned()).or_insert(uri);
            json!({ "code": code, key: value })
        };
        found.into_iter().map(declare).collect()
    }
}

/// The JSON of an object that is not empty, with `members` as its `contains`.
pub fn with_contains(object: &Value, members: Vec<String>) -> String {
    let mut text = object.to_string();
    if !members.is_empty() {
        text.pop();
        for (at, member) in members.into_iter().enumerate() {
            text.extend([if at == 0 { r#","contains":["# } else { "," }, &member]);
        }
        text.push_str("]}");
    }
    text
}

/// For each member, the earlier one that its code system wrote it in, passing over those that are left out.
fn outer_members(page: &[Member]) -> Vec<Option<usize>> {
    let (mut places, mut outer, mut depths) = (HashMap::new(), Vec::new(), Vec::new());
    for (at, member) in page.iter().enumerate() {
        let (selection, concepts) = (
            Rc::as_ptr(&member.selection),
            member.selection.held().map(|held| &held.concepts),
        );
        let concept = member.concept().filter(|_| member.listing().is_none());
        let mut around =
            std::iter::successors(concept, |inner| Some(concepts?.get(inner.nested_in()?)));
        let nearest = around.find_map(|concept| places.get(&(selection, concept.index)).copied());
        let nearest = nearest.filter(|nearest: &usize| depths[*nearest] < MAX_NESTING);
        depths.push(nearest.map_or(0, |nearest| depths[nearest] + 1));
        outer.push(nearest);
        places.extend(concept.map(|concept| ((selection, concept.index), at)));
    }
    outer
}

/// Of each url, that of the last layer. A concept's own status is given as a property.
fn extensions_of(member: &Member) -> Vec<Value> {
    let mut by_url = BTreeMap::new();
    for (at, layer) in member.layers().enumerate() {
        for extension in layer.concept.extensions() {
            let url = extension.members().trimmed("url").unwrap_or_default();
            if !(url.ends_with("standards-status") && at == 0 && member.concept().is_some()) {
                by_url.insert(url, extension.to_value());
            }
        }
    }
    by_url.into_values().collect()
}

fn render_designation(designation: Designation<'_>) -> Value {
    without_empty_members(json!({
        "extension": designation.extensions.map(Raw::to_value),
        "language": designation.language,
        "use": designation.purpose.map(Raw::to_value),
        "value": designation.value,
    }))
}
