//! The result of tracing: a graph of artifacts, and the references that could not be resolved.

use std::collections::{HashMap, HashSet};

use crate::fhir::{ArtifactPurpose, Canonical, DependencyRole, Link, LinkRelation};
use crate::operations::artifact::{Artifact, ArtifactKey};

/// The index of the root among a trace's nodes.
pub const ROOT: usize = 0;

/// The longest chain of referrers that is given to explain why an artifact is needed.
const MAX_REFERRERS_SHOWN: usize = 3;

/// A root artifact with all that was reached from it. A node is known by its index in `nodes`.
#[derive(Default)]
pub struct Trace {
    /// The root, then what it depends on, and then its tests and examples.
    pub nodes: Vec<TraceNode>,
    pub missing: Vec<MissingArtifact>,
    node_indexes: HashMap<ArtifactKey, usize>,
    missing_references: HashSet<Canonical>,
}

/// One artifact in a trace.
pub struct TraceNode {
    pub artifact: Artifact,
    /// The link by which it was first reached. The root has none.
    pub reached_by: Option<IncomingLink>,
    /// Its own links that were followed and resolved.
    pub edges: Vec<TraceEdge>,
    /// Whether some link marks it as one of the key artifacts.
    pub is_key: bool,
    /// Whether it is a test case, or is needed only by test cases.
    pub is_test: bool,
    pub is_example: bool,
}

/// A link, with the index of the node that it resolved to.
pub struct TraceEdge {
    pub to: usize,
    pub link: Link,
}

/// A link, with the index of the node that has it.
pub struct IncomingLink {
    pub from: usize,
    pub link: Link,
}

/// A link that could not be resolved.
pub struct MissingArtifact {
    /// The link's target, with the version that pins chose for it.
    pub reference: Canonical,
    pub reached_by: IncomingLink,
}

impl TraceNode {
    /// A node that is not linked to any other.
    pub fn new(artifact: Artifact) -> Self {
        let is_example = artifact
            .as_stored()
            .is_some_and(|stored| stored.hit.is_example());
        Self {
            artifact,
            reached_by: None,
            edges: Vec::new(),
            is_key: false,
            is_test: false,
            is_example,
        }
    }

    pub fn is_root(&self) -> bool {
        self.reached_by.is_none()
    }
}

impl MissingArtifact {
    /// The type that the missing resource should have, if the linking element says so.
    pub fn expected_type(&self) -> Option<&'static str> {
        self.reached_by.link.expected_type()
    }
}

impl Trace {
    pub fn with_root(root: Artifact) -> Self {
        let mut trace = Self::default();
        trace.node_indexes.insert(root.key(), ROOT);
        trace.nodes.push(TraceNode::new(root));
        trace
    }

    pub fn root(&self) -> &Artifact {
        self.artifact(ROOT)
    }

    pub fn artifact(&self, index: usize) -> &Artifact {
        &self.nodes[index].artifact
    }

    /// Adds an edge to an artifact, and a node for the artifact if it has none yet.
    pub fn add(&mut self, artifact: Artifact, reached_by: IncomingLink) {
        let from = reached_by.from;
        let link = reached_by.link.clone();
        let is_for_test = link.role == Some(DependencyRole::Test) || self.nodes[from].is_test;

        let next_index = self.nodes.len();
        let index = *self
            .node_indexes
            .entry(artifact.key())
            .or_insert(next_index);
        if index == next_index {
            self.nodes.push(TraceNode {
                reached_by: Some(reached_by),
                is_test: is_for_test,
                ..TraceNode::new(artifact)
            });
        }

        let node = &mut self.nodes[index];
        let is_test_case =
            index != ROOT && node.artifact.outline.purpose == ArtifactPurpose::TestCase;
        node.is_test = is_test_case || (node.is_test && is_for_test);
        node.is_key |= link.role == Some(DependencyRole::Key);
        node.is_example |= link.role == Some(DependencyRole::Example);

        self.nodes[from].edges.push(TraceEdge { to: index, link });
    }

    /// Notes a reference that cannot be resolved. Only its first link is kept.
    pub fn add_missing(&mut self, reference: Canonical, reached_by: IncomingLink) {
        if self.missing_references.insert(reference.clone()) {
            self.missing.push(MissingArtifact {
                reference,
                reached_by,
            });
        }
    }

    /// Lists `start`, and then breadth first the nodes that it leads to. `follows` is given the
    /// relation and the target of each edge, and says whether to go along it.
    pub fn reachable_from(
        &self,
        start: usize,
        follows: impl Fn(LinkRelation, &TraceNode) -> bool,
    ) -> Vec<usize> {
        let mut reached = vec![start];
        let mut seen = HashSet::from([start]);
        let mut next = 0;
        while let Some(&index) = reached.get(next) {
            for edge in &self.nodes[index].edges {
                if follows(edge.link.relation, &self.nodes[edge.to]) && seen.insert(edge.to) {
                    reached.push(edge.to);
                }
            }
            next += 1;
        }
        reached
    }

    /// Words that complete "it is needed ...", as in "by B at ..., which is needed by A at ...".
    pub fn explain(&self, reached_by: &IncomingLink) -> String {
        let mut steps = Vec::new();
        let mut current = Some(reached_by);
        while let Some(reached_by) = current
            && steps.len() < MAX_REFERRERS_SHOWN
        {
            let referrer = &self.nodes[reached_by.from];
            let element = reached_by.link.location();
            steps.push(format!("by {} at {element}", referrer.artifact));
            current = referrer.reached_by.as_ref();
        }
        steps.join(", which is needed ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::{add_dependency, artifact};

    fn library(name: &str) -> Artifact {
        artifact("Library", name, "1")
    }

    #[test]
    fn an_artifact_that_is_reached_twice_has_one_node() {
        let mut trace = Trace::with_root(library("root"));
        add_dependency(&mut trace, ROOT, library("a"));
        add_dependency(&mut trace, 1, library("a"));
        add_dependency(&mut trace, 1, library("root"));

        assert_eq!(trace.nodes.len(), 2);
        assert_eq!(trace.reachable_from(1, |_, _| true), [1, ROOT]);
    }

    #[test]
    fn another_version_is_another_node() {
        let mut trace = Trace::with_root(library("root"));
        add_dependency(&mut trace, ROOT, artifact("Library", "root", "2"));
        assert_eq!(trace.nodes.len(), 2);
    }

    #[test]
    fn an_artifact_counts_as_a_test_only_while_nothing_else_needs_it() {
        let mut trace = Trace::with_root(library("root"));
        let link = Link::to(library("case").reference()).with_role(DependencyRole::Test);
        trace.add(library("case"), IncomingLink { from: ROOT, link });
        add_dependency(&mut trace, 1, library("shared"));
        assert!(trace.nodes[2].is_test);

        add_dependency(&mut trace, ROOT, library("shared"));
        assert!(!trace.nodes[2].is_test);
    }

    #[test]
    fn a_walk_does_not_pass_through_a_refused_node() {
        let mut trace = Trace::with_root(library("root"));
        add_dependency(&mut trace, ROOT, artifact("Measure", "refused", "1"));
        add_dependency(&mut trace, 1, library("behind"));
        add_dependency(&mut trace, ROOT, library("beside"));

        let reached = trace.reachable_from(ROOT, |_, node| node.artifact.is("Library"));
        assert_eq!(reached, [ROOT, 3]);
    }
}
