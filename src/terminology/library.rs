//! Finds the compiled resource that a reference means: one that came with the request, or else a stored one.

use std::any::Any;
use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use percent_encoding::percent_decode_str;
use serde_json::json;

use super::issues::Issue;
use super::model::{CodeSystem, Compiled, Grammar, ValueSet};
use super::supplied::{Given, Supplied};
use super::upstream::Upstream;
use crate::error::{Error, Kind, Label, Result};
use crate::fhir::{Canonical, Coverage, Json, ResourceHead, sort_latest_first, version_matches};
use crate::package::Sha256;
use crate::repository::{Candidate, PackageContext, Resolver};
use crate::uplink::TerminologyServer;

const TIME_LIMIT: Duration = Duration::from_secs(10);

/// Stored resources in compiled form, by their content, with their weight. The resolver has checked access before.
pub struct Shelf(Cache<(Sha256, u64), (Arc<dyn Any + Send + Sync>, usize)>);

/// When a request has had its time. Compiling does not count, since it is done once and takes no longer than reading.
pub struct Deadline(Cell<Instant>);

#[derive(Clone)]
pub struct Library<'a> {
    pub resolver: Resolver,
    /// The request's own resources, and then its session's.
    pub supplied: Vec<Arc<Supplied>>,
    pub shelf: &'a Shelf,
    pub upstream: Option<Upstream<'a>>,
    pub deadline: &'a Deadline,
}

#[derive(Clone)]
pub enum Origin {
    Given(Arc<Given>),
    Stored(Arc<Candidate>),
}

pub struct Loaded<T> {
    pub content: Arc<T>,
    pub origin: Origin,
}

/// Where the codes of a system are known from.
#[derive(Clone)]
pub enum Source {
    Held(Arc<CodeSystem>),
    Grammar(Grammar),
    Upstream,
    Missing,
}

impl Shelf {
    pub fn new(bytes: u64) -> Self {
        let weigher = |_: &_, (_, weight): &(_, usize)| u32::try_from(*weight).unwrap_or(u32::MAX);
        Self(
            Cache::builder()
                .max_capacity(bytes)
                .weigher(weigher)
                .eviction_policy(EvictionPolicy::lru())
                .build(),
        )
    }
}

impl Deadline {
    pub fn start(upstream: Option<&TerminologyServer>) -> Self {
        Self(Cell::new(
            Instant::now()
                + TIME_LIMIT
                + upstream.map(TerminologyServer::timeout).unwrap_or_default(),
        ))
    }

    pub fn check(&self) -> Result<()> {
        match Instant::now() > self.0.get() {
            true => Err(Issue::too_costly(
                "it took longer than the limit of 10 s; ask for less at once",
            )
            .into()),
            false => Ok(()),
        }
    }

    fn excusing<T>(&self, work: impl FnOnce() -> T) -> T {
        let (start, result) = (Instant::now(), work());
        self.0.set(self.0.get() + start.elapsed());
        result
    }
}

impl Origin {
    pub fn head(&self) -> &ResourceHead {
        match self {
            Self::Given(given) => &given.head,
            Self::Stored(stored) => &stored.hit.head,
        }
    }
}

impl Library<'_> {
    /// The best first.
    pub fn origins<T: Compiled>(
        &self,
        url: &str,
        version: Option<&str>,
        around: &PackageContext,
    ) -> Result<Vec<Origin>> {
        let is_meant = |given: &&Arc<Given>| {
            given.head.resource_type == T::TYPE
                && version
                    .is_none_or(|version| version_matches(version, given.head.version.as_deref()))
        };
        let given = self
            .supplied
            .iter()
            .flat_map(|supplied| supplied.named(url))
            .filter(is_meant);
        let mut origins: Vec<_> = given.cloned().map(Origin::Given).collect();
        sort_latest_first(&mut origins, self.resolver.prefers_drafts, Origin::head);
        origins.extend(
            self.resolver
                .ranked(Some(T::TYPE), url, version, around)?
                .into_iter()
                .map(Origin::Stored),
        );
        Ok(origins)
    }

    pub fn load<T: Compiled>(&self, origin: Origin) -> Result<Loaded<T>> {
        let content = self.deadline.excusing(|| match &origin {
            Origin::Given(given) => given.compiled(),
            Origin::Stored(stored) => {
                let compile = || {
                    let compiled = T::compile(&self.resolver.text(&stored.hit)?)?;
                    let weight = compiled.weight();
                    Ok((Arc::new(compiled) as _, weight))
                };
                let kept = self.shelf.0.try_get_with(stored.content_key(), compile);
                kept.map_err(Arc::<Error>::unwrap_or_clone)?
                    .0
                    .downcast()
                    .map_err(|_| Error::internal("a resource changed its type"))
            }
        });
        match content {
            Ok(content) => Ok(Loaded { content, origin }),
            Err(error) if error.kind() == Kind::Invalid => {
                let name = origin
                    .head()
                    .canonical()
                    .map_or("that was sent".to_owned(), |name| name.to_string());
                let label = Label {
                    code: "invalid",
                    detail: "vs-invalid",
                    message_id: "",
                };
                Err(error
                    .about(format_args!("the {} {name} cannot be used", T::TYPE))
                    .of_kind(Kind::Refused)
                    .labelled(label))
            }
            Err(error) => Err(error),
        }
    }

    pub fn text_of(&self, origin: &Origin) -> Result<Json> {
        match origin {
            Origin::Given(given) => Ok(given.json.clone()),
            Origin::Stored(stored) => self.resolver.text(&stored.hit),
        }
    }

    pub fn find<T: Compiled>(
        &self,
        url: &str,
        version: Option<&str>,
        around: &PackageContext,
    ) -> Result<Option<Loaded<T>>> {
        self.origins::<T>(url, version, around)?
            .into_iter()
            .next()
            .map(|origin| self.load(origin))
            .transpose()
    }

    pub fn value_set(
        &self,
        url: &str,
        version: Option<&str>,
        around: &PackageContext,
    ) -> Result<Option<Loaded<ValueSet>>> {
        match self.find(url, version, around)? {
            None => implied_value_set(url)
                .map(|json| self.load(Origin::Given(Given::new(json))))
                .transpose(),
            found => Ok(found),
        }
    }

    /// A stub counts as nothing, and a fragment only where nothing better is to be had.
    pub fn source(
        &self,
        url: &str,
        version: Option<&str>,
        around: &PackageContext,
    ) -> Result<Source> {
        let usable = self.usable(url, version, around)?;
        let grammar = Grammar::of(url).map(Source::Grammar);
        let elsewhere = grammar.or_else(|| {
            self.upstream
                .as_ref()
                .filter(|upstream| upstream.covers(url))
                .map(|_| Source::Upstream)
        });
        let is_as_good = |other: &&Origin| {
            other.head().coverage == Coverage::Complete
                && (elsewhere.is_some()
                    || usable
                        .first()
                        .is_some_and(|best| best.head().version == other.head().version))
        };
        let fragment = || usable.first().filter(|_| elsewhere.is_none());
        match usable.iter().find(is_as_good).or_else(fragment) {
            Some(origin) => Ok(Source::Held(self.load(origin.clone())?.content)),
            None => Ok(elsewhere.unwrap_or(Source::Missing)),
        }
    }

    /// The copies of a code system that have codes, the best first.
    pub fn usable(
        &self,
        url: &str,
        version: Option<&str>,
        around: &PackageContext,
    ) -> Result<Vec<Origin>> {
        let mut origins = self.origins::<CodeSystem>(url, version, around)?;
        origins.retain(|origin| origin.head().coverage.has_codes());
        Ok(origins)
    }

    pub fn supplement(
        &self,
        reference: &Canonical,
        around: &PackageContext,
    ) -> Result<Arc<CodeSystem>> {
        let origins = self.origins::<CodeSystem>(
            &reference.url,
            self.resolver.wanted(reference, around).version.as_deref(),
            around,
        )?;
        let found = origins
            .into_iter()
            .find(|origin| origin.head().coverage == Coverage::Supplement);
        Ok(self
            .load(found.ok_or_else(|| Issue::missing_supplement(reference))?)?
            .content)
    }
}

/// The value sets that SNOMED CT and LOINC define by the form of a url.
fn implied_value_set(url: &str) -> Option<Json> {
    const SNOMED: &str = "http://snomed.info/sct";
    let mut rule = json!({ "system": "http://loinc.org" });
    if url != "http://loinc.org/vs" {
        let (edition, choice) = url
            .split_once("?fhir_vs")
            .filter(|(edition, _)| edition.starts_with(SNOMED))?;
        rule = json!({ "system": SNOMED, "version": Some(edition).filter(|edition| *edition != SNOMED) });
        if !choice.is_empty() {
            let (property, operator, value) = match choice.split_once('/')? {
                ("=isa", code) => ("concept", "is-a", code),
                ("=refset", code) => ("concept", "in", code),
                ("=ecl", expression) => ("constraint", "=", expression),
                _ => return None,
            };
            rule["filter"] = json!([{ "property": property, "op": operator, "value": percent_decode_str(value).decode_utf8_lossy() }]);
        }
    }
    let value_set = json!({ "resourceType": "ValueSet", "url": url, "status": "active", "compose": { "include": [rule] } });
    Some(Json(value_set.to_string().into()))
}
