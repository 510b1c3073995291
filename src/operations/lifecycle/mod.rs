//! The operations that move an artifact through its life. Each plans writes from what it has read, and the repository
//! makes them as one change, unless any of that has changed in the meantime.

mod assessment;
mod copy;
mod manifest;
mod references;
mod release;

use std::sync::Arc;

use jiff::Timestamp;

use super::target::{self, Naming};
use super::{Finder, Output, Request};
use crate::error::{Error, Kind, Result};
use crate::fhir::search::Span;
use crate::fhir::{Canonical, Document, Status};
use crate::repository::{Base, Candidate, Method, Resolver, Write};
use crate::text::quote;

#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    Draft,
    Clone,
    Review,
    Approve,
    Release,
    Retire,
    Withdraw,
    Archive,
}

/// A stored artifact that is being changed or copied.
struct Member {
    stored: Arc<Candidate>,
    canonical: Canonical,
    text: String,
}

pub fn run(finder: &mut Finder<'_>, base: &Base, request: &Request, step: Step) -> Result<Output> {
    let repository = finder.service.repository.clone();
    repository.check_write(&finder.requester.caller, base)?;
    let root = find_root(finder, request, step)?;
    let writes = match step {
        Step::Draft => copy::draft(finder, request, &root)?,
        Step::Clone => copy::clone(finder, request, &root)?,
        Step::Review | Step::Approve => assessment::plan(finder, request, &root, step)?,
        Step::Release => release::plan(finder, request, &root)?,
        Step::Retire => vec![root.guard(Write::retiring(&finder.resolver, &root.stored, &now())?)],
        Step::Withdraw | Step::Archive => vec![root.guard(Write::to(&root.stored, Method::Delete))],
    };
    let overtaken = |error: Error| match error.kind() {
        Kind::Precondition => {
            let fault = format!(
                "{} or a component of it has just been changed by another request; read it again",
                root.canonical
            );
            Error::new(Kind::Conflict, fault)
        }
        _ => error,
    };
    let written = finder
        .service
        .runtime
        .block_on(repository.write(&finder.requester.caller, base, writes))
        .map_err(overtaken)?;
    let is_shown = matches!(step, Step::Review | Step::Approve) && !root.stored.is_written();
    let packaged = is_shown
        .then(|| finder.resolver.text_as_served(&root.stored.hit))
        .transpose()?
        .map(|text| text.0);
    Ok(Output::Changes { packaged, written })
}

fn find_root(finder: &mut Finder<'_>, request: &Request, step: Step) -> Result<Member> {
    let mut names = vec!["id", "canonical", "identifier"];
    names.extend((step != Step::Clone).then_some("url"));
    let has_new_version = ["draftVersion", "releaseVersion"]
        .iter()
        .any(|name| request.parameters.has(name));
    names.extend(
        (has_new_version || !matches!(step, Step::Draft | Step::Clone | Step::Release))
            .then_some("version"),
    );
    let artifact = target::named(
        finder,
        request,
        Naming::Exact,
        &request.parameters.only(&names),
    )?;
    let stored = artifact
        .as_stored()
        .filter(|stored| stored.hit.head.canonical().is_some());
    let no_artifact = || {
        Error::new(
            Kind::Refused,
            format!("{artifact} has no canonical url, and so no lifecycle; give it one"),
        )
    };
    let root = Member::read(&finder.resolver, stored.ok_or_else(no_artifact)?.clone())?;
    root.check_allows(step)?;
    let is_current = |asked: &String| asked == "*" || Some(asked) == root.version_id().as_ref();
    if root.stored.is_written()
        && !request.if_match.is_empty()
        && !request.if_match.iter().any(is_current)
    {
        return Err(Error::new(
            Kind::Precondition,
            "If-Match does not name the current version; read it again",
        ));
    }
    finder.begin_at(&artifact)?;
    Ok(root)
}

impl Member {
    fn read(resolver: &Resolver, stored: Arc<Candidate>) -> Result<Self> {
        let text = resolver.text(&stored.hit)?.raw().0.to_owned();
        Ok(Self {
            canonical: stored.hit.head.canonical().unwrap_or_default(),
            stored,
            text,
        })
    }

    /// Itself, and what it owns of the components that are admitted.
    fn family(
        &self,
        resolver: &Resolver,
        admits: impl Fn(&Candidate) -> bool,
    ) -> Result<Vec<Self>> {
        let members = resolver.family(self.stored.clone(), admits)?.members;
        members
            .into_iter()
            .map(|stored| Self::read(resolver, stored))
            .collect()
    }

    fn resource_type(&self) -> &str {
        &self.stored.hit.head.resource_type
    }

    fn check_allows(&self, step: Step) -> Result<()> {
        let (needed, deed, advice) = match step {
            Step::Draft => (
                Status::Active,
                "drafted from",
                "revise it if it is a draft, or use $clone",
            ),
            Step::Release => (Status::Draft, "released", "make a new draft with $draft"),
            Step::Retire => (
                Status::Active,
                "retired",
                "a draft is removed with $withdraw",
            ),
            Step::Withdraw => (Status::Draft, "withdrawn", "use $retire, and then $delete"),
            Step::Archive => (
                Status::Retired,
                "archived",
                "use $retire first, or $withdraw for a draft",
            ),
            Step::Clone | Step::Review | Step::Approve => return Ok(()),
        };
        let (canonical, status) = (&self.canonical, self.stored.hit.head.status());
        if let Some(package) = self.stored.hit.holder().filter(|_| step != Step::Draft) {
            let advice = match step {
                Step::Release => {
                    "copy it with $clone, or publish a new version of the package".to_owned()
                }
                _ => format!("warn its users with `npm deprecate {package} MESSAGE`"),
            };
            let fault = format!(
                "{canonical} is part of the package {package}, and never changes; {advice}"
            );
            return Err(Error::new(Kind::Conflict, fault));
        }
        // A packaged draft cannot be revised, so drafting from it is the way to work on it.
        if status == needed || (status == Status::Draft && !self.stored.is_written()) {
            return Ok(());
        }
        let fault = format!(
            "{canonical} has the status {}, and only what is {} is {deed}; {advice}",
            status.code(),
            needed.code()
        );
        Err(Error::new(Kind::Precondition, fault))
    }

    fn version_id(&self) -> Option<String> {
        crate::fhir::Raw(&self.text)
            .members()
            .first_text("meta versionId")
            .map(Into::into)
    }

    /// Makes a write fail if this is no longer the current version.
    fn guard(&self, write: Write) -> Write {
        Write {
            if_match: Vec::from_iter(self.version_id()),
            ..write
        }
    }

    fn replaced_by(&self, document: Document) -> Write {
        self.guard(Write {
            resource: document.into_text().into(),
            ..Write::to(&self.stored, Method::Amend)
        })
    }
}

/// Under a new id, which no resource may have.
fn creating(mut document: Document, id: String) -> Write {
    document
        .content
        .shift_insert(1, "id".to_owned(), id.as_str().into());
    let resource_type = document.resource_type().to_owned();
    let resource = document.into_text().into();
    Write {
        method: Method::Update,
        resource_type,
        id: Some(id),
        must_be_new: true,
        resource,
        ..Write::default()
    }
}

fn now() -> String {
    format!("{:.0}", Timestamp::now())
}

/// The version that `name` gives or, without that parameter, `version`.
fn new_version<'a>(request: &'a Request, name: &str) -> Result<Option<&'a str>> {
    let parameters = &request.parameters;
    let name = if parameters.has(name) || parameters.is_blank(name) {
        name
    } else {
        "version"
    };
    let version = parameters
        .text(name)
        .or(parameters.is_blank(name).then_some(""));
    let is_unfit = |version: &&str| {
        !(1..=128).contains(&version.len())
            || version.to_ascii_lowercase().contains("draft")
            || version.contains(|c: char| c.is_control() || r"/\|#".contains(c))
            || crate::fhir::is_wildcard(version)
    };
    match version.filter(is_unfit) {
        Some(unfit) => {
            let rule = "write one like 1.2.0, of 1 to 128 characters, with no wildcard and none of draft, /, \\, | and #";
            Err(Error::new(
                Kind::Refused,
                format!("the {name} {} cannot be used; {rule}", quote(unfit)),
            ))
        }
        None => Ok(version),
    }
}

fn date_parameter<'a>(request: &'a Request, name: &str) -> Result<Option<&'a str>> {
    let is_date = |text: &str| {
        Span::parse(text).is_some() && (text.len() <= 10 || text.parse::<Timestamp>().is_ok())
    };
    match request.parameters.text(name) {
        Some(text) if !is_date(text) => Err(Error::invalid(format!(
            "the parameter {name} is {}; write a date like 2026-01-31",
            quote(text)
        ))),
        date => Ok(date),
    }
}
