//! `verify`: checks the blobs and all that is derived from them, and can repair what is damaged.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::job::{self, JobEvents};
use super::service::Maintenance;
use crate::access::Caller;
use crate::error::Result;
use crate::package::{PackageId, Sha256};
use crate::store::{Finding, Part, Purpose};
use crate::task::MayBlock;

/// What `verify` does about the damage that it finds.
#[derive(Clone, Copy, PartialEq)]
pub enum VerifyMode {
    CheckOnly,
    Repair,
}

// RENAME: VerifyReport
/// The result of `verify`.
#[derive(Serialize, Deserialize)]
pub struct Verdict {
    /// The number of blobs that were checked.
    pub blobs: usize,
    pub problems: Vec<Problem>,
}

// RENAME: VerifyProblem
/// One damaged part of the store.
#[derive(Serialize, Deserialize)]
pub struct Problem {
    /// What is damaged, in words.
    pub subject: String,
    /// The version whose tarball or pack is damaged.
    pub package: Option<PackageId>,
    /// The damaged blob, if the damage is not in something derived.
    pub blob: Option<Sha256>,
    // RENAME: error
    /// What is wrong with it, and why a repair failed.
    #[serde(rename = "fault")]
    pub fault: String,
    pub repaired: bool,
}

impl Maintenance {
    /// Starts to verify the store. Only an administrator may have it repaired.
    pub fn start_verify(
        self: &Arc<Self>,
        caller: &Caller,
        mode: VerifyMode,
    ) -> Result<JobEvents<Verdict>> {
        match mode {
            VerifyMode::CheckOnly => self.access.check_overseer(caller)?,
            VerifyMode::Repair => self.access.check_admin(caller)?,
        }
        self.store.check_reachable()?;

        let service = self.clone();
        Ok(job::start(&self.runtime, move |may_block, progress| {
            let verification = service.store.blocking(may_block).verify(progress)?;
            let mut problems = Vec::new();
            for finding in &verification.findings {
                problems.push(service.handle_finding(may_block, finding, mode));
            }
            Ok(Verdict {
                blobs: verification.blobs_checked,
                problems,
            })
        }))
    }

    /// Describes and logs a finding, after repairing it if the mode says so.
    fn handle_finding(&self, may_block: MayBlock, finding: &Finding, mode: VerifyMode) -> Problem {
        let mut problem = Problem::of(finding);

        if mode == VerifyMode::Repair {
            match self.repair(may_block, finding) {
                Ok(()) => problem.repaired = true,
                Err(error) if error.to_string() != problem.fault => {
                    problem.fault = format!("{}. The repair failed: {error}", problem.fault);
                }
                Err(_) => {}
            }
        }

        if problem.repaired {
            tracing::warn!("verify has repaired {}: {}", problem.subject, problem.fault);
        } else {
            tracing::warn!(
                "verify has found damage in {}: {}",
                problem.subject,
                problem.fault
            );
        }
        problem
    }

    /// Repairs from the store's own data or, for a tarball, from an uplink.
    fn repair(&self, may_block: MayBlock, finding: &Finding) -> Result<()> {
        let result = self.store.blocking(may_block).repair(finding);
        if result.is_err()
            && let Part::Blob(_, Purpose::Tarball { id, .. }) = &finding.part
        {
            return self.runtime.block_on(self.proxy.repair(id));
        }
        result
    }
}

impl Problem {
    fn of(finding: &Finding) -> Self {
        let subject = match &finding.part {
            Part::Blob(_, purpose) => purpose.to_string(),
            Part::Pack(_, purpose) => format!("the pack of {purpose}"),
            Part::Catalog => "the catalog".to_owned(),
            Part::Index => "the search index".to_owned(),
        };
        let package = match &finding.part {
            Part::Blob(_, Purpose::Tarball { id, .. })
            | Part::Pack(_, Purpose::Tarball { id, .. }) => Some(id.clone()),
            _ => None,
        };
        let blob = match &finding.part {
            Part::Blob(name, _) => Some(*name),
            _ => None,
        };
        Self {
            subject,
            package,
            blob,
            fault: finding.fault.to_string(),
            repaired: false,
        }
    }
}
