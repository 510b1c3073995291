//! `$artifact-diff`: the patch from one artifact to another, and within it those for what they both need.

use std::collections::{HashMap, HashSet};

use bytes::Bytes;

use super::finder::Found;
use super::package::expansion_of;
use super::trace::{Reach, Trace};
use super::{Finder, Request};
use crate::error::{Error, Kind, Result};
use crate::fhir::content::Resource;
use crate::fhir::{Canonical, Document, Output, json, patch};
use crate::text::quote;

/// The patches of what lies deeper stand beside those at this depth.
const MAX_NESTING: usize = 16;

/// One of the two artifacts, under its own pins.
struct Side<'a> {
    finder: Finder<'a>,
    trace: Trace,
}

/// A node of each trace, and the pair that its patch goes into.
struct Pair {
    numbers: [usize; 2],
    parent: usize,
    depth: usize,
}

/// For each kind of content: `None` compares what is stored.
#[derive(Clone, Copy)]
struct Scope {
    computable: Option<bool>,
    executable: Option<bool>,
}

pub fn run(finder: &mut Finder<'_>, request: &Request) -> Result<Bytes> {
    let scope = Scope {
        computable: request.parameters.flag("compareComputable")?,
        executable: request.parameters.flag("compareExecutable")?,
    };
    let mut sides = [
        Side::open(finder, request, "source")?,
        Side::open(finder, request, "target")?,
    ];
    let [source, target] = [0, 1].map(|side| &sides[side].trace.nodes[0].artifact);
    if !target.is(&source.head().resource_type) {
        let [one, other] = [source, target].map(|root| &root.head().resource_type);
        return Err(Error::new(
            Kind::Refused,
            format!("the source is a {one} and the target a {other}; compare two of one type"),
        ));
    }
    let pairs = pair_up(&sides[0].trace, &sides[1].trace);
    let mut patches = pairs
        .iter()
        .map(|pair| compare(&mut sides, pair.numbers, scope))
        .collect::<Result<Vec<_>>>()?;
    let mut nested: Vec<Vec<(&str, Bytes)>> = vec![Vec::new(); pairs.len()];
    let mut whole = Bytes::new();
    for (index, pair) in pairs.iter().enumerate().rev() {
        let (mut patch, inner) = (
            patches.pop().unwrap_or_default(),
            std::mem::take(&mut nested[index]),
        );
        inner
            .iter()
            .rev()
            .for_each(|(url, text)| patch.add_json(url, "resource", text));
        if index == 0 {
            whole = patch.finish();
        } else if !patch.is_empty() {
            let url = sides[1].trace.nodes[pair.numbers[1]]
                .artifact
                .head()
                .url
                .as_deref()
                .unwrap_or_default();
            nested[pair.parent].push((url, patch.finish()));
        }
    }
    sides
        .into_iter()
        .for_each(|side| finder.report.absorb(side.finder.report));
    Ok(whole)
}

impl<'a> Side<'a> {
    fn open(outer: &Finder<'a>, request: &Request, name: &str) -> Result<Self> {
        let missing = || {
            Error::invalid(format!(
                "the parameter {name} is missing; give it as url|version"
            ))
        };
        let reference = Canonical::parse(request.parameters.text(name).ok_or_else(missing)?);
        let mut finder = Finder::open(
            outer.service,
            outer.resolver.clone(),
            outer.requester,
            request,
        )?;
        let Found::Held(root) = finder.find(None, &reference, None)? else {
            let reference = quote(&reference.to_string());
            return Err(Error::not_found(format!(
                "there is no {name} {reference}; check its url and version"
            )));
        };
        finder.begin_at(&root)?;
        Ok(Self {
            trace: Trace::of(&mut finder, &root, Reach::ALL_IT_NEEDS)?,
            finder,
        })
    }

    fn content(&mut self, number: usize, scope: Scope) -> Result<Resource> {
        let artifact = self.trace.nodes[number].artifact.clone();
        let mut document = Document::read(
            artifact.text(&self.finder.resolver)?.raw().0,
            self.finder.resolver.release,
        )?;
        document.content.shift_remove("meta");
        let parts = [
            (scope.computable, "compose", "text/cql"),
            (scope.executable, "expansion", "application/elm"),
        ];
        for (_, element, media_type) in parts
            .into_iter()
            .filter(|(is_compared, ..)| *is_compared == Some(false))
        {
            document.content.shift_remove(element);
            document.retain("content", |attachment| {
                !attachment["contentType"]
                    .as_str()
                    .is_some_and(|own| own.starts_with(media_type))
            });
        }
        if scope.executable == Some(true)
            && artifact.is("ValueSet")
            && !document.content.contains_key("expansion")
        {
            match expansion_of(&mut self.finder, &self.trace, number) {
                Ok(expansion) => {
                    let mut expansion = json::parse(&expansion)?;
                    expansion
                        .as_object_mut()
                        .map(|members| members.shift_remove("timestamp"));
                    document.content.insert("expansion".to_owned(), expansion);
                }
                Err(error) if matches!(error.kind(), Kind::Internal | Kind::Damaged) => {
                    return Err(error);
                }
                Err(error) => self
                    .finder
                    .report
                    .warn(format!("{artifact} was not expanded: {error}")),
            }
        }
        Ok(document.content)
    }
}

/// Breadth first from the roots. What both need under one url is a pair, and comes once.
fn pair_up(source: &Trace, target: &Trace) -> Vec<Pair> {
    let (mut pairs, mut seen, mut next) = (
        vec![Pair {
            numbers: [0, 0],
            parent: 0,
            depth: 0,
        }],
        HashSet::from([[0, 0]]),
        0,
    );
    let name = |trace: &Trace, number: usize| {
        let head = trace.nodes[number].artifact.head();
        Some((head.resource_type.clone(), head.url.clone()?))
    };
    while let Some(&Pair {
        numbers: [old, new],
        parent,
        depth,
    }) = pairs.get(next)
    {
        let mut before = HashMap::<_, Vec<_>>::new();
        source.nodes[old]
            .edges
            .iter()
            .for_each(|(to, _)| before.entry(name(source, *to)).or_default().push(*to));
        let (parent, depth) = if depth < MAX_NESTING {
            (next, depth + 1)
        } else {
            (parent, depth)
        };
        for (to, _) in &target.nodes[new].edges {
            let namesakes = name(target, *to)
                .and_then(|name| before.get(&Some(name)))
                .into_iter()
                .flatten();
            let key = target.nodes[*to].artifact.key();
            let earlier =
                namesakes.min_by_key(|earlier| source.nodes[**earlier].artifact.key() != key);
            let numbers = earlier
                .map(|earlier| [*earlier, *to])
                .filter(|numbers| seen.insert(*numbers));
            pairs.extend(numbers.map(|numbers| Pair {
                numbers,
                parent,
                depth,
            }));
        }
        next += 1;
    }
    pairs
}

fn compare(sides: &mut [Side<'_>; 2], numbers: [usize; 2], scope: Scope) -> Result<Output> {
    let ([old, new], mut output) = (
        [0, 1].map(|side| &sides[side].trace.nodes[numbers[side]].artifact),
        Output::default(),
    );
    // One value set can have two expansions, under other pins.
    if old.content_key() != new.content_key()
        || (old.is("ValueSet") && scope.executable == Some(true))
    {
        let (source, target) = (
            sides[0].content(numbers[0], scope)?,
            sides[1].content(numbers[1], scope)?,
        );
        patch::between(&source, &target)
            .into_iter()
            .for_each(|parts| output.add("operation", "part", parts));
    }
    Ok(output)
}
