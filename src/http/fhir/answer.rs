use std::io::{Cursor, Read};
use std::time::{Duration, SystemTime};

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use bytes::Bytes;
use jiff::Timestamp;
use serde_json::{Value, json};

use super::pretty::Pretty;
use crate::error::Label;
use crate::http::{Call, respond};
use crate::repository::Resource;
use crate::task::read_chunks;

pub const MEDIA_TYPE: &str = "application/fhir+json; charset=utf-8";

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
}

#[derive(Default)]
pub enum Body {
    #[default]
    Empty,
    Text(Bytes),
    /// Read from the disk as it is sent.
    Stream(Reader),
    Outcome(Value),
}

pub fn outcome(severity: &str, code: &'static str, messages: &[String]) -> Value {
    let issue = |text: &String| crate::fhir::outcome::issue(severity, Label::of(code), text, None);
    json!({ "resourceType": "OperationOutcome", "issue": Vec::from_iter(messages.iter().map(issue)) })
}

pub fn etag(version_id: &str) -> String {
    format!("W/\"{version_id}\"")
}

impl From<Resource> for Answer {
    fn from(Resource { text, version_id, modified }: Resource) -> Self {
        Self { version: Some((version_id, modified)), body: Body::Text(text), ..Self::default() }
    }
}

impl From<Body> for Answer {
    fn from(body: Body) -> Self {
        Self { body, ..Self::default() }
    }
}

impl Body {
    pub fn into_reader(self) -> Option<Reader> {
        match self {
            Self::Empty => None,
            Self::Text(text) => Some(Box::new(Cursor::new(text))),
            Self::Stream(reader) => Some(reader),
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
            let is_unchanged = call.request.method().is_safe() && is_unchanged(call, &etag, modified);
            response
                .insert_header((header::ETAG, etag))
                .insert_header((header::LAST_MODIFIED, httpdate::fmt_http_date(to_the_second(modified))));
            if is_unchanged {
                return response.status(StatusCode::NOT_MODIFIED).finish();
            }
        }
        if !matches!(self.body, Body::Empty) {
            response.insert_header((header::CONTENT_TYPE, HeaderValue::from_static(MEDIA_TYPE)));
        }
        match self.body {
            Body::Text(text) if !is_pretty => response.body(text),
            body => match body.into_reader().filter(|_| call.request.method() != Method::HEAD) {
                Some(reader) if is_pretty => response.streaming(read_chunks(Pretty::new(reader))),
                Some(reader) => response.streaming(read_chunks(reader)),
                None => response.finish(),
            },
        }
    }
}

fn is_unchanged(call: &Call<'_>, etag: &str, modified: Timestamp) -> bool {
    if call.header(header::IF_NONE_MATCH).is_some() {
        return respond::is_unchanged(call, etag);
    }
    let since = call.header(header::IF_MODIFIED_SINCE).and_then(|date| httpdate::parse_http_date(date).ok());
    since.is_some_and(|since| to_the_second(modified) <= since)
}

fn to_the_second(time: Timestamp) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(time.as_second().try_into().unwrap_or_default())
}
