//! Read, versioned read, history and search.

use serde_json::{Value, json};
use url::form_urlencoded;

use super::answer::{Body, etag};
use super::{Answer, Request, bundle, outcome};
use crate::error::{Context, Error, Result};
use crate::fhir::Shape;
use crate::repository::{CURSOR_PARAMETER, Found, Matches, Resource, SearchRequest};
use crate::task::blocking;
use crate::text::{path_segment, quote};

const DEFAULT_VERSIONS: u64 = 50;
const MAX_VERSIONS: u64 = 1000;

pub async fn read(request: &Request<'_>) -> Result<Answer> {
    let (resource_type, id, mut shape) = (
        request.parameter("type"),
        request.parameter("id"),
        Shape::Whole,
    );
    for (name, value) in request.query.iter().filter(|(_, value)| !value.is_empty()) {
        shape
            .take(name, value)
            .context(|| format!("the parameter {}", quote(name)))?;
    }
    let (repository, requester) = (request.repository(), request.requester());
    let mut resource = match request.parameters.get("vid") {
        Some(version_id) => {
            Box::pin(repository.read_version(
                requester,
                request.base,
                resource_type,
                id,
                version_id,
            ))
            .await?
        }
        None => {
            repository
                .read(requester, request.base, resource_type, id)
                .await?
        }
    };
    if shape != Shape::Whole {
        resource.text = blocking(move |_| shape.apply(&String::from_utf8_lossy(&resource.text)))
            .await?
            .into();
    }
    Ok(resource.into())
}

pub async fn history(request: &Request<'_>) -> Result<Answer> {
    let number = |name| {
        let malformed = |_| Error::invalid(format!("the parameter {name} must be a whole number"));
        request
            .value(name)
            .map(|value| value.parse::<u64>().map_err(malformed))
            .transpose()
    };
    if let Some(name) = ["_since", "_at"]
        .into_iter()
        .find(|name| request.value(name).is_some())
    {
        return Err(Error::invalid(format!(
            "the parameter {name} is not supported; the newest versions come first, so use _count"
        )));
    }
    let (count, before) = (
        number("_count")?
            .unwrap_or(DEFAULT_VERSIONS)
            .min(MAX_VERSIONS),
        number(CURSOR_PARAMETER)?,
    );
    let (resource_type, id) = (request.parameter("type"), request.parameter("id"));
    let history = request
        .repository()
        .history(
            request.requester(),
            request.base,
            (resource_type, id),
            count,
            before,
        )
        .await?;

    let path = format!("{resource_type}/{}", path_segment(id));
    let full_url = format!("{}/{path}", request.base_url());
    let applied = [("_count", Some(count)), (CURSOR_PARAMETER, before)]
        .into_iter()
        .filter_map(|(name, value)| Some((name.to_owned(), value?.to_string())));
    let head = paged(
        &format!("{full_url}/_history"),
        &Vec::from_iter(applied),
        history.total,
        history.next.map(|next| next.to_string()),
    );
    let entry = move |Resource {
                          text,
                          version_id,
                          modified,
                      }| {
        let (method, status) = match (text.is_empty(), version_id.as_str()) {
            (true, _) => ("DELETE", "204 No Content"),
            (_, "1") => ("PUT", "201 Created"),
            _ => ("PUT", "200 OK"),
        };
        let response = json!({ "status": status, "etag": etag(&version_id), "lastModified": format!("{modified:.3}") });
        let members = json!({ "fullUrl": full_url, "request": { "method": method, "url": path }, "response": response });
        bundle::entry(
            members,
            (!text.is_empty())
                .then(|| Body::Text(text).into_reader())
                .flatten(),
        )
    };
    Ok(Body::Stream(bundle::of(
        "history",
        head,
        history.versions.map(move |version| version.map(&entry)),
    ))
    .into())
}

pub async fn search(request: &Request<'_>) -> Result<Answer> {
    let resource_type = request.parameters.get("type").map(str::to_owned);
    let (base_url, server_url) = (request.base_url(), request.call.base());
    let url = resource_type
        .iter()
        .fold(base_url.clone(), |base, name| format!("{base}/{name}"));
    let search = SearchRequest {
        resource_type,
        parameters: request.query.clone(),
        is_strict: request.prefers("handling", "strict"),
    };
    let Matches {
        total,
        found,
        next,
        applied,
        warnings,
    } = request
        .repository()
        .search(
            request.requester(),
            request.base,
            search,
            request.manifest(),
        )
        .await?;

    let entry = move |found: Found| {
        let resource_type = &found.hit.head.resource_type;
        let mut members = json!({ "fullUrl": format!("{base_url}/{resource_type}/{}", path_segment(&found.id)), "search": { "mode": "match" } });
        let on_package_base = |holder: &crate::package::PackageId| {
            let url = format!(
                "{server_url}/fhir/packages/{}/{}/{resource_type}/{}",
                holder.name,
                path_segment(holder.version.as_str()),
                found.hit.id
            );
            json!({ "relation": "via", "url": url })
        };
        if !found.holders.is_empty() {
            members["link"] = found.holders.iter().map(on_package_base).collect();
        }
        match found.text() {
            Err(_) if found.is_removed() => None,
            text => Some(text.map(|text| bundle::entry(members, Body::Text(text).into_reader()))),
        }
    };
    let report = (!warnings.is_empty()).then(|| {
        let members =
            json!({ "fullUrl": format!("urn:uuid:{}", crate::ids::random_uuid()?), "search": { "mode": "outcome" } });
        Ok(bundle::entry(members, Body::Outcome(outcome("warning", "not-supported", &warnings)).into_reader()))
    });
    let head = paged(
        &url,
        &applied,
        total as u64,
        next.map(|next| next.to_string()),
    );
    Ok(Body::Stream(bundle::of(
        "searchset",
        head,
        found.into_iter().filter_map(entry).chain(report),
    ))
    .into())
}

fn paged(url: &str, applied: &[(String, String)], total: u64, next: Option<String>) -> Value {
    let link = |relation: &str, parameters: Vec<&(String, String)>| {
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(parameters)
            .finish();
        json!({ "relation": relation, "url": format!("{url}?{query}").trim_end_matches('?') })
    };
    let from_start = || applied.iter().filter(|(name, _)| name != CURSOR_PARAMETER);
    let mut links = vec![link("self", applied.iter().collect())];
    let next = next.map(|next| (CURSOR_PARAMETER.to_owned(), next));
    links.extend(
        next.iter()
            .map(|next| link("next", from_start().chain([next]).collect())),
    );
    links.extend(
        (from_start().count() < applied.len()).then(|| link("first", from_start().collect())),
    );
    json!({ "total": total, "link": links })
}
