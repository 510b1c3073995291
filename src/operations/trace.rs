//! The one tracer. It goes breadth first and takes each resource's links in their order, so its own order is stable.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap, HashSet};

use super::artifact::{Artifact, Key};
use super::finder::Found;
use super::{Finder, Request};
use crate::config::Limit;
use crate::error::{Context, Result};
use crate::fhir::search::Condition;
use crate::fhir::{Canonical, Link, Purpose, Relation, Role, links_at, version_matches};
use crate::package::PackageId;

/// Of the chain that a report gives as a reason.
const MAX_STEPS_TOLD: usize = 3;
/// A trace begins again when a package has come. The first has nearly always brought them all.
const MAX_ATTEMPTS: usize = 3;

/// Which links are followed.
#[derive(Clone, Copy)]
pub struct Reach {
    pub components: bool,
    pub dependencies: bool,
    /// The test cases of the root and of its components.
    pub tests: bool,
    /// The examples of a root that is a profile.
    pub examples: bool,
}

#[derive(Default)]
pub struct Trace {
    /// The root, what it needs, and then its tests and examples.
    pub nodes: Vec<Node>,
    pub missing: Vec<Missing>,
    numbers: HashMap<Key, usize>,
    sought_in_vain: HashSet<Canonical>,
    /// Whether each pattern has fitted anything, by the package that has it.
    patterns: HashMap<(String, Option<PackageId>), bool>,
}

pub struct Node {
    pub artifact: Artifact,
    /// How it was first reached. The root has none.
    pub reason: Option<Reason>,
    pub edges: Vec<(usize, Link)>,
    pub is_key: bool,
    /// Whether only tests need it.
    pub is_test: bool,
    pub is_example: bool,
}

pub struct Reason {
    pub from: usize,
    pub link: Link,
}

pub struct Missing {
    pub reference: Canonical,
    pub reason: Reason,
}

impl Reach {
    pub const ALL_IT_NEEDS: Self = Self {
        components: true,
        dependencies: true,
        tests: false,
        examples: false,
    };

    pub fn read(request: &Request) -> Result<Self> {
        let follows = |name| {
            request
                .parameters
                .flag(name)
                .map(|flag| flag.unwrap_or(true))
        };
        let (components, dependencies) = (
            follows("include-components")?,
            follows("include-dependencies")?,
        );
        Ok(Self {
            components,
            dependencies,
            ..Self::ALL_IT_NEEDS
        })
    }

    fn follows(self, link: &Link) -> bool {
        if link.relation == Relation::Dependency {
            self.dependencies
        } else {
            self.components
        }
    }
}

impl Node {
    pub fn of(artifact: Artifact) -> Self {
        let is_example = artifact
            .as_stored()
            .is_some_and(|stored| stored.hit.is_example());
        Self {
            artifact,
            reason: None,
            edges: Vec::new(),
            is_key: false,
            is_test: false,
            is_example,
        }
    }
}

impl Trace {
    /// What cannot be resolved goes into the finder's report too.
    pub fn of(finder: &mut Finder<'_>, root: &Artifact, reach: Reach) -> Result<Self> {
        let mut trace = Self::default();
        for _ in 0..MAX_ATTEMPTS {
            finder.has_fetched = false;
            trace = Self::attempt(finder, root, reach)?;
            if !finder.has_fetched {
                break;
            }
        }
        for Missing { reference, reason } in &trace.missing {
            finder.report.miss(reference, || trace.explain(reason));
        }
        if !trace.missing.is_empty() {
            finder.report_lacking_packages();
        }
        Ok(trace)
    }

    fn attempt(finder: &mut Finder<'_>, root: &Artifact, reach: Reach) -> Result<Self> {
        let mut trace = Self {
            nodes: vec![Node::of(root.clone())],
            numbers: [(root.key(), 0)].into(),
            ..Self::default()
        };
        trace.follow_from(0, finder, reach)?;
        if reach.tests {
            let first = trace.nodes.len();
            let is_part =
                |relation, _: &Node| matches!(relation, Relation::Component | Relation::Owned);
            trace
                .reached_from(0, is_part)
                .into_iter()
                .try_for_each(|tested| trace.add_tests(tested, finder))?;
            trace.follow_from(first, finder, reach)?;
        }
        if reach.examples {
            let first = trace.nodes.len();
            trace.add_examples(finder)?;
            trace.follow_from(first, finder, reach)?;
        }
        Ok(trace)
    }

    /// A node, and all that it leads to by such edges.
    pub fn reached_from(
        &self,
        start: usize,
        follows: impl Fn(Relation, &Node) -> bool,
    ) -> Vec<usize> {
        let (mut reached, mut seen, mut next) = (vec![start], HashSet::from([start]), 0);
        while let Some(&number) = reached.get(next) {
            next += 1;
            let edges = self.nodes[number]
                .edges
                .iter()
                .filter(|(to, link)| follows(link.relation, &self.nodes[*to]));
            reached.extend(edges.map(|(to, _)| *to).filter(|to| seen.insert(*to)));
        }
        reached
    }

    fn follow_from(
        &mut self,
        mut from: usize,
        finder: &mut Finder<'_>,
        reach: Reach,
    ) -> Result<()> {
        while let Some(artifact) = self.nodes.get(from).map(|node| node.artifact.clone()) {
            let further = [
                further_links(finder, &artifact)?,
                self.links_of_patterns(finder, &artifact)?,
            ]
            .concat();
            for link in artifact
                .outline
                .links
                .iter()
                .chain(&further)
                .filter(|link| reach.follows(link))
            {
                let found = finder.find(link.expected_type(), &link.target, Some(&artifact));
                let reason = Reason {
                    from,
                    link: link.clone(),
                };
                match found.context(|| format!("{artifact}, at {}", link.place()))? {
                    Found::Held(found) => self.add(found, reason),
                    Found::Missing(_)
                        if is_pattern(link)
                            && self
                                .patterns
                                .get(&(link.target.url.clone(), artifact.holder().cloned()))
                                == Some(&true) => {}
                    Found::Missing(reference) => {
                        self.missing.extend(
                            self.sought_in_vain
                                .insert(reference.clone())
                                .then_some(Missing { reference, reason }),
                        );
                    }
                }
                let count = (self.nodes.len() + self.missing.len()) as u64;
                finder
                    .service
                    .limits
                    .check(Limit::BundleEntries, count)
                    .context(|| "with all that it needs")?;
            }
            from += 1;
        }
        Ok(())
    }

    /// Hundreds of maps may import one another by the same pattern, so it is followed only from the first.
    fn links_of_patterns(&mut self, finder: &Finder<'_>, artifact: &Artifact) -> Result<Vec<Link>> {
        let mut links = Vec::new();
        for link in artifact
            .outline
            .links
            .iter()
            .filter(|link| is_pattern(link))
        {
            let Entry::Vacant(new) = self
                .patterns
                .entry((link.target.url.clone(), artifact.holder().cloned()))
            else {
                continue;
            };
            let (start, end) = link.target.url.split_once('*').unwrap_or_default();
            let maps = finder
                .resolver
                .all("StructureMap", None)?
                .into_iter()
                .filter_map(|hit| hit.head.url);
            let fitting: BTreeSet<_> = maps
                .filter(|url| {
                    url.strip_prefix(start)
                        .is_some_and(|rest| rest.ends_with(end))
                })
                .collect();
            new.insert(!fitting.is_empty());
            links.extend(
                fitting
                    .iter()
                    .map(|url| link.redirected(Canonical::new(url, None))),
            );
        }
        Ok(links)
    }

    fn add(&mut self, artifact: Artifact, reason: Reason) {
        let (from, link, role) = (reason.from, reason.link.clone(), reason.link.role);
        let is_for_tests = role == Some(Role::Test) || self.nodes[from].is_test;
        let number = *self
            .numbers
            .entry(artifact.key())
            .or_insert(self.nodes.len());
        if number == self.nodes.len() {
            self.nodes.push(Node {
                reason: Some(reason),
                is_test: is_for_tests,
                ..Node::of(artifact)
            });
        }
        let node = &mut self.nodes[number];
        node.is_test = (node.is_test && is_for_tests)
            || (number > 0 && node.artifact.outline.purpose == Purpose::TestCase);
        node.is_key |= role == Some(Role::Key);
        node.is_example |= role == Some(Role::Example);
        self.nodes[from].edges.push((number, link));
    }

    /// A test case points at what it tests, so it is looked up.
    fn add_tests(&mut self, tested: usize, finder: &Finder<'_>) -> Result<()> {
        let Some(own) = self.nodes[tested].artifact.head().canonical() else {
            return Ok(());
        };
        let mut found = finder.resolver.matching([Condition::tests(&own.url)])?;
        finder
            .resolver
            .rank(&mut found, &*finder.resolver.base_context()?);
        let mut cases = found
            .into_iter()
            .map(|found| Artifact::stored(&finder.resolver, found))
            .collect::<Result<Vec<_>>>()?;
        let means_it = |reference: &Canonical| {
            reference.url == own.url
                && reference
                    .version
                    .as_deref()
                    .is_none_or(|version| version_matches(version, own.version.as_deref()))
        };
        cases.retain(|case| case.outline.tests.iter().any(means_it));
        cases.sort_by_cached_key(|case| case.reference().url);
        cases.dedup_by_key(|case| case.reference().url);
        for case in cases {
            let link = Link::to(case.reference()).in_role(Role::Test);
            self.add(case, Reason { from: tested, link });
        }
        Ok(())
    }

    /// Those that its package's guide says are examples of the root, and those of its package that claim it.
    fn add_examples(&mut self, finder: &mut Finder<'_>) -> Result<()> {
        let root = self.nodes[0].artifact.clone();
        let (Some(holder), Some(url), true) = (
            root.holder(),
            &root.head().url,
            root.is("StructureDefinition"),
        ) else {
            return Ok(());
        };
        let mut listed = HashSet::new();
        if let Some(guide) = finder.resolver.guide(holder)? {
            finder.resolver.text(&guide.hit)?.raw().members().select(
                "definition resource",
                &mut |entry| {
                    let entry = entry.members();
                    let mut profiles = [entry.items("exampleCanonical"), entry.items("profile")]
                        .concat()
                        .into_iter()
                        .filter_map(Canonical::read);
                    listed.extend(
                        entry
                            .get("reference")
                            .and_then(Canonical::read)
                            .filter(|_| profiles.any(|profile| profile.url == *url)),
                    );
                },
            );
        }
        for found in finder.resolver.contents(holder)? {
            let (is_among_examples, head) = (found.hit.is_example(), &found.hit.head);
            let reference = Canonical::new(
                &format!(
                    "{}/{}",
                    head.resource_type,
                    head.id.as_deref().unwrap_or_default()
                ),
                None,
            );
            if is_among_examples || listed.contains(&reference) {
                let example = Artifact::stored(&finder.resolver, found)?;
                let claims_it = example
                    .outline
                    .links
                    .iter()
                    .any(|link| link.target.url == *url && link.is_profile_claim());
                if claims_it || listed.contains(&reference) {
                    self.add(
                        example,
                        Reason {
                            from: 0,
                            link: Link::to(reference).in_role(Role::Example),
                        },
                    );
                }
            }
        }
        Ok(())
    }

    fn explain(&self, reason: &Reason) -> String {
        let steps =
            std::iter::successors(Some(reason), |step| self.nodes[step.from].reason.as_ref());
        let told = steps.take(MAX_STEPS_TOLD).map(|step| {
            format!(
                "by {} at {}",
                self.nodes[step.from].artifact,
                step.link.place()
            )
        });
        Vec::from_iter(told).join(", which is needed ")
    }
}

/// A StructureMap may import all the maps that fit a pattern.
fn is_pattern(link: &Link) -> bool {
    link.expected_type() == Some("StructureMap") && link.target.url.contains('*')
}

/// The links that only other resources can tell: those that a definition asks to be traced.
fn further_links(finder: &mut Finder<'_>, artifact: &Artifact) -> Result<Vec<Link>> {
    let (mut links, around) = (Vec::new(), finder.around(artifact)?);
    let resolver = &finder.resolver;
    let traced_by = |definition: &Canonical| -> Result<Vec<String>> {
        let version = resolver.wanted(definition, &around).version;
        let found = resolver.ranked(
            Some("StructureDefinition"),
            &definition.url,
            version.as_deref(),
            &around,
        )?;
        Ok(found
            .first()
            .map(|found| resolver.outline(found))
            .transpose()?
            .map(|outline| outline.traced_elements.clone())
            .unwrap_or_default())
    };
    for (url, link) in &artifact.outline.links_in_extensions {
        links.extend((!traced_by(&Canonical::parse(url))?.is_empty()).then(|| link.clone()));
    }
    for link in &artifact.outline.links {
        if link.is_profile_claim() {
            for element in traced_by(&link.target)? {
                let Some((_, path)) = element.split_once('.') else {
                    continue;
                };
                links.extend(links_at(
                    &artifact.text(resolver)?.raw().members(),
                    &path.replace("[x]", "*").replace('.', " "),
                ));
            }
        }
    }
    Ok(links)
}
