//! The `search` interaction, on one resource type or on all.

use std::vec;

use serde_json::{Value, json};

use super::bundle::{self, EntryText, LazyBundle};
use super::paging;
use super::request::FhirRequest;
use super::response::{FhirResponse, ResponseBody, operation_outcome};
use crate::error::Result;
use crate::ids::random_uuid;
use crate::package::PackageId;
use crate::repository::{SearchMatch, SearchRequest};
use crate::task::MayBlock;
use crate::text::path_segment;

/// The entries of a `searchset` that have not been sent yet.
struct SearchEntries {
    base_url: String,
    server_url: String,
    matches: vec::IntoIter<SearchMatch>,
    /// Any warnings about the search's parameters, which go in a last entry.
    warnings: Vec<String>,
}

/// Answers with one page of matches. Each resource is read only as the Bundle is sent.
pub async fn search(request: &FhirRequest<'_>) -> Result<FhirResponse> {
    let resource_type = request.path_parameters.get("type");
    let search = SearchRequest {
        resource_type: resource_type.map(str::to_owned),
        parameters: request.query.clone(),
        is_strict: request.prefers("handling", "strict"),
    };
    let page = request
        .repository()
        .search(
            request.requester(),
            request.base,
            search,
            request.manifest(),
        )
        .await?;

    let base_url = request.base_url();
    let search_url = match resource_type {
        Some(resource_type) => format!("{base_url}/{resource_type}"),
        None => base_url.clone(),
    };
    let next_cursor = page.next.map(|cursor| cursor.to_string());
    let links = paging::links(&search_url, &page.applied, next_cursor);
    let members = json!({ "total": page.total, "link": links });

    let mut entries = SearchEntries {
        base_url,
        server_url: request.call.server_url(),
        matches: page.matches.into_iter(),
        warnings: page.warnings,
    };
    let bundle = LazyBundle::new("searchset", members, move |may_block| {
        entries.next(may_block).transpose()
    });
    Ok(ResponseBody::Bundle(bundle).into())
}

impl SearchEntries {
    fn next(&mut self, may_block: MayBlock) -> Result<Option<EntryText>> {
        while let Some(found) = self.matches.next() {
            match found.read_text(may_block) {
                Ok(text) => {
                    let members = self.match_members(&found).to_string();
                    return Ok(Some(bundle::entry(members, text)));
                }
                // Its package was unpublished or evicted after the search, so it is left out.
                Err(_) if found.was_removed(may_block) => {}
                Err(error) => return Err(error),
            }
        }

        let warnings = std::mem::take(&mut self.warnings);
        if warnings.is_empty() {
            return Ok(None);
        }
        warnings_entry(&warnings).map(Some)
    }

    /// All that the entry for a match has besides its resource.
    fn match_members(&self, found: &SearchMatch) -> Value {
        let resource_type = &found.hit.head.resource_type;
        let mut members = json!({
            "fullUrl": format!("{}/{resource_type}/{}", self.base_url, path_segment(&found.id)),
            "search": { "mode": "match" },
        });
        if !found.holders.is_empty() {
            let holders = found.holders.iter();
            members["link"] = holders.map(|id| self.holder_link(found, id)).collect();
        }
        members
    }

    /// A link to the same resource on the base of a package that holds it.
    fn holder_link(&self, found: &SearchMatch, holder: &PackageId) -> Value {
        let url = format!(
            "{}/fhir/packages/{}/{}/{}/{}",
            self.server_url,
            holder.name,
            path_segment(holder.version.as_str()),
            found.hit.head.resource_type,
            found.hit.id
        );
        json!({ "relation": "via", "url": url })
    }
}

fn warnings_entry(warnings: &[String]) -> Result<EntryText> {
    let members = json!({
        "fullUrl": format!("urn:uuid:{}", random_uuid()?),
        "search": { "mode": "outcome" },
    });
    let outcome = operation_outcome("warning", "not-supported", warnings).to_string();
    Ok(bundle::entry(members.to_string(), outcome.into()))
}
