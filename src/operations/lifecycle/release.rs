//! `$release`: a draft and what it owns become active, and all that they need is pinned.

use std::collections::HashSet;

use super::manifest::{self, Closure};
use super::references::Renames;
use super::{Member, date_parameter, new_version, now};
use crate::error::{Error, Kind, Result};
use crate::fhir::{Canonical, Document, Element, Status};
use crate::operations::artifact::{Artifact, Key};
use crate::operations::report::refuse_all;
use crate::operations::trace::{Reach, Trace};
use crate::operations::{Finder, Request};
use crate::repository::{Candidate, Write};

pub fn plan(finder: &mut Finder<'_>, request: &Request, root: &Member) -> Result<Vec<Write>> {
    let release = finder.resolver.release;
    let (authored, date) = (
        Document::read(&root.text, release)?,
        date_parameter(request, "releaseDate")?.map_or_else(now, Into::into),
    );
    let is_draft =
        |found: &Candidate| found.is_written() && found.hit.head.status() == Status::Draft;
    let family = root.family(&finder.resolver, is_draft)?;
    let renames = versions(request, &family)?;
    if finder.service.requires_approval {
        check_approved(&authored, root)?;
    }
    let trace = trace(finder, request, &family)?;
    check_dependencies(finder, request, &trace, &family)?;

    let closure = Closure::of(finder, &trace, &renames, &family)?;
    let (mut writes, mut retargeted) = (Vec::new(), HashSet::new());
    for (index, member) in family.iter().enumerate() {
        let mut document =
            renames.apply(&member.text, release, |link| closure.version_in_place(link))?;
        document.set_canonical(renames.after(&member.canonical));
        document.set(Element::Status, Status::Active.code());
        document.set(Element::Date, date.as_str());
        let period = document
            .get(Element::EffectivePeriod)
            .or_else(|| authored.get(Element::EffectivePeriod));
        period
            .into_iter()
            .for_each(|period| document.set(Element::EffectivePeriod, period));
        if index == 0 {
            request
                .parameters
                .text("releaseLabel")
                .into_iter()
                .for_each(|label| document.set(Element::ReleaseLabel, label));
            closure.record_in(&mut document, &member.text)?;
        } else {
            manifest::list_components_as_dependencies(&mut document);
        }
        writes.push(member.replaced_by(document));
        for found in finder
            .resolver
            .assessments_of(&member.stored)?
            .into_iter()
            .filter(|found| retargeted.insert(found.hit.identity))
        {
            let assessment = Member::read(&finder.resolver, found)?;
            writes.push(assessment.replaced_by(renames.apply(
                &assessment.text,
                release,
                |_| None,
            )?));
        }
    }
    Ok(writes)
}

fn versions(request: &Request, family: &[Member]) -> Result<Renames> {
    let (asked, behavior) = (
        new_version(request, "releaseVersion")?,
        request.choice("versionBehavior", &["default", "check", "force"])?,
    );
    let own = |member: &Member| {
        let version = member.canonical.version.as_deref()?;
        Some(
            crate::text::strip_suffix_ignoring_case(version, "-draft")
                .unwrap_or(version)
                .to_owned(),
        )
    };
    let root = &family[0];
    let needed = asked
        .map(str::to_owned)
        .or_else(|| own(root).filter(|_| matches!(behavior, None | Some("default"))));
    let needed = needed.ok_or_else(|| {
        Error::new(
            Kind::Refused,
            format!(
                "the release of {} needs a version; give it as version",
                root.canonical
            ),
        )
    })?;
    if behavior == Some("check") && own(root).is_some_and(|own| own != needed) {
        let fault = format!(
            "{} is not the version {needed}, which versionBehavior=check demands; correct it, or use force",
            root.canonical
        );
        return Err(Error::new(Kind::Refused, fault));
    }
    let mut renames = Renames::default();
    for member in family {
        let version = own(member)
            .filter(|_| behavior != Some("force"))
            .unwrap_or_else(|| needed.clone());
        renames.add(
            member,
            Canonical::new(&member.canonical.url, Some(&version)),
            None,
        );
    }
    Ok(renames)
}

fn check_approved(document: &Document, root: &Member) -> Result<()> {
    let day = |element| {
        Some(
            document
                .get(element)?
                .as_str()?
                .chars()
                .take(10)
                .collect::<String>(),
        )
    };
    let fault = match (day(Element::ApprovalDate), day(Element::Date)) {
        (None, _) => "has not been approved",
        (approved, changed) if approved < changed => "has a date after its approvalDate",
        _ => return Ok(()),
    };
    let fault = format!(
        "{} {fault}, and the setting fhir.require_approval forbids its release; call $approve",
        root.canonical
    );
    Err(Error::new(Kind::Precondition, fault))
}

fn trace(finder: &mut Finder<'_>, request: &Request, family: &[Member]) -> Result<Trace> {
    finder.asks_sources = request
        .parameters
        .flag("latestFromTxServer")?
        .unwrap_or_default();
    if finder.asks_sources && !finder.service.endpoints.allows_any() {
        let fault = "latestFromTxServer needs a server to ask; have the operator list one in fhir.allowed_endpoints";
        return Err(Error::new(Kind::Refused, fault));
    }
    let stored = |member: &Member| Artifact::stored(&finder.resolver, member.stored.clone());
    let members = family.iter().map(stored).collect::<Result<Vec<_>>>()?;
    members.iter().for_each(|member| finder.favour(member));
    let trace = Trace::of(finder, &members[0], Reach::ALL_IT_NEEDS)?;
    // A release is for good, so it is not made from what happened to be at hand.
    match finder.endpoints.failed() {
        Some(endpoint) => Err(Error::new(
            Kind::Uplink,
            format!("the endpoint {endpoint} failed, so nothing was released; try again"),
        )),
        None => Ok(trace),
    }
}

fn check_dependencies(
    finder: &mut Finder<'_>,
    request: &Request,
    trace: &Trace,
    family: &[Member],
) -> Result<()> {
    let artifacts = || trace.nodes.iter().map(|node| &node.artifact);
    if request
        .parameters
        .flag("requireVersionSpecificReferences")?
        == Some(true)
    {
        refuse_all(
            "requireVersionSpecificReferences is set",
            open_references(finder, trace)?,
            "add versions or pins",
        )?;
    }
    if request.parameters.flag("requireActiveReferences")? == Some(true) {
        let own: HashSet<_> = family
            .iter()
            .map(|member| Key::Named(member.resource_type().to_owned(), member.canonical.clone()))
            .collect();
        let others = artifacts()
            .filter(|other| other.head().canonical().is_some() && !own.contains(&other.key()));
        let inactive = others.filter(|other| other.head().status() != Status::Active);
        let faults = inactive
            .map(|other| format!("{other} has the status {}", other.head().status().code()));
        refuse_all(
            "requireActiveReferences is set",
            faults.collect(),
            "refer to active versions",
        )?;
    }
    let choices = ["error", "warn", "none"];
    let behavior = request
        .choice("experimentalBehavior", &choices)?
        .or(request.choice("requireNonExperimental", &choices)?);
    let experimental = artifacts().filter(|other| {
        other.outline.is_experimental && !trace.nodes[0].artifact.outline.is_experimental
    });
    let faults = experimental.map(|other| format!("{other} is experimental"));
    match behavior {
        Some("error") => refuse_all(
            "the artifact is not experimental",
            faults.collect(),
            "mark it so, or use experimentalBehavior=warn",
        )?,
        Some("warn") => faults.for_each(|fault| finder.report.warn(fault)),
        _ => {}
    }
    Ok(())
}

/// Those whose version neither they, nor a pin, nor the package that they are in lays down.
fn open_references(finder: &mut Finder<'_>, trace: &Trace) -> Result<Vec<String>> {
    let resolved = trace.nodes.iter().flat_map(|node| {
        node.edges
            .iter()
            .map(move |(to, link)| (node, link, Some(*to)))
    });
    let missing = trace.missing.iter().map(|missing| {
        (
            &trace.nodes[missing.reason.from],
            &missing.reason.link,
            None,
        )
    });
    let mut open = Vec::new();
    for (node, link, to) in resolved
        .chain(missing)
        .filter(|(_, link, _)| link.may_name_version())
    {
        let around = finder.around(&node.artifact)?;
        let is_near = to
            .and_then(|to| trace.nodes[to].artifact.as_stored())
            .is_some_and(|found| around.holds(found));
        let version = finder.resolver.wanted(&link.target, &around).version;
        if !is_near && version.as_deref().is_none_or(crate::fhir::is_wildcard) {
            open.push(format!(
                "{} refers to {} with no exact version",
                node.artifact, link.target
            ));
        }
    }
    Ok(open)
}
