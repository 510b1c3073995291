//! Where something that was not published here came from.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Where a cached copy of a package version came from.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Provenance {
    /// The name of the uplink. It is `None` for an import, and for a copy from a feed.
    pub uplink: Option<String>,
    /// When the version came out, according to its source.
    pub released: Option<Timestamp>,
    /// Whether the copy is never to be evicted.
    pub pinned: bool,
    /// Whether it was packed again from loose files, so that these are not the publisher's bytes.
    pub repacked: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub relay: Option<Relay>,
}

/// The feeds through which a package or an artifact came here.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Relay {
    /// The name, in the settings, of the feed that brought it. No other feed may change it.
    pub feed: String,
    /// The ids of all the feeds that it has been in.
    pub via: Vec<String>,
}
