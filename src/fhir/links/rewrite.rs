//! Points a resource's links at other versions, and leaves the rest of its text alone.

use std::ops::Range;

use serde_json::Value;

use super::link::Link;
use super::reader::{LinkOccurrence, VersionMember, occurrences_in};
use crate::fhir::canonical::Canonical;
use crate::fhir::raw::RawJson;
use crate::fhir::release::Release;

/// What becomes of the version that a link names.
#[derive(Clone, Debug, PartialEq)]
pub enum VersionChange {
    Keep,
    /// Takes the version out of `url|version`. One that is an element of its own stays.
    Remove,
    Set(String),
}

impl VersionChange {
    /// The change after which a link names exactly this version, or none.
    pub fn to(version: Option<String>) -> Self {
        version.map_or(Self::Remove, Self::Set)
    }
}

/// New JSON for some bytes of a resource's text.
struct TextReplacement {
    range: Range<usize>,
    json: String,
}

/// The text of a resource with the versions of its links changed.
///
/// `change_for` is called only for the links whose element has room for a version.
pub fn rewrite_versions(
    text: &str,
    release: Release,
    mut change_for: impl FnMut(&Link) -> VersionChange,
) -> String {
    let mut replacements = Vec::new();
    for occurrence in occurrences_in(&RawJson(text).members()) {
        if !occurrence.link.can_hold_version() {
            continue;
        }
        let version = match change_for(&occurrence.link) {
            VersionChange::Keep => continue,
            VersionChange::Remove => None,
            VersionChange::Set(version) => Some(version),
        };

        match (version_member_to_use(&occurrence, release), version) {
            (Some(member), Some(version)) => {
                replacements.push(set_version_member(text, occurrence.url, member, version));
            }
            (Some(_), None) => {}
            (None, version) => replacements.push(set_version_in_url(text, occurrence, version)),
        }
    }
    apply(text, replacements)
}

/// The member that a link's version belongs in, or `None` if it belongs in the url.
fn version_member_to_use<'a>(
    occurrence: &LinkOccurrence<'a>,
    release: Release,
) -> Option<VersionMember<'a>> {
    let member = occurrence.version_member?;
    let url_has_version = occurrence.url.text().is_some_and(|url| url.contains('|'));
    // R5's ConceptMap has no `sourceVersion` or `targetVersion`.
    let release_has_member = release != Release::R5 || member.key == "version";
    (release_has_member && !url_has_version).then_some(member)
}

/// Replaces the value of a version member or, if it is missing, adds it after the url.
fn set_version_member(
    text: &str,
    url: RawJson<'_>,
    member: VersionMember<'_>,
    version: String,
) -> TextReplacement {
    let version = Value::from(version);
    match member.value {
        Some(old) => TextReplacement {
            range: old.range_in(text),
            json: version.to_string(),
        },
        None => TextReplacement {
            range: url.range_in(text),
            json: format!(r#"{},"{}":{version}"#, url.0, member.key),
        },
    }
}

/// Writes the url again with this version or with none, and keeps its `#fragment`.
fn set_version_in_url(
    text: &str,
    occurrence: LinkOccurrence<'_>,
    version: Option<String>,
) -> TextReplacement {
    let old_url = occurrence.url.text().unwrap_or_default();
    let fragment = old_url.find('#').map_or("", |start| &old_url[start..]);
    let canonical = Canonical {
        url: occurrence.link.target.url,
        version,
    };
    TextReplacement {
        range: occurrence.url.range_in(text),
        json: Value::from(format!("{canonical}{fragment}")).to_string(),
    }
}

fn apply(text: &str, mut replacements: Vec<TextReplacement>) -> String {
    replacements.sort_by_key(|replacement| replacement.range.start);
    // Two rows of the table may lead to the same value.
    replacements.dedup_by_key(|replacement| replacement.range.start);

    let mut rewritten = String::with_capacity(text.len());
    let mut copied_up_to = 0;
    for TextReplacement { range, json } in replacements {
        rewritten.push_str(&text[copied_up_to..range.start]);
        rewritten.push_str(&json);
        copied_up_to = range.end;
    }
    rewritten.push_str(&text[copied_up_to..]);
    rewritten
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_version_2(text: &str, release: Release) -> String {
        rewrite_versions(text, release, |_| VersionChange::Set("2".to_owned()))
    }

    fn value_set_including(rule: &str) -> String {
        format!(r#"{{"resourceType":"ValueSet","compose":{{"include":[{{{rule}}}]}}}}"#)
    }

    #[test]
    fn every_occurrence_changes_and_all_other_text_stays() {
        let text = r#"{ "n": 1.50,  "library": ["urn:a", "urn:a", "urn:b|1#part"] }"#;
        assert_eq!(
            with_version_2(text, Release::R4),
            r#"{ "n": 1.50,  "library": ["urn:a|2", "urn:a|2", "urn:b|2#part"] }"#
        );
    }

    #[test]
    fn a_version_can_be_kept_or_removed() {
        let text = r#"{"library":["urn:keep|1","urn:remove|1"]}"#;
        let rewritten =
            rewrite_versions(text, Release::R4, |link| match link.target.url.as_str() {
                "urn:keep" => VersionChange::Keep,
                _ => VersionChange::Remove,
            });
        assert_eq!(rewritten, r#"{"library":["urn:keep|1","urn:remove"]}"#);
    }

    #[test]
    fn the_version_of_a_system_goes_beside_it_unless_the_url_has_one() {
        for (before, after) in [
            (r#""system":"urn:a""#, r#""system":"urn:a","version":"2""#),
            (
                r#""version":"1","system":"urn:a""#,
                r#""version":"2","system":"urn:a""#,
            ),
            (r#""system":"urn:a|1""#, r#""system":"urn:a|2""#),
        ] {
            let rewritten = with_version_2(&value_set_including(before), Release::R5);
            assert_eq!(rewritten, value_set_including(after));
        }
    }

    #[test]
    fn a_version_that_is_an_element_of_its_own_is_never_removed() {
        let text = value_set_including(r#""system":"urn:a","version":"1""#);
        assert_eq!(
            rewrite_versions(&text, Release::R4, |_| VersionChange::Remove),
            text
        );
    }

    #[test]
    fn a_concept_map_has_its_versions_where_its_release_does() {
        let text = r#"{"resourceType":"ConceptMap","group":[{"source":"urn:a"}]}"#;
        assert!(with_version_2(text, Release::R4).contains(r#""urn:a","sourceVersion":"2""#));
        assert!(with_version_2(text, Release::R5).contains(r#""source":"urn:a|2""#));
    }

    #[test]
    fn elements_with_no_room_for_a_version_are_left_alone() {
        let text = r#"{
            "resourceType": "StructureDefinition",
            "extension": [{"url": "urn:extension"}],
            "modifierExtension": [{"url": "urn:modifier"}],
            "library": ["Library/relative", {"reference": "urn:in-a-reference"}],
            "differential": {"element": [{"type": [{"code": "Quantity"}]}]}
        }"#;
        assert_eq!(with_version_2(text, Release::R4), text);
    }
}
