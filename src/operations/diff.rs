//! `$artifact-diff`: the patch from one artifact to another, with nested patches for the
//! dependencies that both have.

use std::collections::{HashMap, HashSet};

use bytes::Bytes;
use serde_json::Value;

use super::artifact::Artifact;
use super::expand::{expand, value_set_parts};
use super::finder::{ArtifactFinder, ArtifactLookup};
use super::request::OperationRequest;
use super::trace::{ROOT, Trace, TraceScope, trace_from};
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::content::ResourceTree;
use crate::fhir::{Canonical, EditableArtifact, ParametersWriter, json, patch};
use crate::text::quote;

/// Patches are nested no deeper than this. Those for deeper dependencies go beside the deepest.
const MAX_NESTING: usize = 16;

/// The source or the target, traced under its own pins.
struct DiffSide<'a> {
    finder: ArtifactFinder<'a>,
    trace: Trace,
}

/// A node of the source's trace, and the node of the target's trace that it is compared with.
#[derive(Clone, Copy)]
struct NodePair {
    source: usize,
    target: usize,
    /// The index of the pair into whose patch this pair's patch goes.
    parent: usize,
    depth: usize,
}

/// Which content is compared. `None` compares what is stored, and `Some(false)` leaves it out.
#[derive(Clone, Copy)]
struct DiffOptions {
    /// A value set's `compose`, and a Library's CQL.
    computable: Option<bool>,
    /// A value set's `expansion`, and a Library's ELM. `Some(true)` also expands value sets.
    executable: Option<bool>,
}

impl DiffOptions {
    fn expands(self, artifact: &Artifact) -> bool {
        self.executable == Some(true) && artifact.is("ValueSet")
    }
}

pub fn run(finder: &mut ArtifactFinder<'_>, request: &OperationRequest) -> Result<Bytes> {
    let options = DiffOptions {
        computable: request.parameters.flag("compareComputable")?,
        executable: request.parameters.flag("compareExecutable")?,
    };
    let mut source = DiffSide::open(finder, request, "source")?;
    let mut target = DiffSide::open(finder, request, "target")?;

    let source_type = source.trace.root().resource_type();
    let target_type = target.trace.root().resource_type();
    if source_type != target_type {
        let message = format!(
            "the source is a {source_type} and the target a {target_type}; compare two of one type"
        );
        return Err(Error::new(ErrorKind::Refused, message));
    }

    let pairs = pair_nodes(&source.trace, &target.trace);
    let mut patches = Vec::new();
    for pair in &pairs {
        patches.push(compare(&mut source, &mut target, pair, options)?);
    }
    let root_patch = nest_patches(&pairs, patches, &target.trace);

    finder.report.merge(source.finder.report);
    finder.report.merge(target.finder.report);
    Ok(root_patch)
}

impl<'a> DiffSide<'a> {
    /// Finds and traces the artifact that the parameter `name` refers to.
    fn open(outer: &ArtifactFinder<'a>, request: &OperationRequest, name: &str) -> Result<Self> {
        let Some(reference) = request.parameters.text(name) else {
            return Err(Error::invalid(format!(
                "the parameter {name} is missing; give it as url|version"
            )));
        };
        let reference = Canonical::parse(reference);

        let mut finder = ArtifactFinder::open(
            outer.services,
            outer.resolver.clone(),
            outer.requester,
            &request.parameters,
            request.manifest_header.as_deref(),
        )?;
        let ArtifactLookup::Found(root) = finder.find(None, &reference, None)? else {
            return Err(Error::not_found(format!(
                "there is no {name} {}; check its url and version",
                quote(&reference.to_string())
            )));
        };

        finder.set_root(&root)?;
        let trace = trace_from(&mut finder, &root, TraceScope::ALL_LINKS)?;
        Ok(Self { finder, trace })
    }

    /// The content of a node, as far as it is to be compared.
    fn content(&mut self, index: usize, options: DiffOptions) -> Result<ResourceTree> {
        let artifact = self.trace.artifact(index);
        let text = artifact.text(&self.finder.resolver)?;
        let mut document = EditableArtifact::read(text.raw().0, self.finder.resolver.release)?;

        document.content.shift_remove("meta");
        if options.computable == Some(false) {
            document.content.shift_remove("compose");
            remove_attachments(&mut document, "text/cql");
        }
        if options.executable == Some(false) {
            document.content.shift_remove("expansion");
            remove_attachments(&mut document, "application/elm");
        }

        if options.expands(artifact)
            && !document.content.contains_key("expansion")
            && let Some(expansion) = self.expansion(index)?
        {
            document.content.insert("expansion".to_owned(), expansion);
        }
        Ok(document.content)
    }

    /// Expands a value set. If that is not possible, it warns and returns `None`.
    fn expansion(&mut self, index: usize) -> Result<Option<Value>> {
        let parts = value_set_parts(&self.trace, index);
        let text = match expand(&mut self.finder, &parts) {
            Ok(text) => text,
            Err(error) if matches!(error.kind(), ErrorKind::Internal | ErrorKind::Damaged) => {
                return Err(error);
            }
            Err(error) => {
                let value_set = self.trace.artifact(index);
                let warning = format!("{value_set} was not expanded: {error}");
                self.finder.report.warn(warning);
                return Ok(None);
            }
        };

        let mut expansion = json::parse(&text)?;
        if let Some(members) = expansion.as_object_mut() {
            members.shift_remove("timestamp");
        }
        Ok(Some(expansion))
    }
}

fn remove_attachments(document: &mut EditableArtifact, media_type: &str) {
    document.retain("content", |attachment| {
        let content_type = attachment["contentType"].as_str().unwrap_or_default();
        !content_type.starts_with(media_type)
    });
}

/// Pairs the roots, and then breadth first the dependencies of each pair that have the same type
/// and url. Each pair is listed once.
fn pair_nodes(source: &Trace, target: &Trace) -> Vec<NodePair> {
    let mut pairs = vec![NodePair {
        source: ROOT,
        target: ROOT,
        parent: 0,
        depth: 0,
    }];
    let mut seen = HashSet::from([(ROOT, ROOT)]);

    let mut next = 0;
    while let Some(&pair) = pairs.get(next) {
        let mut source_dependencies: HashMap<_, Vec<usize>> = HashMap::new();
        for edge in &source.nodes[pair.source].edges {
            if let Some(name) = type_and_url(source.artifact(edge.to)) {
                source_dependencies.entry(name).or_default().push(edge.to);
            }
        }

        for edge in &target.nodes[pair.target].edges {
            let dependency = target.artifact(edge.to);
            let Some(name) = type_and_url(dependency) else {
                continue;
            };
            let Some(versions) = source_dependencies.get(&name) else {
                continue;
            };

            // If the source has several versions, the same version is preferred, then the first.
            let key = dependency.key();
            let same_version = versions
                .iter()
                .find(|&&index| source.artifact(index).key() == key);
            let counterpart = *same_version.unwrap_or(&versions[0]);
            if !seen.insert((counterpart, edge.to)) {
                continue;
            }

            let can_nest = pair.depth < MAX_NESTING;
            pairs.push(NodePair {
                source: counterpart,
                target: edge.to,
                parent: if can_nest { next } else { pair.parent },
                depth: if can_nest { pair.depth + 1 } else { pair.depth },
            });
        }
        next += 1;
    }
    pairs
}

fn type_and_url(artifact: &Artifact) -> Option<(&str, &str)> {
    Some((artifact.resource_type(), artifact.url()?))
}

/// The FHIRPath Patch from the source's node to the target's.
fn compare(
    source: &mut DiffSide<'_>,
    target: &mut DiffSide<'_>,
    pair: &NodePair,
    options: DiffOptions,
) -> Result<ParametersWriter> {
    let old = source.trace.artifact(pair.source);
    let new = target.trace.artifact(pair.target);
    let mut output = ParametersWriter::default();
    // The same value set can have two expansions, since each side has its own pins.
    if old.content_key() == new.content_key() && !options.expands(old) {
        return Ok(output);
    }

    let old_content = source.content(pair.source, options)?;
    let new_content = target.content(pair.target, options)?;
    for parts in patch::between(&old_content, &new_content) {
        output.add("operation", "part", parts);
    }
    Ok(output)
}

/// Puts each patch that is not empty into its parent's, as a parameter that is named by the
/// artifact's url. Returns the root's patch. There is one patch for each pair.
fn nest_patches(pairs: &[NodePair], patches: Vec<ParametersWriter>, target: &Trace) -> Bytes {
    // A pair comes after its parent. So going backwards, each patch is whole when it is reached.
    let mut children: Vec<Vec<(&str, Bytes)>> = vec![Vec::new(); pairs.len()];
    let mut root_patch = Bytes::new();
    for (index, mut patch) in patches.into_iter().enumerate().rev() {
        while let Some((url, child)) = children[index].pop() {
            patch.add_json(url, "resource", &child);
        }

        let pair = &pairs[index];
        if index == 0 {
            root_patch = patch.finish();
        } else if !patch.is_empty() {
            let url = target.artifact(pair.target).url().unwrap_or_default();
            children[pair.parent].push((url, patch.finish()));
        }
    }
    root_patch
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::{add_dependency, artifact};

    /// A trace whose root depends on Libraries with these names and versions.
    fn trace_of(dependencies: &[(&str, &str)]) -> Trace {
        let mut trace = Trace::with_root(artifact("Measure", "root", "1"));
        for (name, version) in dependencies {
            add_dependency(&mut trace, ROOT, artifact("Library", name, version));
        }
        trace
    }

    fn paired_indexes(source: &Trace, target: &Trace) -> Vec<(usize, usize)> {
        let pairs = pair_nodes(source, target);
        pairs
            .iter()
            .map(|pair| (pair.source, pair.target))
            .collect()
    }

    #[test]
    fn only_dependencies_of_both_sides_are_paired() {
        let source = trace_of(&[("removed", "1"), ("shared", "1")]);
        let target = trace_of(&[("shared", "2"), ("added", "1")]);
        assert_eq!(paired_indexes(&source, &target), [(ROOT, ROOT), (2, 1)]);
    }

    #[test]
    fn among_several_versions_the_same_one_is_paired() {
        let source = trace_of(&[("shared", "1"), ("shared", "2")]);
        let target = trace_of(&[("shared", "2")]);
        assert_eq!(paired_indexes(&source, &target), [(ROOT, ROOT), (2, 1)]);
    }
}
