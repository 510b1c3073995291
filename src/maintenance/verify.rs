//! `verify`: checks the blobs and all that is derived from them, and can repair what is damaged.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::job::{self, JobEvents};
use super::service::Maintenance;
use crate::access::Caller;
use crate::error::Result;
use crate::package::{PackageId, Sha256};
use crate::store::{BlobPurpose, StorageDamage, StoragePart};
use crate::task::MayBlock;

/// What `verify` does about the damage that it finds.
#[derive(Clone, Copy, PartialEq)]
pub enum VerifyMode {
    CheckOnly,
    Repair,
}

/// The result of `verify`.
#[derive(Serialize, Deserialize)]
pub struct VerifyReport {
    /// The number of blobs that were checked.
    pub blobs: usize,
    pub problems: Vec<VerifyProblem>,
}

/// One damaged part of the store.
#[derive(Serialize, Deserialize)]
pub struct VerifyProblem {
    /// What is damaged, in words.
    pub subject: String,
    /// The version whose tarball or pack is damaged.
    pub package: Option<PackageId>,
    /// The damaged blob, if the damage is not in something derived.
    pub blob: Option<Sha256>,
    /// What is wrong with it, and why a repair failed.
    #[serde(rename = "fault")]
    pub error: String,
    pub repaired: bool,
}

impl Maintenance {
    /// Starts to verify the store. This is for administrators, and a repair needs a token that may
    /// write.
    pub fn start_verify(
        self: &Arc<Self>,
        caller: &Caller,
        mode: VerifyMode,
    ) -> Result<JobEvents<VerifyReport>> {
        match mode {
            VerifyMode::CheckOnly => self.access.check_admin_read(caller)?,
            VerifyMode::Repair => self.access.check_admin_write(caller)?,
        }
        self.store.check_reachable()?;

        let service = self.clone();
        Ok(job::start(&self.runtime, move |may_block, progress| {
            let verification = service.store.blocking(may_block).verify(progress)?;
            let mut problems = Vec::new();
            for finding in &verification.findings {
                problems.push(service.handle_finding(may_block, finding, mode));
            }
            Ok(VerifyReport {
                blobs: verification.blobs_checked,
                problems,
            })
        }))
    }

    /// Describes and logs a finding, after repairing it if the mode says so.
    fn handle_finding(
        &self,
        may_block: MayBlock,
        finding: &StorageDamage,
        mode: VerifyMode,
    ) -> VerifyProblem {
        let mut problem = VerifyProblem::of(finding);

        if mode == VerifyMode::Repair {
            match self.repair(may_block, finding) {
                Ok(()) => problem.repaired = true,
                Err(error) if error.to_string() != problem.error => {
                    problem.error = format!("{}. The repair failed: {error}", problem.error);
                }
                Err(_) => {}
            }
        }

        if problem.repaired {
            tracing::warn!("verify has repaired {}: {}", problem.subject, problem.error);
        } else {
            tracing::warn!(
                "verify has found damage in {}: {}",
                problem.subject,
                problem.error
            );
        }
        problem
    }

    /// Repairs from the store's own data or, for a tarball, from an uplink.
    fn repair(&self, may_block: MayBlock, finding: &StorageDamage) -> Result<()> {
        let result = self.store.blocking(may_block).repair(finding);
        if result.is_err()
            && let StoragePart::Blob(_, BlobPurpose::Tarball { id, .. }) = &finding.part
        {
            return self.runtime.block_on(self.proxy.repair(id));
        }
        result
    }
}

impl VerifyProblem {
    fn of(finding: &StorageDamage) -> Self {
        let subject = match &finding.part {
            StoragePart::Blob(_, purpose) => purpose.to_string(),
            StoragePart::Pack(_, purpose) => format!("the pack of {purpose}"),
            StoragePart::Catalog => "the catalog".to_owned(),
            StoragePart::Index => "the search index".to_owned(),
        };
        let package = match &finding.part {
            StoragePart::Blob(_, BlobPurpose::Tarball { id, .. })
            | StoragePart::Pack(_, BlobPurpose::Tarball { id, .. }) => Some(id.clone()),
            _ => None,
        };
        let blob = match &finding.part {
            StoragePart::Blob(name, _) => Some(*name),
            _ => None,
        };
        Self {
            subject,
            package,
            blob,
            error: finding.error.to_string(),
            repaired: false,
        }
    }
}
