use std::ops::Range;

use actix_web::body::SizedStream;
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode, Version};
use actix_web::{HttpResponse, HttpResponseBuilder};
use http_range::{HttpRange, HttpRangeParseError};
use serde_json::json;

use crate::error::{Error, Result};
use crate::http::{Call, respond};
use crate::package::{Dependency, PackageId, PackageName, Selector};
use crate::registry::{Delivery, Held};
use crate::store::Blob;
use crate::text::{quote, strip_prefix_ignoring_case, strip_suffix_ignoring_case};

pub async fn tarball(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.name()?;
    let selector = Selector::new(version_in(&name, call.parameter("file"))?);
    send(call, &Dependency::new(name, selector)).await
}

/// Reads `{name}-{version}.tgz`, with or without the scope.
pub fn version_in<'a>(name: &PackageName, file: &'a str) -> Result<&'a str> {
    let version = [name.as_str(), name.without_scope()]
        .into_iter()
        .find_map(|stem| {
            strip_prefix_ignoring_case(strip_suffix_ignoring_case(file, ".tgz")?, stem)?
                .strip_prefix('-')
        });
    version
        .filter(|version| !version.is_empty())
        .ok_or_else(|| {
            Error::not_found(format!(
                "{} is not a tarball of {name}; ask for {}-VERSION.tgz",
                quote(file),
                name.without_scope()
            ))
        })
}

pub async fn send(call: &Call<'_>, wanted: &Dependency) -> Result<HttpResponse> {
    let (registry, request) = (&call.services.registry, call.request);
    // Over HTTP/1.0 a download that breaks off can look like one that ended.
    let must_be_whole = request.method() == Method::HEAD
        || request.version() == Version::HTTP_10
        || request.headers().contains_key(header::RANGE);
    if must_be_whole {
        return Ok(send_held(
            call,
            wanted,
            registry.obtain(&call.requester, wanted).await?,
        ));
    }
    Ok(match registry.deliver(&call.requester, wanted).await? {
        Delivery::Held(held) => send_held(call, wanted, held),
        Delivery::Arriving(id, spool) => {
            registry.count_download(&id);
            match (begin(call, wanted, &id), spool.length) {
                (mut response, Some(length)) => {
                    response.body(SizedStream::new(length, spool.accepted_chunks()))
                }
                (mut response, None) => response.streaming(spool.accepted_chunks()),
            }
        }
    })
}

fn begin(call: &Call<'_>, wanted: &Dependency, id: &PackageId) -> HttpResponseBuilder {
    let mut response = HttpResponse::Ok();
    response.insert_header((
        header::CONTENT_TYPE,
        HeaderValue::from_static("application/octet-stream"),
    ));
    response.insert_header((header::VARY, HeaderValue::from_static("Accept")));
    if wanted.selector.as_str() == id.version.as_str() && call.services.access.is_public(&id.name) {
        response.insert_header((
            header::CACHE_CONTROL,
            HeaderValue::from_static("public, max-age=3600"),
        ));
    }
    response
}

fn send_held(call: &Call<'_>, wanted: &Dependency, Held { tarball, blob }: Held) -> HttpResponse {
    let (size, etag) = (
        tarball.digests.size,
        format!("\"{}\"", tarball.digests.sha256),
    );
    let mut response = begin(call, wanted, tarball.id());
    response.insert_header((header::ETAG, etag.as_str()));
    response.insert_header((header::ACCEPT_RANGES, HeaderValue::from_static("bytes")));
    if respond::is_unchanged(call, &etag) {
        return response.status(StatusCode::NOT_MODIFIED).finish();
    }
    let Range { start, end } = match range(call, &etag, size) {
        Ok(None) => 0..size,
        Ok(Some(range)) => {
            let stated = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            response
                .status(StatusCode::PARTIAL_CONTENT)
                .insert_header((header::CONTENT_RANGE, stated));
            range
        }
        Err(OutOfRange) => {
            return HttpResponse::RangeNotSatisfiable()
                .insert_header((header::CONTENT_RANGE, format!("bytes */{size}")))
                .json(json!({ "error": format!("the tarball has {size} bytes; ask for a range within them") }));
        }
    };
    if start == 0 && call.request.method() == Method::GET {
        call.services.registry.count_download(tarball.id());
    }
    match blob {
        Blob::InMemory(bytes) => response.body(bytes.slice(start as usize..end as usize)),
        on_disk => respond::read_out(call, response, end - start, on_disk.into_reader(start)),
    }
}

struct OutOfRange;

/// HTTP lets a server send everything in place of several ranges, or of one that it cannot read.
fn range(call: &Call<'_>, etag: &str, size: u64) -> Result<Option<Range<u64>>, OutOfRange> {
    let is_for_these_bytes = call
        .header(header::IF_RANGE)
        .is_none_or(|held| held == etag);
    let Some(asked) = call.header(header::RANGE).filter(|_| is_for_these_bytes) else {
        return Ok(None);
    };
    match HttpRange::parse(asked, size).as_deref() {
        Ok([only]) if only.length > 0 => Ok(Some(only.start..only.start + only.length)),
        Ok([_]) | Err(HttpRangeParseError::NoOverlap) => Err(OutOfRange),
        _ => Ok(None),
    }
}
