//! Libraries in the form that is analysed, remembered by their content.

use std::sync::Arc;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use serde_json::Value;

use crate::error::Result;
use crate::fhir::Raw;
use crate::fhir::elm::Elm;
use crate::operations::artifact::Artifact;
use crate::package::Sha256;
use crate::repository::Resolver;

const CACHE_BYTES: u64 = 64 * 1024 * 1024;

/// The finder has checked access before one is asked for.
pub struct Libraries(Cache<(Sha256, u64), Arc<Library>>);

pub struct Library {
    /// A failure says why the ELM cannot be read.
    pub elm: Result<Option<Elm>>,
    pub parameters: Vec<Value>,
    pub requirements: Vec<Value>,
    pub direct_codes: Vec<Value>,
}

impl Libraries {
    pub fn new() -> Self {
        let weigher =
            |_: &_, library: &Arc<Library>| u32::try_from(library.weight()).unwrap_or(u32::MAX);
        Self(
            Cache::builder()
                .max_capacity(CACHE_BYTES)
                .weigher(weigher)
                .eviction_policy(EvictionPolicy::lru())
                .build(),
        )
    }

    pub fn get(&self, artifact: &Artifact, resolver: &Resolver) -> Result<Arc<Library>> {
        let read = || {
            artifact
                .text(resolver)
                .map(|text| Arc::new(Library::read(text.raw())))
        };
        match artifact.as_stored() {
            Some(stored) => self
                .0
                .try_get_with(stored.content_key(), read)
                .map_err(Arc::unwrap_or_clone),
            None => read(),
        }
    }
}

impl Library {
    fn read(text: Raw<'_>) -> Self {
        let library = text.members();
        let objects = |path| {
            let mut found = Vec::new();
            library.select(path, &mut |item| {
                found.extend(Some(item.to_value()).filter(Value::is_object))
            });
            found
        };
        Self {
            elm: Elm::of(&library),
            parameters: objects("parameter"),
            requirements: objects("dataRequirement"),
            direct_codes: objects("extension[url=-directReferenceCode] valueCoding"),
        }
    }

    pub fn logic(&self) -> Option<&Elm> {
        self.elm.as_ref().ok()?.as_ref()
    }

    fn weight(&self) -> usize {
        let declared = self
            .parameters
            .iter()
            .chain(&self.requirements)
            .chain(&self.direct_codes);
        1024 + self.logic().map_or(0, |elm| elm.weight)
            + declared
                .map(|value| 8 * value.to_string().len())
                .sum::<usize>()
    }
}
