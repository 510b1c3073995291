//! The links that are not in a resource's outline, because they depend on other resources.

use std::collections::{BTreeSet, HashMap};

use crate::error::Result;
use crate::fhir::{Canonical, Link, links_at};
use crate::operations::artifact::Artifact;
use crate::operations::finder::ArtifactFinder;
use crate::package::PackageId;
use crate::repository::{PackageContext, Resolver};

/// The links in those extensions and elements of an artifact that their definitions ask to be
/// traced.
pub fn links_requested_by_definitions(
    finder: &mut ArtifactFinder<'_>,
    artifact: &Artifact,
) -> Result<Vec<Link>> {
    let context = finder.context_of(artifact)?;
    let resolver = &finder.resolver;
    let mut links = Vec::new();

    for extension in &artifact.outline.extension_links {
        let definition = Canonical::parse(&extension.extension_url);
        if !traced_elements(resolver, &definition, &context)?.is_empty() {
            links.push(extension.link.clone());
        }
    }

    for link in &artifact.outline.links {
        if !link.is_profile_claim() {
            continue;
        }
        for element in traced_elements(resolver, &link.target, &context)? {
            if let Some(selector) = selector_for(&element) {
                let text = artifact.text(resolver)?;
                links.extend(links_at(&text.raw().members(), &selector));
            }
        }
    }
    Ok(links)
}

/// The paths of the elements that a StructureDefinition asks to be traced.
fn traced_elements(
    resolver: &Resolver,
    definition: &Canonical,
    context: &PackageContext,
) -> Result<Vec<String>> {
    let version = resolver.wanted_version(definition, context).version;
    let candidates = resolver.ranked_candidates(
        Some("StructureDefinition"),
        &definition.url,
        version.as_deref(),
        context,
    )?;
    match candidates.first() {
        Some(best) => Ok(resolver.outline(best)?.traced_elements.clone()),
        None => Ok(Vec::new()),
    }
}

/// Turns an element's path, like `Task.input.value[x]`, into a selector, like `input value*`.
fn selector_for(element_path: &str) -> Option<String> {
    let (_resource_type, path) = element_path.split_once('.')?;
    Some(path.replace("[x]", "*").replace('.', " "))
}

/// The patterns that a trace has met. A StructureMap may import all maps whose urls fit a pattern
/// with a `*` in it.
#[derive(Default)]
pub struct ImportPatterns {
    /// Whether each pattern matched any map.
    has_matched: HashMap<PatternInPackage, bool>,
}

#[derive(PartialEq, Eq, Hash)]
struct PatternInPackage {
    pattern: String,
    /// The package of the importing map, which decides the versions of the imported ones.
    holder: Option<PackageId>,
}

impl ImportPatterns {
    /// Returns a link to each map that fits one of the artifact's patterns.
    ///
    /// Hundreds of maps in a package may import one another by the same pattern, so it is expanded
    /// only for the first of them.
    pub fn expand(&mut self, resolver: &Resolver, artifact: &Artifact) -> Result<Vec<Link>> {
        let mut links = Vec::new();
        for link in &artifact.outline.links {
            let Some(key) = PatternInPackage::of(artifact, link) else {
                continue;
            };
            if self.has_matched.contains_key(&key) {
                continue;
            }

            let urls: BTreeSet<String> = resolver
                .copies_of_type("StructureMap", None)?
                .into_iter()
                .filter_map(|hit| hit.head.url)
                .filter(|url| fits_pattern(&key.pattern, url))
                .collect();
            self.has_matched.insert(key, !urls.is_empty());
            for url in &urls {
                links.push(link.with_target(Canonical::new(url, None)));
            }
        }
        Ok(links)
    }

    /// Whether the link is a pattern that at least one map fits.
    pub fn has_matched(&self, referrer: &Artifact, link: &Link) -> bool {
        PatternInPackage::of(referrer, link)
            .is_some_and(|key| self.has_matched.get(&key) == Some(&true))
    }
}

impl PatternInPackage {
    /// Returns `None` if the link is not a pattern.
    fn of(referrer: &Artifact, link: &Link) -> Option<Self> {
        let url = &link.target.url;
        if link.expected_type() != Some("StructureMap") || !url.contains('*') {
            return None;
        }
        Some(Self {
            pattern: url.clone(),
            holder: referrer.holder().cloned(),
        })
    }
}

fn fits_pattern(pattern: &str, url: &str) -> bool {
    let (prefix, suffix) = pattern.split_once('*').unwrap_or_default();
    url.strip_prefix(prefix)
        .is_some_and(|rest| rest.ends_with(suffix))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_text_between_prefix_and_suffix() {
        assert!(fits_pattern("urn:map:*3to4", "urn:map:Patient3to4"));
        assert!(!fits_pattern("urn:map:*3to4", "urn:map:Patient4to3"));
        assert!(!fits_pattern("urn:ab*ba", "urn:aba"));
    }

    #[test]
    fn an_element_path_becomes_a_selector_without_its_resource_type() {
        let selector = selector_for("Task.input.value[x]");
        assert_eq!(selector.as_deref(), Some("input value*"));
        assert_eq!(selector_for("Task"), None);
    }
}
