//! Turns the Bundle that a feed entry links to into writes for the repository.
//!
//! Whatever a Bundle entry's request says, it reaches only the artifact with its url and version.

use bytes::Bytes;
use url::form_urlencoded;

use crate::config::{Limit, Limits};
use crate::error::{Error, Result};
use crate::fhir::bundle::{self, MissingRequest, exact_query};
use crate::fhir::search::split_values;
use crate::fhir::{Canonical, PublicationStatus, RawObject, ScannedResource};
use crate::repository::{ResourceWrite, WriteMethod};
use crate::text::quote;

/// A write, and the artifact that it is confined to.
pub struct ArtifactWrite {
    pub canonical: Canonical,
    pub write: ResourceWrite,
}

/// What a Bundle entry does, and to which artifact.
struct ArtifactChange {
    method: WriteMethod,
    resource_type: String,
    canonical: Canonical,
}

/// The writes of a Bundle. A resource that has no url is left out.
pub fn read_writes(text: String, limits: &Limits) -> Result<Vec<ArtifactWrite>> {
    limits.check(Limit::FhirRequestSize, text.len() as u64)?;
    limits.check_depth(&text)?;

    // The writes share these bytes, and do not copy their resources.
    let bytes = Bytes::from(text);
    let members = RawObject::parse(std::str::from_utf8(&bytes).map_err(Error::internal)?)?;
    if members.text("resourceType").as_deref() != Some("Bundle") {
        return Err(Error::invalid("it is some other resource"));
    }

    let mut writes = Vec::new();
    for (index, entry) in members.items("entry").into_iter().enumerate() {
        let entry = bundle::BundleEntry::parse(entry, MissingRequest::Infer)?;
        let Some(change) = change_of(&entry)? else {
            continue;
        };

        let query = exact_query(&change.canonical);
        let condition = form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect();
        let resource = match entry.resource {
            Some(resource) => bytes.slice_ref(resource.0.as_bytes()),
            None => Bytes::new(),
        };
        writes.push(ArtifactWrite {
            canonical: change.canonical,
            write: ResourceWrite {
                method: change.method,
                resource_type: change.resource_type,
                condition: Some(condition),
                resource,
                full_url: entry.full_url,
                entry_index: Some(index),
                ..ResourceWrite::default()
            },
        });
    }

    limits.check(Limit::BundleEntries, writes.len() as u64)?;
    Ok(writes)
}

/// `None` for an entry whose resource has no url.
fn change_of(entry: &bundle::BundleEntry<'_>) -> Result<Option<ArtifactChange>> {
    if entry.request.method == "DELETE" {
        return deletion_of(&entry.request.url).map(Some);
    }

    let scanned = match entry.resource {
        Some(resource) => ScannedResource::scan(resource.0)?,
        None => None,
    };
    let Some(ScannedResource { head, .. }) = scanned else {
        return Err(Error::invalid("an entry has no resource"));
    };
    let Some(canonical) = head.canonical() else {
        return Ok(None);
    };

    let method = if entry.request.method == "POST" && head.status() != PublicationStatus::Retired {
        WriteMethod::Create
    } else {
        WriteMethod::Amend
    };
    Ok(Some(ArtifactChange {
        method,
        resource_type: head.resource_type.clone(),
        canonical,
    }))
}

/// Reads the url of a conditional delete, such as `Library?url=...&version=1.0.0`.
fn deletion_of(request_url: &str) -> Result<ArtifactChange> {
    let (resource_type, query) = request_url.split_once('?').unwrap_or((request_url, ""));
    let Some(url) = search_value(query, "url") else {
        return Err(Error::invalid(format!(
            "it deletes {}, and not an artifact by its url and version",
            quote(request_url)
        )));
    };

    let named = Canonical::parse(&url);
    let version = search_value(query, "version").or(named.version);
    Ok(ArtifactChange {
        method: WriteMethod::Delete,
        resource_type: resource_type.trim_matches('/').to_owned(),
        canonical: Canonical::new(&named.url, version.as_deref()),
    })
}

/// The value of a search parameter. Of values that are separated by commas, it is the last.
fn search_value(query: &str, name: &str) -> Option<String> {
    let (_, values) = form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name)?;
    split_values(&values, ',').pop()
}
