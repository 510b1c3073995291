use std::fmt::Display;
use std::fs::File;
use std::io::{Cursor, Read};
use std::time::{Duration, SystemTime};

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use bytes::Bytes;
use jiff::Timestamp;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::{Value, json};

use crate::error::Label;
use crate::fhir::Pretty;
use crate::fhir::outcome::{UNRESOLVED_HEADER, WARNINGS_HEADER};
use crate::http::{Call, respond};
use crate::operations::Report;
use crate::package::PackageId;
use crate::repository::Resource;
use crate::task::read_chunks;
use crate::text::{path_segment, shorten};

pub const MEDIA_TYPE: &str = "application/fhir+json; charset=utf-8";

// By default, nginx takes 4 KB of headers from a server behind it.
const MAX_UNRESOLVED_BYTES: usize = 2200;
const MAX_WARNING_BYTES: usize = 1000;

pub type Reader = Box<dyn Read + Send>;

/// One interaction's output.
#[derive(Default)]
pub struct Answer {
    pub status: StatusCode,
    /// Relative to the base, whose url comes first.
    pub location: Option<(String, String)>,
    /// The `versionId`, and its time.
    pub version: Option<(String, Timestamp)>,
    pub body: Body,
    /// What is amiss with the body.
    pub report: Option<Box<Report>>,
}

#[derive(Default)]
pub enum Body {
    #[default]
    Empty,
    Text(Bytes),
    /// Read from the disk as it is sent.
    Stream(Reader),
    Outcome(Value),
    Tarball(PackageId, File),
}

pub fn outcome(severity: &str, code: &'static str, messages: &[String]) -> Value {
    let issue = |text: &String| crate::fhir::outcome::issue(severity, Label::of(code), text, None);
    json!({ "resourceType": "OperationOutcome", "issue": Vec::from_iter(messages.iter().map(issue)) })
}

pub fn etag(version_id: &str) -> String {
    format!("W/\"{version_id}\"")
}

impl From<Resource> for Answer {
    fn from(
        Resource {
            text,
            version_id,
            modified,
        }: Resource,
    ) -> Self {
        Self {
            version: Some((version_id, modified)),
            body: Body::Text(text),
            ..Self::default()
        }
    }
}

impl From<Body> for Answer {
    fn from(body: Body) -> Self {
        Self {
            body,
            ..Self::default()
        }
    }
}

impl Body {
    pub fn into_reader(self) -> Option<Reader> {
        match self {
            Self::Empty => None,
            Self::Text(text) => Some(Box::new(Cursor::new(text))),
            Self::Stream(reader) => Some(reader),
            Self::Tarball(_, file) => Some(Box::new(file)),
            Self::Outcome(outcome) => Some(Box::new(Cursor::new(outcome.to_string()))),
        }
    }
}

impl Answer {
    pub fn into_response(self, call: &Call<'_>, is_pretty: bool) -> HttpResponse {
        let mut response = HttpResponse::build(self.status);
        if let Some((base_url, path)) = self.location {
            response.insert_header((header::LOCATION, format!("{base_url}/{path}")));
            response.insert_header((header::CONTENT_LOCATION, format!("{base_url}/{path}")));
        }
        if let Some((version_id, modified)) = self.version {
            let etag = etag(&version_id);
            let is_unchanged = call.request.method().is_safe()
                && respond::is_current(call, &etag, to_the_second(modified));
            response.insert_header((header::ETAG, etag)).insert_header((
                header::LAST_MODIFIED,
                httpdate::fmt_http_date(to_the_second(modified)),
            ));
            if is_unchanged {
                return response.status(StatusCode::NOT_MODIFIED).finish();
            }
        }
        if let Some(report) = &self.report {
            let unresolved = summary(
                report.unresolved.iter().map(|(reference, _)| reference),
                MAX_UNRESOLVED_BYTES,
            );
            let headers = [
                (UNRESOLVED_HEADER, unresolved),
                (
                    WARNINGS_HEADER,
                    summary(report.warnings.iter(), MAX_WARNING_BYTES),
                ),
            ];
            headers
                .into_iter()
                .filter_map(|(name, value)| Some((name, value?)))
                .for_each(|header| _ = response.insert_header(header));
        }
        if let Body::Tarball(id, file) = self.body {
            let name = format!(
                "{}-{}.tgz",
                id.name.without_scope(),
                path_segment(id.version.as_str())
            );
            response.insert_header((
                header::CONTENT_DISPOSITION,
                format!("attachment; filename=\"{name}\""),
            ));
            return response
                .content_type("application/gzip")
                .streaming(read_chunks(file));
        }
        if !matches!(self.body, Body::Empty) {
            response.insert_header((header::CONTENT_TYPE, HeaderValue::from_static(MEDIA_TYPE)));
        }
        match self.body {
            Body::Text(text) if !is_pretty => response.body(text),
            body => match body
                .into_reader()
                .filter(|_| call.request.method() != Method::HEAD)
            {
                Some(reader) if is_pretty => response.streaming(read_chunks(Pretty::new(reader))),
                Some(reader) => response.streaming(read_chunks(reader)),
                None => response.finish(),
            },
        }
    }
}

/// `3; first, second`: a count, and then as many of the items as there is room for.
fn summary(items: impl ExactSizeIterator<Item = impl Display>, room: usize) -> Option<String> {
    const ENCODED: &AsciiSet = &CONTROLS.add(b'%').add(b',');
    let mut summary = Some(items.len()).filter(|count| *count > 0)?.to_string();
    for (index, item) in items.enumerate() {
        let item = utf8_percent_encode(&shorten(&item.to_string(), 400), ENCODED).to_string();
        if summary.len() + item.len() > room {
            break;
        }
        summary.extend([if index == 0 { "; " } else { ", " }, &item]);
    }
    Some(summary)
}

fn to_the_second(time: Timestamp) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(time.as_second().try_into().unwrap_or_default())
}
