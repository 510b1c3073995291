//! The maintenance service. Each of its jobs is in a file of its own beside this one.

use std::sync::Arc;

use tokio::runtime::Handle;

use super::disk_usage::DiskUsageCache;
use crate::access::Access;
use crate::error::Result;
use crate::registry::{CurrentUplinks, Registry, TarballProxy, UploadReceiver};
use crate::store::Store;

/// Runs an operator's jobs on the store of a running server.
pub struct Maintenance {
    pub(super) store: Arc<Store>,
    pub(super) access: Arc<Access>,
    pub(super) proxy: Arc<TarballProxy>,
    pub(super) uploads: Arc<UploadReceiver>,
    pub(super) uplinks: Arc<CurrentUplinks>,
    pub(super) disk_usage: DiskUsageCache,
    /// Jobs are long, so they run here and not on an HTTP worker.
    pub(super) runtime: Handle,
}

impl Maintenance {
    /// Builds the service on the current runtime.
    pub fn new(store: Arc<Store>, access: Arc<Access>, registry: &Registry) -> Self {
        Self {
            store,
            access,
            proxy: registry.proxy.clone(),
            uploads: registry.uploads.clone(),
            uplinks: registry.uplinks.clone(),
            disk_usage: DiskUsageCache::new(),
            runtime: Handle::current(),
        }
    }

    /// Whether this node should be sent requests. It should not while its index is being rebuilt.
    pub fn is_ready(&self) -> bool {
        self.store.is_ready()
    }

    /// Fails once this node has met a journal record from a newer release.
    pub fn check_not_halted(&self) -> Result<()> {
        self.store.check_not_halted()
    }
}
