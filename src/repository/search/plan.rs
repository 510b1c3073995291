//! Parses a search's parameters into a query for the index.

use super::related::{self, SearchedTypes};
use super::request::SearchRequest;
use crate::error::{Error, ErrorContext, Result};
use crate::fhir::search::{SearchParameter, SearchParameterKind, TermCondition, split_values};
use crate::fhir::{ResourceSubset, is_resource_type};
use crate::package::{Dependency, PackageId};
use crate::repository::view::CallerView;
use crate::store::{ResourceQuery, SearchCursor, SearchScope, SortKey};
use crate::text::{closest, quote};

/// The size of a page when `_count` is not given.
const DEFAULT_COUNT: usize = 50;
const MAX_COUNT: usize = 1000;

/// The most comma-separated values that the parameters of one search may have together.
const MAX_VALUES: usize = 1000;

/// The parameter with which a `next` link says where its page starts.
pub const CURSOR_PARAMETER: &str = "_after";

/// A parsed search: the query to run, and how to present its results.
pub struct SearchPlan<'a> {
    view: &'a CallerView,
    /// The resource types to search. If it is empty, all types are searched.
    pub types: Vec<String>,
    /// The condition of each search parameter. Those that name a few resources outright come first.
    conditions: Vec<TermCondition>,
    pub query: ResourceQuery,
    /// The part of each resource that `_summary` or `_elements` asks for.
    pub subset: ResourceSubset,
    /// Whether `_summary=count` was given, which overrides `_count` wherever that stands.
    wants_only_total: bool,
    /// The names and values of the parameters that were applied.
    pub applied: Vec<(String, String)>,
    /// A message for each parameter that was ignored.
    pub warnings: Vec<String>,
}

impl<'a> SearchPlan<'a> {
    pub fn parse(view: &'a CallerView, request: &SearchRequest) -> Result<Self> {
        // FHIR says to ignore a parameter that has no value.
        let parameters: Vec<_> = request
            .parameters
            .iter()
            .map(|(name, value)| (name.trim(), value.trim()))
            .filter(|(_, value)| !value.is_empty())
            .collect();
        check_value_count(&parameters)?;

        let types = match &request.resource_type {
            Some(only) => vec![only.clone()],
            None => listed_types(&parameters),
        };
        let mut plan = Self::unfiltered(view, types);
        for &(name, value) in &parameters {
            // `_type` has no meaning where the path names a type.
            let is_misplaced = name == "_type" && request.resource_type.is_some();
            let is_applied = !is_misplaced
                && plan
                    .apply_parameter(name, value)
                    .context(|| format!("the parameter {}", quote(name)))?;

            if is_applied {
                plan.applied.push((name.to_owned(), value.to_owned()));
            } else if request.is_strict {
                return Err(Error::invalid(plan.unsupported_message(name)));
            } else {
                plan.warnings.push(plan.unsupported_message(name));
            }
        }
        check_version_has_url(&parameters)?;

        plan.query.condition = plan.whole_condition();
        if plan.wants_only_total {
            plan.query.count = 0;
        }
        Ok(plan)
    }

    /// Returns the search as the condition of a conditional write, which must not match everything.
    pub fn into_write_condition(self) -> Result<TermCondition> {
        if self.conditions.is_empty() {
            return Err(Error::invalid(
                "the condition is empty; give one like url=…&version=…",
            ));
        }
        Ok(self.query.condition)
    }

    fn unfiltered(view: &'a CallerView, types: Vec<String>) -> Self {
        Self {
            view,
            types,
            conditions: Vec::new(),
            query: ResourceQuery {
                condition: TermCondition::AllOf(Vec::new()),
                order: Vec::new(),
                count: DEFAULT_COUNT,
                after: None,
            },
            subset: ResourceSubset::Whole,
            wants_only_total: false,
            applied: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Joins the conditions of the parameters with that on the resource type.
    fn whole_condition(&self) -> TermCondition {
        let mut conditions = self.conditions.clone();
        if !self.types.is_empty() {
            let of_each_type = self.types.iter().map(|name| TermCondition::of_type(name));
            conditions.push(TermCondition::AnyOf(of_each_type.collect()));
        }
        TermCondition::AllOf(conditions)
    }

    /// Returns the search parameters that every searched type has.
    fn supported_parameters(&self) -> impl Iterator<Item = &'static SearchParameter> {
        let first_type = self.types.first().map(String::as_str);
        SearchParameter::all_for(first_type).filter(|parameter| {
            let mut other_types = self.types.iter().skip(1);
            other_types.all(|other| type_has_parameter(other, parameter.name))
        })
    }

    fn unsupported_message(&self, name: &str) -> String {
        let message = format!("the parameter {} is not supported here", quote(name));
        let supported = self.supported_parameters().map(|parameter| parameter.name);
        match closest(name, supported) {
            Some(suggestion) => format!("{message}; did you mean {suggestion}?"),
            None => message,
        }
    }

    /// Applies one parameter to the plan, and returns whether it is supported.
    fn apply_parameter(&mut self, name: &str, value: &str) -> Result<bool> {
        match name {
            "_count" => {
                let Ok(count) = value.parse::<usize>() else {
                    return Err(Error::invalid("give a whole number, such as 50"));
                };
                self.query.count = count.min(MAX_COUNT);
            }
            "_sort" => {
                for key in split_values(value, ',') {
                    self.query.order.push(key.parse::<SortKey>()?);
                }
            }
            CURSOR_PARAMETER => self.query.after = Some(value.parse::<SearchCursor>()?),
            "_summary" if value == "count" => self.wants_only_total = true,
            // The types were read before any other parameter, so here they are only checked.
            "_type" => {
                let types = split_values(value, ',');
                if !types.iter().all(|name| is_resource_type(name)) {
                    return Err(Error::invalid("give types, such as Library,Measure"));
                }
            }
            // The total is always exact, whatever is asked for.
            "_total" => {
                if !matches!(value, "none" | "estimate" | "accurate") {
                    return Err(Error::invalid("write none, estimate or accurate"));
                }
            }
            // These are about how the response is written, which is the HTTP layer's job.
            "_format" | "_pretty" => {}
            _ => {
                if !self.subset.read_parameter(name, value)? {
                    return self.add_condition(name, value);
                }
            }
        }
        Ok(true)
    }

    /// Adds the condition of a parameter such as `title:contains`, and returns whether the searched
    /// types have that parameter.
    fn add_condition(&mut self, name: &str, value: &str) -> Result<bool> {
        let (name, modifier) = match name.split_once(':') {
            Some((name, modifier)) => (name, Some(modifier)),
            None => (name, None),
        };
        let Some(parameter) = self.supported_parameters().find(|known| known.name == name) else {
            return Ok(false);
        };

        let condition = parameter.condition(modifier, value, |value| {
            self.store_dependent_condition(parameter, value)
        })?;
        let is_narrow = modifier.is_none()
            && matches!(
                parameter.kind,
                SearchParameterKind::Url | SearchParameterKind::Id
            );
        if is_narrow {
            self.conditions.insert(0, condition);
        } else {
            self.conditions.push(condition);
        }
        Ok(true)
    }

    /// Makes the condition for one value of a parameter that is not about a resource's own text,
    /// but about its id on this base, its package, or what other resources refer to.
    fn store_dependent_condition(
        &self,
        parameter: &SearchParameter,
        value: &str,
    ) -> Result<TermCondition> {
        match parameter.kind {
            SearchParameterKind::Id => Ok(self.view.scope.has_id(value)),
            SearchParameterKind::Package => self.package_condition(value),
            _ => {
                let searched = if self.types.iter().any(|name| name == "ValueSet") {
                    SearchedTypes::WithValueSets
                } else {
                    SearchedTypes::WithoutValueSets
                };
                related::condition(self.view, parameter.name, value, searched)
            }
        }
    }

    /// Makes the condition that a resource is in a package, given as `name` or `name|version`.
    fn package_condition(&self, value: &str) -> Result<TermCondition> {
        let Dependency { name, selector, .. } = value.parse()?;
        if name.as_str() == value {
            return Ok(SearchScope::held_by_any_version_of(&name));
        }
        if selector.is_latest_or_range() {
            return Err(Error::invalid(
                "give a name, or a name, a bar and an exact version",
            ));
        }

        let asked = PackageId {
            name,
            version: selector.as_str().parse()?,
        };
        // The index knows the package by its stored id, which may be spelled differently.
        match self.view.store.version(&asked)? {
            Some(stored) => Ok(SearchScope::held_by(stored.id())),
            None => Ok(SearchScope::held_by(&asked)),
        }
    }
}

fn type_has_parameter(resource_type: &str, name: &str) -> bool {
    SearchParameter::all_for(Some(resource_type)).any(|parameter| parameter.name == name)
}

/// Returns the resource types that the `_type` parameters list.
fn listed_types(parameters: &[(&str, &str)]) -> Vec<String> {
    let mut types = Vec::new();
    for &(name, value) in parameters {
        if name == "_type" {
            types.extend(split_values(value, ','));
        }
    }
    types
}

fn check_value_count(parameters: &[(&str, &str)]) -> Result<()> {
    let count: usize = parameters
        .iter()
        .map(|(_, value)| value.split(',').count())
        .sum();
    if count > MAX_VALUES {
        return Err(Error::invalid(
            "the search has more than the limit of 1,000 values; split it",
        ));
    }
    Ok(())
}

fn check_version_has_url(parameters: &[(&str, &str)]) -> Result<()> {
    let has_version = parameters.iter().any(|(name, _)| *name == "version");
    let has_url = parameters
        .iter()
        .any(|(name, _)| *name == "url" || name.starts_with("url:"));
    if has_version && !has_url {
        return Err(Error::invalid(
            "the parameter \"version\" needs \"url\" beside it",
        ));
    }
    Ok(())
}
