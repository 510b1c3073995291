//! Points a resource's references at other versions, and leaves the rest of its text alone.

use serde_json::Value;

use super::Link;
use super::reader::{Site, sites_of};
use crate::fhir::{Canonical, Raw, Release};

/// `version_for` gives `Some(None)` to take a version away. It is asked only where a version may stand.
#[deprecated(note = "use rewrite_versions, with VersionChange::{Keep, Remove, Set}")]
pub fn with_versions(
    text: &str,
    release: Release,
    mut version_for: impl FnMut(&Link) -> Option<Option<String>>,
) -> String {
    let span = |part: Raw<'_>| {
        let start = part.0.as_ptr().addr() - text.as_ptr().addr();
        start..start + part.0.len()
    };
    let mut edits = Vec::new();
    for Site {
        link,
        url,
        version_member,
    } in sites_of(&Raw(text).members())
    {
        let Some(version) = link
            .may_name_version()
            .then(|| version_for(&link))
            .flatten()
        else {
            continue;
        };
        let written = url.text().unwrap_or_default();
        // In R5, a ConceptMap has its versions in its canonicals.
        let beside = version_member.filter(|(name, _)| {
            !written.contains('|') && (release != Release::R5 || *name == "version")
        });
        edits.push(match (beside, version) {
            (Some((_, Some(old))), Some(version)) => (span(old), Value::from(version).to_string()),
            (Some((name, None)), Some(version)) => (
                span(url),
                format!(r#"{},"{name}":{}"#, url.0, Value::from(version)),
            ),
            (Some(_), None) => continue,
            (None, version) => {
                let fragment = written.find('#').map_or("", |start| &written[start..]);
                (
                    span(url),
                    Value::from(format!(
                        "{}{fragment}",
                        Canonical {
                            version,
                            ..link.target
                        }
                    ))
                    .to_string(),
                )
            }
        });
    }
    edits.sort_by_key(|(span, _)| span.start);
    edits.dedup_by_key(|(span, _)| span.start);
    let (mut result, mut done) = (String::with_capacity(text.len()), 0);
    for (span, new) in edits {
        result.extend([&text[done..span.start], &new]);
        done = span.end;
    }
    result + &text[done..]
}
