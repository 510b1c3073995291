//! Turns a search's parameters into a query, and runs it.

use std::sync::Arc;

use bytes::Bytes;

use super::{Base, PackageContext, Repository, Resolver, View};
use crate::error::{Context, Error, Result};
use crate::fhir::search::{Condition, Kind, SearchParameter, split_values};
use crate::fhir::{Canonical, Parameters, Release, Shape, is_resource_type, is_wildcard};
use crate::package::{Dependency, PackageId};
use crate::registry::Requester;
use crate::store::{Cursor, Hit, Page, ResourceQuery, Scope, SortKey, Store};
use crate::task::blocking;
use crate::text::{closest, quote};

const DEFAULT_COUNT: usize = 50;
const MAX_COUNT: usize = 1000;
const MAX_VALUES: usize = 1000;

/// The parameter with which a `next` link says where to go on.
pub const CURSOR_PARAMETER: &str = "_after";

pub struct SearchRequest {
    /// `None` for all types, or those of `_type`.
    pub resource_type: Option<String>,
    pub parameters: Vec<(String, String)>,
    /// Whether an unknown parameter is refused, and not just reported.
    pub is_strict: bool,
}

impl SearchRequest {
    /// Narrows a search for one url, in no particular version, to the version that a manifest pins.
    fn pin(&mut self, mut resolver: Resolver, manifest: &str) -> Result<()> {
        resolver.pins = resolver
            .manifests(&Parameters::default(), Some(manifest))?
            .iter()
            .map(|manifest| manifest.pins.clone())
            .collect();
        let mut named = self
            .parameters
            .iter()
            .filter(|(name, _)| matches!(name.trim(), "url" | "version"));
        if let (Some((_, url)), None) = (
            named.next().filter(|(_, url)| !url.contains('|')),
            named.next(),
        ) {
            let pinned = resolver
                .wanted(&Canonical::parse(url), &PackageContext::default())
                .version;
            self.parameters.extend(
                pinned
                    .filter(|version| !is_wildcard(version))
                    .map(|version| ("version".to_owned(), version)),
            );
        }
        Ok(())
    }
}

pub struct Matches {
    pub total: usize,
    pub found: Vec<Found>,
    pub next: Option<Cursor>,
    /// The parameters that were applied, and what there is to say of the others.
    pub applied: Vec<(String, String)>,
    pub warnings: Vec<String>,
}

/// A resource that was found, and whose text has not been read yet.
pub struct Found {
    /// Its id on the base that was asked.
    pub id: String,
    pub hit: Hit,
    /// The packages that hold it.
    pub holders: Vec<PackageId>,
    shape: Arc<Shape>,
    store: Arc<Store>,
}

/// A search as far as it has been read.
pub(super) struct Plan<'a> {
    view: &'a View,
    types: Vec<String>,
    /// Those that name a few resources outright come first.
    conditions: Vec<Condition>,
    query: ResourceQuery,
    shape: Shape,
    wants_only_total: bool,
    applied: Vec<(String, String)>,
    warnings: Vec<String>,
}

impl Repository {
    pub async fn search(
        &self,
        requester: &Requester,
        base: &Base,
        mut request: SearchRequest,
        manifest: Option<String>,
    ) -> Result<Matches> {
        let view = self.view(requester, base).await?;
        let resolver = if manifest.is_some() {
            Some(self.resolver(requester, base).await?)
        } else {
            None
        };
        blocking(move |_| {
            resolver
                .zip(manifest)
                .map(|(resolver, manifest)| request.pin(resolver, &manifest))
                .transpose()?;
            let is_of_one_type = request.resource_type.is_some();
            let plan = Plan::read(&view, request)?;
            let Page { total, hits, next } = view.page(&plan.query)?;
            let unknown = plan
                .types
                .iter()
                .find_map(|name| view.check_type(name).err());
            unknown.map_or(Ok(()), |error| {
                Err(if is_of_one_type {
                    error
                } else {
                    Error::invalid(format!("the parameter \"_type\": {error}"))
                })
            })?;
            let shape = Arc::new(plan.shape);
            let found = hits
                .into_iter()
                .map(|hit| view.found(hit, shape.clone()))
                .collect::<Result<_>>()?;
            Ok(Matches {
                total,
                found,
                next,
                applied: plan.applied,
                warnings: plan.warnings,
            })
        })
        .await
    }
}

impl View {
    /// A package may have types that none of our releases has.
    fn check_type(&self, name: &str) -> Result<()> {
        let any = ResourceQuery {
            condition: Condition::of_type(name),
            order: Vec::new(),
            count: 0,
            after: None,
        };
        if Release::ALL.iter().any(|release| release.has_type(name)) || self.page(&any)?.total > 0 {
            return Ok(());
        }
        let meant = closest(name, Release::R4.types()).unwrap_or("StructureDefinition");
        Err(Error::not_found(format!(
            "{} is not a resource type; write one like {meant}",
            quote(name)
        )))
    }

    fn found(&self, hit: Hit, shape: Arc<Shape>) -> Result<Found> {
        let (resource_type, own_id) = (&hit.head.resource_type, self.scope.id_of(&hit));
        let copies = if hit.holder().is_some() {
            self.with_id(resource_type, &hit.id)?
        } else {
            Vec::new()
        };
        let mut holders: Vec<_> = copies.iter().filter_map(Hit::holder).cloned().collect();
        holders.sort();
        holders.dedup();
        // Where a nearer package has the same id, a dependency's resource goes by its hashed one.
        let keeps_id = own_id == hit.id
            || self
                .with_id(resource_type, own_id)?
                .first()
                .is_some_and(|first| first.identity == hit.identity);
        Ok(Found {
            id: if keeps_id { own_id } else { &hit.id }.to_owned(),
            hit,
            holders,
            shape,
            store: self.store.clone(),
        })
    }
}

impl Found {
    /// Its package may go while a page is being sent. This may block.
    pub fn is_removed(&self) -> bool {
        self.store.has_removed(&self.hit)
    }

    /// The resource as its author wrote it, but for its id. This reads the disk.
    pub fn text(&self) -> Result<Bytes> {
        let text = self.store.text_of(&self.hit, &self.id)?;
        if *self.shape == Shape::Whole {
            Ok(text)
        } else {
            self.shape
                .apply(&String::from_utf8_lossy(&text))
                .map(Bytes::from)
        }
    }
}

impl<'a> Plan<'a> {
    pub fn read(view: &'a View, request: SearchRequest) -> Result<Self> {
        // FHIR says to pass over a parameter with no value.
        let parameters: Vec<_> = request
            .parameters
            .iter()
            .map(|(name, value)| (name.trim(), value.trim()))
            .filter(|(_, value)| !value.is_empty())
            .collect();
        if parameters
            .iter()
            .map(|(_, value)| value.split(',').count())
            .sum::<usize>()
            > MAX_VALUES
        {
            return Err(Error::invalid(
                "the search has more than the limit of 1,000 values; split it",
            ));
        }
        let listed = parameters
            .iter()
            .filter(|(name, _)| *name == "_type")
            .flat_map(|(_, value)| split_values(value, ','));
        let query = ResourceQuery {
            condition: Condition::AllOf(Vec::new()),
            order: Vec::new(),
            count: DEFAULT_COUNT,
            after: None,
        };
        let types = request
            .resource_type
            .clone()
            .map_or_else(|| listed.collect(), |only| vec![only]);
        let mut plan = Self {
            view,
            types,
            conditions: Vec::new(),
            query,
            shape: Shape::Whole,
            wants_only_total: false,
            applied: Vec::new(),
            warnings: Vec::new(),
        };
        for &(name, value) in &parameters {
            if (name != "_type" || request.resource_type.is_none())
                && plan
                    .take(name, value)
                    .context(|| format!("the parameter {}", quote(name)))?
            {
                plan.applied.push((name.to_owned(), value.to_owned()));
                continue;
            }
            let meant = closest(name, plan.parameters().map(|known| known.name))
                .map(|meant| format!("; did you mean {meant}?"));
            let warning = format!(
                "the parameter {} is not supported here{}",
                quote(name),
                meant.unwrap_or_default()
            );
            if request.is_strict {
                return Err(Error::invalid(warning));
            }
            plan.warnings.push(warning);
        }
        let has = |wanted| {
            parameters
                .iter()
                .any(|(name, _)| name.split(':').next() == Some(wanted))
        };
        if parameters.iter().any(|(name, _)| *name == "version") && !has("url") {
            return Err(Error::invalid(
                "the parameter \"version\" needs \"url\" beside it",
            ));
        }
        let of_type = (!plan.types.is_empty()).then(|| {
            Condition::AnyOf(
                plan.types
                    .iter()
                    .map(|name| Condition::of_type(name))
                    .collect(),
            )
        });
        plan.query.condition =
            Condition::AllOf(plan.conditions.iter().cloned().chain(of_type).collect());
        plan.query.count = if plan.wants_only_total {
            0
        } else {
            plan.query.count
        };
        Ok(plan)
    }

    /// The condition of a write, which must narrow things down.
    pub fn into_condition(self) -> Result<Condition> {
        if self.conditions.is_empty() {
            Err(Error::invalid(
                "the condition is empty; give one like url=…&version=…",
            ))
        } else {
            Ok(self.query.condition)
        }
    }

    /// Those that every type of the search has.
    fn parameters(&self) -> impl Iterator<Item = &'static SearchParameter> {
        let has = |resource_type: &String, parameter: &SearchParameter| {
            SearchParameter::all_for(Some(resource_type)).any(|other| other.name == parameter.name)
        };
        SearchParameter::all_for(self.types.first().map(String::as_str))
            .filter(move |parameter| self.types.iter().skip(1).all(|other| has(other, parameter)))
    }

    /// Returns whether the parameter is known.
    fn take(&mut self, name: &str, value: &str) -> Result<bool> {
        match (name, value) {
            ("_count", _) => {
                self.query.count = value
                    .parse::<usize>()
                    .map_err(|_| Error::invalid("give a whole number, such as 50"))?
                    .min(MAX_COUNT)
            }
            ("_sort", _) => self.query.order.extend(
                split_values(value, ',')
                    .iter()
                    .map(|key| key.parse::<SortKey>())
                    .collect::<Result<Vec<_>>>()?,
            ),
            (CURSOR_PARAMETER, _) => self.query.after = Some(value.parse::<Cursor>()?),
            ("_summary", "count") => self.wants_only_total = true,
            ("_type", _)
                if !split_values(value, ',')
                    .iter()
                    .all(|name| is_resource_type(name)) =>
            {
                return Err(Error::invalid("give types, such as Library,Measure"));
            }
            ("_total", _) if !matches!(value, "none" | "estimate" | "accurate") => {
                return Err(Error::invalid("write none, estimate or accurate"));
            }
            // The total is always exact, and the other two are about how the answer is written.
            ("_type" | "_total" | "_format" | "_pretty", _) => {}
            _ if self.shape.take(name, value)? => {}
            _ => {
                let (name, modifier) = name
                    .split_once(':')
                    .map_or((name, None), |(name, modifier)| (name, Some(modifier)));
                let Some(parameter) = self.parameters().find(|known| known.name == name) else {
                    return Ok(false);
                };
                let condition = parameter.condition(modifier, value, |value| {
                    self.outside_resource(parameter, value)
                })?;
                let is_narrow =
                    modifier.is_none() && matches!(parameter.kind, Kind::Url | Kind::Id);
                self.conditions
                    .insert(if is_narrow { 0 } else { self.conditions.len() }, condition);
            }
        }
        Ok(true)
    }

    fn outside_resource(&self, parameter: &SearchParameter, value: &str) -> Result<Condition> {
        match parameter.kind {
            Kind::Id => Ok(self.view.scope.has_id(value)),
            Kind::Package => {
                let Dependency { name, selector, .. } = value.parse()?;
                if name.as_str() == value {
                    return Ok(Scope::held_by_any_version_of(&name));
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
                let stored = self.view.store.catalog.version(&asked)?;
                Ok(Scope::held_by(
                    stored.as_ref().map_or(&asked, |stored| stored.id()),
                ))
            }
            _ => self.view.related(
                parameter.name,
                value,
                self.types.iter().any(|name| name == "ValueSet"),
            ),
        }
    }
}
