//! Which blobs are needed, and what for. It is replayed from the journal, and trusts nothing that is derived.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use super::journal::Journal;
use super::{AccountChange, Change, Record, ResourceKey};
use crate::config::UserName;
use crate::error::Result;
use crate::package::{PackageId, Sha256};

#[derive(Clone)]
pub enum Purpose {
    Tarball {
        id: PackageId,
        resources: usize,
    },
    /// With the first of them.
    Resources(String),
    Password(UserName),
    /// For the feed: the artifacts that went with a package.
    Inventory(String),
    /// An operator may erase it.
    Address,
}

#[derive(Default)]
pub(super) struct Holdings {
    pub position: u64,
    pub blobs: HashMap<Sha256, Purpose>,
    /// The resources that were written over FHIR and not deleted.
    pub written: HashSet<ResourceKey>,
    tarballs: HashMap<PackageId, Sha256>,
    passwords: HashMap<UserName, Sha256>,
}

impl Holdings {
    pub fn at(journal: &Arc<dyn Journal>, position: u64) -> Result<Self> {
        let mut holdings = Self::default();
        holdings.advance(journal, position).map(|()| holdings)
    }

    pub fn advance(&mut self, journal: &Arc<dyn Journal>, position: u64) -> Result<()> {
        journal
            .records(self.position + 1..=position)
            .try_for_each(|record| record.map(|record| self.apply(&record)))
    }

    pub fn needs(&self, blob: Sha256) -> bool {
        self.blobs.contains_key(&blob)
    }

    /// In the order of their names.
    pub fn listed(&self) -> Vec<(Sha256, Purpose)> {
        let mut listed = Vec::from_iter(self.blobs.clone());
        listed.sort_unstable_by_key(|(name, _)| *name);
        listed
    }

    pub fn apply(&mut self, record: &Record) {
        self.position = record.position;
        self.blobs.extend(
            record
                .author
                .address
                .map(|address| (address, Purpose::Address)),
        );
        for id in record.change.reindexed() {
            self.tarballs
                .remove(&id)
                .map(|earlier| self.blobs.remove(&earlier));
        }
        match &record.change {
            Change::Published { tarball, .. } | Change::Cached { tarball, .. } => {
                let (id, resources) = (tarball.id().clone(), tarball.resources + tarball.examples);
                self.tarballs.insert(id.clone(), tarball.digests.sha256);
                self.blobs
                    .insert(tarball.digests.sha256, Purpose::Tarball { id, resources });
            }
            Change::Unpublished {
                name, inventory, ..
            }
            | Change::Retracted {
                id: PackageId { name, .. },
                inventory,
            } => {
                self.blobs
                    .extend(inventory.map(|blob| (blob, Purpose::Inventory(name.to_string()))));
            }
            Change::ResourcesWritten(written) => {
                let first = written
                    .revisions
                    .first()
                    .map(|revision| revision.key.to_string());
                self.blobs
                    .insert(written.blob, Purpose::Resources(first.unwrap_or_default()));
                for revision in &written.revisions {
                    match revision.place {
                        Some(_) => self.written.insert(revision.key.clone()),
                        None => self.written.remove(&revision.key),
                    };
                }
            }
            Change::Account(AccountChange::UserAdded(user) | AccountChange::UserChanged(user)) => {
                self.set_password(&user.name, user.password)
            }
            Change::Account(AccountChange::UserRemoved(name)) => self.set_password(name, None),
            // Named one by one, so that a new kind of record cannot be passed over and its blob collected.
            Change::Account(
                AccountChange::TokenIssued(_)
                | AccountChange::TokenChanged(_)
                | AccountChange::TokenRevoked(_),
            )
            | Change::Pinned(_)
            | Change::Evicted(_)
            | Change::Purged(_)
            | Change::Tagged { .. }
            | Change::Deprecated { .. }
            | Change::OwnersSet { .. } => {}
        }
    }

    fn set_password(&mut self, user: &UserName, password: Option<Sha256>) {
        self.passwords
            .remove(user)
            .map(|earlier| self.blobs.remove(&earlier));
        self.passwords
            .extend(password.map(|blob| (user.clone(), blob)));
        self.blobs
            .extend(password.map(|blob| (blob, Purpose::Password(user.clone()))));
    }
}

impl fmt::Display for Purpose {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tarball { id, .. } => id.fmt(f),
            Self::Resources(first) => write!(f, "the resources that were written with {first}"),
            Self::Password(user) => write!(f, "the password of {user}"),
            Self::Inventory(name) => write!(f, "the feed's list of what went with {name}"),
            Self::Address => f.write_str("a caller's address"),
        }
    }
}
