//! Compiles a value set's filters for one code system, and tests codes against them.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt::Display;
use std::rc::Rc;
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use regex_lite::{Regex, RegexBuilder};

use super::filter_property::FilterProperty;
use super::missing::MissingContent;
use crate::error::{Error, Result};
use crate::fhir::Canonical;
use crate::terminology::issues::Issue;
use crate::terminology::model::HierarchyDirection::{Down, Up};
use crate::terminology::model::{CodeSystem, ComposeFilter, Concept, FilterOperator, Grammar};
use crate::terminology::resources::CodeSystemSource;

/// The regex engine never backtracks, so these two limits bound the time of a match.
const MAX_COMPILED_REGEX_BYTES: usize = 64 * 1024;
const MAX_MATCHED_BYTES: usize = 16 * 1024;

/// The code system that a filter is applied to, with its supplements.
#[derive(Clone, Copy)]
pub struct FilteredSystem<'a> {
    pub source: &'a CodeSystemSource,
    pub supplements: &'a [Arc<CodeSystem>],
}

/// A filter that is known to have a value and one of FHIR's operators.
pub struct CheckedFilter<'a> {
    definition: &'a ComposeFilter,
    /// The url and version of the code system, for messages.
    system: &'a Canonical,
    operator: FilterOperator,
    value: &'a str,
}

/// The result of compiling a filter that is not wrong in itself.
pub enum FilterCompilation {
    Compiled(CompiledFilter),
    /// The filter may be right for the whole code system, but what is here is not enough for it.
    Missing(Rc<MissingContent>),
}

/// A test of one code.
pub enum CompiledFilter {
    Property(PropertyFilter),
    /// An upstream server has tested the one code that is being validated.
    DecidedUpstream {
        passes: bool,
    },
}

/// Passes a code if some value of the property meets the condition, or if negated, if none does.
pub struct PropertyFilter {
    property: FilterProperty,
    condition: ValueCondition,
    is_negated: bool,
}

/// A test of one value of a property.
enum ValueCondition {
    Exists,
    OneOf(HashSet<String>),
    Matches(Regex),
    /// The value is a unit that can be converted to this one.
    ComparableTo(String),
    /// The value is a code that has this place in the hierarchy.
    Related(HierarchyCondition),
}

/// A relation, such as `is-a`, to the concept that a filter names.
#[derive(Clone, Copy)]
struct HierarchyCondition {
    operator: FilterOperator,
    /// The index of the concept that the filter names.
    anchor: u32,
}

impl<'a> CheckedFilter<'a> {
    /// Makes the checks that need no code system.
    pub fn new(definition: &'a ComposeFilter, system: &'a Canonical) -> Result<Self> {
        let Some(value) = &definition.value else {
            let issue =
                Issue::filter_without_value(system, &definition.property, &definition.operator);
            return Err(issue.at(definition.path.clone()).into());
        };
        let Some(operator) = FilterOperator::from_code(&definition.operator) else {
            let known = FilterOperator::ALL.map(FilterOperator::code).join(", ");
            let reason = format!("use one of the operators {known}");
            return Err(unusable_filter(definition, system, reason));
        };
        Ok(Self {
            definition,
            system,
            operator,
            value,
        })
    }

    /// Fails if the filter is wrong for this code system.
    pub fn compile(&self, filtered: FilteredSystem<'_>) -> Result<FilterCompilation> {
        let name = &self.definition.property;
        match filtered.source {
            CodeSystemSource::Resource(code_system) => {
                match FilterProperty::resolve(name, code_system, filtered.supplements) {
                    Some(property) => self.compile_condition(property, Some(code_system)),
                    None if code_system.is_fragment() => Ok(self.unsupported()),
                    None => Err(self.unusable("the code system has no such property")),
                }
            }
            CodeSystemSource::Grammar(Grammar::Unit)
                if name == "canonical" && self.operator == FilterOperator::Equals =>
            {
                Ok(FilterCompilation::from(PropertyFilter {
                    property: FilterProperty::Defined("code".to_owned()),
                    condition: ValueCondition::ComparableTo(self.value.trim().to_owned()),
                    is_negated: false,
                }))
            }
            CodeSystemSource::Grammar(grammar) if grammar.has_property(name) => {
                self.compile_condition(FilterProperty::Defined(name.clone()), None)
            }
            _ => Ok(self.unsupported()),
        }
    }

    /// `code_system` is `None` for a grammar.
    fn compile_condition(
        &self,
        property: FilterProperty,
        code_system: Option<&CodeSystem>,
    ) -> Result<FilterCompilation> {
        let mut is_negated = matches!(
            self.operator,
            FilterOperator::NotIn | FilterOperator::IsNotA
        );

        let condition = match self.operator {
            FilterOperator::Equals => {
                ValueCondition::OneOf([normalise(self.value, &property, code_system)].into())
            }
            FilterOperator::In | FilterOperator::NotIn => {
                let values = self.value.split(',');
                let values = values.map(|value| normalise(value, &property, code_system));
                ValueCondition::OneOf(values.collect())
            }
            FilterOperator::Regex => ValueCondition::Matches(self.compile_regex()?),
            FilterOperator::Exists => {
                let Ok(must_exist) = self.value.trim().parse::<bool>() else {
                    return Err(self.unusable("its value must be true or false"));
                };
                is_negated = !must_exist;
                ValueCondition::Exists
            }
            // All the other operators follow the hierarchy.
            operator => {
                let Some(code_system) = code_system else {
                    return Ok(self.unsupported());
                };
                check_hierarchy(code_system)?;
                let Some(anchor) = code_system.find(self.value.trim()) else {
                    return Ok(self.missing_anchor(code_system));
                };
                ValueCondition::Related(HierarchyCondition {
                    operator,
                    anchor: anchor.index,
                })
            }
        };
        Ok(FilterCompilation::from(PropertyFilter {
            property,
            condition,
            is_negated,
        }))
    }

    /// The regex must match the whole of a value.
    fn compile_regex(&self) -> Result<Regex> {
        let build = |pattern: &str| {
            let regex = RegexBuilder::new(pattern)
                .size_limit(MAX_COMPILED_REGEX_BYTES)
                .build();
            regex.map_err(|error| {
                self.unusable(format!(
                    "its regex is refused ({error}); write a simpler one"
                ))
            })
        };
        // The pattern is first compiled by itself, or `a)|(b` would slip out of the anchors.
        build(self.value)?;
        build(&format!(r"\A(?:{})\z", self.value))
    }

    fn unsupported(&self) -> FilterCompilation {
        let property = &self.definition.property;
        let reason = format!("is not held here in a form that the filter on '{property}' works on");
        FilterCompilation::Missing(MissingContent::code_system(self.system, reason))
    }

    fn missing_anchor(&self, code_system: &CodeSystem) -> FilterCompilation {
        let code = self.value;
        let reason = format!("is held here without the code '{code}', which a filter starts from");
        let system = &code_system.metadata.canonical;
        FilterCompilation::Missing(MissingContent::code_system(system, reason))
    }

    fn unusable(&self, reason: impl Display) -> Error {
        unusable_filter(self.definition, self.system, reason)
    }
}

impl From<PropertyFilter> for FilterCompilation {
    fn from(filter: PropertyFilter) -> Self {
        Self::Compiled(CompiledFilter::Property(filter))
    }
}

impl CompiledFilter {
    /// `concept` is the code's concept in the code system, and is `None` for a grammar.
    pub fn passes(
        &self,
        filtered: FilteredSystem<'_>,
        code: &str,
        concept: Option<Concept<'_>>,
    ) -> Result<bool> {
        match self {
            Self::DecidedUpstream { passes } => Ok(*passes),
            Self::Property(filter) => {
                Ok(filter.has_matching_value(filtered, code, concept)? != filter.is_negated)
            }
        }
    }

    /// For a filter on the hierarchy, the only concepts that can pass: the ancestors or the
    /// descendants of the concept that it names. An expansion need not test the others.
    pub fn candidates(&self, code_system: &CodeSystem) -> Option<Arc<FixedBitSet>> {
        let Self::Property(PropertyFilter {
            property: FilterProperty::Code,
            condition: ValueCondition::Related(related),
            is_negated: false,
        }) = self
        else {
            return None;
        };
        let direction = match related.operator {
            FilterOperator::Generalizes => Up,
            _ => Down,
        };
        Some(
            code_system
                .hierarchy
                .reachable_from(related.anchor, direction),
        )
    }
}

impl PropertyFilter {
    fn has_matching_value(
        &self,
        filtered: FilteredSystem<'_>,
        code: &str,
        concept: Option<Concept<'_>>,
    ) -> Result<bool> {
        let code_system = filtered.source.code_system();
        let mut values = Vec::new();
        if let Some(code_system) = code_system
            && let Some(concept) = concept
        {
            // The commonest filter, `concept is-a X`, needs no values and no look-up by code.
            if let FilterProperty::Code = self.property
                && let ValueCondition::Related(related) = self.condition
            {
                return Ok(related.is_met_by(concept, code_system));
            }
            values = self
                .property
                .values_of(concept, code_system, filtered.supplements);
        } else if let CodeSystemSource::Grammar(grammar) = filtered.source
            && let FilterProperty::Defined(name) = &self.property
            && let Some(value) = grammar.property_value(code, name)
        {
            values.push(Cow::Owned(value));
        }

        if matches!(self.condition, ValueCondition::Matches(_))
            && values.iter().any(|value| value.len() > MAX_MATCHED_BYTES)
        {
            let reason = "a regex would be matched against a value of more than the limit of 16 KB";
            return Err(Issue::too_costly(reason).into());
        }
        Ok(values
            .iter()
            .any(|value| self.condition.is_met_by(value, code_system)))
    }
}

impl ValueCondition {
    fn is_met_by(&self, value: &str, code_system: Option<&CodeSystem>) -> bool {
        match self {
            Self::Exists => true,
            Self::OneOf(allowed) => allowed.contains(value),
            Self::Matches(regex) => regex.is_match(value),
            Self::ComparableTo(unit) => Grammar::are_comparable_units(value, unit),
            Self::Related(related) => {
                let Some(code_system) = code_system else {
                    return false;
                };
                let concept = code_system.find(value);
                concept.is_some_and(|concept| related.is_met_by(concept, code_system))
            }
        }
    }
}

impl HierarchyCondition {
    fn is_met_by(self, concept: Concept<'_>, code_system: &CodeSystem) -> bool {
        let hierarchy = &code_system.hierarchy;
        let index = concept.index;
        let is_descendant = || index != self.anchor && hierarchy.reaches(self.anchor, Down, index);
        match self.operator {
            FilterOperator::Generalizes => hierarchy.reaches(self.anchor, Up, index),
            FilterOperator::ChildOf => hierarchy.neighbours(index, Up).contains(&self.anchor),
            FilterOperator::DescendentOf => is_descendant(),
            FilterOperator::DescendentLeaf => {
                hierarchy.neighbours(index, Down).is_empty() && is_descendant()
            }
            // This is `is-a`, and `is-not-a` before it is negated.
            _ => index == self.anchor || is_descendant(),
        }
    }
}

/// Fails if a code system's hierarchy has a cycle, since subsumption then means nothing.
pub fn check_hierarchy(code_system: &CodeSystem) -> Result<()> {
    let Some(index) = code_system.hierarchy.concept_in_cycle else {
        return Ok(());
    };
    let code = code_system.concepts.get(index).code();
    Err(Issue::circular_hierarchy(&code_system.metadata, code).into())
}

/// Trims a filter's value and, if it is a code, writes it in the case that its system uses.
fn normalise(value: &str, property: &FilterProperty, code_system: Option<&CodeSystem>) -> String {
    let value = value.trim();
    if property.has_codes_as_values()
        && let Some(concept) = code_system.and_then(|code_system| code_system.find(value))
    {
        return concept.code().to_owned();
    }
    value.to_owned()
}

fn unusable_filter(filter: &ComposeFilter, system: &Canonical, reason: impl Display) -> Error {
    let issue = Issue::unusable_filter(system, &filter.property, &filter.operator, reason);
    issue.at(filter.path.clone()).into()
}
