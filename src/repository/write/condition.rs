//! The searches of conditional writes. They look only at what was written over FHIR, since a packaged
//! copy may be evicted, or be private.

use super::Write;
use crate::error::{Context, Error, Result};
use crate::fhir::search::split_values;
use crate::fhir::{Canonical, Nature, is_hashed_id};
use crate::repository::search::Plan;
use crate::repository::{SearchRequest, View};
use crate::store::ResourceQuery;
use crate::text::quote;

type Parameters = [(String, String)];

/// The usual condition, which the catalog answers with no wait for the index.
pub enum ByUrl {
    AnyVersion(String),
    Exactly(Canonical),
}

impl ByUrl {
    pub fn read(resource_type: &str, parameters: &Parameters) -> Option<Self> {
        let single = |value: &str| {
            <[String; 1]>::try_from(split_values(value, ','))
                .ok()
                .map(|[only]| only)
                .filter(|only| !only.is_empty())
        };
        let (urls, others): (Vec<_>, Vec<_>) =
            parameters.iter().partition(|(name, _)| name == "url");
        let [(_, url)] = urls[..] else { return None };
        let url = single(url)
            .filter(|url| !url.contains('|') && Nature::of(resource_type) != Nature::Other)?;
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
    let has_conditional_reference =
        || write.entry.is_some() && super::references::may_have_condition(&write.resource);
    write.id.as_deref().is_some_and(is_hashed_id)
        || write
            .condition
            .as_ref()
            .is_some_and(|parameters| ByUrl::read(&write.resource_type, parameters).is_none())
        || has_conditional_reference()
}

/// The ids that the index finds: all of them, or enough to show that there are several.
pub fn search(view: &View, resource_type: &str, parameters: &Parameters) -> Result<Vec<String>> {
    // A search passes over an empty value. Here that would widen the condition, and hit the wrong resource.
    if let Some((name, _)) = parameters.iter().find(|(_, value)| value.trim().is_empty()) {
        return Err(Error::invalid(format!(
            "its condition has no value for {}; give one, or leave it out",
            quote(name)
        )));
    }
    let request = SearchRequest {
        resource_type: Some(resource_type.to_owned()),
        parameters: parameters.to_vec(),
        is_strict: true,
    };
    let condition = Plan::read(view, request)
        .and_then(Plan::into_condition)
        .context(|| "its condition")?;
    let page = view.page(&ResourceQuery {
        condition,
        order: Vec::new(),
        count: 8,
        after: None,
    })?;
    Ok(page.hits.into_iter().map(|hit| hit.id).collect())
}
