//! The dependency graph of a package or of an artifact, in one form for drawing.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use super::package::PackageHeading;
use super::service::Browse;
use super::summary::{PageAddress, ResourceSummary};
use crate::access::Caller;
use crate::error::Result;
use crate::fhir::{Canonical, License};
use crate::operations::TracedArtifact;
use crate::package::Dependency;
use crate::registry::Requester;
use crate::store::StoredVersion;
use crate::task::{MayBlock, blocking};

/// The root, and then breadth first all that it depends on.
pub struct DependencyGraph(pub Vec<DependencyNode>);

/// One version of a package or of an artifact.
#[derive(Clone)]
pub struct DependencyNode {
    /// The short text that is drawn.
    pub label: String,
    /// What all its versions have in common: a package's name, or an artifact's url.
    pub name: String,
    pub version: Option<String>,
    pub license: Option<String>,
    /// Its page, which a missing dependency does not have.
    pub address: Option<PageAddress>,
    pub status: DependencyStatus,
    /// The nodes that it depends on, by their indexes in the graph.
    pub dependencies: Vec<usize>,
}

/// Whether something is wrong with a dependency.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DependencyStatus {
    Resolved,
    Missing,
    /// It is resolved, but the graph has another version of it too.
    VersionConflict,
}

impl DependencyGraph {
    /// Marks the resolved nodes whose name occurs with more than one version.
    fn with_conflicts_marked(mut nodes: Vec<DependencyNode>) -> Self {
        let mut versions_by_name: HashMap<String, HashSet<String>> = HashMap::new();
        for node in &nodes {
            let versions = versions_by_name
                .entry(node.name.to_lowercase())
                .or_default();
            if let Some(version) = &node.version {
                versions.insert(version.clone());
            }
        }

        for node in &mut nodes {
            let has_several_versions = versions_by_name[&node.name.to_lowercase()].len() > 1;
            if node.status == DependencyStatus::Resolved && has_several_versions {
                node.status = DependencyStatus::VersionConflict;
            }
        }
        Self(nodes)
    }

    pub(super) fn of_artifacts(artifacts: Vec<TracedArtifact>) -> Self {
        Self::with_conflicts_marked(
            artifacts
                .into_iter()
                .map(DependencyNode::of_artifact)
                .collect(),
        )
    }
}

impl DependencyNode {
    fn of_artifact(artifact: TracedArtifact) -> Self {
        let mut node = Self {
            label: short_name(&artifact.reference).to_owned(),
            name: artifact.reference.url,
            version: artifact.reference.version,
            license: license_text(artifact.license),
            address: None,
            status: DependencyStatus::Missing,
            dependencies: artifact.dependencies,
        };
        if let Some(stored) = artifact.stored {
            let summary = ResourceSummary::from(&stored.hit);
            node.label = summary.label().to_owned();
            node.address = Some(summary.address);
            node.status = DependencyStatus::Resolved;
        }
        node
    }

    fn of_stored_package(stored: &StoredVersion) -> Self {
        let id = stored.id();
        let license = stored.tarball.manifest.members().get("license");
        Self {
            label: id.name.to_string(),
            name: id.name.to_string(),
            version: Some(id.version.to_string()),
            license: license.map(License::of_npm).and_then(license_text),
            address: Some(PageAddress::Package(id.clone())),
            status: DependencyStatus::Resolved,
            dependencies: Vec::new(),
        }
    }

    fn of_missing_package(wanted: &Dependency) -> Self {
        Self {
            label: wanted.name.to_string(),
            name: wanted.name.to_string(),
            version: Some(wanted.selector.as_str().to_owned()),
            license: None,
            address: None,
            status: DependencyStatus::Missing,
            dependencies: Vec::new(),
        }
    }
}

/// The name in which a url like `.../Library/Name` ends, or else the url without its scheme.
fn short_name(reference: &Canonical) -> &str {
    match reference.apparent_type_and_name() {
        Some((_, name)) => name,
        None => reference.url.rsplit("://").next().unwrap_or_default(),
    }
}

fn license_text(license: License) -> Option<String> {
    license.code.or(license.detail)
}

impl Browse {
    /// The graph of a package's dependencies. Those that are not stored are fetched first.
    pub async fn package_graph(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<(PackageHeading, DependencyGraph)> {
        let root = self.version_to_show(requester, wanted).await?;
        let dependencies = &self.services.registry.dependencies;
        dependencies.closure(requester, root.clone()).await?;

        let browse = self.clone();
        let caller = requester.caller.clone();
        blocking(move |may_block| {
            let heading = browse.heading(&root);
            let graph = browse.graph_of_stored(may_block, &caller, root)?;
            Ok((heading, graph))
        })
        .await
    }

    /// Walks the stored dependencies. A package that the caller may not read is shown as missing.
    fn graph_of_stored(
        &self,
        may_block: MayBlock,
        caller: &Caller,
        root: StoredVersion,
    ) -> Result<DependencyGraph> {
        let services = &self.services;
        let mut nodes = vec![DependencyNode::of_stored_package(&root)];
        // A stored package is keyed by its exact version, and a missing one by what was asked for.
        let mut indexes = HashMap::from([(Dependency::from(root.id()), 0)]);
        let mut queue = VecDeque::from([(0, root)]);

        while let Some((from, package)) = queue.pop_front() {
            for wanted in package.tarball.manifest.dependencies() {
                let mut found = None;
                if services.access.may_read(caller, &wanted.name) {
                    found = services.registry.stored.best_match(may_block, &wanted)?;
                }

                let key = match &found {
                    Some(stored) => Dependency::from(stored.id()),
                    None => wanted.clone(),
                };
                let index = *indexes.entry(key).or_insert(nodes.len());
                nodes[from].dependencies.push(index);

                let is_new = index == nodes.len();
                if is_new && let Some(stored) = found {
                    nodes.push(DependencyNode::of_stored_package(&stored));
                    queue.push_back((index, stored));
                } else if is_new {
                    nodes.push(DependencyNode::of_missing_package(&wanted));
                }
            }
        }
        Ok(DependencyGraph::with_conflicts_marked(nodes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(name: &str, version: Option<&str>, status: DependencyStatus) -> DependencyNode {
        DependencyNode {
            label: String::new(),
            name: name.to_owned(),
            version: version.map(str::to_owned),
            license: None,
            address: None,
            status,
            dependencies: Vec::new(),
        }
    }

    #[test]
    fn a_resolved_node_conflicts_with_any_other_version_of_its_name() {
        let DependencyGraph(nodes) = DependencyGraph::with_conflicts_marked(vec![
            node("a", Some("1"), DependencyStatus::Resolved),
            node("A", Some("2"), DependencyStatus::Missing),
            node("b", Some("1"), DependencyStatus::Resolved),
            node("b", None, DependencyStatus::Resolved),
        ]);
        let statuses: Vec<DependencyStatus> = nodes.iter().map(|node| node.status).collect();
        assert_eq!(
            statuses,
            [
                DependencyStatus::VersionConflict,
                DependencyStatus::Missing,
                DependencyStatus::Resolved,
                DependencyStatus::Resolved
            ]
        );
    }
}
