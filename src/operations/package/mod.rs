//! `$package`: trace, filter, page, and then shape each resource as it is sent.

mod bundle;
mod expansions;
mod npm;
mod output;
mod shaping;

use std::collections::HashSet;

pub use expansions::expansion_of;
pub use output::{Entry, LazyEntries, Package};
use shaping::{Capabilities, Shaper};

use super::artifact::Artifact;
use super::filter::Filter;
use super::report::refuse_all;
use super::trace::{Node, Reach, Reason, Trace};
use super::{Finder, Operation, Request, target};
use crate::error::{Error, Result};
use crate::fhir::{Link, Relation};
use crate::package::PackageId;

#[derive(Clone)]
pub enum Form {
    /// With the url of the base that was called, and that of the server.
    Bundle {
        base_url: String,
        server_url: String,
    },
    Tarball,
}

pub fn run(finder: &mut Finder<'_>, request: &Request, form: &Form) -> Result<Package> {
    let (filter, capabilities) = (Filter::read(request)?, Capabilities::read(request)?);
    let (layout, on_error) = (
        bundle::Layout::read(request, form)?,
        request.choice("errorBehavior", &["loose", "strict"])?,
    );
    let is_own_only = request.parameters.flag("packageOnly")?.unwrap_or_default();
    let reach = Reach {
        tests: true,
        examples: filter.asks_for("examples"),
        ..Reach::read(request)?
    };

    let root = target::find(finder, request)?;
    let mut trace = Trace::of(finder, &root, reach)?;
    let mut kept = if is_own_only {
        of_the_roots_package(finder, &mut trace)?
    } else {
        (0..trace.nodes.len()).collect()
    };
    kept.retain(|number| *number == 0 || filter.keeps(&trace.nodes[*number]));

    let page = layout.page_of(&kept);
    let mut shaper = Shaper::new(finder, capabilities, &trace, page)?;
    match on_error {
        Some("strict") => refuse_if_incomplete(&trace, &shaper, |reference, link| {
            filter.keeps_missing(reference, link.expected_type())
                && !(is_own_only && link.relation == Relation::Dependency)
        })?,
        Some(_) => shaper.messages = finder.report.outcome(),
        None => {}
    }
    match form {
        Form::Tarball => npm::pack(finder, request, &trace, page, &shaper, is_own_only),
        Form::Bundle {
            base_url,
            server_url,
        } => Ok(layout.bundle(finder, &trace, &kept, shaper, (base_url, server_url))),
    }
}

/// The artifacts of a stored package, with its guide first.
pub fn of_contents(finder: &mut Finder<'_>, request: &Request, id: &PackageId) -> Result<Package> {
    let Operation::Package(
        form @ Form::Bundle {
            base_url,
            server_url,
        },
    ) = &request.operation
    else {
        return Err(Error::internal(
            "a package's contents are only given as a Bundle",
        ));
    };
    let (mut trace, mut seen) = (Trace::default(), HashSet::new());
    for found in finder
        .resolver
        .guide(id)?
        .into_iter()
        .chain(finder.resolver.contents(id)?)
    {
        let canonical = found
            .hit
            .head
            .canonical()
            .filter(|_| !found.hit.is_example());
        if canonical
            .is_some_and(|canonical| seen.insert((found.hit.head.resource_type.clone(), canonical)))
        {
            trace
                .nodes
                .push(Node::of(Artifact::stored(&finder.resolver, found)?));
        }
    }
    let all: Vec<_> = (0..trace.nodes.len()).collect();
    let shaper = Shaper::new(finder, Capabilities::read(request)?, &trace, &all)?;
    Ok(bundle::Layout::read(request, form)?.bundle(
        finder,
        &trace,
        &all,
        shaper,
        (base_url, server_url),
    ))
}

/// The numbers of the nodes that the root's own package defines. A guide's package has them all, listed or not.
fn of_the_roots_package(finder: &mut Finder<'_>, trace: &mut Trace) -> Result<Vec<usize>> {
    let root = trace.nodes[0].artifact.clone();
    if let Some(holder) = root.holder().filter(|_| root.is("ImplementationGuide")) {
        let own = trace
            .nodes
            .iter()
            .filter(|node| node.artifact.holder() == Some(holder));
        let mut present: HashSet<_> = own.map(|node| node.artifact.content_key()).collect();
        for found in finder
            .resolver
            .contents(holder)?
            .into_iter()
            .filter(|found| present.insert(found.content_key()))
        {
            let artifact = Artifact::stored(&finder.resolver, found)?;
            let reason = Some(Reason {
                from: 0,
                link: Link::to(artifact.reference()),
            });
            trace.nodes.push(Node {
                reason,
                ..Node::of(artifact)
            });
        }
    }
    let claim = |artifact: &Artifact| {
        artifact
            .outline
            .claimed_package
            .as_ref()
            .map(|(name, _)| name.trim().to_lowercase())
    };
    let owned: HashSet<_> = trace
        .reached_from(0, |relation, _| {
            matches!(relation, Relation::Owned | Relation::Listed)
        })
        .into_iter()
        .collect();
    let is_own = |number: &usize| {
        let artifact = &trace.nodes[*number].artifact;
        match (root.holder(), claim(&root)) {
            (Some(holder), _) => artifact.holder() == Some(holder),
            (None, Some(name))
                if claim(artifact)
                    .or(artifact.holder().map(|id| id.name.key().to_owned()))
                    .as_ref()
                    == Some(&name) =>
            {
                true
            }
            (None, _) => owned.contains(number),
        }
    };
    Ok((0..trace.nodes.len()).filter(is_own).collect())
}

fn refuse_if_incomplete(
    trace: &Trace,
    shaper: &Shaper,
    is_wanted: impl Fn(&crate::fhir::Canonical, &Link) -> bool,
) -> Result<()> {
    let missing = trace
        .missing
        .iter()
        .filter(|missing| is_wanted(&missing.reference, &missing.reason.link));
    let unresolved = missing.map(|missing| format!("{} cannot be resolved", missing.reference));
    let faults = unresolved
        .chain(shaper.expansions.failures.iter().cloned())
        .collect();
    let advice = "publish what is lacking, name it in excludeUri, or use errorBehavior=loose";
    refuse_all("the package would be incomplete", faults, advice)
}
