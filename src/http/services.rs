//! What all requests share: the services that handlers call, and the settings of the HTTP edge.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use crate::access::Access;
use crate::browse::Browse;
use crate::config::BaseUrl;
use crate::maintenance::Maintenance;
use crate::operations::Operations;
use crate::registry::Registry;
use crate::repository::Repository;
use crate::syndication::Syndication;
use crate::task::Queue;
use crate::terminology::Terminology;

/// Everything that a handler can reach. A server has one.
pub struct Services {
    pub access: Arc<Access>,
    pub registry: Arc<Registry>,
    pub repository: Arc<Repository>,
    pub terminology: Arc<Terminology>,
    pub operations: Arc<Operations>,
    pub syndication: Arc<Syndication>,
    pub browse: Arc<Browse>,
    pub maintenance: Arc<Maintenance>,
    /// Limits how many requests that can take seconds of a core run at once.
    pub costly_queue: Queue,
    /// Limits how many large request bodies are held in memory at once.
    pub large_body_queue: Queue,
    /// How long a client may stall while it sends a body.
    pub client_timeout: Duration,
    /// The origins whose scripts may call the FHIR bases. `*` stands for all.
    pub cors_origins: Vec<String>,
    /// The folder for temporary files, in which long responses are gathered.
    pub scratch_folder: PathBuf,
    /// When the server started, which is the date of its CapabilityStatements.
    pub started: Timestamp,
    /// The address that clients use, if the operator has set one.
    pub public_url: Option<BaseUrl>,
}

impl Services {
    /// The path of the public URL, such as `/registry`. It is empty if there is none.
    pub(super) fn path_prefix(&self) -> &str {
        self.public_url.as_ref().map_or("", |url| url.path())
    }
}
