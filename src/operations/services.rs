//! The settings and services that all operations share.

use std::path::PathBuf;
use std::sync::Arc;

use tokio::runtime::Handle;

use super::library_cache::ParsedLibraryCache;
use crate::config::Limits;
use crate::repository::Repository;
use crate::terminology::Terminology;
use crate::uplink::EndpointClient;

/// Everything that an operation uses and that outlives a request.
pub struct OperationServices {
    pub limits: Limits,
    /// Whether `$release` refuses an artifact that has not been approved.
    pub requires_approval: bool,
    pub repository: Arc<Repository>,
    pub terminology: Arc<Terminology>,
    pub endpoint_client: EndpointClient,
    pub libraries: ParsedLibraryCache,
    /// The folder for temporary files.
    pub staging_folder: PathBuf,
    pub runtime: Handle,
}
