//! When an artifact is retired or deleted, so are the components that it owns, in the same
//! transaction. A deleted artifact's assessments are deleted too.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use jiff::Timestamp;

use super::request::{ResourceWrite, WriteMethod};
use super::result::WriteResult;
use super::rules::{self, Ending};
use super::staging::Staging;
use crate::error::Result;
use crate::fhir::{Canonical, PublicationStatus};
use crate::package::Sha256;
use crate::repository::resolve::{Candidate, Resolver};
use crate::store::ResourceKey;

/// Stages the writes that follow from an artifact's ending, and adds their results and warnings to
/// `root`, the result of the write that ended it. `resolver` sees the state before the transaction.
pub fn end_components(
    resolver: &Resolver,
    staging: &mut Staging<'_>,
    root: &mut WriteResult,
    ending: Ending,
) -> Result<()> {
    let Some(version) = &root.version else {
        return Ok(());
    };
    let time = version.time;
    let Some(artifact) = resolver.find_by_id(&version.key.resource_type, &version.key.id)? else {
        return Ok(());
    };

    // A released artifact pins the versions of its components. If its pins cannot be read, it can
    // still be retired or deleted.
    let mut resolver = resolver.clone();
    if let Ok(Some(manifest)) = resolver.own_manifest(&artifact) {
        resolver.pins.push(manifest.pins.clone());
    }

    let owner_status = artifact.hit.head.status();
    let family = resolver.family(artifact, |component| {
        component.is_written() && rules::follows_owner(component.hit.head.status(), owner_status)
    })?;
    for component in &family.excluded {
        let status = component.hit.head.status();
        if component.is_written()
            && status != PublicationStatus::Retired
            && !staging.has_handled(&key_of(&resolver, component))
        {
            root.warnings.push(format!(
                "its component {} is {}, and was left unchanged",
                canonical_of(component),
                status.code()
            ));
        }
    }

    let other_owners = find_other_owners(&resolver, staging, &family.members, ending)?;
    for member in &family.members {
        if let Some(owner) = other_owners.get(&member.hit.identity) {
            root.warnings.push(format!(
                "its component {} was left unchanged, since {} owns it too",
                canonical_of(member),
                canonical_of(owner)
            ));
            continue;
        }
        let results = end_member(&resolver, staging, member, ending, time)?;
        root.cascaded.extend(results);
    }
    Ok(())
}

/// Retires one member of a family, or deletes it with its assessments. A resource that the
/// transaction has already written to, as it has to the family's root, is skipped.
fn end_member(
    resolver: &Resolver,
    staging: &mut Staging<'_>,
    member: &Arc<Candidate>,
    ending: Ending,
    time: Timestamp,
) -> Result<Vec<WriteResult>> {
    let mut resources = vec![member.clone()];
    if ending == Ending::Deleted {
        resources.extend(resolver.assessments_of(member)?);
    }

    let mut results = Vec::new();
    for resource in &resources {
        let key = key_of(resolver, resource);
        if staging.has_handled(&key) {
            continue;
        }
        let write = match ending {
            Ending::Retired => ResourceWrite::retiring(resolver, resource, &format!("{time:.0}"))?,
            Ending::Deleted => ResourceWrite::for_existing(resource, WriteMethod::Delete),
        };
        results.push(staging.add_cascaded(&write, key)?);
    }
    Ok(results)
}

/// Finds the members of a family that must stay because an artifact outside it owns them too, as
/// happens when two releases share a component. It maps the identity of each to that other owner.
fn find_other_owners(
    resolver: &Resolver,
    staging: &Staging<'_>,
    members: &[Arc<Candidate>],
    ending: Ending,
) -> Result<HashMap<Sha256, Arc<Candidate>>> {
    let mut other_owners = HashMap::new();
    let Some((root, components)) = members.split_first() else {
        return Ok(other_owners);
    };
    let in_family: HashSet<_> = members.iter().map(|member| member.hit.identity).collect();

    for component in components {
        if other_owners.contains_key(&component.hit.identity) {
            continue;
        }
        // Any remaining owner keeps a component from being deleted, but only an active one keeps it
        // from being retired.
        let remaining_owner = resolver.owners_of(component)?.into_iter().find(|owner| {
            !in_family.contains(&owner.hit.identity)
                && !staging.has_ended(&key_of(resolver, owner))
                && (ending == Ending::Deleted
                    || owner.hit.head.status() == PublicationStatus::Active)
        });
        let Some(owner) = remaining_owner else {
            continue;
        };

        // What the shared component owns stays with it.
        let staying = resolver.family(component.clone(), |owned| {
            owned.hit.identity != root.hit.identity
        })?;
        for member in &staying.members {
            other_owners.insert(member.hit.identity, owner.clone());
        }
    }
    Ok(other_owners)
}

fn canonical_of(artifact: &Candidate) -> Canonical {
    artifact.hit.head.canonical().unwrap_or_default()
}

fn key_of(resolver: &Resolver, written: &Candidate) -> ResourceKey {
    ResourceKey {
        release: resolver.release,
        resource_type: written.hit.head.resource_type.clone(),
        id: written.hit.id.clone(),
    }
}
