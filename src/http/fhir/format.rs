//! Chooses the format of a response from `_format` or `Accept`.

use actix_web::http::header;

use super::interaction::Interaction;
use super::request::FhirRequest;
use crate::error::{Error, ErrorKind, Result};

/// A format in which a response can be sent.
#[derive(Clone, Copy, PartialEq)]
pub enum ResponseFormat {
    Json,
    /// An npm package, which only `$package` can make.
    Tarball,
}

/// How much a client wants each format, from 0 (not at all) to 1.
struct AcceptedFormats {
    json: f32,
    tarball: f32,
    anything: f32,
}

/// Fails if the client accepts no format that the interaction offers.
pub fn negotiate(request: &FhirRequest<'_>, interaction: &Interaction) -> Result<ResponseFormat> {
    let stated = request
        .query_value("_format")
        .or_else(|| request.call.header(header::ACCEPT));
    let accepted = match stated {
        None | Some("") => AcceptedFormats::parse("json"),
        Some(stated) => AcceptedFormats::parse(stated),
    };

    if interaction.offers_tarball() && accepted.prefers_tarball() {
        return Ok(ResponseFormat::Tarball);
    }
    if accepted.allows_json() {
        return Ok(ResponseFormat::Json);
    }
    Err(Error::new(
        ErrorKind::NotAcceptable,
        "this server speaks only JSON, and not XML or any other format; accept \
         application/fhir+json, or add _format=json",
    ))
}

impl AcceptedFormats {
    fn parse(media_ranges: &str) -> Self {
        // NDJSON is not served, and its name must not be taken for JSON's.
        let media_ranges = media_ranges.to_ascii_lowercase().replace("ndjson", "");
        Self {
            json: best_quality(&media_ranges, &["json"]),
            tarball: best_quality(&media_ranges, &["gzip", "tgz"]),
            anything: best_quality(&media_ranges, &["*/*", "application/*"]),
        }
    }

    fn prefers_tarball(&self) -> bool {
        self.tarball > self.json && self.tarball >= self.anything
    }

    fn allows_json(&self) -> bool {
        self.json > 0.0 || self.anything > 0.0
    }
}

/// The highest quality of the media ranges that contain one of `words`, or 0 if none does.
fn best_quality(media_ranges: &str, words: &[&str]) -> f32 {
    let mut best: f32 = 0.0;
    for range in media_ranges.split(',') {
        if words.iter().any(|word| range.contains(word)) {
            best = best.max(stated_quality(range).unwrap_or(1.0));
        }
    }
    best
}

fn stated_quality(media_range: &str) -> Option<f32> {
    let media_range = media_range.replace(' ', "");
    let (_, quality) = media_range.split_once(";q=")?;
    quality.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_is_allowed_by_name_or_by_a_wildcard() {
        assert!(AcceptedFormats::parse("application/fhir+JSON").allows_json());
        assert!(AcceptedFormats::parse("application/xml, */*; q=0.1").allows_json());
        assert!(!AcceptedFormats::parse("application/json;q=0").allows_json());
        assert!(!AcceptedFormats::parse("application/fhir+ndjson").allows_json());
    }

    #[test]
    fn a_tarball_must_be_wanted_more_than_json() {
        assert!(AcceptedFormats::parse("application/gzip, */*").prefers_tarball());
        assert!(!AcceptedFormats::parse("application/gzip, application/json").prefers_tarball());
        assert!(!AcceptedFormats::parse("*/*").prefers_tarball());
    }
}
