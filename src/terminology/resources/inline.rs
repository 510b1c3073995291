//! Resources that come with a request.
//!
//! They are never published or indexed. Only that request sees them, and later ones in its session.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use crate::error::{Error, Result};
use crate::fhir::{ParameterValue, Parameters, ResourceHead, ScannedResource, SharedJson};
use crate::terminology::model::CompiledResource;

/// The parameters that carry resources. All of them count, and not only `tx-resource`, because
/// HL7's client sends a value set inline once, and then counts on its session to know the url.
const RESOURCE_PARAMETERS: [&str; 4] = ["tx-resource", "valueSet", "codeSystem", "conceptMap"];

/// An estimate of what a resource takes whatever its size.
const FIXED_BYTES_PER_RESOURCE: usize = 2048;
/// An estimate of what a resource takes for each byte of its JSON, once it is compiled too.
const BYTES_PER_JSON_BYTE: usize = 3;

/// One resource that came with a request.
pub struct InlineResource {
    pub head: ResourceHead,
    pub json: SharedJson,
    /// It is compiled on first use, so a broken resource does no harm until then.
    compiled: OnceLock<Result<Arc<dyn Any + Send + Sync>>>,
}

/// The inline resources of one request or one session.
#[derive(Clone, Default)]
pub struct InlineResources {
    /// Resources that have no url are under the empty string.
    by_url: HashMap<String, Vec<Arc<InlineResource>>>,
}

impl InlineResource {
    pub fn new(json: SharedJson) -> Arc<Self> {
        let head = match ScannedResource::scan(json.raw().0) {
            Ok(Some(scanned)) => scanned.head,
            Ok(None) | Err(_) => ResourceHead::default(),
        };
        Arc::new(Self {
            head,
            json,
            compiled: OnceLock::new(),
        })
    }

    pub fn compiled<T: CompiledResource>(&self) -> Result<Arc<T>> {
        let compiled = self
            .compiled
            .get_or_init(|| Ok(Arc::new(T::compile(&self.json)?)));
        compiled
            .clone()?
            .downcast()
            .map_err(|_| Error::invalid(format!("its resourceType must be {}", T::RESOURCE_TYPE)))
    }

    fn url(&self) -> &str {
        self.head.url.as_deref().unwrap_or_default()
    }
}

impl InlineResources {
    /// Collects the resources among an operation's parameters.
    pub fn from_parameters(parameters: &Parameters) -> Self {
        let mut resources = Self::default();
        for name in RESOURCE_PARAMETERS {
            for input in parameters.all(name) {
                if let ParameterValue::Json(json) = input {
                    resources.add(json.clone());
                }
            }
        }
        resources
    }

    pub fn add(&mut self, json: SharedJson) {
        let resource = InlineResource::new(json);
        let url = resource.url().to_owned();
        self.by_url.entry(url).or_default().push(resource);
    }

    pub fn is_empty(&self) -> bool {
        self.by_url.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<InlineResource>> {
        self.by_url.values().flatten()
    }

    pub fn with_url(&self, url: &str) -> &[Arc<InlineResource>] {
        self.by_url.get(url).map(Vec::as_slice).unwrap_or_default()
    }

    /// Whether one of these has exactly the same JSON.
    pub fn contains(&self, resource: &InlineResource) -> bool {
        let same_url = self.with_url(resource.url());
        same_url.iter().any(|other| other.json.0 == resource.json.0)
    }

    /// Adds those of `newer` that have a url. Each replaces any with the same url and version.
    ///
    /// The JSON is copied, so that it does not keep the whole body of its request in memory.
    pub fn merge(&mut self, newer: &Self) {
        for (url, added) in &newer.by_url {
            if url.is_empty() {
                continue;
            }
            let kept = self.by_url.entry(url.clone()).or_default();
            kept.retain(|old| added.iter().all(|new| new.head.version != old.head.version));
            for resource in added {
                let copy = SharedJson(Bytes::copy_from_slice(&resource.json.0));
                kept.push(InlineResource::new(copy));
            }
        }
    }

    /// An estimate of their memory in bytes, once all are compiled.
    pub fn weight(&self) -> usize {
        self.iter()
            .map(|resource| FIXED_BYTES_PER_RESOURCE + BYTES_PER_JSON_BYTE * resource.json.0.len())
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn resources(values: &[Value]) -> InlineResources {
        let mut resources = InlineResources::default();
        for value in values {
            resources.add(SharedJson(value.to_string().into()));
        }
        resources
    }

    fn value_set(version: &str, name: &str) -> Value {
        json!({ "resourceType": "ValueSet", "url": "urn:vs", "version": version, "name": name })
    }

    #[test]
    fn merging_replaces_the_same_version_and_skips_what_has_no_url() {
        let mut session = resources(&[value_set("1", "old"), value_set("2", "old")]);
        let nameless = json!({ "resourceType": "ValueSet" });

        session.merge(&resources(&[value_set("2", "new"), nameless]));

        let kept: Vec<_> = session
            .iter()
            .map(|kept| kept.json.raw().to_value())
            .collect();
        assert_eq!(kept, [value_set("1", "old"), value_set("2", "new")]);
    }
}
