//! Reads the CQL source out of a Library.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::error::{Error, Result};
use crate::fhir::{RawJson, RawObject};
use crate::text;

/// The first entry of `Library.content` that is CQL.
pub fn cql_attachment<'a>(library: &RawObject<'a>) -> Option<RawObject<'a>> {
    let mut attachments = library.items("content").into_iter().map(RawJson::members);
    attachments.find(|attachment| {
        let content_type = attachment.text("contentType").unwrap_or_default();
        content_type
            .trim()
            .to_ascii_lowercase()
            .starts_with("text/cql")
    })
}

pub fn cql_source(library: &RawObject<'_>) -> Result<String> {
    let Some(data) = cql_attachment(library).and_then(|attachment| attachment.trimmed("data"))
    else {
        return Err(Error::not_found(
            "the Library points to its CQL, and does not contain it",
        ));
    };
    let Ok(bytes) = BASE64_STANDARD.decode(data.replace(char::is_whitespace, "")) else {
        return Err(Error::invalid("its CQL is not valid base64"));
    };
    let source = text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes));
    Ok(source.into_owned())
}
