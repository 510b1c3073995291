//! The old forms of the methods of `Maintenance`. Delete this file when none is used.
#![allow(dead_code, clippy::fn_params_excessive_bools)]

use std::sync::Arc;

use super::job::JobEvents;
use super::{Maintenance, Verdict, VerifyMode};
use crate::access::{Access, Caller};
use crate::error::Result;
use crate::registry::Registry;
use crate::store::{Garbage, GcMode, Store};

impl Maintenance {
    #[deprecated(note = "use `Maintenance::with_parts(store, access, &registry)`")]
    pub fn new(store: Arc<Store>, access: Arc<Access>, registry: Arc<Registry>) -> Self {
        Self::with_parts(store, access, &registry)
    }

    #[deprecated(note = "use `start_verify(caller, VerifyMode::Repair or VerifyMode::CheckOnly)`")]
    pub fn verify(self: &Arc<Self>, caller: &Caller, repair: bool) -> Result<JobEvents<Verdict>> {
        let mode = if repair {
            VerifyMode::Repair
        } else {
            VerifyMode::CheckOnly
        };
        self.start_verify(caller, mode)
    }

    #[deprecated(note = "use `start_gc(caller, GcMode::DryRun or GcMode::Delete)`")]
    pub fn collect_garbage(&self, caller: &Caller, dry_run: bool) -> Result<JobEvents<Garbage>> {
        let mode = if dry_run {
            GcMode::DryRun
        } else {
            GcMode::Delete
        };
        self.start_gc(caller, mode)
    }
}
