//! The steps of `$package`, from the request to the package.

use std::collections::HashSet;

use super::bundle::{BundleUrls, build_bundle};
use super::expansions::PackageExpansions;
use super::layout::BundleLayout;
use super::options::{ErrorBehavior, PackageOptions};
use super::output::PackageOutput;
use super::own_package::nodes_of_own_package;
use super::shaping::ResourceShaper;
use super::tarball::build_tarball;
use crate::error::Result;
use crate::fhir::LinkRelation;
use crate::operations::artifact::Artifact;
use crate::operations::finder::ArtifactFinder;
use crate::operations::operation::PackageFormat;
use crate::operations::report::refuse_if_any;
use crate::operations::request::OperationRequest;
use crate::operations::target::find_root;
use crate::operations::trace::{ROOT, Trace, TraceNode, trace_from};
use crate::package::PackageId;

pub fn run(
    finder: &mut ArtifactFinder<'_>,
    request: &OperationRequest,
    format: &PackageFormat,
) -> Result<PackageOutput> {
    let options = PackageOptions::read(request, format)?;
    let root = find_root(finder, request)?;
    let mut trace = trace_from(finder, &root, options.scope)?;

    let mut kept = if options.package_only {
        nodes_of_own_package(&finder.resolver, &mut trace)?
    } else {
        (0..trace.nodes.len()).collect()
    };
    kept.retain(|&index| index == ROOT || options.filter.keeps(&trace.nodes[index]));
    let page = &kept[options.layout.page_range(kept.len())];

    // Value sets are expanded now, since a failure must be reported before anything is sent.
    let expansions = PackageExpansions::prepare(finder, &options.capabilities, &trace, page)?;
    let messages = match options.error_behavior {
        Some(ErrorBehavior::Strict) => {
            refuse_if_incomplete(&options, &trace, &expansions)?;
            None
        }
        Some(ErrorBehavior::Loose) => finder.report.outcome(),
        None => None,
    };
    let shaper = ResourceShaper {
        capabilities: options.capabilities.clone(),
        expansions,
        messages,
    };

    match format {
        PackageFormat::Tarball => build_tarball(finder, request, &options, &trace, page, &shaper),
        PackageFormat::Bundle {
            base_url,
            server_url,
        } => {
            let urls = BundleUrls {
                base_url,
                server_url,
            };
            Ok(build_bundle(
                finder,
                &options.layout,
                urls,
                &trace,
                &kept,
                shaper,
            ))
        }
    }
}

fn refuse_if_incomplete(
    options: &PackageOptions,
    trace: &Trace,
    expansions: &PackageExpansions,
) -> Result<()> {
    let mut violations = Vec::new();
    for missing in &trace.missing {
        let is_dependency = missing.reached_by.link.relation == LinkRelation::Dependency;
        if options.package_only && is_dependency {
            continue;
        }
        let reference = &missing.reference;
        if options
            .filter
            .keeps_missing(reference, missing.expected_type())
        {
            violations.push(format!("{reference} cannot be resolved"));
        }
    }
    violations.extend_from_slice(&expansions.failures);

    refuse_if_any(
        "the package would be incomplete",
        violations,
        "publish what is lacking, name it in excludeUri, or use errorBehavior=loose",
    )
}

/// A transaction with the canonical resources of a stored package. Its guide comes first, and its
/// examples are left out.
pub fn stored_package_as_transaction(
    finder: &ArtifactFinder<'_>,
    id: &PackageId,
    server_url: &str,
) -> Result<PackageOutput> {
    let resolver = &finder.resolver;
    let guide = resolver.guide_of(id)?;
    let contents = resolver.resources_of(id)?;

    let mut trace = Trace::default();
    let mut seen = HashSet::new();
    for candidate in guide.into_iter().chain(contents) {
        let head = &candidate.hit.head;
        if !candidate.hit.is_example()
            && let Some(canonical) = head.canonical()
            && seen.insert((head.resource_type.clone(), canonical))
        {
            let artifact = Artifact::stored(resolver, candidate)?;
            trace.nodes.push(TraceNode::new(artifact));
        }
    }

    let all: Vec<usize> = (0..trace.nodes.len()).collect();
    let urls = BundleUrls {
        // Only resources that were written over FHIR use the base's url, and a package has none.
        base_url: "",
        server_url,
    };
    let layout = BundleLayout::default();
    let shaper = ResourceShaper::default();
    Ok(build_bundle(finder, &layout, urls, &trace, &all, shaper))
}
