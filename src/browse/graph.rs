//! What a package or an artifact needs, as nodes and edges.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::{Browse, Heading, Mention, Place};
use crate::access::Caller;
use crate::error::Result;
use crate::fhir::License;
use crate::operations::TracedArtifact as Need;
use crate::package::{Dependency, PackageId};
use crate::registry::Requester;
use crate::store::StoredVersion;
use crate::task::blocking;

/// The root, and then breadth first.
pub struct Graph(pub Vec<Node>);

#[derive(Clone)]
pub struct Node {
    pub label: String,
    /// What all its versions are called: a name or a url.
    pub name: String,
    pub version: Option<String>,
    pub license: Option<String>,
    pub place: Option<Place>,
    pub mark: Mark,
    /// By their places in the graph.
    pub needs: Vec<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Plain,
    Missing,
    /// The graph has another version of it too.
    Clash,
}

impl Graph {
    fn new(mut nodes: Vec<Node>) -> Self {
        let mut versions = HashMap::<_, HashSet<_>>::new();
        nodes.iter().for_each(|node| {
            _ = versions
                .entry(node.name.to_lowercase())
                .or_default()
                .insert(node.version.clone())
        });
        for node in &mut nodes {
            let is_one_of_several =
                versions[&node.name.to_lowercase()].iter().flatten().count() > 1;
            if node.mark == Mark::Plain && is_one_of_several {
                node.mark = Mark::Clash;
            }
        }
        Self(nodes)
    }

    pub(super) fn of_needs(needs: Vec<Need>) -> Self {
        let node = |Need {
                        reference,
                        stored: found,
                        license,
                        dependencies: needs,
                    }| {
            let mention = found.map(|found| Mention::from(&found.hit));
            let address = reference.url.rsplit("://").next().unwrap_or_default();
            let last_segment = reference.apparent_name().map_or(address, |(_, name)| name);
            Node {
                label: mention
                    .as_ref()
                    .map_or(last_segment, Mention::label)
                    .to_owned(),
                mark: if mention.is_some() {
                    Mark::Plain
                } else {
                    Mark::Missing
                },
                place: mention.map(|mention| mention.place),
                name: reference.url,
                version: reference.version,
                license: license.code.or(license.detail),
                needs,
            }
        };
        Self::new(needs.into_iter().map(node).collect())
    }
}

impl Browse {
    /// What is lacking is asked of the uplinks first.
    pub async fn package_graph(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<(Heading, Graph)> {
        let (root, browse, caller) = (
            self.stored(requester, wanted).await?,
            self.clone(),
            requester.caller.clone(),
        );
        self.sources
            .registry
            .closure(requester, root.clone())
            .await?;
        blocking(move |_| Ok((browse.heading(&root), browse.walk(&caller, root)?))).await
    }

    fn walk(&self, caller: &Caller, root: StoredVersion) -> Result<Graph> {
        let mut places = HashMap::from([(Dependency::from(root.id()), 0)]);
        let (mut nodes, mut held, mut next) = (vec![of_stored(&root)], vec![Some(root)], 0);
        while let Some(from) = held.get(next).cloned() {
            for wanted in from
                .iter()
                .flat_map(|stored| stored.tarball.manifest.dependencies())
            {
                let found = if self.sources.access.may_read(caller, &wanted.name) {
                    self.sources.registry.held_match(&wanted)?
                } else {
                    None
                };
                let place = *places
                    .entry(
                        found
                            .as_ref()
                            .map_or(wanted.clone(), |stored| stored.id().into()),
                    )
                    .or_insert(nodes.len());
                if place == nodes.len() {
                    nodes.push(
                        found
                            .as_ref()
                            .map_or_else(|| of_missing(&wanted), of_stored),
                    );
                    held.push(found);
                }
                nodes[next].needs.push(place);
            }
            next += 1;
        }
        Ok(Graph::new(nodes))
    }
}

fn of_stored(stored: &StoredVersion) -> Node {
    let (id, license): (&PackageId, _) = (
        stored.id(),
        stored
            .tarball
            .manifest
            .members()
            .get("license")
            .map(License::of_npm),
    );
    Node {
        version: Some(id.version.to_string()),
        license: license.and_then(|license| license.code.or(license.detail)),
        place: Some(Place::Package(id.clone())),
        mark: Mark::Plain,
        ..of_missing(&id.into())
    }
}

fn of_missing(wanted: &Dependency) -> Node {
    let (name, version) = (
        wanted.name.to_string(),
        Some(wanted.selector.as_str().to_owned()),
    );
    Node {
        label: name.clone(),
        name,
        version,
        license: None,
        place: None,
        mark: Mark::Missing,
        needs: Vec::new(),
    }
}
