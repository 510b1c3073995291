//! `$translate`, with the parameters of R5 and those of R4.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;

use super::issues::Issue;
use super::library::Origin;
use super::model::{Coding, Compiled, ConceptMap, Group, Relationship, Target, Unmapped};
use super::request::Context;
use crate::error::{Error, Result};
use crate::fhir::{Canonical, Input, Output, Parameters, Raw, Release};

/// For maps that leave what they lack to another.
const MAX_CHAIN: usize = 10;
const MAX_CODINGS: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Forward,
    /// By `targetCode`: a match has the target as its `concept`, and what maps to it as its `source`.
    Backward,
    /// By R4's `reverse`, where the `concept` is what was found.
    Reversed,
}

struct Translator<'a> {
    context: &'a Context<'a>,
    way: Way,
    /// The system that the results must be of.
    other_system: Option<&'a str>,
    /// Each an attribute and its value.
    dependencies: Vec<(String, String)>,
    output: Output,
    has_match: bool,
}

pub fn translate(context: &Context<'_>) -> Result<Bytes> {
    let given = &context.parameters;
    let way = match ["targetCode", "targetCoding", "targetCodeableConcept"]
        .iter()
        .any(|name| given.has(name))
    {
        true => Way::Backward,
        false if context.flag("reverse")? => Way::Reversed,
        false => Way::Forward,
    };
    let (sources, targets) = (["sourceSystem", "system"], ["targetSystem", "targetsystem"]);
    let (codings, other_system) = match way {
        // R5's definition has only `system`, whichever code is given.
        Way::Backward if given.text_of_any(&targets).is_none() => (
            codings(given, &["target"], &["system"])?,
            given.text("sourceSystem"),
        ),
        Way::Backward => (
            codings(given, &["target"], &targets)?,
            given.text_of_any(&sources),
        ),
        _ => (
            codings(given, &["source", ""], &sources)?,
            given.text_of_any(&targets),
        ),
    };
    let named = match (
        context.own_resource::<ConceptMap>("conceptMap")?,
        context.reference(&["url"], &["conceptMapVersion"])?,
    ) {
        (Some(own), _) => Some(own.content),
        (None, Some(reference)) => Some(find(context, &reference)?),
        (None, None) => None,
    };
    let mut translator = Translator {
        context,
        way,
        other_system,
        dependencies: dependencies(given)?,
        output: Output::default(),
        has_match: false,
    };
    for coding in &codings {
        for map in named
            .clone()
            .map_or_else(|| translator.maps_for(coding), |named| Ok(vec![named]))?
        {
            translator.apply(&map, coding, MAX_CHAIN)?;
        }
    }
    let Translator {
        output: matches,
        has_match,
        ..
    } = translator;
    let mut output = Output::default();
    output.add("result", "valueBoolean", has_match);
    let failure = || {
        format!(
            "No concept map here has a match for {}",
            Vec::from_iter(codings.iter().map(Coding::to_string)).join(" or ")
        )
    };
    output.add_some("message", "valueString", (!has_match).then(failure));
    output.append(matches);
    Ok(output.finish())
}

/// A parameter's name is one of the prefixes, and then `Code`, `Coding` or `CodeableConcept`.
fn codings(given: &Parameters, prefixes: &[&str], system_names: &[&str]) -> Result<Vec<Coding>> {
    let mut codings = Vec::new();
    for prefix in prefixes {
        let name = |rest: &str| {
            if prefix.is_empty() {
                format!("c{rest}")
            } else {
                format!("{prefix}C{rest}")
            }
        };
        let (system, version) = (
            given.text_of_any(system_names).map(str::to_owned),
            given.text("version").map(str::to_owned),
        );
        codings.extend(given.text(&name("ode")).map(|code| Coding {
            system,
            version,
            code: code.to_owned(),
            display: None,
        }));
        let of_concept = given
            .json(&name("odeableConcept"))?
            .map(|concept| concept.raw().members().items("coding"));
        let complex = given
            .json(&name("oding"))?
            .map(|coding| coding.raw())
            .into_iter()
            .chain(of_concept.unwrap_or_default());
        codings.extend(complex.filter_map(|coding| Coding::read(&coding.members())));
    }
    match codings.len() {
        0 => Err(Error::invalid(
            "there is nothing to translate; give sourceCode with sourceSystem, or targetCode with targetSystem",
        )),
        1..=MAX_CODINGS => Ok(codings),
        _ => Err(Error::invalid(
            "the request has more than the limit of 1,000 codings",
        )),
    }
}

fn dependencies(given: &Parameters) -> Result<Vec<(String, String)>> {
    let mut found = Vec::new();
    for input in given.all("dependency") {
        let Input::Json(parts) = input else { continue };
        let parts = Parameters::read(parts)?;
        let attribute = parts
            .text_of_any(&["attribute", "element"])
            .unwrap_or_default();
        for value in parts.all("value").iter().chain(parts.all("concept")) {
            let mut add = |value: &str| found.push((attribute.to_owned(), value.to_owned()));
            match value {
                Input::Text(text) => add(text.trim()),
                Input::Json(json) => ["code", "coding code"].iter().for_each(|path| {
                    json.raw().members().select(path, &mut |code: Raw<'_>| {
                        code.text().into_iter().for_each(|code| add(&code))
                    })
                }),
            }
        }
    }
    Ok(found)
}

fn find(context: &Context<'_>, reference: &Canonical) -> Result<Arc<ConceptMap>> {
    let version = context
        .library
        .resolver
        .wanted(reference, &context.around)
        .version;
    let found = context
        .library
        .find(&reference.url, version.as_deref(), &context.around)?
        .map(|found| found.content);
    found.ok_or_else(|| {
        let name = Canonical::new(&reference.url, version.as_deref());
        Error::not_found(format!(
            "the concept map {name} is not held here; publish it, or send it as a tx-resource"
        ))
    })
}

impl Translator<'_> {
    /// Those that were sent, and of each stored one that names the system the version that a reference would mean.
    fn maps_for(&self, coding: &Coding) -> Result<Vec<Arc<ConceptMap>>> {
        let (library, given) = (&self.context.library, &self.context.parameters);
        let system = coding.system.as_deref().ok_or_else(|| {
            Error::invalid("give the code's system, or name a concept map with url")
        })?;
        let sent = library
            .supplied
            .iter()
            .flat_map(|supplied| supplied.all())
            .filter(|sent| sent.head.resource_type == ConceptMap::TYPE);
        let mut origins: Vec<_> = sent.cloned().map(Origin::Given).collect();
        origins.sort_by_key(|origin| origin.head().canonical());
        origins.dedup_by(
            |a, b| matches!((a, b), (Origin::Given(a), Origin::Given(b)) if a.json.0 == b.json.0),
        );
        let stored: BTreeSet<_> = library
            .resolver
            .all(ConceptMap::TYPE, Some(system))?
            .into_iter()
            .filter_map(|hit| hit.head.url)
            .collect();
        for url in stored {
            let version = library
                .resolver
                .wanted(&Canonical::new(&url, None), &self.context.around)
                .version;
            let best = library
                .origins::<ConceptMap>(&url, version.as_deref(), &self.context.around)?
                .into_iter()
                .next();
            origins.extend(best.filter(|best| matches!(best, Origin::Stored(_))));
        }
        let mut scopes = [["sourceScope", "source"], ["targetScope", "target"]]
            .map(|names| given.text_of_any(&names).map(Canonical::parse));
        (self.way == Way::Reversed).then(|| scopes.reverse());
        let is_in_scope = |map: &Arc<ConceptMap>| {
            let mut pairs = scopes.iter().zip([&map.source_scope, &map.target_scope]);
            pairs.all(|(asked, stated)| {
                asked
                    .as_ref()
                    .zip(stated.as_ref())
                    .is_none_or(|(asked, stated)| asked.url == *stated)
            })
        };
        let maps = origins
            .into_iter()
            .map(|origin| library.load(origin).map(|loaded| loaded.content));
        maps.filter(|map| map.as_ref().map_or(true, is_in_scope))
            .collect()
    }

    fn apply(&mut self, map: &ConceptMap, coding: &Coding, links_left: usize) -> Result<()> {
        self.context.library.deadline.check()?;
        for group in &map.groups {
            let (near, far) = if self.way == Way::Forward {
                (&group.source, &group.target)
            } else {
                (&group.target, &group.source)
            };
            let is_other_version = coding
                .version
                .as_ref()
                .zip(near.version.as_ref())
                .is_some_and(|(given, stated)| given != stated);
            if coding
                .system
                .as_ref()
                .is_some_and(|system| *system != near.url)
                || is_other_version
                || self.other_system.is_some_and(|system| system != far.url)
            {
                continue;
            }
            if self.way != Way::Forward {
                let targets = group
                    .targets
                    .iter()
                    .filter(|target| target.code.as_ref() == Some(&coding.code));
                targets.for_each(|target| self.add(map, group, target));
                continue;
            }
            match (group.targets_of(&coding.code), &group.unmapped) {
                ([], Some(Unmapped::Fixed(target))) => self.add(map, group, target),
                ([], Some(Unmapped::SameCode(relationship))) => {
                    self.add(map, group, &Target::of(&coding.code, *relationship))
                }
                ([], Some(Unmapped::OtherMap(_))) if links_left == 0 => {
                    return Err(Issue::too_costly(
                        "concept maps pass the code on in a circle, or more than 10 times",
                    )
                    .into());
                }
                ([], Some(Unmapped::OtherMap(other))) => {
                    self.apply(&*find(self.context, other)?, coding, links_left - 1)?
                }
                (targets, _) => targets
                    .iter()
                    .for_each(|target| self.add(map, group, target)),
            }
        }
        Ok(())
    }

    fn add(&mut self, map: &ConceptMap, group: &Group, target: &Target) {
        let is_contradicted = |condition: &(String, String)| {
            self.dependencies
                .iter()
                .any(|(attribute, _)| *attribute == condition.0)
                && !self.dependencies.contains(condition)
        };
        if target.depends_on.iter().any(is_contradicted) {
            return;
        }
        let coding = |system: &Canonical, code: &str, display: Option<&String>| Coding {
            system: Some(system.url.clone()).filter(|url| !url.is_empty()),
            version: system.version.clone(),
            code: code.to_owned(),
            display: display.cloned(),
        };
        let source =
            (self.way != Way::Forward).then(|| coding(&group.source, &target.source_code, None));
        let (concept, relationship): (_, Relationship) = match self.way {
            Way::Reversed => (source.clone(), target.relationship.reversed()),
            _ => (
                target
                    .code
                    .as_ref()
                    .map(|code| coding(&group.target, code, target.display.as_ref())),
                target.relationship,
            ),
        };
        self.has_match |= concept.is_some() && relationship.is_match();

        let (is_r5, mut parts) = (
            self.context.library.resolver.release >= Release::R5,
            Output::default(),
        );
        let (name, code) = if is_r5 {
            ("relationship", relationship.in_r5())
        } else {
            ("equivalence", relationship.0)
        };
        parts.add(name, "valueCode", code);
        parts.add_some("concept", "valueCoding", concept);
        parts.add_some("source", "valueCoding", source);
        for (attribute, key, value) in &target.products {
            let mut product = Output::default();
            product.add(
                if is_r5 { "attribute" } else { "element" },
                "valueUri",
                attribute,
            );
            product.add(if is_r5 { "value" } else { "concept" }, key, value);
            parts.add_parts("product", product);
        }
        parts.add_some(
            "originMap",
            "valueCanonical",
            (!map.about.canonical.url.is_empty()).then(|| map.about.to_string()),
        );
        self.output.add_parts("match", parts);
    }
}
