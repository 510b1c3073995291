//! Converts the stored values of format 1 to live ones. Where a live type has gained something
//! since, this is where old records get it. A conversion fails only on a name, version or pattern
//! that does not parse.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::Arc;

use super::format_1::{
    AccountChangeV1, AuthorV1, ChangeV1, DigestsV1, PackageIdV1, ProvenanceV1, RelayV1, ReleaseV1,
    ResourcesWrittenV1, RevisionV1, StatusV1, TarballV1, TokenHolderV1, TokenV1, UserV1,
};
use crate::error::{Error, Result};
use crate::fhir::{PublicationStatus, Release};
use crate::package::{Digests, PackageId, PackageJson};
use crate::store::accounts::{AccessToken, AccountChange, TokenHolder, User};
use crate::store::provenance::{Provenance, Relay};
use crate::store::record::{Change, RecordAuthor, Tarball};
use crate::store::resources::{
    ArtifactSummary, BlobRange, ResourceKey, ResourcesWritten, Revision,
};

impl TryFrom<ChangeV1> for Change {
    type Error = Error;

    fn try_from(stored: ChangeV1) -> Result<Self> {
        Ok(match stored {
            ChangeV1::Published { tarball, tags } => Self::Published {
                tarball: live_tarball(*tarball)?,
                tags: parse_all(&tags)?,
            },
            ChangeV1::Cached {
                tarball,
                provenance,
            } => Self::Cached {
                tarball: live_tarball(*tarball)?,
                provenance: provenance.into(),
            },
            ChangeV1::Pinned(id) => Self::Pinned(live_id(&id)?),
            ChangeV1::Evicted(id) => Self::Evicted(live_id(&id)?),
            ChangeV1::Purged(id) => Self::Purged(live_id(&id)?),
            ChangeV1::Unpublished {
                name,
                versions,
                inventory,
            } => Self::Unpublished {
                name: name.parse()?,
                versions: parse_all(&versions)?,
                inventory: inventory.map(Into::into),
            },
            ChangeV1::Retracted { id, inventory } => Self::Retracted {
                id: live_id(&id)?,
                inventory: inventory.map(Into::into),
            },
            ChangeV1::Tagged { name, tag, version } => Self::Tagged {
                name: name.parse()?,
                tag: tag.parse()?,
                version: version.as_deref().map(str::parse).transpose()?,
            },
            ChangeV1::Deprecated { name, messages } => {
                let mut by_version = BTreeMap::new();
                for (version, message) in messages.0 {
                    by_version.insert(version.parse()?, message);
                }
                Self::Deprecated {
                    name: name.parse()?,
                    messages: by_version,
                }
            }
            ChangeV1::OwnersSet { name, owners } => Self::OwnersSet {
                name: name.parse()?,
                owners,
            },
            ChangeV1::Account(change) => Self::Account(live_account_change(change)?),
            ChangeV1::ResourcesWritten(written) => Self::ResourcesWritten(Arc::new(written.into())),
        })
    }
}

fn parse_all<T: FromStr<Err = Error>, C: FromIterator<T>>(texts: &[String]) -> Result<C> {
    texts.iter().map(|text| text.parse()).collect()
}

fn live_id(stored: &PackageIdV1) -> Result<PackageId> {
    Ok(PackageId {
        name: stored.name.parse()?,
        version: stored.version.parse()?,
    })
}

fn live_tarball(stored: TarballV1) -> Result<Arc<Tarball>> {
    let id = live_id(&stored.manifest.id)?;
    Ok(Arc::new(Tarball {
        manifest: PackageJson::new(id, stored.manifest.members),
        digests: live_digests(stored.digests),
        resources: stored.resources,
        examples: stored.examples,
    }))
}

fn live_digests(stored: DigestsV1) -> Digests {
    Digests {
        sha256: stored.sha256.into(),
        sha1: stored.sha1,
        sha512: stored.sha512,
        size: stored.size,
    }
}

fn live_account_change(stored: AccountChangeV1) -> Result<AccountChange> {
    Ok(match stored {
        AccountChangeV1::UserAdded(user) => AccountChange::UserAdded(live_user(user)?),
        AccountChangeV1::UserChanged(user) => AccountChange::UserChanged(live_user(user)?),
        AccountChangeV1::UserRemoved(name) => AccountChange::UserRemoved(name.parse()?),
        AccountChangeV1::TokenIssued(token) => AccountChange::TokenIssued(live_token(token)?),
        AccountChangeV1::TokenChanged(token) => AccountChange::TokenChanged(live_token(token)?),
        AccountChangeV1::TokenRevoked(token) => AccountChange::TokenRevoked(live_token(token)?),
    })
}

fn live_user(stored: UserV1) -> Result<Arc<User>> {
    Ok(Arc::new(User {
        name: stored.name.parse()?,
        email: stored.email,
        teams: parse_all(&stored.teams)?,
        admin: stored.admin,
        password: stored.password.map(Into::into),
        created: stored.created,
    }))
}

fn live_token(stored: TokenV1) -> Result<Arc<AccessToken>> {
    let holder = match stored.holder {
        TokenHolderV1::User(name) => TokenHolder::User(name.parse()?),
        TokenHolderV1::Job(subject) => TokenHolder::Job(subject),
        TokenHolderV1::Federated { name, teams } => TokenHolder::Federated {
            name,
            teams: parse_all(&teams)?,
        },
        TokenHolderV1::Admin(hash) => TokenHolder::Admin(hash.into()),
    };
    Ok(Arc::new(AccessToken {
        hash: stored.hash.into(),
        hint: stored.hint,
        holder,
        label: stored.label,
        read_only: stored.read_only,
        patterns: parse_all(&stored.patterns)?,
        created: stored.created,
        expires: stored.expires,
        is_session: stored.is_session,
    }))
}

impl From<AuthorV1> for RecordAuthor {
    fn from(stored: AuthorV1) -> Self {
        Self {
            user: stored.user,
            token: stored.token,
            address: stored.address.map(Into::into),
        }
    }
}

impl From<ProvenanceV1> for Provenance {
    fn from(stored: ProvenanceV1) -> Self {
        Self {
            uplink: stored.uplink,
            released: stored.released,
            pinned: stored.pinned,
            repacked: stored.repacked,
            relay: stored.relay.map(Into::into),
        }
    }
}

impl From<RelayV1> for Relay {
    fn from(stored: RelayV1) -> Self {
        Self {
            feed: stored.feed,
            via: stored.via,
        }
    }
}

impl From<ResourcesWrittenV1> for ResourcesWritten {
    fn from(stored: ResourcesWrittenV1) -> Self {
        Self {
            blob: stored.blob.into(),
            time: stored.time,
            revisions: stored.revisions.into_iter().map(Into::into).collect(),
            relay: stored.relay.map(Into::into),
        }
    }
}

impl From<RevisionV1> for Revision {
    fn from(stored: RevisionV1) -> Self {
        Self {
            key: ResourceKey {
                release: stored.key.release.into(),
                resource_type: stored.key.resource_type,
                id: stored.key.id,
            },
            number: stored.number,
            range: stored.range.map(|range| BlobRange {
                start: range.start,
                length: range.length,
            }),
            url: stored.url,
            version: stored.version,
            summary: stored.summary.map(|summary| ArtifactSummary {
                status: summary.status.into(),
                title: summary.title,
            }),
        }
    }
}

impl From<ReleaseV1> for Release {
    fn from(stored: ReleaseV1) -> Self {
        match stored {
            ReleaseV1::R3 => Self::R3,
            ReleaseV1::R4 => Self::R4,
            ReleaseV1::R4B => Self::R4B,
            ReleaseV1::R5 => Self::R5,
        }
    }
}

impl From<StatusV1> for PublicationStatus {
    fn from(stored: StatusV1) -> Self {
        match stored {
            StatusV1::Draft => Self::Draft,
            StatusV1::Active => Self::Active,
            StatusV1::Retired => Self::Retired,
        }
    }
}
