//! One session, with the limits and errors that are the same in memory and in the database.

use std::sync::Arc;
use std::time::Duration;

use crate::access::Caller;
use crate::error::{Error, ErrorKind};
use crate::terminology::resources::InlineResources;

/// A session expires when it has not been used for this long.
pub const MAX_IDLE_TIME: Duration = Duration::from_secs(30 * 60);
/// Beyond this, the sessions that were used longest ago are ended.
pub const MAX_BYTES_OF_ALL_SESSIONS: u64 = 512 * 1024 * 1024;
/// A resource weighs three times its JSON in memory, so this allows 64 MB of JSON.
pub const MAX_BYTES_PER_SESSION: usize = 192 * 1024 * 1024;

/// What a session is found by. It has the owner in it, so that an id is no use to another caller.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct SessionKey {
    pub cache_id: String,
    /// The name of the caller who started the session, or `None` for an anonymous one.
    pub owner: Option<String>,
}

/// One node's copy of a session.
#[derive(Clone)]
pub struct TerminologySession {
    pub resources: Arc<InlineResources>,
    pub mode: SessionMode,
    /// How many of the session's parts in the database are among `resources`.
    pub loaded_parts: usize,
}

/// Whether a session keeps the resources of the requests that use it.
#[derive(Clone, Copy, PartialEq)]
pub enum SessionMode {
    /// It has only the resources that it was started with.
    Sealed,
    /// Every request adds its inline resources to it.
    Open,
}

impl SessionKey {
    pub fn new(cache_id: &str, caller: &Caller) -> Self {
        Self {
            cache_id: cache_id.to_owned(),
            owner: caller.name().ok(),
        }
    }
}

impl TerminologySession {
    pub fn empty(mode: SessionMode) -> Self {
        Self {
            resources: Arc::default(),
            mode,
            loaded_parts: 0,
        }
    }
}

pub fn unknown_session() -> Error {
    Error::not_found(
        "the cache id in X-Cache-Id is unknown, or has expired; \
         get another from $cache-control?mode=start",
    )
}

pub fn session_too_large() -> Error {
    Error::new(
        ErrorKind::TooLarge,
        "a cache id holds at most 64 MB of resources; publish the large ones, or start another",
    )
}
