//! The searches of conditional writes. They look only at what was written over FHIR, since a packaged
//! copy may be evicted, or be private.

use super::Write;
use crate::error::{Context, Result};
use crate::fhir::search::split_values;
use crate::fhir::{Canonical, Nature, Release, is_hashed_id};
use crate::repository::search::Plan;
use crate::repository::{SearchRequest, View};
use crate::store::ResourceQuery;

type Parameters = [(String, String)];

/// The usual condition, which the catalog answers with no wait for the index.
enum ByUrl {
    AnyVersion(String),
    Exactly(Canonical),
}

impl ByUrl {
    fn read(resource_type: &str, parameters: &Parameters) -> Option<Self> {
        let single = |value: &str| {
            <[String; 1]>::try_from(split_values(value, ',')).ok().map(|[only]| only).filter(|only| !only.is_empty())
        };
        let (urls, others): (Vec<_>, Vec<_>) = parameters.iter().partition(|(name, _)| name == "url");
        let [(_, url)] = urls[..] else { return None };
        let url = single(url).filter(|url| !url.contains('|') && Nature::of(resource_type) != Nature::Other)?;
        match others[..] {
            [] => Some(Self::AnyVersion(url)),
            [(name, version)] if name == "version" => {
                Some(Self::Exactly(Canonical::new(&url, Some(&single(version)?))))
            }
            [(name, flag)] if name == "version:missing" && flag == "true" => {
                Some(Self::Exactly(Canonical::new(&url, None)))
            }
            _ => None,
        }
    }
}

pub fn needs_index(write: &Write) -> bool {
    let has_conditional_reference = || write.entry.is_some() && super::references::may_have_condition(&write.resource);
    write.id.as_deref().is_some_and(is_hashed_id)
        || write.condition.as_ref().is_some_and(|parameters| ByUrl::read(&write.resource_type, parameters).is_none())
        || has_conditional_reference()
}

/// The ids of the matches: all of them, or enough to show that there are several.
pub fn matches(view: &View, release: Release, resource_type: &str, parameters: &Parameters) -> Result<Vec<String>> {
    let (url, version) = match ByUrl::read(resource_type, parameters) {
        Some(ByUrl::AnyVersion(url)) => (url, None),
        Some(ByUrl::Exactly(Canonical { url, version })) => (url, Some(version)),
        None => {
            let request = SearchRequest {
                resource_type: Some(resource_type.to_owned()),
                parameters: parameters.to_vec(),
                is_strict: true,
            };
            let condition = Plan::read(view, request).and_then(Plan::into_condition).context(|| "its condition")?;
            let page = view.page(&ResourceQuery { condition, order: Vec::new(), count: 8, after: None })?;
            return Ok(page.hits.into_iter().map(|hit| hit.id).collect());
        }
    };
    let stored = view.store.catalog.resources_at(release, resource_type, &url)?;
    let fitting =
        stored.iter().filter(|stored| version.as_ref().is_none_or(|version| *version == stored.revision.version));
    Ok(fitting.map(|stored| stored.revision.key.id.clone()).collect())
}
