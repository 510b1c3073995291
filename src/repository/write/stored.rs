//! Reads a written resource as it is before a transaction, so that a write can be compared with it.

use std::sync::Arc;

use serde_json::Value;

use super::result::WriteResult;
use super::rules::ResourceState;
use crate::error::{Error, Result};
use crate::fhir::content::ResourceTree;
use crate::fhir::{ResourceHead, ScannedResource, json};
use crate::store::{BlockingStore, ResourceKey, StoredRevision};

/// What the store has under a resource's key.
pub struct StoredState {
    /// `None` if the resource was never written, or has been deleted.
    pub current: Option<CurrentResource>,
    /// The number of the next version. The numbers go on after a deletion.
    pub next_number: u64,
}

/// The current version of a resource, parsed.
pub struct CurrentResource {
    pub stored: Arc<StoredRevision>,
    pub head: ResourceHead,
    pub content: ResourceTree,
}

impl StoredState {
    pub fn read(store: &BlockingStore, key: &ResourceKey) -> Result<Self> {
        let Some(latest) = store.last_revision(key)? else {
            return Ok(Self {
                current: None,
                next_number: 1,
            });
        };

        let next_number = latest.revision.number + 1;
        let current = if latest.is_deletion() {
            None
        } else {
            Some(CurrentResource::read(store, latest)?)
        };
        Ok(Self {
            current,
            next_number,
        })
    }
}

impl CurrentResource {
    fn read(store: &BlockingStore, stored: Arc<StoredRevision>) -> Result<Self> {
        let bytes = store.revision_text(&stored)?;
        let text = String::from_utf8_lossy(&bytes);
        Ok(Self {
            content: parse_content(&text)?,
            head: parse_head(&text)?,
            stored,
        })
    }

    /// Returns the version's number, which is its `versionId`.
    pub fn number(&self) -> u64 {
        self.stored.revision.number
    }

    /// Returns the resource in the form that the status rules take.
    pub fn state(&self) -> ResourceState<'_> {
        ResourceState {
            head: &self.head,
            content: &self.content,
        }
    }

    /// Returns the result of a write by a feed that this resource does not come from. If another
    /// feed has brought the resource there is no warning, since that feed will bring the change.
    pub fn left_alone_by_feed(&self) -> WriteResult {
        let mut result = WriteResult::unchanged(&self.stored);
        if self.stored.feed.is_none() {
            let canonical = self.head.canonical().unwrap_or_default();
            let warning = format!("{canonical} was written here, so no feed can change it");
            result.warnings.push(warning);
        }
        result
    }
}

/// Parses the head of a resource that is known to have a `resourceType`.
pub fn parse_head(text: &str) -> Result<ResourceHead> {
    let scanned = ScannedResource::scan(text)?;
    Ok(scanned.map(|scanned| scanned.head).unwrap_or_default())
}

/// Parses a whole resource.
pub fn parse_content(text: &str) -> Result<ResourceTree> {
    match json::parse(text)? {
        Value::Object(resource) => Ok(resource),
        _ => Err(Error::invalid("the resource is not a JSON object")),
    }
}
