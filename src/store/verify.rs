//! Holds the blobs, and all that is derived, against the journal. Writes go on meanwhile.

use std::collections::{HashMap, HashSet};

use super::holdings::{Holdings, Purpose};
use super::{BlockingStore, Catalog, Change, Progress, is_passing};
use crate::error::{Error, Kind, Result};
use crate::package::Sha256;

const MAX_NAMED: usize = 10;

pub struct Finding {
    pub part: Part,
    pub fault: Error,
}

pub enum Part {
    Blob(Sha256, Purpose),
    Pack(Sha256, Purpose),
    Catalog,
    Index,
}

/// What [`BlockingStore::verify`] found.
pub struct Verification {
    pub blobs_checked: usize,
    pub findings: Vec<Finding>,
}

impl BlockingStore {
    /// Gives the number of blobs that were checked, and what is wrong: blobs first, since the rest is repaired from
    /// them. A damaged journal is an error. This blocks.
    pub fn verify(&self, progress: Progress<'_>) -> Result<Verification> {
        let indexed = self.indexer.searchable();
        let (mut holdings, counts) = (
            Holdings::at(&self.journal, indexed)?,
            super::without_panic(|| self.index.counts()),
        );
        let index = counts.and_then(|counts| {
            self.indexer
                .check()
                .and_then(|()| self.check_counts(&holdings, counts))
        });
        holdings.advance(&self.journal, self.catalog.position())?;

        let (blobs, mut findings) = (holdings.listed(), Vec::new());
        for (done, (name, purpose)) in (0..).zip(&blobs) {
            progress(done, blobs.len() as u64)?;
            match (self.blobs.inspect(*name), purpose) {
                (Err(error), _) if is_passing(&error) || error.kind() == Kind::StorageFull => {
                    return Err(error);
                }
                (Ok(_), _) | (_, Purpose::Address) => {}
                (Err(fault), _) => findings.push(Finding {
                    part: Part::Blob(*name, purpose.clone()),
                    fault,
                }),
            }
            if let Purpose::Tarball { resources, .. } = purpose
                && let Err(error) = self.packs.check(*name, *resources)
                // A node makes the pack of another node's tarball when it indexes it.
                && !(self.is_shared() && error.kind() == std::io::ErrorKind::NotFound)
            {
                findings.push(Finding {
                    part: Part::Pack(*name, purpose.clone()),
                    fault: error.into(),
                });
            }
        }
        // What was removed meanwhile is rightly missing, even if it has come back since.
        self.catch_up_to(self.journal.last_position()?)?;
        for record in self.records_after(holdings.position) {
            holdings.apply(&record?);
            findings.retain(|Finding { part, .. }| matches!(part, Part::Blob(name, _) | Part::Pack(name, _) if holdings.needs(*name)));
        }
        findings.sort_by_key(|finding| matches!(finding.part, Part::Pack(..)));

        let sum = {
            let _applying = self.applying.lock();
            self.catalog.checked_sum()
        };
        let catalog = sum.and_then(|sum| Catalog::check_against(&self.folder, &self.journal, sum));
        for (part, outcome) in [(Part::Catalog, catalog), (Part::Index, index)] {
            match outcome {
                Err(error) if is_passing(&error) || error.kind() == Kind::StorageFull => {
                    return Err(error);
                }
                outcome => findings.extend(outcome.err().map(|fault| Finding { part, fault })),
            }
        }
        Ok(Verification {
            blobs_checked: blobs.len(),
            findings,
        })
    }

    /// `counts` were taken at the holdings' position or later, so what has changed since then is left out.
    fn check_counts(&self, holdings: &Holdings, mut counts: HashMap<String, usize>) -> Result<()> {
        let mut changed = HashSet::new();
        for record in self.records_after(holdings.position) {
            let change = record?.change;
            changed.extend(change.reindexed().iter().map(|id| id.key()));
            changed.extend(matches!(change, Change::ResourcesWritten(_)).then(String::new));
        }
        let versions = holdings.blobs.values().filter_map(|purpose| match purpose {
            Purpose::Tarball { id, resources } => Some((id.key(), id.to_string(), *resources)),
            _ => None,
        });
        let written = (
            String::new(),
            "the resources written over FHIR".to_owned(),
            holdings.written.len(),
        );
        let mut wrong = Vec::new();
        for (key, name, expected) in versions.chain([written]) {
            if counts.remove(&key).unwrap_or_default() != expected && !changed.contains(&key) {
                wrong.push(name);
            }
        }
        wrong.extend(counts.into_keys().filter(|key| !changed.contains(key)));
        wrong.sort();
        let more = if wrong.len() > MAX_NAMED {
            " and more"
        } else {
            ""
        };
        wrong.truncate(MAX_NAMED);
        if wrong.is_empty() {
            Ok(())
        } else {
            Err(Error::internal(format!(
                "it differs from the journal for {}{more}",
                wrong.join(", ")
            )))
        }
    }

    /// Rebuilds what is derived, or mends a shared blob from this node's copy. This blocks.
    pub fn repair(&self, Finding { part, fault }: &Finding) -> Result<()> {
        match part {
            Part::Blob(name, _) => self
                .blobs
                .mend_from_copy(*name)?
                .then_some(())
                .ok_or_else(|| fault.clone()),
            Part::Pack(tarball, _) => self.packs.rebuild(*tarball),
            Part::Catalog => self.renew_catalog(fault),
            Part::Index => self.indexer.rebuild(fault.clone()),
        }
    }
}
