//! The dependency graph of a package or of an artifact, in one form for drawing.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use super::package::Heading;
use super::service::Browse;
use super::summary::{Mention, Place};
use crate::access::Caller;
use crate::error::Result;
use crate::fhir::{Canonical, License};
use crate::operations::TracedArtifact;
use crate::package::Dependency;
use crate::registry::Requester;
use crate::store::StoredVersion;
use crate::task::{MayBlock, blocking};

// RENAME: DependencyGraph
/// The root, and then breadth first all that it depends on.
pub struct Graph(pub Vec<Node>);

// RENAME: DependencyNode
/// One version of a package or of an artifact.
#[derive(Clone)]
pub struct Node {
    /// The short text that is drawn.
    pub label: String,
    /// What all its versions have in common: a package's name, or an artifact's url.
    pub name: String,
    pub version: Option<String>,
    pub license: Option<String>,
    // RENAME: address
    /// Its page, which a missing dependency does not have.
    pub place: Option<Place>,
    // RENAME: status
    pub mark: Mark,
    // RENAME: dependencies
    /// The nodes that it depends on, by their indexes in the graph.
    pub needs: Vec<usize>,
}

// RENAME: DependencyStatus
/// Whether something is wrong with a dependency.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    // RENAME: Resolved
    Plain,
    Missing,
    // RENAME: VersionConflict
    /// It is resolved, but the graph has another version of it too.
    Clash,
}

impl Graph {
    /// Marks the resolved nodes whose name occurs with more than one version.
    fn with_conflicts_marked(mut nodes: Vec<Node>) -> Self {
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
            if node.mark == Mark::Plain && has_several_versions {
                node.mark = Mark::Clash;
            }
        }
        Self(nodes)
    }

    pub(super) fn of_artifacts(artifacts: Vec<TracedArtifact>) -> Self {
        Self::with_conflicts_marked(artifacts.into_iter().map(Node::of_artifact).collect())
    }
}

impl Node {
    fn of_artifact(artifact: TracedArtifact) -> Self {
        let mut node = Self {
            label: short_name(&artifact.reference).to_owned(),
            name: artifact.reference.url,
            version: artifact.reference.version,
            license: license_text(artifact.license),
            place: None,
            mark: Mark::Missing,
            needs: artifact.dependencies,
        };
        if let Some(stored) = artifact.stored {
            let summary = Mention::from(&stored.hit);
            node.label = summary.label().to_owned();
            node.place = Some(summary.place);
            node.mark = Mark::Plain;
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
            place: Some(Place::Package(id.clone())),
            mark: Mark::Plain,
            needs: Vec::new(),
        }
    }

    fn of_missing_package(wanted: &Dependency) -> Self {
        Self {
            label: wanted.name.to_string(),
            name: wanted.name.to_string(),
            version: Some(wanted.selector.as_str().to_owned()),
            license: None,
            place: None,
            mark: Mark::Missing,
            needs: Vec::new(),
        }
    }
}

/// The name in which a url like `.../Library/Name` ends, or else the url without its scheme.
fn short_name(reference: &Canonical) -> &str {
    match reference.apparent_name() {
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
    ) -> Result<(Heading, Graph)> {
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
    ) -> Result<Graph> {
        let services = &self.services;
        let mut nodes = vec![Node::of_stored_package(&root)];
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
                nodes[from].needs.push(index);

                let is_new = index == nodes.len();
                if is_new && let Some(stored) = found {
                    nodes.push(Node::of_stored_package(&stored));
                    queue.push_back((index, stored));
                } else if is_new {
                    nodes.push(Node::of_missing_package(&wanted));
                }
            }
        }
        Ok(Graph::with_conflicts_marked(nodes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(name: &str, version: Option<&str>, mark: Mark) -> Node {
        Node {
            label: String::new(),
            name: name.to_owned(),
            version: version.map(str::to_owned),
            license: None,
            place: None,
            mark,
            needs: Vec::new(),
        }
    }

    #[test]
    fn a_resolved_node_conflicts_with_any_other_version_of_its_name() {
        let Graph(nodes) = Graph::with_conflicts_marked(vec![
            node("a", Some("1"), Mark::Plain),
            node("A", Some("2"), Mark::Missing),
            node("b", Some("1"), Mark::Plain),
            node("b", None, Mark::Plain),
        ]);
        let statuses: Vec<Mark> = nodes.iter().map(|node| node.mark).collect();
        assert_eq!(
            statuses,
            [Mark::Clash, Mark::Missing, Mark::Plain, Mark::Plain]
        );
    }
}
