//! The entries of a Bundle that is sent to a server, and the queries of their conditional requests.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;

use super::canonical::Canonical;
use super::id::is_client_id;
use super::raw::{RawJson, RawObject};
use super::scan::ScannedResource;
use crate::error::{Error, Result};

/// The characters that are percent-encoded in a query. Those of an ordinary url are left alone,
/// since some servers compare a condition as it is written.
const ENCODED_IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'.')
    .remove(b'-')
    .remove(b'_')
    .remove(b'~')
    .remove(b':')
    .remove(b'/');

/// One entry of a batch, a transaction or a collection.
pub struct BundleEntry<'a> {
    pub full_url: Option<String>,
    pub resource: Option<RawJson<'a>>,
    pub request: EntryRequest,
}

/// `Bundle.entry.request`, which says what to do with an entry.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct EntryRequest {
    /// The HTTP method, in upper case.
    pub method: String,
    pub url: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub if_none_exist: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub if_match: Option<String>,
}

/// What to do with an entry that has no `request`.
#[derive(Clone, Copy, PartialEq)]
pub enum MissingRequest {
    /// Fail, as for a batch or a transaction.
    Refuse,
    /// Make a request from the entry's resource, as for a collection.
    Infer,
}

impl<'a> BundleEntry<'a> {
    pub fn parse(entry: RawJson<'a>, missing_request: MissingRequest) -> Result<Self> {
        let entry = RawObject::parse(entry.0)?;
        let resource = entry.get("resource");

        let request = if let Some(request) = entry.get("request") {
            EntryRequest::read(&request.members())?
        } else if missing_request == MissingRequest::Infer
            && let Some(resource) = resource
        {
            EntryRequest::upsert(resource)?
        } else {
            return Err(Error::invalid(
                "it has no request; give it one with a method and a url",
            ));
        };

        Ok(Self {
            full_url: trimmed_or_blank(&entry, "fullUrl"),
            resource,
            request,
        })
    }
}

impl EntryRequest {
    fn read(request: &RawObject<'_>) -> Result<Self> {
        let optional = |key| trimmed_or_blank(request, key);
        let required = |key| {
            optional(key).ok_or_else(|| Error::invalid(format!("its request has no {key}; add it")))
        };
        Ok(Self {
            method: required("method")?.to_uppercase(),
            url: required("url")?,
            // The CRMI guide's examples have the second spelling.
            if_none_exist: optional("ifNoneExist").or_else(|| optional("ifNotExist")),
            if_match: optional("ifMatch"),
        })
    }

    /// The request that creates or replaces a resource: by its url and version, or else by its id.
    /// A resource with neither is always created.
    pub fn upsert(resource: RawJson<'_>) -> Result<Self> {
        let Some(ScannedResource { head, .. }) = ScannedResource::scan(resource.0)? else {
            return Err(Error::invalid("its resource has no resourceType"));
        };

        if let Some(canonical) = head.canonical() {
            let query = exact_query(&canonical);
            return Ok(Self::new("PUT", format!("{}?{query}", head.resource_type)));
        }
        match head.id {
            Some(id) if is_client_id(&id) => {
                Ok(Self::new("PUT", format!("{}/{id}", head.resource_type)))
            }
            _ => Ok(Self::new("POST", head.resource_type)),
        }
    }

    fn new(method: &str, url: String) -> Self {
        Self {
            method: method.to_owned(),
            url,
            ..Self::default()
        }
    }
}

/// A string member without the whitespace around it. A blank one is kept, as an empty string.
fn trimmed_or_blank(object: &RawObject<'_>, key: &str) -> Option<String> {
    object.text(key).map(|text| text.trim().to_owned())
}

/// The query that finds exactly this url and version. With no version, it finds what has none.
pub fn exact_query(canonical: &Canonical) -> String {
    let version = match canonical.version.as_deref() {
        Some(version) => ("version", version),
        None => ("version:missing", "true"),
    };
    search_query([("url", canonical.url.as_str()), version])
}

/// The query string of a search, from the names of its parameters and one value for each.
pub fn search_query<'a>(parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let mut pairs = Vec::new();
    for (name, value) in parameters {
        let escaped = escape(value);
        pairs.push(format!(
            "{name}={}",
            utf8_percent_encode(&escaped, ENCODED_IN_QUERY)
        ));
    }
    pairs.join("&")
}

/// Escapes the characters that FHIR search treats as separators, so that a text is one value.
pub fn escape(text: &str) -> String {
    text.replace('\\', r"\\")
        .replace(',', r"\,")
        .replace('|', r"\|")
        .replace('$', r"\$")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn inferred(members: &str) -> String {
        let entry = format!(r#"{{"resource": {{"resourceType": "Library", {members}}}}}"#);
        assert!(BundleEntry::parse(RawJson(&entry), MissingRequest::Refuse).is_err());

        let request = BundleEntry::parse(RawJson(&entry), MissingRequest::Infer)
            .unwrap()
            .request;
        format!("{} {}", request.method, request.url)
    }

    #[test]
    fn a_missing_request_is_inferred_from_the_url_or_else_the_id() {
        assert_eq!(
            inferred(r#""id": "a", "url": "urn:a", "version": "1,2""#),
            "PUT Library?url=urn:a&version=1%5C%2C2"
        );
        assert_eq!(
            inferred(r#""url": "urn:a""#),
            "PUT Library?url=urn:a&version:missing=true"
        );
        assert_eq!(inferred(r#""id": "a""#), "PUT Library/a");
        assert_eq!(inferred(r#""id": "not legal""#), "POST Library");
    }
}
