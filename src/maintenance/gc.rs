//! `gc`: frees the blobs and packs that nothing refers to.

use super::job::{self, JobEvents};
use super::service::Maintenance;
use crate::access::Caller;
use crate::error::Result;
use crate::store::{Garbage, GcMode};

impl Maintenance {
    /// Starts to collect garbage.
    pub fn start_gc(&self, caller: &Caller, mode: GcMode) -> Result<JobEvents<Garbage>> {
        self.access.check_admin_write(caller)?;
        self.store.check_reachable()?;

        let store = self.store.clone();
        Ok(job::start(&self.runtime, move |may_block, progress| {
            let garbage = store.blocking(may_block).collect_garbage(mode, progress)?;
            if matches!(mode, GcMode::Delete) {
                tracing::info!(
                    "gc freed {} blobs and {} packs",
                    garbage.blobs.len(),
                    garbage.packs
                );
            }
            Ok(garbage)
        }))
    }
}
