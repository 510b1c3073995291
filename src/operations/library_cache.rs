//! Libraries parsed for `$data-requirements`, and a cache of them, since ELM is slow to parse.

use std::sync::Arc;

use serde_json::Value;

use super::artifact::Artifact;
use crate::cache::Cache;
use crate::error::Result;
use crate::fhir::elm::ElmLibrary;
use crate::fhir::{RawJson, RawObject};
use crate::repository::{ContentKey, Resolver};

const CACHE_BYTES: u64 = 64 * 1024 * 1024;
/// The estimated memory of a parsed Library that has no content.
const BYTES_PER_LIBRARY: usize = 1024;
/// The estimated memory of a parsed JSON value, for each byte of its text.
const BYTES_PER_JSON_BYTE: usize = 8;

/// Parsed Libraries by their content. All callers share it: only an [`Artifact`] that a caller
/// may see can be used to ask for one.
pub struct ParsedLibraryCache(Cache<ContentKey, Arc<ParsedLibrary>>);

/// A Library's logic, and what the resource declares about it.
pub struct ParsedLibrary {
    /// `Ok(None)` if the Library has no ELM. An error says why its ELM cannot be read.
    pub elm: Result<Option<ElmLibrary>>,
    pub parameters: Vec<Value>,
    pub data_requirements: Vec<Value>,
    /// The Codings of its `directReferenceCode` extensions.
    pub direct_codes: Vec<Value>,
}

impl ParsedLibraryCache {
    pub fn new() -> Self {
        let cache = Cache::builder(CACHE_BYTES)
            .weigher(|_, library: &Arc<ParsedLibrary>| {
                u32::try_from(library.estimated_bytes()).unwrap_or(u32::MAX)
            })
            .evict_least_recently_used()
            .build();
        Self(cache)
    }

    /// Parses a Library. Only stored ones are cached.
    pub fn get(&self, resolver: &Resolver, artifact: &Artifact) -> Result<Arc<ParsedLibrary>> {
        let parse = || -> Result<_> {
            let text = artifact.text(resolver)?;
            Ok(Arc::new(ParsedLibrary::parse(text.raw())))
        };
        match artifact.as_stored() {
            Some(stored) => self.0.try_get_with(stored.content_key(), parse),
            None => parse(),
        }
    }
}

impl ParsedLibrary {
    fn parse(text: RawJson<'_>) -> Self {
        let library = text.members();
        Self {
            elm: ElmLibrary::of(&library),
            parameters: objects_at(&library, "parameter"),
            data_requirements: objects_at(&library, "dataRequirement"),
            direct_codes: objects_at(&library, "extension[url=-directReferenceCode] valueCoding"),
        }
    }

    /// The Library's ELM, if it has any that can be read.
    pub fn logic(&self) -> Option<&ElmLibrary> {
        self.elm.as_ref().ok()?.as_ref()
    }

    fn estimated_bytes(&self) -> usize {
        let elm_bytes = self.logic().map_or(0, |elm| elm.weight);
        let declared = [
            &self.parameters,
            &self.data_requirements,
            &self.direct_codes,
        ];
        let json_bytes: usize = declared
            .into_iter()
            .flatten()
            .map(|value| value.to_string().len())
            .sum();
        BYTES_PER_LIBRARY + elm_bytes + BYTES_PER_JSON_BYTE * json_bytes
    }
}

fn objects_at(resource: &RawObject<'_>, selector: &str) -> Vec<Value> {
    let mut objects = Vec::new();
    resource.select(selector, &mut |item| {
        let value = item.to_value();
        if value.is_object() {
            objects.push(value);
        }
    });
    objects
}
