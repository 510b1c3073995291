//! Retiring, withdrawing and archiving reach an artifact's owned components, in the same change.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::staging::Staging;
use super::{Method, Write, Written};
use crate::error::Result;
use crate::fhir::{Document, Element, Status};
use crate::package::Sha256;
use crate::repository::{Candidate, Resolver};
use crate::store::ResourceKey;

/// What has become of an artifact.
#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Retired,
    Deleted,
}

impl Write {
    /// The write that retires an active artifact. `date` is a dateTime.
    pub fn retiring(resolver: &Resolver, artifact: &Candidate, date: &str) -> Result<Self> {
        let mut document = Document::read(resolver.text(&artifact.hit)?.raw().0, resolver.release)?;
        document.set(Element::Status, Status::Retired.code());
        document.set(Element::Date, date);
        Ok(Self {
            resource: document.into_text().into(),
            ..Self::to(artifact, Method::Amend)
        })
    }

    /// To a written resource, whatever its version is by then.
    pub fn to(written: &Candidate, method: Method) -> Self {
        let (resource_type, id) = (
            written.hit.head.resource_type.clone(),
            Some(written.hit.id.clone()),
        );
        Self {
            method,
            resource_type,
            id,
            ..Self::default()
        }
    }
}

/// `resolver` sees the state before the change, and `root` is what came of the write that has ended an artifact.
pub fn follow(
    resolver: &Resolver,
    staging: &mut Staging<'_>,
    root: &mut Written,
    ending: Ending,
) -> Result<()> {
    let Some((key, _, time)) = root.version.clone() else {
        return Ok(());
    };
    let Some(artifact) = resolver.by_id(&key.resource_type, &key.id)? else {
        return Ok(());
    };
    let pins = resolver
        .own_manifest(&artifact)
        .ok()
        .flatten()
        .map(|manifest| manifest.pins.clone());
    let resolver = resolver.with_pins(pins);
    let status = artifact.hit.head.status();
    let goes_along = |component: &Candidate| {
        let own = component.hit.head.status();
        component.is_written()
            && (own == status || (status == Status::Retired && own == Status::Draft))
    };
    let family = resolver.family(artifact, goes_along)?;
    let name = |found: &Candidate| found.hit.head.canonical().unwrap_or_default();
    let is_left =
        |other: &&Arc<Candidate>| other.is_written() && other.hit.head.status() != Status::Retired;
    for other in family
        .others
        .iter()
        .filter(is_left)
        .filter(|other| !staging.has_changed(&key_of(&resolver, other)))
    {
        root.warnings.push(format!(
            "its component {} is {}, and was left",
            name(other),
            other.hit.head.status().code()
        ));
    }
    let shared = still_owned(&resolver, staging, &family.members, ending)?;
    for member in &family.members {
        if let Some(owner) = shared.get(&member.hit.identity) {
            root.warnings.push(format!(
                "its component {} was left, since {} owns it too",
                name(member),
                name(owner)
            ));
            continue;
        }
        let assessments = if ending == Ending::Deleted {
            resolver.assessments_of(member)?
        } else {
            Vec::new()
        };
        for target in [member].into_iter().chain(&assessments) {
            let key = key_of(&resolver, target);
            if !staging.has_changed(&key) {
                let write = match ending {
                    Ending::Retired => Write::retiring(&resolver, target, &format!("{time:.0}"))?,
                    Ending::Deleted => Write::to(target, Method::Delete),
                };
                root.cascaded.push(staging.add_own(&write, key)?);
            }
        }
    }
    Ok(())
}

/// The components that an artifact which stays owns too, each with that owner. Two releases often share one.
fn still_owned(
    resolver: &Resolver,
    staging: &Staging<'_>,
    members: &[Arc<Candidate>],
    ending: Ending,
) -> Result<HashMap<Sha256, Arc<Candidate>>> {
    let (going, mut shared): (HashSet<_>, HashMap<_, _>) = (
        members.iter().map(|member| member.hit.identity).collect(),
        HashMap::new(),
    );
    let stays = |owner: &Arc<Candidate>| {
        !going.contains(&owner.hit.identity)
            && !staging.has_ended(&key_of(resolver, owner))
            && (ending == Ending::Deleted || owner.hit.head.status() == Status::Active)
    };
    for member in members.iter().skip(1) {
        if !shared.contains_key(&member.hit.identity)
            && let Some(owner) = resolver.owners_of(member)?.into_iter().find(stays)
        {
            let kept = resolver.family(member.clone(), |found| {
                found.hit.identity != members[0].hit.identity
            })?;
            shared.extend(
                kept.members
                    .iter()
                    .map(|kept| (kept.hit.identity, owner.clone())),
            );
        }
    }
    Ok(shared)
}

fn key_of(resolver: &Resolver, written: &Candidate) -> ResourceKey {
    let (resource_type, id) = (
        written.hit.head.resource_type.clone(),
        written.hit.id.clone(),
    );
    ResourceKey {
        release: resolver.release,
        resource_type,
        id,
    }
}
