//! Implicit value sets: those that SNOMED CT and LOINC define by the form of a url.

use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use crate::fhir::SharedJson;

const SNOMED: &str = "http://snomed.info/sct";
const LOINC: &str = "http://loinc.org";
const ALL_OF_LOINC: &str = "http://loinc.org/vs";

/// Writes out the ValueSet that a url implies, if it implies one.
pub fn implicit_value_set(url: &str) -> Option<SharedJson> {
    let include = if url == ALL_OF_LOINC {
        json!({ "system": LOINC })
    } else {
        snomed_include(url)?
    };
    let value_set = json!({
        "resourceType": "ValueSet",
        "url": url,
        "status": "active",
        "compose": { "include": [include] },
    });
    Some(SharedJson(value_set.to_string().into()))
}

/// Reads a url such as `http://snomed.info/sct?fhir_vs=isa/404684003`.
fn snomed_include(url: &str) -> Option<Value> {
    let (edition, query) = url.split_once("?fhir_vs")?;
    if !edition.starts_with(SNOMED) {
        return None;
    }

    // The url of an edition is the version of the code system.
    let version = (edition != SNOMED).then_some(edition);
    let mut include = json!({ "system": SNOMED, "version": version });
    if !query.is_empty() {
        include["filter"] = json!([snomed_filter(query)?]);
    }
    Some(include)
}

fn snomed_filter(query: &str) -> Option<Value> {
    let (kind, value) = query.split_once('/')?;
    let value = percent_decode_str(value).decode_utf8_lossy();
    match kind {
        "=isa" => Some(json!({ "property": "concept", "op": "is-a", "value": value })),
        "=refset" => Some(json!({ "property": "concept", "op": "in", "value": value })),
        "=ecl" => Some(json!({ "property": "constraint", "op": "=", "value": value })),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_snomed_url_gives_its_edition_and_its_decoded_filter() {
        let include = snomed_include("http://snomed.info/sct/123?fhir_vs=ecl/%3C%3C456");

        let expected = json!({
            "system": SNOMED,
            "version": "http://snomed.info/sct/123",
            "filter": [{ "property": "constraint", "op": "=", "value": "<<456" }],
        });
        assert_eq!(include, Some(expected));
    }

    #[test]
    fn other_urls_imply_nothing() {
        assert!(implicit_value_set("http://example.org?fhir_vs").is_none());
        assert!(implicit_value_set("http://snomed.info/sct?fhir_vs=other/1").is_none());
    }
}
