//! The `history` interaction on one resource.

use serde_json::json;

use super::bundle::{self, EntryText, LazyBundle};
use super::paging;
use super::request::FhirRequest;
use super::response::{FhirResponse, ResponseBody, etag};
use crate::error::{Error, Result};
use crate::repository::{CURSOR_PARAMETER, HistoryRange, Resource};
use crate::text::path_segment;

const DEFAULT_PAGE_SIZE: u64 = 50;
const MAX_PAGE_SIZE: u64 = 1000;

/// Answers with one page of a resource's versions, newest first.
pub async fn history(request: &FhirRequest<'_>) -> Result<FhirResponse> {
    refuse_unsupported_parameters(request)?;
    let count = whole_number(request, "_count")?.unwrap_or(DEFAULT_PAGE_SIZE);
    let count = count.min(MAX_PAGE_SIZE);
    let before = whole_number(request, CURSOR_PARAMETER)?;
    let resource_type = request.path_parameter("type");
    let id = request.path_parameter("id");

    let range = HistoryRange { count, before };
    let history = request
        .repository()
        .history_page(request.requester(), request.base, resource_type, id, range)
        .await?;

    let path = format!("{resource_type}/{}", path_segment(id));
    let full_url = format!("{}/{path}", request.base_url());
    let mut applied = vec![("_count".to_owned(), count.to_string())];
    if let Some(before) = before {
        applied.push((CURSOR_PARAMETER.to_owned(), before.to_string()));
    }
    let next_cursor = history.next.map(|cursor| cursor.to_string());
    let links = paging::links(&format!("{full_url}/_history"), &applied, next_cursor);
    let members = json!({ "total": history.total, "link": links });

    let mut versions = history.versions.into_iter();
    let bundle = LazyBundle::new("history", members, move |may_block| {
        let version = versions.next()?.read(may_block);
        Some(version.map(|version| version_entry(&full_url, &path, version)))
    });
    Ok(ResponseBody::Bundle(bundle).into())
}

fn refuse_unsupported_parameters(request: &FhirRequest<'_>) -> Result<()> {
    for name in ["_since", "_at"] {
        if request.query_value(name).is_some() {
            return Err(Error::invalid(format!(
                "the parameter {name} is not supported; the newest versions come first, so use \
                 _count"
            )));
        }
    }
    Ok(())
}

fn whole_number(request: &FhirRequest<'_>, name: &str) -> Result<Option<u64>> {
    let Some(text) = request.query_value(name) else {
        return Ok(None);
    };
    let number = text
        .parse()
        .map_err(|_| Error::invalid(format!("the parameter {name} must be a whole number")))?;
    Ok(Some(number))
}

/// The entry for one version, with the request and response that would have made it.
fn version_entry(full_url: &str, path: &str, version: Resource) -> EntryText {
    let is_deletion = version.text.is_empty();
    let method = if is_deletion { "DELETE" } else { "PUT" };
    let status = if is_deletion {
        "204 No Content"
    } else if version.version_id == "1" {
        "201 Created"
    } else {
        "200 OK"
    };

    let members = json!({
        "fullUrl": full_url,
        "request": { "method": method, "url": path },
        "response": {
            "status": status,
            "etag": etag(&version.version_id),
            "lastModified": format!("{:.3}", version.modified),
        },
    });
    bundle::entry(members.to_string(), version.text)
}
