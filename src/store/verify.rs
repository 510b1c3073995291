//! Checks the blobs, and all that is derived, against the journal, and repairs what it can. Writes
//! go on meanwhile.

use std::collections::{HashMap, HashSet};
use std::io;

use super::failure::{catch_panic, prevents_checking};
use super::handle::BlockingStore;
use super::needed_blobs::{BlobPurpose, NeededBlobs};
use super::progress::ProgressCallback;
use super::record::Change;
use crate::error::{Error, Result};
use crate::package::Sha256;

/// A message about the index names at most this many package versions.
const MAX_NAMED_VERSIONS: usize = 10;
/// The index counts written resources under this key, and all others under their version's.
const WRITTEN_RESOURCES_KEY: &str = "";

/// What [`BlockingStore::verify`] found.
pub struct Verification {
    pub blobs_checked: usize,
    /// Damaged blobs come first, since everything else is repaired from the blobs.
    pub findings: Vec<StorageDamage>,
}

/// One part of the store that is missing or wrong.
pub struct StorageDamage {
    pub part: StoragePart,
    pub error: Error,
}

/// A part of the store that can be damaged.
pub enum StoragePart {
    Blob(Sha256, BlobPurpose),
    /// The pack of the tarball in this blob.
    Pack(Sha256, BlobPurpose),
    Catalog,
    Index,
}

impl BlockingStore {
    /// Checks everything. A journal that cannot be read is an error, and not a finding.
    pub fn verify(&self, progress: ProgressCallback<'_>) -> Result<Verification> {
        let mut needed = NeededBlobs::at(&self.journal, self.indexer.searchable_position())?;
        let index_outcome = self.check_index(&needed);
        needed.advance_to(&self.journal, self.position())?;

        let blobs = needed.sorted();
        let mut findings = Vec::new();
        for (done, (name, purpose)) in (0..).zip(&blobs) {
            progress(done, blobs.len() as u64)?;
            if let Some(finding) = self.check_blob(*name, purpose)? {
                findings.push(finding);
            }
            if let Some(finding) = self.check_pack(*name, purpose) {
                findings.push(finding);
            }
        }
        self.drop_findings_of_removed_blobs(&mut needed, &mut findings)?;
        findings.sort_by_key(|finding| matches!(finding.part, StoragePart::Pack(..)));

        let catalog_outcome = self.check_catalog();
        for (part, outcome) in [
            (StoragePart::Catalog, catalog_outcome),
            (StoragePart::Index, index_outcome),
        ] {
            match outcome {
                Ok(()) => {}
                Err(error) if prevents_checking(&error) => return Err(error),
                Err(error) => findings.push(StorageDamage { part, error }),
            }
        }

        Ok(Verification {
            blobs_checked: blobs.len(),
            findings,
        })
    }

    /// Rebuilds a derived part, or replaces a shared blob with this node's copy. If there is no
    /// good copy, it fails with the finding's own error.
    pub fn repair(&self, finding: &StorageDamage) -> Result<()> {
        match &finding.part {
            StoragePart::Blob(name, _) => {
                if self.blobs.repair_from_copy(*name)? {
                    Ok(())
                } else {
                    Err(finding.error.clone())
                }
            }
            StoragePart::Pack(tarball, _) => self.packs.rebuild(*tarball),
            StoragePart::Catalog => self.rebuild_catalog(&finding.error),
            StoragePart::Index => self.indexer.rebuild(finding.error.clone()),
        }
    }

    fn check_blob(&self, name: Sha256, purpose: &BlobPurpose) -> Result<Option<StorageDamage>> {
        match self.blobs.open_uncached(name) {
            Ok(_) => Ok(None),
            Err(error) if prevents_checking(&error) => Err(error),
            Err(_) if matches!(purpose, BlobPurpose::Address) => Ok(None),
            Err(error) => Ok(Some(StorageDamage {
                part: StoragePart::Blob(name, purpose.clone()),
                error,
            })),
        }
    }

    fn check_pack(&self, name: Sha256, purpose: &BlobPurpose) -> Option<StorageDamage> {
        let BlobPurpose::Tarball { resources, .. } = purpose else {
            return None;
        };
        match self.packs.verify(name, *resources) {
            Ok(()) => None,
            // A node has no pack of another node's tarball until it indexes that tarball.
            Err(error) if self.is_shared() && error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => Some(StorageDamage {
                part: StoragePart::Pack(name, purpose.clone()),
                error: error.into(),
            }),
        }
    }

    /// A blob that was removed during the check is rightly missing, even if it has come back since.
    /// So the findings are sifted after each new record, and not only after the last.
    fn drop_findings_of_removed_blobs(
        &self,
        needed: &mut NeededBlobs,
        findings: &mut Vec<StorageDamage>,
    ) -> Result<()> {
        self.catch_up_to(self.journal.last_position()?)?;
        for record in self.records_after(needed.position) {
            needed.apply(&record?);
            findings.retain(|finding| match &finding.part {
                StoragePart::Blob(name, _) | StoragePart::Pack(name, _) => needed.contains(*name),
                StoragePart::Catalog | StoragePart::Index => true,
            });
        }
        Ok(())
    }

    fn check_catalog(&self) -> Result<()> {
        let applying = self.apply_lock.lock();
        let checksum = self.catalog.verified_checksum()?;
        drop(applying);
        checksum.compare_with_replay(&self.folder, &self.journal)
    }

    /// Checks the index's files, and that it has as many resources of each version as it should.
    /// `needed` is at a position that the index has reached.
    fn check_index(&self, needed: &NeededBlobs) -> Result<()> {
        let counts = catch_panic(|| self.index.resource_counts())?;
        self.indexer.verify_files()?;

        let changed = self.holders_changed_after(needed.position)?;
        let mut wrong = miscounted(needed, counts, &changed);
        if wrong.is_empty() {
            return Ok(());
        }

        wrong.sort();
        let more = if wrong.len() > MAX_NAMED_VERSIONS {
            " and more"
        } else {
            ""
        };
        wrong.truncate(MAX_NAMED_VERSIONS);
        Err(Error::internal(format!(
            "it differs from the journal for {}{more}",
            wrong.join(", ")
        )))
    }

    /// The keys of the index's counts that the records after `position` may have changed.
    fn holders_changed_after(&self, position: u64) -> Result<HashSet<String>> {
        let mut changed = HashSet::new();
        for record in self.records_after(position) {
            let change = record?.change;
            for id in change.reindexed_versions() {
                changed.insert(id.key());
            }
            if matches!(change, Change::ResourcesWritten(_)) {
                changed.insert(WRITTEN_RESOURCES_KEY.to_owned());
            }
        }
        Ok(changed)
    }
}

/// Names the holders of which the index has another number of resources than the journal implies.
/// Those in `changed` are left out, since they may have been counted before or after their change.
fn miscounted(
    needed: &NeededBlobs,
    mut counts: HashMap<String, usize>,
    changed: &HashSet<String>,
) -> Vec<String> {
    let mut wrong = Vec::new();
    let mut compare = |key: &str, name: String, expected: usize| {
        let counted = counts.remove(key).unwrap_or_default();
        if counted != expected && !changed.contains(key) {
            wrong.push(name);
        }
    };

    for purpose in needed.purposes.values() {
        if let BlobPurpose::Tarball { id, resources } = purpose {
            compare(&id.key(), id.to_string(), *resources);
        }
    }
    compare(
        WRITTEN_RESOURCES_KEY,
        "the resources written over FHIR".to_owned(),
        needed.written_resources.len(),
    );

    // The remaining counts are of versions that should not be in the index at all.
    wrong.extend(counts.into_keys().filter(|key| !changed.contains(key)));
    wrong
}
