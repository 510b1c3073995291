//! Which blobs are needed, and what for. `gc`, `verify` and backups rely on this, so it is replayed
//! from the journal and trusts nothing that is derived.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use super::accounts::AccountChange;
use super::journal::Journal;
use super::record::{Change, Record, Tarball};
use super::resources::{ResourceKey, ResourcesWritten};
use crate::config::UserName;
use crate::error::Result;
use crate::package::{PackageId, PackageName, Sha256};

/// What a blob is needed for.
#[derive(Clone)]
pub enum BlobPurpose {
    Tarball {
        id: PackageId,
        /// How many resources it holds, counting the examples.
        resources: usize,
    },
    /// The resources of one FHIR write, named by the first of them.
    Resources(String),
    /// The hash of a user's password.
    Password(UserName),
    /// The list of the artifacts that were unpublished with the named package.
    Inventory(String),
    /// A caller's address. An operator may erase it, so its absence is no damage.
    Address,
}

/// The blobs that are needed at one position of the journal.
#[derive(Default)]
pub(super) struct NeededBlobs {
    pub position: u64,
    pub purposes: HashMap<Sha256, BlobPurpose>,
    /// The resources that were written over FHIR and have not been deleted.
    pub written_resources: HashSet<ResourceKey>,
    tarballs: HashMap<PackageId, Sha256>,
    passwords: HashMap<UserName, Sha256>,
}

impl NeededBlobs {
    /// Replays the journal from its start up to `position`.
    pub fn at(journal: &Arc<dyn Journal>, position: u64) -> Result<Self> {
        let mut needed = Self::default();
        needed.advance_to(journal, position)?;
        Ok(needed)
    }

    /// Replays the records after the present position, up to `position`.
    pub fn advance_to(&mut self, journal: &Arc<dyn Journal>, position: u64) -> Result<()> {
        for record in journal.records(self.position + 1..=position) {
            self.apply(&record?);
        }
        Ok(())
    }

    pub fn contains(&self, blob: Sha256) -> bool {
        self.purposes.contains_key(&blob)
    }

    /// Each blob with its purpose, in the order of their names.
    pub fn sorted(&self) -> Vec<(Sha256, BlobPurpose)> {
        let mut blobs: Vec<_> = self.purposes.clone().into_iter().collect();
        blobs.sort_unstable_by_key(|(name, _)| *name);
        blobs
    }

    pub fn apply(&mut self, record: &Record) {
        self.position = record.position;
        if let Some(address) = record.author.address {
            self.purposes.insert(address, BlobPurpose::Address);
        }

        // A version that is removed, or stored anew, no longer needs the tarball that it had.
        for id in record.change.reindexed_versions() {
            if let Some(earlier) = self.tarballs.remove(&id) {
                self.purposes.remove(&earlier);
            }
        }

        match &record.change {
            Change::Published { tarball, .. } | Change::Cached { tarball, .. } => {
                self.add_tarball(tarball);
            }
            Change::Unpublished {
                name, inventory, ..
            } => self.add_inventory(name, *inventory),
            Change::Retracted { id, inventory } => self.add_inventory(&id.name, *inventory),
            Change::ResourcesWritten(written) => self.add_resources(written),
            Change::Account(AccountChange::UserAdded(user) | AccountChange::UserChanged(user)) => {
                self.set_password(&user.name, user.password);
            }
            Change::Account(AccountChange::UserRemoved(name)) => self.set_password(name, None),
            // These are named one by one, so that a new kind of record cannot be overlooked here
            // and have its blob collected.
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

    fn add_tarball(&mut self, tarball: &Tarball) {
        let blob = tarball.digests.sha256;
        let purpose = BlobPurpose::Tarball {
            id: tarball.id().clone(),
            resources: tarball.resources + tarball.examples,
        };
        self.tarballs.insert(tarball.id().clone(), blob);
        self.purposes.insert(blob, purpose);
    }

    fn add_inventory(&mut self, name: &PackageName, inventory: Option<Sha256>) {
        if let Some(blob) = inventory {
            let purpose = BlobPurpose::Inventory(name.to_string());
            self.purposes.insert(blob, purpose);
        }
    }

    fn add_resources(&mut self, written: &ResourcesWritten) {
        let first = match written.revisions.first() {
            Some(revision) => revision.key.to_string(),
            None => String::new(),
        };
        self.purposes
            .insert(written.blob, BlobPurpose::Resources(first));

        for revision in &written.revisions {
            if revision.range.is_some() {
                self.written_resources.insert(revision.key.clone());
            } else {
                self.written_resources.remove(&revision.key);
            }
        }
    }

    fn set_password(&mut self, user: &UserName, password: Option<Sha256>) {
        if let Some(earlier) = self.passwords.remove(user) {
            self.purposes.remove(&earlier);
        }
        if let Some(blob) = password {
            self.passwords.insert(user.clone(), blob);
            self.purposes
                .insert(blob, BlobPurpose::Password(user.clone()));
        }
    }
}

impl fmt::Display for BlobPurpose {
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
