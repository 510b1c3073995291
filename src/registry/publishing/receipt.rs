//! The answer to a publish or an import.

use serde::{Deserialize, Serialize};

use crate::package::{PackageId, Sha256};
use crate::registry::checks::package_json_warnings;
use crate::store::Tarball;

/// What came of a publish or an import.
#[derive(Debug, Serialize, Deserialize)]
pub struct PublishReceipt {
    #[serde(flatten)]
    pub id: PackageId,
    pub sha256: Sha256,
    pub resources: usize,
    pub examples: usize,
    /// False where an import found the version here already.
    pub stored: bool,
    pub warnings: Vec<String>,
}

impl PublishReceipt {
    /// The receipt for a tarball that this request has stored.
    pub(super) fn stored_now(tarball: &Tarball) -> Self {
        Self {
            id: tarball.id().clone(),
            sha256: tarball.digests.sha256,
            resources: tarball.resources,
            examples: tarball.examples,
            stored: true,
            warnings: package_json_warnings(&tarball.manifest),
        }
    }

    /// The receipt for a tarball whose version was here before this request.
    pub(super) fn already_stored(tarball: &Tarball) -> Self {
        Self {
            stored: false,
            ..Self::stored_now(tarball)
        }
    }
}
