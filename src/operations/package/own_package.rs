//! For `packageOnly`, picks the artifacts that belong to the same package as the root.

use std::collections::HashSet;

use crate::error::Result;
use crate::fhir::{Link, LinkRelation};
use crate::operations::artifact::Artifact;
use crate::operations::trace::{IncomingLink, ROOT, Trace, TraceNode};
use crate::package::PackageId;
use crate::repository::Resolver;

/// Returns the indexes of the nodes that belong to the root's package.
///
/// If the root is a package's guide, the resources of that package which the guide does not list
/// are added to the trace first.
pub fn nodes_of_own_package(resolver: &Resolver, trace: &mut Trace) -> Result<Vec<usize>> {
    let root = trace.root().clone();
    let Some(holder) = root.holder() else {
        return Ok(nodes_belonging_to_unpackaged_root(trace));
    };
    if root.is("ImplementationGuide") {
        add_unlisted_resources(resolver, trace, holder)?;
    }
    Ok((0..trace.nodes.len())
        .filter(|&index| trace.artifact(index).holder() == Some(holder))
        .collect())
}

fn add_unlisted_resources(resolver: &Resolver, trace: &mut Trace, id: &PackageId) -> Result<()> {
    let mut present: HashSet<_> = trace
        .nodes
        .iter()
        .filter(|node| node.artifact.holder() == Some(id))
        .map(|node| node.artifact.content_key())
        .collect();

    for candidate in resolver.resources_of(id)? {
        if present.insert(candidate.content_key()) {
            let artifact = Artifact::stored(resolver, candidate)?;
            let link = Link::to(artifact.reference());
            trace.nodes.push(TraceNode {
                reached_by: Some(IncomingLink { from: ROOT, link }),
                ..TraceNode::new(artifact)
            });
        }
    }
    Ok(())
}

/// A root that is in no stored package has what it owns or lists. If it claims to be from a
/// package, it also has whatever else is from a package of that name.
fn nodes_belonging_to_unpackaged_root(trace: &Trace) -> Vec<usize> {
    let owned = trace.reachable_from(ROOT, |relation, _| {
        matches!(relation, LinkRelation::Owned | LinkRelation::Listed)
    });
    let owned: HashSet<usize> = owned.into_iter().collect();
    let root_package = package_name(trace.root());

    let mut indexes = Vec::new();
    for (index, node) in trace.nodes.iter().enumerate() {
        let shares_package = root_package.is_some() && package_name(&node.artifact) == root_package;
        if shares_package || owned.contains(&index) {
            indexes.push(index);
        }
    }
    indexes
}

/// The name, in lower case, of the package that an artifact claims, or else of its holder.
fn package_name(artifact: &Artifact) -> Option<String> {
    match &artifact.outline.package_claim {
        Some(claim) => Some(claim.name.trim().to_lowercase()),
        None => Some(artifact.holder()?.name.key().to_owned()),
    }
}
