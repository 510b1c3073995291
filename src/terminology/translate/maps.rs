//! Finds the concept maps that `$translate` applies.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::input::TranslationDirection;
use crate::error::{Error, Result};
use crate::fhir::{Canonical, Parameters};
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::model::{Coding, CompiledResource, ConceptMap};
use crate::terminology::prepared_request::PreparedRequest;
use crate::terminology::request::read_reference;
use crate::terminology::resources::{ResourceHandle, ResourceLoader};

/// The value sets that a request wants a map to lead from and to.
struct RequestedScopes {
    source: Option<Canonical>,
    target: Option<Canonical>,
}

/// The map that the operation is called on, or that the request sends or names.
pub fn named_map(request: &PreparedRequest<'_>) -> Result<Option<Arc<ConceptMap>>> {
    let instance = request.instance::<ConceptMap>("conceptMap")?;
    let reference = read_reference(&request.parameters, &["url"], &["conceptMapVersion"])?;
    if let Some(instance) = instance {
        return Ok(Some(instance.compiled));
    }
    match reference {
        Some(reference) => require_map(&request.context(), &reference).map(Some),
        None => Ok(None),
    }
}

/// Loads the map that a reference means, and fails if there is none.
pub fn require_map(
    context: &EvaluationContext<'_>,
    reference: &Canonical,
) -> Result<Arc<ConceptMap>> {
    let resources = &context.resources;
    let version = resources
        .apply_pins(reference, context.base_context)
        .version;
    let Some(found) = resources.find(&reference.url, version.as_deref(), context.base_context)?
    else {
        let name = Canonical::new(&reference.url, version.as_deref());
        return Err(Error::not_found(format!(
            "the concept map {name} is not held here; publish it, or send it as a tx-resource"
        )));
    };
    Ok(found.compiled)
}

/// The maps to try when the request names none: the inline ones, and then the stored ones that
/// mention the coding's system. Maps for other scopes than the request's are left out.
pub fn candidate_maps(
    request: &PreparedRequest<'_>,
    coding: &Coding,
    direction: TranslationDirection,
) -> Result<Vec<Arc<ConceptMap>>> {
    let Some(system) = &coding.system else {
        return Err(Error::invalid(
            "give the code's system, or name a concept map with url",
        ));
    };
    let resources = request.context().resources;
    let mut handles = inline_maps(&resources);
    handles.extend(stored_maps(request, system)?);

    let scopes = RequestedScopes::read(&request.parameters, direction);
    let mut maps = Vec::new();
    for handle in handles {
        let map = resources.load::<ConceptMap>(handle)?.compiled;
        if scopes.admit(&map) {
            maps.push(map);
        }
    }
    Ok(maps)
}

/// The inline maps by url and version. One that both the request and its session have comes once.
fn inline_maps(resources: &ResourceLoader<'_>) -> Vec<ResourceHandle> {
    let mut maps: Vec<_> = resources
        .inline
        .iter()
        .flat_map(|inline| inline.iter())
        .filter(|resource| resource.head.resource_type == ConceptMap::RESOURCE_TYPE)
        .cloned()
        .collect();
    maps.sort_by_key(|map| map.head.canonical());
    maps.dedup_by(|a, b| a.json.0 == b.json.0);
    maps.into_iter().map(ResourceHandle::Inline).collect()
}

/// Of each stored map that mentions the system, the version that a reference to it would mean.
fn stored_maps(request: &PreparedRequest<'_>, system: &str) -> Result<Vec<ResourceHandle>> {
    let EvaluationContext {
        resources,
        base_context,
        ..
    } = request.context();
    let hits = request
        .resolver
        .copies_of_type(ConceptMap::RESOURCE_TYPE, Some(system))?;
    let urls: BTreeSet<_> = hits.into_iter().filter_map(|hit| hit.head.url).collect();

    let mut maps = Vec::new();
    for url in urls {
        let version = resources
            .apply_pins(&Canonical::new(&url, None), base_context)
            .version;
        let copies = resources.copies::<ConceptMap>(&url, version.as_deref(), base_context)?;
        // If the best copy is an inline one, it takes the place of the stored map.
        if let Some(best @ ResourceHandle::Stored(_)) = copies.into_iter().next() {
            maps.push(best);
        }
    }
    Ok(maps)
}

impl RequestedScopes {
    fn read(parameters: &Parameters, direction: TranslationDirection) -> Self {
        let source = parameters
            .text_of_any(&["sourceScope", "source"])
            .map(Canonical::parse);
        let target = parameters
            .text_of_any(&["targetScope", "target"])
            .map(Canonical::parse);
        if direction == TranslationDirection::Reverse {
            Self {
                source: target,
                target: source,
            }
        } else {
            Self { source, target }
        }
    }

    fn admit(&self, map: &ConceptMap) -> bool {
        scopes_agree(self.source.as_ref(), map.source_scope.as_deref())
            && scopes_agree(self.target.as_ref(), map.target_scope.as_deref())
    }
}

/// A scope that either side leaves open agrees with any.
fn scopes_agree(requested: Option<&Canonical>, stated_url: Option<&str>) -> bool {
    match (requested, stated_url) {
        (Some(requested), Some(url)) => requested.url == url,
        _ => true,
    }
}
