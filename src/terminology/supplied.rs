//! Resources that come with a request. They are never stored, and no other request sees them.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::model::Compiled;
use crate::error::{Error, Result};
use crate::fhir::{Input, Json, Parameters, ResourceHead};

pub struct Given {
    pub head: ResourceHead,
    pub json: Json,
    /// Only what is used is compiled, so a broken one does no harm until then.
    compiled: OnceLock<Result<Arc<dyn Any + Send + Sync>>>,
}

/// By url.
#[derive(Clone, Default)]
pub struct Supplied(HashMap<String, Vec<Arc<Given>>>);

impl Given {
    pub fn new(json: Json) -> Arc<Self> {
        let head = ResourceHead::scan(json.raw().0)
            .ok()
            .flatten()
            .map(|(head, ..)| head)
            .unwrap_or_default();
        Arc::new(Self {
            head,
            json,
            compiled: OnceLock::new(),
        })
    }

    pub fn compiled<T: Compiled>(&self) -> Result<Arc<T>> {
        let compiled = self
            .compiled
            .get_or_init(|| Ok(Arc::new(T::compile(&self.json)?)))
            .clone()?;
        compiled
            .downcast()
            .map_err(|_| Error::invalid(format!("its resourceType must be {}", T::TYPE)))
    }
}

impl Supplied {
    /// HL7's client sends a value set inline once, and from then on counts on a session to know its url.
    pub fn read(parameters: &Parameters) -> Self {
        let inputs = ["tx-resource", "valueSet", "codeSystem", "conceptMap"]
            .iter()
            .flat_map(|name| parameters.all(name));
        Self::of(inputs.filter_map(|input| {
            if let Input::Json(json) = input {
                Some(json.clone())
            } else {
                None
            }
        }))
    }

    pub fn of(resources: impl Iterator<Item = Json>) -> Self {
        let mut supplied = Self::default();
        for given in resources.map(Given::new) {
            supplied
                .0
                .entry(given.head.url.clone().unwrap_or_default())
                .or_default()
                .push(given);
        }
        supplied
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn named(&self, url: &str) -> &[Arc<Given>] {
        self.0.get(url).map(Vec::as_slice).unwrap_or_default()
    }

    pub fn has(&self, given: &Given) -> bool {
        self.named(given.head.url.as_deref().unwrap_or_default())
            .iter()
            .any(|kept| kept.json.0 == given.json.0)
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Given>> {
        self.0.values().flatten()
    }

    /// Takes copies, which do not keep the request's body in memory. Each replaces an earlier one of its version.
    pub fn keep(&mut self, newer: &Self) {
        for (url, newer) in newer.0.iter().filter(|(url, _)| !url.is_empty()) {
            let kept = self.0.entry(url.clone()).or_default();
            kept.retain(|kept| {
                newer
                    .iter()
                    .all(|newer| newer.head.version != kept.head.version)
            });
            kept.extend(
                newer
                    .iter()
                    .map(|newer| Given::new(Json(Bytes::copy_from_slice(&newer.json.0)))),
            );
        }
    }

    /// Roughly, in bytes, once all is compiled.
    pub fn weight(&self) -> usize {
        self.all().map(|given| 2048 + 3 * given.json.0.len()).sum()
    }
}
