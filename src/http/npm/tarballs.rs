//! Serves tarballs, whole or in ranges, from storage or while they arrive from an uplink.
//!
//! Every install asks for tarballs, so this path allocates as little as it can.

use std::ops::Range;

use actix_web::body::SizedStream;
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode, Version};
use actix_web::{HttpResponse, HttpResponseBuilder};
use http_range::{HttpRange, HttpRangeParseError};
use serde_json::json;

use crate::error::{Error, Result};
use crate::http::call::Call;
use crate::http::respond;
use crate::package::{Dependency, PackageId, PackageName, VersionSelector};
use crate::registry::{OpenTarball, TarballDelivery};
use crate::store::Blob;
use crate::text::{quote, strip_prefix_ignoring_case, strip_suffix_ignoring_case};

/// Which bytes of a tarball a request asks for.
#[derive(Debug, PartialEq)]
enum RequestedBytes {
    All,
    Part(Range<u64>),
    /// The range lies beyond the tarball's end.
    Unsatisfiable,
}

/// Sends the tarball at npm's kind of path, such as `/acme/-/acme-1.0.0.tgz`.
pub async fn download(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.package_name()?;
    let selector = VersionSelector::new(version_in_file_name(&name, call.path_parameter("file"))?);
    send(call, &Dependency::new(name, selector)).await
}

/// Reads the version from `{name}-{version}.tgz`, where the name may lack its scope.
pub(super) fn version_in_file_name<'a>(name: &PackageName, file_name: &'a str) -> Result<&'a str> {
    let stem = strip_suffix_ignoring_case(file_name, ".tgz").unwrap_or_default();
    let version = [name.as_str(), name.without_scope()]
        .into_iter()
        .find_map(|name| strip_prefix_ignoring_case(stem, name)?.strip_prefix('-'));

    match version {
        Some(version) if !version.is_empty() => Ok(version),
        _ => Err(Error::not_found(format!(
            "{} is not a tarball of {name}; ask for {}-VERSION.tgz",
            quote(file_name),
            name.without_scope()
        ))),
    }
}

/// Sends a package's tarball, which is fetched from an uplink if it is not stored.
pub(super) async fn send(call: &Call<'_>, package: &Dependency) -> Result<HttpResponse> {
    let registry = &call.services.registry;
    if needs_stored_tarball(call) {
        let stored = registry.proxy.obtain(&call.requester, package).await?;
        return Ok(send_stored(call, package, stored));
    }

    match registry.proxy.deliver(&call.requester, package).await? {
        TarballDelivery::Stored(stored) => Ok(send_stored(call, package, stored)),
        TarballDelivery::Arriving(id, spool) => {
            registry.download_counts.record(&id);
            let mut response = begin_response(call, package, &id);
            match spool.length {
                Some(length) => {
                    Ok(response.body(SizedStream::new(length, spool.accepted_chunks())))
                }
                None => Ok(response.streaming(spool.accepted_chunks())),
            }
        }
    }
}

/// Whether the answer must wait until the whole tarball is stored. HEAD and ranges need its size,
/// and over HTTP/1.0 a download that breaks off can look like one that ended.
fn needs_stored_tarball(call: &Call<'_>) -> bool {
    call.request.method() == Method::HEAD
        || call.request.version() == Version::HTTP_10
        || call.request.headers().contains_key(header::RANGE)
}

/// Sets the headers that all tarballs have. `id` is the version that `package` resolved to.
fn begin_response(call: &Call<'_>, package: &Dependency, id: &PackageId) -> HttpResponseBuilder {
    let mut response = HttpResponse::Ok();
    response.insert_header((
        header::CONTENT_TYPE,
        HeaderValue::from_static("application/octet-stream"),
    ));
    response.insert_header((header::VARY, HeaderValue::from_static("Accept")));

    // A tag or a range may lead to another version at any time, so it must not be cached.
    let is_exact_version = package.selector.as_str() == id.version.as_str();
    if is_exact_version && call.services.access.is_public(&id.name) {
        response.insert_header((
            header::CACHE_CONTROL,
            HeaderValue::from_static("public, max-age=3600"),
        ));
    }
    response
}

fn send_stored(call: &Call<'_>, package: &Dependency, stored: OpenTarball) -> HttpResponse {
    let OpenTarball { tarball, blob } = stored;
    let size = tarball.digests.size;
    let etag = format!("\"{}\"", tarball.digests.sha256);

    let mut response = begin_response(call, package, tarball.id());
    response.insert_header((header::ETAG, etag.as_str()));
    response.insert_header((header::ACCEPT_RANGES, HeaderValue::from_static("bytes")));
    if respond::client_has_etag(call, &etag) {
        return response.status(StatusCode::NOT_MODIFIED).finish();
    }

    let Range { start, end } = match requested_bytes(call, &etag, size) {
        RequestedBytes::All => 0..size,
        RequestedBytes::Part(range) => {
            let content_range = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            response.status(StatusCode::PARTIAL_CONTENT);
            response.insert_header((header::CONTENT_RANGE, content_range));
            range
        }
        RequestedBytes::Unsatisfiable => return range_not_satisfiable(size),
    };

    // A download that is resumed has been counted before.
    if start == 0 && call.request.method() == Method::GET {
        call.services.registry.download_counts.record(tarball.id());
    }
    match blob {
        Blob::InMemory(bytes) => response.body(bytes.slice(start as usize..end as usize)),
        on_disk => respond::from_reader(call, response, end - start, on_disk.into_reader(start)),
    }
}

fn requested_bytes(call: &Call<'_>, etag: &str, size: u64) -> RequestedBytes {
    let Some(range) = call.header(header::RANGE) else {
        return RequestedBytes::All;
    };
    // The part that the client has already is of other bytes, so it needs them all.
    let if_range = call.header(header::IF_RANGE);
    if if_range.is_some_and(|theirs| theirs != etag) {
        return RequestedBytes::All;
    }
    parse_range(range, size)
}

/// HTTP lets a server send everything in place of several ranges, or of one that it cannot read.
fn parse_range(header: &str, size: u64) -> RequestedBytes {
    match HttpRange::parse(header, size).as_deref() {
        Ok([only]) if only.length > 0 => RequestedBytes::Part(only.start..only.start + only.length),
        Ok([_]) | Err(HttpRangeParseError::NoOverlap) => RequestedBytes::Unsatisfiable,
        _ => RequestedBytes::All,
    }
}

fn range_not_satisfiable(size: u64) -> HttpResponse {
    let message = format!("the tarball has {size} bytes; ask for a range within them");
    HttpResponse::RangeNotSatisfiable()
        .insert_header((header::CONTENT_RANGE, format!("bytes */{size}")))
        .json(json!({ "error": message }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_name_may_have_the_scope_or_not() {
        let name = "@acme/core".parse().unwrap();
        for file_name in ["core-1.0.0.tgz", "@acme/core-1.0.0.tgz", "Core-1.0.0.TGZ"] {
            assert_eq!(version_in_file_name(&name, file_name).unwrap(), "1.0.0");
        }
        for file_name in ["other-1.0.0.tgz", "core-.tgz", "core-1.0.0.zip"] {
            assert!(version_in_file_name(&name, file_name).is_err());
        }
    }

    #[test]
    fn only_a_single_readable_range_is_served_in_part() {
        assert_eq!(parse_range("bytes=2-4", 10), RequestedBytes::Part(2..5));
        assert_eq!(parse_range("bytes=10-", 10), RequestedBytes::Unsatisfiable);
        assert_eq!(parse_range("bytes=0-1,4-5", 10), RequestedBytes::All);
        assert_eq!(parse_range("lines=1-2", 10), RequestedBytes::All);
    }
}
