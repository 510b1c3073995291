//! Reads what a stored version of a package contains, which several pages need.

use crate::error::Result;
use crate::store::{BlockingStore, PackEntry, PackLocation, StoredVersion};

/// The table of a version's resources. A version that was evicted has none.
pub fn pack_entries(store: &BlockingStore, stored: &StoredVersion) -> Result<Vec<PackEntry>> {
    if !stored.is_held() {
        return Ok(Vec::new());
    }
    store.pack_table(&pack_of(stored))
}

pub fn pack_of(stored: &StoredVersion) -> PackLocation {
    PackLocation::Stored(stored.tarball.digests.sha256)
}
