//! The output of one FHIR interaction, and how it is sent over HTTP.

use std::fmt::Display;
use std::fs::File;
use std::io::{Cursor, Read};

use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpResponse, HttpResponseBuilder};
use bytes::Bytes;
use jiff::Timestamp;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::{Value, json};

use super::bundle::LazyBundle;
use crate::error::IssueClassification;
use crate::fhir::PrettyJsonReader;
use crate::fhir::outcome::{self, UNRESOLVED_HEADER, WARNINGS_HEADER};
use crate::http::call::Call;
use crate::http::respond::{self, FHIR_JSON};
use crate::operations::OperationReport;
use crate::package::PackageId;
use crate::repository::Resource;
use crate::task::read_chunks;
use crate::text::{path_segment, shorten};

// By default, nginx takes 4 KB of headers from a server behind it, so these two must share that.
const MAX_UNRESOLVED_HEADER_BYTES: usize = 2200;
const MAX_WARNINGS_HEADER_BYTES: usize = 1000;
const MAX_HEADER_ITEM_CHARS: usize = 400;
/// What is percent-encoded within one item of such a header.
const ESCAPED_IN_HEADER_ITEM: &AsciiSet = &CONTROLS.add(b'%').add(b',');

/// What an interaction answers, as an HTTP response or as one entry of a response Bundle.
#[derive(Default)]
pub struct FhirResponse {
    pub status: StatusCode,
    pub location: Option<ResponseLocation>,
    pub version: Option<ResponseVersion>,
    pub body: ResponseBody,
    /// The unresolved references and the warnings of an operation that succeeded all the same.
    pub report: Option<Box<OperationReport>>,
}

/// Where the resource that was written can be read.
pub struct ResponseLocation {
    pub base_url: String,
    /// The path below the base, such as `Library/a/_history/2`.
    pub path: String,
}

/// The version of the resource that was read or written.
pub struct ResponseVersion {
    pub version_id: String,
    pub modified: Timestamp,
}

/// The content of a [`FhirResponse`].
#[derive(Default)]
pub enum ResponseBody {
    #[default]
    Empty,
    /// One resource, as JSON text.
    Resource(Bytes),
    /// A Bundle whose entries are read from the disk as it is sent.
    Bundle(LazyBundle),
    /// An OperationOutcome, which a response Bundle puts in another place than it does a resource.
    Outcome(Value),
    /// An npm package that `$package` has made.
    Tarball { id: PackageId, file: File },
}

/// Whether JSON is sent as it is, or indented as `_pretty=true` asks.
#[derive(Clone, Copy, PartialEq)]
pub enum JsonStyle {
    Unchanged,
    Pretty,
}

/// An OperationOutcome with one issue for each message.
pub fn operation_outcome(severity: &str, code: &'static str, messages: &[String]) -> Value {
    let issues: Vec<Value> = messages
        .iter()
        .map(|message| outcome::issue(severity, IssueClassification::of(code), message, None))
        .collect();
    json!({ "resourceType": "OperationOutcome", "issue": issues })
}

pub fn etag(version_id: &str) -> String {
    format!("W/\"{version_id}\"")
}

impl From<Resource> for FhirResponse {
    fn from(resource: Resource) -> Self {
        Self {
            version: Some(ResponseVersion {
                version_id: resource.version_id,
                modified: resource.modified,
            }),
            body: ResponseBody::Resource(resource.text),
            ..Self::default()
        }
    }
}

impl From<ResponseBody> for FhirResponse {
    fn from(body: ResponseBody) -> Self {
        Self {
            body,
            ..Self::default()
        }
    }
}

impl FhirResponse {
    /// Builds the HTTP response, which is a 304 if the client has this version already.
    pub fn into_http(self, call: &Call<'_>, style: JsonStyle) -> HttpResponse {
        let mut response = HttpResponse::build(self.status);
        if let Some(ResponseLocation { base_url, path }) = self.location {
            let url = format!("{base_url}/{path}");
            response.insert_header((header::LOCATION, url.as_str()));
            response.insert_header((header::CONTENT_LOCATION, url));
        }

        if let Some(version) = self.version {
            let etag = etag(&version.version_id);
            let modified = respond::to_whole_second(version.modified);
            let is_unchanged = call.request.method().is_safe()
                && respond::client_has_version(call, &etag, modified);

            response.insert_header((header::ETAG, etag));
            response.insert_header((header::LAST_MODIFIED, httpdate::fmt_http_date(modified)));
            if is_unchanged {
                return response.status(StatusCode::NOT_MODIFIED).finish();
            }
        }

        if let Some(report) = &self.report {
            add_report_headers(&mut response, report);
        }
        send_body(call, response, self.body, style)
    }
}

fn send_body(
    call: &Call<'_>,
    mut response: HttpResponseBuilder,
    body: ResponseBody,
    style: JsonStyle,
) -> HttpResponse {
    if !matches!(body, ResponseBody::Empty | ResponseBody::Tarball { .. }) {
        response.insert_header((header::CONTENT_TYPE, HeaderValue::from_static(FHIR_JSON)));
    }
    match body {
        ResponseBody::Empty => response.finish(),
        ResponseBody::Tarball { id, file } => send_tarball(response, &id, file),
        ResponseBody::Resource(text) if style == JsonStyle::Unchanged => response.body(text),
        // The other bodies are streamed, and there is no need to make them for HEAD.
        _ if call.request.method() == Method::HEAD => response.finish(),
        ResponseBody::Resource(text) => stream_json(response, Cursor::new(text), style),
        ResponseBody::Outcome(outcome) => {
            stream_json(response, Cursor::new(outcome.to_string()), style)
        }
        ResponseBody::Bundle(bundle) => match style {
            JsonStyle::Unchanged => response.streaming(bundle.into_chunks()),
            JsonStyle::Pretty => response.streaming(bundle.into_pretty_chunks()),
        },
    }
}

fn stream_json(
    mut response: HttpResponseBuilder,
    json: impl Read + Send + 'static,
    style: JsonStyle,
) -> HttpResponse {
    match style {
        JsonStyle::Unchanged => response.streaming(read_chunks(json)),
        JsonStyle::Pretty => response.streaming(read_chunks(PrettyJsonReader::new(json))),
    }
}

fn send_tarball(mut response: HttpResponseBuilder, id: &PackageId, file: File) -> HttpResponse {
    let name = id.name.without_scope();
    let version = path_segment(id.version.as_str());
    let disposition = format!("attachment; filename=\"{name}-{version}.tgz\"");

    response.insert_header((header::CONTENT_DISPOSITION, disposition));
    response.content_type("application/gzip");
    response.streaming(read_chunks(file))
}

fn add_report_headers(response: &mut HttpResponseBuilder, report: &OperationReport) {
    let unresolved: Vec<_> = report.unresolved_references().collect();
    if !unresolved.is_empty() {
        let summary = header_summary(&unresolved, MAX_UNRESOLVED_HEADER_BYTES);
        response.insert_header((UNRESOLVED_HEADER, summary));
    }
    if !report.warnings.is_empty() {
        let summary = header_summary(&report.warnings, MAX_WARNINGS_HEADER_BYTES);
        response.insert_header((WARNINGS_HEADER, summary));
    }
}

/// Writes a count, and then as many of the items as there is room for: `3; first, second`.
fn header_summary(items: &[impl Display], max_bytes: usize) -> String {
    let mut summary = items.len().to_string();
    let mut separator = "; ";
    for item in items {
        let item = item.to_string();
        let item = shorten(&item, MAX_HEADER_ITEM_CHARS);
        let item = utf8_percent_encode(&item, ESCAPED_IN_HEADER_ITEM).to_string();
        if summary.len() + item.len() > max_bytes {
            break;
        }
        summary.push_str(separator);
        summary.push_str(&item);
        separator = ", ";
    }
    summary
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_counts_all_items_and_lists_those_that_fit() {
        let items = ["a,b", "c", "a rather long one"];
        assert_eq!(header_summary(&items, 12), "3; a%2Cb, c");
    }
}
