//! The breadth-first walk that builds a trace.

use super::examples::add_examples;
use super::extra_links::{ImportPatterns, links_requested_by_definitions};
use super::graph::{IncomingLink, ROOT, Trace};
use super::scope::TraceScope;
use super::test_cases::add_test_cases;
use crate::config::Limit;
use crate::error::{ErrorContext, Result};
use crate::fhir::{Link, LinkRelation};
use crate::operations::artifact::Artifact;
use crate::operations::finder::{ArtifactFinder, ArtifactLookup};

/// A trace starts again if a package was fetched during it, since references may then resolve
/// differently. The first attempt nearly always fetches all that are needed.
const MAX_ATTEMPTS: usize = 3;

/// Traces a root. References that cannot be resolved are also added to the finder's report.
pub fn trace_from(
    finder: &mut ArtifactFinder<'_>,
    root: &Artifact,
    scope: TraceScope,
) -> Result<Trace> {
    let mut trace = Trace::default();
    for _ in 0..MAX_ATTEMPTS {
        finder.has_fetched_package = false;
        let tracer = Tracer {
            finder,
            scope,
            trace: Trace::with_root(root.clone()),
            import_patterns: ImportPatterns::default(),
            next_node: ROOT,
        };
        trace = tracer.run()?;
        if !finder.has_fetched_package {
            break;
        }
    }

    for missing in &trace.missing {
        finder
            .report
            .add_unresolved(&missing.reference, || trace.explain(&missing.reached_by));
    }
    if !trace.missing.is_empty() {
        finder.warn_of_unavailable_packages();
    }
    Ok(trace)
}

/// The state of one attempt at a trace.
struct Tracer<'t, 'f> {
    finder: &'t mut ArtifactFinder<'f>,
    scope: TraceScope,
    trace: Trace,
    import_patterns: ImportPatterns,
    /// The index of the first node whose links have not been followed.
    next_node: usize,
}

impl Tracer<'_, '_> {
    fn run(mut self) -> Result<Trace> {
        self.follow_new_nodes()?;

        if self.scope.tests {
            let root_and_components = self.trace.reachable_from(ROOT, |relation, _| {
                matches!(relation, LinkRelation::Component | LinkRelation::Owned)
            });
            for tested in root_and_components {
                add_test_cases(&self.finder.resolver, &mut self.trace, tested)?;
            }
            self.follow_new_nodes()?;
        }

        if self.scope.examples {
            add_examples(&self.finder.resolver, &mut self.trace)?;
            self.follow_new_nodes()?;
        }
        Ok(self.trace)
    }

    /// Follows the links of each node that is not done yet, including the nodes that this adds.
    fn follow_new_nodes(&mut self) -> Result<()> {
        while let Some(node) = self.trace.nodes.get(self.next_node) {
            let artifact = node.artifact.clone();
            let mut extra_links = links_requested_by_definitions(self.finder, &artifact)?;
            let imports = self
                .import_patterns
                .expand(&self.finder.resolver, &artifact)?;
            extra_links.extend(imports);

            for link in artifact.outline.links.iter().chain(&extra_links) {
                if self.scope.follows(link) {
                    self.follow(self.next_node, &artifact, link)?;
                    self.check_size()?;
                }
            }
            self.next_node += 1;
        }
        Ok(())
    }

    /// Resolves one link of `referrer`, which is the artifact of the node `from`.
    fn follow(&mut self, from: usize, referrer: &Artifact, link: &Link) -> Result<()> {
        let lookup = self
            .finder
            .find(link.expected_type(), &link.target, Some(referrer))
            .context(|| format!("{referrer}, at {}", link.location()))?;
        let reached_by = IncomingLink {
            from,
            link: link.clone(),
        };
        match lookup {
            ArtifactLookup::Found(artifact) => self.trace.add(artifact, reached_by),
            ArtifactLookup::Missing(reference) => {
                // A pattern is no url, so it counts as missing only if it matched nothing.
                if !self.import_patterns.has_matched(referrer, link) {
                    self.trace.add_missing(reference, reached_by);
                }
            }
        }
        Ok(())
    }

    fn check_size(&self) -> Result<()> {
        let count = self.trace.nodes.len() + self.trace.missing.len();
        let limits = &self.finder.services.limits;
        limits
            .check(Limit::BundleEntries, count as u64)
            .context(|| "with all that it needs")
    }
}
