//! Converts live values to their stored form, and so chooses the format of each record.

use super::format_1::{
    AccountChangeV1, ArtifactSummaryV1, AuthorV1, BlobRangeV1, ChangeV1, DigestsV1, PackageIdV1,
    PackageJsonV1, ProvenanceV1, RelayV1, ReleaseV1, ResourceKeyV1, ResourcesWrittenV1, RevisionV1,
    StatusV1, TarballV1, TokenHolderV1, TokenV1, UserV1,
};
use super::values::OrderedMap;
use crate::error::Result;
use crate::fhir::{PublicationStatus, Release};
use crate::package::{Digests, PackageId};
use crate::store::accounts::{AccessToken, AccountChange, TokenHolder, User};
use crate::store::provenance::{Provenance, Relay};
use crate::store::record::{Change, RecordAuthor, Tarball};
use crate::store::resources::{ResourcesWritten, Revision};

/// A change in the lowest format that can express it.
pub enum VersionedChange {
    Format1(ChangeV1),
}

impl VersionedChange {
    /// The match has no catch-all, so each new kind of change has to be given its format here. A
    /// kind keeps its format for good: releases that know no later one can then go on reading the
    /// journal until a newer feature is used.
    pub fn of(change: &Change) -> Result<Self> {
        Ok(match change {
            Change::Published { tarball, tags } => Self::Format1(ChangeV1::Published {
                tarball: stored_tarball(tarball)?,
                tags: texts(tags),
            }),
            Change::Cached {
                tarball,
                provenance,
            } => Self::Format1(ChangeV1::Cached {
                tarball: stored_tarball(tarball)?,
                provenance: provenance.into(),
            }),
            Change::Pinned(id) => Self::Format1(ChangeV1::Pinned(id.into())),
            Change::Evicted(id) => Self::Format1(ChangeV1::Evicted(id.into())),
            Change::Purged(id) => Self::Format1(ChangeV1::Purged(id.into())),
            Change::Unpublished {
                name,
                versions,
                inventory,
            } => Self::Format1(ChangeV1::Unpublished {
                name: name.to_string(),
                versions: texts(versions),
                inventory: inventory.map(Into::into),
            }),
            Change::Retracted { id, inventory } => Self::Format1(ChangeV1::Retracted {
                id: id.into(),
                inventory: inventory.map(Into::into),
            }),
            Change::Tagged { name, tag, version } => Self::Format1(ChangeV1::Tagged {
                name: name.to_string(),
                tag: tag.to_string(),
                version: version.as_ref().map(ToString::to_string),
            }),
            Change::Deprecated { name, messages } => {
                let messages = messages
                    .iter()
                    .map(|(version, message)| (version.to_string(), message.clone()));
                Self::Format1(ChangeV1::Deprecated {
                    name: name.to_string(),
                    messages: OrderedMap(messages.collect()),
                })
            }
            Change::OwnersSet { name, owners } => Self::Format1(ChangeV1::OwnersSet {
                name: name.to_string(),
                owners: owners.clone(),
            }),
            Change::Account(change) => Self::of_account(change),
            Change::ResourcesWritten(written) => {
                Self::Format1(ChangeV1::ResourcesWritten(written.as_ref().into()))
            }
        })
    }

    fn of_account(change: &AccountChange) -> Self {
        let change = match change {
            AccountChange::UserAdded(user) => AccountChangeV1::UserAdded(user.as_ref().into()),
            AccountChange::UserChanged(user) => AccountChangeV1::UserChanged(user.as_ref().into()),
            AccountChange::UserRemoved(name) => AccountChangeV1::UserRemoved(name.to_string()),
            AccountChange::TokenIssued(token) => {
                AccountChangeV1::TokenIssued(token.as_ref().into())
            }
            AccountChange::TokenChanged(token) => {
                AccountChangeV1::TokenChanged(token.as_ref().into())
            }
            AccountChange::TokenRevoked(token) => {
                AccountChangeV1::TokenRevoked(token.as_ref().into())
            }
        };
        Self::Format1(ChangeV1::Account(change))
    }
}

fn texts(values: impl IntoIterator<Item: ToString>) -> Vec<String> {
    values.into_iter().map(|value| value.to_string()).collect()
}

fn stored_tarball(tarball: &Tarball) -> Result<Box<TarballV1>> {
    Ok(Box::new(TarballV1 {
        manifest: PackageJsonV1 {
            id: tarball.id().into(),
            members: tarball.manifest.members().clone(),
        },
        digests: DigestsV1::from(&tarball.digests),
        resources: tarball.resources,
        examples: tarball.examples,
    }))
}

impl From<&Digests> for DigestsV1 {
    fn from(digests: &Digests) -> Self {
        Self {
            sha256: digests.sha256.into(),
            sha1: digests.sha1,
            sha512: digests.sha512,
            size: digests.size,
        }
    }
}

impl From<&RecordAuthor> for AuthorV1 {
    fn from(author: &RecordAuthor) -> Self {
        Self {
            user: author.user.clone(),
            token: author.token.clone(),
            address: author.address.map(Into::into),
        }
    }
}

impl From<&PackageId> for PackageIdV1 {
    fn from(id: &PackageId) -> Self {
        Self {
            name: id.name.to_string(),
            version: id.version.to_string(),
        }
    }
}

impl From<&Provenance> for ProvenanceV1 {
    fn from(provenance: &Provenance) -> Self {
        Self {
            uplink: provenance.uplink.clone(),
            released: provenance.released,
            pinned: provenance.pinned,
            repacked: provenance.repacked,
            relay: provenance.relay.as_ref().map(Into::into),
        }
    }
}

impl From<&Relay> for RelayV1 {
    fn from(relay: &Relay) -> Self {
        Self {
            feed: relay.feed.clone(),
            via: relay.via.clone(),
        }
    }
}

impl From<&User> for UserV1 {
    fn from(user: &User) -> Self {
        Self {
            name: user.name.to_string(),
            email: user.email.clone(),
            teams: texts(&user.teams),
            admin: user.admin,
            password: user.password.map(Into::into),
            created: user.created,
        }
    }
}

impl From<&AccessToken> for TokenV1 {
    fn from(token: &AccessToken) -> Self {
        let holder = match &token.holder {
            TokenHolder::User(name) => TokenHolderV1::User(name.to_string()),
            TokenHolder::Job(subject) => TokenHolderV1::Job(subject.clone()),
            TokenHolder::Federated { name, teams } => TokenHolderV1::Federated {
                name: name.clone(),
                teams: texts(teams),
            },
            TokenHolder::Admin(hash) => TokenHolderV1::Admin((*hash).into()),
        };
        Self {
            hash: token.hash.into(),
            hint: token.hint.clone(),
            holder,
            label: token.label.clone(),
            read_only: token.read_only,
            patterns: texts(&token.patterns),
            created: token.created,
            expires: token.expires,
            is_session: token.is_session,
        }
    }
}

impl From<&ResourcesWritten> for ResourcesWrittenV1 {
    fn from(written: &ResourcesWritten) -> Self {
        Self {
            blob: written.blob.into(),
            time: written.time,
            revisions: written.revisions.iter().map(Into::into).collect(),
            relay: written.relay.as_ref().map(Into::into),
        }
    }
}

impl From<&Revision> for RevisionV1 {
    fn from(revision: &Revision) -> Self {
        Self {
            key: ResourceKeyV1 {
                release: revision.key.release.into(),
                resource_type: revision.key.resource_type.clone(),
                id: revision.key.id.clone(),
            },
            number: revision.number,
            range: revision.range.map(|range| BlobRangeV1 {
                start: range.start,
                length: range.length,
            }),
            url: revision.url.clone(),
            version: revision.version.clone(),
            summary: revision.summary.as_ref().map(|summary| ArtifactSummaryV1 {
                status: summary.status.into(),
                title: summary.title.clone(),
            }),
        }
    }
}

impl From<Release> for ReleaseV1 {
    fn from(release: Release) -> Self {
        match release {
            Release::R3 => Self::R3,
            Release::R4 => Self::R4,
            Release::R4B => Self::R4B,
            Release::R5 => Self::R5,
        }
    }
}

impl From<PublicationStatus> for StatusV1 {
    fn from(status: PublicationStatus) -> Self {
        match status {
            PublicationStatus::Draft => Self::Draft,
            PublicationStatus::Active => Self::Active,
            PublicationStatus::Retired => Self::Retired,
        }
    }
}
