//! A value set's filters, as tests of one concept.

use std::borrow::Cow;
use std::collections::HashSet;
use std::rc::Rc;
use std::sync::Arc;

use regex_lite::{Regex, RegexBuilder};

use super::{Gap, Selection};
use crate::error::{Error, Result};
use crate::fhir::Canonical;
use crate::terminology::issues::Issue;
use crate::terminology::library::Source;
use crate::terminology::model::{CodeSystem, Concept, Direction, Filter, Grammar, Operator, Role};

/// The engine never backtracks, so these two bound the time of a match.
const MAX_COMPILED_REGEX_BYTES: usize = 64 * 1024;
const MAX_MATCHED_BYTES: usize = 16 * 1024;

/// What a filter is applied to.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    /// With its supplements.
    Held(&'a CodeSystem, &'a [Arc<CodeSystem>]),
    Grammar(Grammar),
}

pub enum Test {
    /// Some value of the aspect meets the demand, or, if it is negated, none does.
    Values {
        aspect: Aspect,
        demand: Demand,
        is_negated: bool,
    },
    /// An upstream server has tested the one code in question.
    Settled(bool),
}

pub enum Aspect {
    Code,
    Display,
    Designation,
    Neighbours(Direction),
    Flag(fn(Concept<'_>) -> bool),
    /// By its code, or a part of a grammar's code.
    Property(String),
}

pub enum Demand {
    Exists,
    OneOf(HashSet<String>),
    Matches(Regex),
    /// The value is a unit that can be converted to this one.
    Comparable(String),
    /// The value is a code that stands so to this concept.
    Related(Operator, u32),
}

impl Test {
    pub fn operator_and_value<'f>(
        filter: &'f Filter,
        system: &Canonical,
    ) -> Result<(Operator, &'f str)> {
        let Filter {
            property,
            operator,
            value,
            place,
        } = filter;
        let value = value.as_deref().ok_or_else(|| {
            Issue::filter_without_value(system, property, operator).at(place.clone())
        })?;
        let known = Operator::NAMES.iter().find(|(name, _)| name == operator);
        let unknown = || {
            unusable(
                filter,
                system,
                format!(
                    "use one of the operators {}",
                    Operator::NAMES.map(|known| known.0).join(", ")
                ),
            )
        };
        Ok((known.ok_or_else(unknown)?.1, value))
    }

    /// A gap means that the filter may be right for more of the system than is held.
    pub fn compile(
        filter: &Filter,
        subject: Subject<'_>,
        system: &Canonical,
    ) -> Result<Result<Self, Rc<Gap>>> {
        let (operator, value) = Self::operator_and_value(filter, system)?;
        let beyond_us = || {
            Gap::in_system(
                system,
                format!(
                    "is not held here in a form that the filter on '{}' works on",
                    filter.property
                ),
            )
        };
        let (aspect, held) = match subject {
            Subject::Grammar(Grammar::Unit)
                if filter.property == "canonical" && operator == Operator::Equals =>
            {
                let (aspect, demand) = (
                    Aspect::Property("code".to_owned()),
                    Demand::Comparable(value.trim().to_owned()),
                );
                return Ok(Ok(Self::Values {
                    aspect,
                    demand,
                    is_negated: false,
                }));
            }
            Subject::Grammar(grammar) if grammar.has_property(&filter.property) => {
                (Aspect::Property(filter.property.clone()), None)
            }
            Subject::Grammar(_) => return Ok(Err(beyond_us())),
            Subject::Held(held, supplements) => {
                match Aspect::named(&filter.property, held, supplements) {
                    Some(aspect) => (aspect, Some(held)),
                    None if held.is_fragment() => return Ok(Err(beyond_us())),
                    None => {
                        return Err(unusable(
                            filter,
                            system,
                            "the code system has no such property",
                        ));
                    }
                }
            }
        };
        let as_written = |value: &str| {
            let code = held
                .filter(|_| matches!(aspect, Aspect::Code | Aspect::Neighbours(_)))
                .and_then(|held| held.find(value.trim()));
            code.map_or(value.trim(), Concept::code).to_owned()
        };
        let mut is_negated = matches!(operator, Operator::NotIn | Operator::IsNotA);
        let demand = match (operator, held) {
            (Operator::Equals, _) => Demand::OneOf([as_written(value)].into()),
            (Operator::In | Operator::NotIn, _) => {
                Demand::OneOf(value.split(',').map(as_written).collect())
            }
            (Operator::Regex, _) => Demand::Matches(
                whole_match(value).map_err(|reason| unusable(filter, system, reason))?,
            ),
            (Operator::Exists, _) => {
                is_negated = !value
                    .trim()
                    .parse::<bool>()
                    .map_err(|_| unusable(filter, system, "its value must be true or false"))?;
                Demand::Exists
            }
            (_, None) => return Ok(Err(beyond_us())),
            (_, Some(held)) => {
                check_hierarchy(held)?;
                let lacking = || {
                    Gap::in_system(
                        &held.about.canonical,
                        format!(
                            "is held here without the code '{value}', which a filter starts from"
                        ),
                    )
                };
                let Some(start) = held.find(value.trim()) else {
                    return Ok(Err(lacking()));
                };
                Demand::Related(operator, start.index)
            }
        };
        Ok(Ok(Self::Values {
            aspect,
            demand,
            is_negated,
        }))
    }

    /// A concept outside whose descendants, or ancestors, none can pass.
    pub fn bound(&self) -> Option<(u32, Direction)> {
        let Self::Values {
            aspect: Aspect::Code,
            demand: Demand::Related(operator, start),
            is_negated: false,
        } = self
        else {
            return None;
        };
        Some((
            *start,
            if *operator == Operator::Generalizes {
                Direction::Up
            } else {
                Direction::Down
            },
        ))
    }

    pub fn passes(
        &self,
        selection: &Selection,
        code: &str,
        concept: Option<Concept<'_>>,
    ) -> Result<bool> {
        let (aspect, demand, is_negated) = match self {
            Self::Settled(answer) => return Ok(*answer),
            Self::Values {
                aspect,
                demand,
                is_negated,
            } => (aspect, demand, *is_negated),
        };
        let values = match (&selection.source, concept, aspect, demand) {
            (Source::Held(held), Some(concept), Aspect::Code, Demand::Related(operator, start)) => {
                return Ok(is_related(held, concept.index, *operator, *start) != is_negated);
            }
            (Source::Held(held), Some(concept), ..) => {
                aspect.values(held, &selection.supplements, concept)
            }
            (Source::Grammar(grammar), _, Aspect::Property(name), _) => grammar
                .part(code, name)
                .flatten()
                .into_iter()
                .map(Cow::Owned)
                .collect(),
            _ => Vec::new(),
        };
        if matches!(demand, Demand::Matches(_))
            && values.iter().any(|value| value.len() > MAX_MATCHED_BYTES)
        {
            return Err(Issue::too_costly(
                "a regex would be matched against a value of more than the limit of 16 KB",
            )
            .into());
        }
        let meets = |value: &Cow<'_, str>| match demand {
            Demand::Exists => true,
            Demand::OneOf(allowed) => allowed.contains(value.as_ref()),
            Demand::Comparable(unit) => Grammar::are_comparable(value, unit),
            Demand::Matches(regex) => regex.is_match(value),
            Demand::Related(operator, start) => selection.held().is_some_and(|held| {
                held.find(value)
                    .is_some_and(|found| is_related(held, found.index, *operator, *start))
            }),
        };
        Ok(values.iter().any(meets) != is_negated)
    }
}

pub fn check_hierarchy(system: &CodeSystem) -> Result<()> {
    let circular =
        |on_circle| Issue::circular_hierarchy(&system.about, system.concepts.get(on_circle).code());
    system
        .hierarchy
        .circle
        .map_or(Ok(()), |on_circle| Err(circular(on_circle).into()))
}

fn is_related(system: &CodeSystem, concept: u32, operator: Operator, start: u32) -> bool {
    let hierarchy = &system.hierarchy;
    let is_below = || concept != start && hierarchy.reaches(start, Direction::Down, concept);
    match operator {
        Operator::Generalizes => hierarchy.reaches(start, Direction::Up, concept),
        Operator::ChildOf => hierarchy.next(concept, Direction::Up).contains(&start),
        Operator::DescendentLeaf => {
            hierarchy.next(concept, Direction::Down).is_empty() && is_below()
        }
        Operator::DescendentOf => is_below(),
        _ => concept == start || is_below(),
    }
}

fn whole_match(pattern: &str) -> Result<Regex, String> {
    let build = |pattern: &str| {
        RegexBuilder::new(pattern)
            .size_limit(MAX_COMPILED_REGEX_BYTES)
            .build()
    };
    // By itself first, or `a)|(b` would slip out of the anchors.
    let anchored = build(pattern).and_then(|_| build(&format!(r"\A(?:{pattern})\z")));
    anchored.map_err(|error| format!("its regex is refused ({error}); write a simpler one"))
}

fn unusable(filter: &Filter, system: &Canonical, reason: impl std::fmt::Display) -> Error {
    Issue::unusable_filter(system, &filter.property, &filter.operator, reason)
        .at(filter.place.clone())
        .into()
}

impl Aspect {
    fn named(name: &str, system: &CodeSystem, supplements: &[Arc<CodeSystem>]) -> Option<Self> {
        let properties = || {
            [system]
                .into_iter()
                .chain(supplements.iter().map(Arc::as_ref))
                .flat_map(|layer| &layer.concepts.properties)
        };
        let own = properties()
            .find(|property| property.code == name || property.uri.as_deref() == Some(name));
        Some(match (name, own) {
            ("concept" | "code", _) => Self::Code,
            (_, Some(own)) if own.role == Role::Parent => Self::Neighbours(Direction::Up),
            (_, Some(own)) if own.role == Role::Child => Self::Neighbours(Direction::Down),
            ("inactive", _) => Self::Flag(|concept| concept.is_inactive()),
            (_, Some(own)) => Self::Property(own.code.clone()),
            ("display", _) => Self::Display,
            ("designation", _) => Self::Designation,
            ("parent", _) => Self::Neighbours(Direction::Up),
            ("child", _) => Self::Neighbours(Direction::Down),
            ("notSelectable" | "abstract", _) => Self::Flag(|concept| concept.is_abstract()),
            _ => return None,
        })
    }

    fn values<'a>(
        &self,
        system: &'a CodeSystem,
        supplements: &'a [Arc<CodeSystem>],
        concept: Concept<'a>,
    ) -> Vec<Cow<'a, str>> {
        let layers = || {
            [concept].into_iter().chain(
                supplements
                    .iter()
                    .filter_map(|supplement| supplement.concepts.find(concept.code())),
            )
        };
        match self {
            Self::Code => vec![concept.code().into()],
            Self::Display => concept.display().into_iter().map(Cow::from).collect(),
            Self::Designation => layers()
                .flat_map(Concept::designations)
                .map(|designation| designation.value.into())
                .collect(),
            Self::Neighbours(direction) => system
                .hierarchy
                .next(concept.index, *direction)
                .iter()
                .map(|other| system.concepts.get(*other).code().into())
                .collect(),
            Self::Flag(is_set) => vec![if is_set(concept) { "true" } else { "false" }.into()],
            Self::Property(code) => layers()
                .flat_map(Concept::values)
                .filter(|value| value.property.code == *code)
                .map(|value| value.text())
                .collect(),
        }
    }
}
