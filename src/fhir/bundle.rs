//! The entries of a Bundle that is sent to a server.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Canonical, Members, Raw, ResourceHead, is_client_id};
use crate::error::{Error, Result};

// RENAME: BundleEntry
pub struct Entry<'a> {
    pub full_url: Option<String>,
    pub resource: Option<Raw<'a>>,
    pub request: EntryRequest,
}

#[derive(Default, serde::Serialize)]
#[serde(rename_all = "camelCase")]
pub struct EntryRequest {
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

impl<'a> Entry<'a> {
    /// In a collection, an entry with no request is put in place by its url and version, or else by its id.
    #[deprecated(
        note = "use Entry::parse, with MissingRequest::Infer for true and Refuse for false"
    )]
    pub fn read(entry: Raw<'a>, is_in_collection: bool) -> Result<Self> {
        let members = Members::parse(entry.0)?;
        let resource = members.get("resource");
        let request = match (members.get("request").map(Raw::members), resource) {
            (Some(request), _) => {
                let text = |key| request.text(key).map(|text| text.trim().to_owned());
                let required = |key| {
                    text(key)
                        .ok_or_else(|| Error::invalid(format!("its request has no {key}; add it")))
                };
                // The CRMI guide's examples have the second spelling.
                let if_none_exist = text("ifNoneExist").or_else(|| text("ifNotExist"));
                EntryRequest {
                    method: required("method")?.to_uppercase(),
                    url: required("url")?,
                    if_none_exist,
                    if_match: text("ifMatch"),
                }
            }
            (None, Some(resource)) if is_in_collection => EntryRequest::to_put_in_place(resource)?,
            (None, _) => {
                return Err(Error::invalid(
                    "it has no request; give it one with a method and a url",
                ));
            }
        };
        Ok(Self {
            full_url: members.text("fullUrl").map(|url| url.trim().to_owned()),
            resource,
            request,
        })
    }
}

impl EntryRequest {
    pub fn to_put_in_place(resource: Raw<'_>) -> Result<Self> {
        let (head, ..) = ResourceHead::scan(resource.0)?
            .ok_or_else(|| Error::invalid("its resource has no resourceType"))?;
        let (method, url) = match (head.canonical(), head.id.filter(|id| is_client_id(id))) {
            (Some(canonical), _) => (
                "PUT",
                format!("{}?{}", head.resource_type, exact_query(&canonical)),
            ),
            (None, Some(id)) => ("PUT", format!("{}/{id}", head.resource_type)),
            (None, None) => ("POST", head.resource_type),
        };
        Ok(Self {
            method: method.to_owned(),
            url,
            ..Self::default()
        })
    }
}

/// The search for this url with this version, or with none.
pub fn exact_query(canonical: &Canonical) -> String {
    let version = canonical
        .version
        .as_deref()
        .map_or(("version:missing", "true"), |version| ("version", version));
    search_query([("url", canonical.url.as_str()), version])
}

/// Only what a query gives a meaning to is encoded, since some servers compare a condition as it is written.
pub fn search_query<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    const ENCODED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'.')
        .remove(b'-')
        .remove(b'_')
        .remove(b'~')
        .remove(b':')
        .remove(b'/');
    let pair = |(name, value)| format!("{name}={}", utf8_percent_encode(&escape(value), ENCODED));
    Vec::from_iter(pairs.into_iter().map(pair)).join("&")
}

/// Makes a text one value of a search parameter.
pub fn escape(text: &str) -> String {
    text.replace('\\', r"\\")
        .replace(',', r"\,")
        .replace('|', r"\|")
        .replace('$', r"\$")
}
