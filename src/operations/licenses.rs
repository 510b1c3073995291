//! `$license-requirements`.

use bytes::Bytes;

use super::artifact::Artifact;
use super::filter::Filter;
use super::trace::{Reach, Trace};
use super::{Finder, Request, target};
use crate::error::Result;
use crate::fhir::{License, Output};
use crate::repository::Resolver;

pub fn run(finder: &mut Finder<'_>, request: &Request) -> Result<Bytes> {
    let (filter, reach) = (Filter::read(request)?, Reach::read(request)?);
    let root = target::find(finder, request)?;
    let reach = Reach {
        tests: filter.asks_for("tests"),
        examples: filter.asks_for("examples"),
        ..reach
    };
    let (trace, mut output) = (Trace::of(finder, &root, reach)?, Output::default());
    for node in trace
        .nodes
        .iter()
        .filter(|node| node.reason.is_none() || filter.keeps(node))
    {
        output.add_parts(
            &node.artifact.reference().url,
            terms_of(&node.artifact, &finder.resolver)?,
        );
    }
    for missing in trace.missing.iter().filter(|missing| {
        filter.keeps_missing(&missing.reference, missing.reason.link.expected_type())
    }) {
        let mut parts = Output::default();
        parts.add("canonical", "valueCanonical", missing.reference.to_string());
        output.add_parts(&missing.reference.url, parts);
    }
    Ok(output.finish())
}

fn terms_of(artifact: &Artifact, resolver: &Resolver) -> Result<Output> {
    let (text, mut parts) = (artifact.text(resolver)?, Output::default());
    let resource = text.raw().members();
    // Where a type lacks the element, an extension stands in.
    let stated = |name: &str| {
        let in_extension = || {
            Some(
                resource
                    .extension(&format!("/artifact-{name}"))?
                    .text()?
                    .into_owned(),
            )
        };
        resource
            .text(name)
            .map(|text| text.into_owned())
            .filter(|text| !text.trim().is_empty())
            .or_else(in_extension)
    };
    let License { code, detail } = artifact
        .inherited_license(resolver)?
        .unwrap_or_else(|| artifact.outline.license.clone());
    parts.add("canonical", "valueCanonical", artifact.to_string());
    parts.add_some("publisher", "valueString", stated("publisher"));
    parts.add_some("copyright", "valueMarkdown", stated("copyright"));
    parts.add_some("license", "valueCode", code);
    parts.add_some("license-details", "valueMarkdown", detail);
    Ok(parts)
}
