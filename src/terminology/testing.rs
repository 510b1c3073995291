//! Lets unit tests run the terminology rules on resources in memory, with no store or server.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::deadline::Deadline;
use super::evaluation::{EvaluationContext, TargetValueSet};
use super::model::Languages;
use super::resources::{
    CompiledCache, InlineResource, InlineResources, ResourceHandle, ResourceLoader, StoredResources,
};
use crate::error::{Error, Result};
use crate::fhir::{
    Canonical, ParameterValue, Parameters, Pins, PublicationStatus, Release, SharedJson,
    VersionConstraint,
};
use crate::package::{Dependency, PackageId};
use crate::repository::{Candidate, PackageContext};

/// The url of the code system that [`animals`] defines.
pub const ANIMALS: &str = "urn:animals";

/// A request whose resources are all inline.
pub struct InMemoryRequest {
    pub release: Release,
    pub expansion_limit: usize,
    parameters: Parameters,
    inline: Vec<Arc<InlineResources>>,
    repository: EmptyRepository,
    cache: CompiledCache,
    deadline: Deadline,
    base_context: PackageContext,
}

/// A repository that has no resources, and only applies the request's pins.
#[derive(Default)]
struct EmptyRepository {
    pins: Pins,
}

impl InMemoryRequest {
    /// A request on an R5 base that can see these resources.
    pub fn new(resources: &[Value]) -> Self {
        let mut inline = InlineResources::default();
        for resource in resources {
            inline.add(to_json(resource));
        }
        Self {
            release: Release::R5,
            expansion_limit: 1000,
            parameters: Parameters::default(),
            inline: vec![Arc::new(inline)],
            repository: EmptyRepository::default(),
            cache: CompiledCache::new(0),
            deadline: Deadline::start(Duration::ZERO),
            base_context: PackageContext::default(),
        }
    }

    /// Adds a parameter that has a primitive value. It may be a pin.
    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.parameters.add_text(name, value);
        self.repository.pins = Pins::read(&self.parameters).unwrap();
        self
    }

    /// Adds a parameter that has a complex value.
    pub fn with_json(mut self, name: &str, value: &Value) -> Self {
        self.parameters
            .add(name, ParameterValue::Json(to_json(value)));
        self
    }

    pub fn context(&self) -> EvaluationContext<'_> {
        EvaluationContext {
            resources: ResourceLoader {
                stored: &self.repository,
                inline: &self.inline,
                cache: &self.cache,
                upstream: None,
                deadline: &self.deadline,
            },
            parameters: &self.parameters,
            base_context: &self.base_context,
            manifest: None,
            expansion_limit: self.expansion_limit,
            release: self.release,
        }
    }

    /// Compiles a value set as the one that the request is about.
    pub fn target(&self, value_set: &Value) -> Result<TargetValueSet> {
        let handle = ResourceHandle::Inline(InlineResource::new(to_json(value_set)));
        let languages = self
            .parameters
            .text("displayLanguage")
            .and_then(Languages::parse);
        Ok(TargetValueSet {
            value_set: self.context().resources.load(handle)?,
            wanted: VersionConstraint::default(),
            languages: languages.unwrap_or_default(),
        })
    }
}

impl StoredResources for EmptyRepository {
    fn apply_pins(&self, reference: &Canonical, _: &PackageContext) -> VersionConstraint {
        let unpinned = VersionConstraint {
            version: reference.version.clone(),
            ..VersionConstraint::default()
        };
        self.pins.apply(reference).unwrap_or(unpinned)
    }

    fn preferred_status(&self) -> PublicationStatus {
        PublicationStatus::Active
    }

    fn find_copies(
        &self,
        _: &str,
        _: &str,
        _: Option<&str>,
        _: &PackageContext,
    ) -> Result<Vec<Arc<Candidate>>> {
        Ok(Vec::new())
    }

    fn read_json(&self, _: &Candidate) -> Result<SharedJson> {
        Err(Error::internal("nothing is stored"))
    }

    fn find_package_context(
        &self,
        _: Option<&PackageId>,
        _: Option<&Dependency>,
    ) -> Result<Arc<PackageContext>> {
        Ok(Arc::default())
    }
}

pub fn to_json(value: &Value) -> SharedJson {
    SharedJson(value.to_string().into())
}

/// A code system in which `bat` has two parents, `flier` is abstract and `dodo` is retired:
///
/// ```text
/// animal ─┬─ mammal ─── dog, cat, bat
///         └─ flier ──── owl, dodo, and bat by a property
/// ```
pub fn animals() -> Value {
    let legs = |count: u32| json!({ "code": "legs", "valueInteger": count });
    let mammals = json!([
        {
            "code": "dog",
            "display": "Dog",
            "definition": "It barks.",
            "designation": [{ "language": "de", "value": "Hund" }],
            "property": [legs(4)],
        },
        { "code": "cat", "display": "House cat", "property": [legs(4)] },
        {
            "code": "bat",
            "display": "Bat",
            "property": [legs(2), { "code": "parent", "valueCode": "flier" }],
        },
    ]);
    let fliers = json!([
        { "code": "owl", "display": "Owl", "property": [legs(2)] },
        {
            "code": "dodo",
            "display": "Dodo",
            "property": [{ "code": "status", "valueCode": "retired" }],
        },
    ]);
    json!({
        "resourceType": "CodeSystem",
        "url": ANIMALS,
        "version": "1",
        "status": "active",
        "language": "en",
        "content": "complete",
        "concept": [{
            "code": "animal",
            "display": "Animal",
            "concept": [
                { "code": "mammal", "display": "Mammal", "concept": mammals },
                {
                    "code": "flier",
                    "display": "Flier",
                    "property": [{ "code": "notSelectable", "valueBoolean": true }],
                    "concept": fliers,
                },
            ],
        }],
    })
}

/// A complete code system that has these codes and no hierarchy.
pub fn flat_code_system(url: &str, version: &str, codes: &[&str]) -> Value {
    json!({
        "resourceType": "CodeSystem",
        "url": url,
        "version": version,
        "status": "active",
        "content": "complete",
        "concept": concepts(codes),
    })
}

/// A value set with this url and this `compose`.
pub fn value_set(url: &str, compose: Value) -> Value {
    json!({ "resourceType": "ValueSet", "url": url, "status": "active", "compose": compose })
}

/// A value set with one `include`.
pub fn including(rule: Value) -> Value {
    value_set("urn:vs", json!({ "include": [rule] }))
}

/// A rule that takes every code of a system.
pub fn whole_system(url: &str) -> Value {
    json!({ "system": url })
}

/// A rule that lists codes of a system.
pub fn listed_codes(url: &str, codes: &[&str]) -> Value {
    json!({ "system": url, "concept": concepts(codes) })
}

/// A rule with one filter.
pub fn filtered_codes(url: &str, property: &str, operator: &str, value: &str) -> Value {
    json!({ "system": url, "filter": [{ "property": property, "op": operator, "value": value }] })
}

fn concepts(codes: &[&str]) -> Vec<Value> {
    codes.iter().map(|code| json!({ "code": code })).collect()
}
