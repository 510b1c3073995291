//! An artifact's trace as plain data, for the web page that draws it.

use std::sync::Arc;

use super::artifact::Artifact;
use super::finder::ArtifactFinder;
use super::run::Operations;
use super::trace::{TraceScope, trace_from};
use crate::error::Result;
use crate::fhir::{Canonical, License, Parameters};
use crate::registry::Requester;
use crate::repository::{Candidate, Resolver};

/// One artifact in a dependency graph.
pub struct TracedArtifact {
    pub reference: Canonical,
    /// `None` if the reference cannot be resolved.
    pub stored: Option<Arc<Candidate>>,
    pub license: License,
    /// The artifacts that this one links to, by their indexes in the graph.
    pub dependencies: Vec<usize>,
}

impl Operations {
    /// Lists the root, then breadth first all that it depends on, and last the references that
    /// cannot be resolved.
    pub fn dependency_graph(
        &self,
        requester: &Requester,
        resolver: Resolver,
        root: Arc<Candidate>,
    ) -> Result<Vec<TracedArtifact>> {
        let mut finder = ArtifactFinder::open(
            &self.services,
            resolver,
            requester,
            &Parameters::default(),
            None,
        )?;
        let root = Artifact::stored(&finder.resolver, root)?;
        finder.set_root(&root)?;
        let trace = trace_from(&mut finder, &root, TraceScope::ALL_LINKS)?;

        let mut graph = Vec::new();
        for node in &trace.nodes {
            graph.push(TracedArtifact {
                reference: node.artifact.reference(),
                stored: node.artifact.as_stored().cloned(),
                license: node.artifact.license(&finder.resolver)?,
                dependencies: node.edges.iter().map(|edge| edge.to).collect(),
            });
        }
        for missing in trace.missing {
            let index = graph.len();
            graph[missing.reached_by.from].dependencies.push(index);
            graph.push(TracedArtifact {
                reference: missing.reference,
                stored: None,
                license: License::default(),
                dependencies: Vec::new(),
            });
        }
        Ok(graph)
    }
}
