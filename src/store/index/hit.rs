//! What the index stores about each copy of a resource, and returns from a search.
//!
//! These types are stored as JSON. To change that JSON, raise `CODE_VERSION` in
//! `store/indexer/worker.rs`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::fhir::{Release, ResourceHead};
use crate::package::{PackageId, Sha256};
use crate::store::resources::BlobRange;

/// The first 128 bits of [`Hit::identity`], which fit in two numeric columns.
pub type ShortIdentity = [u64; 2];

/// One copy of a resource: what it is called, and where its text is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hit {
    pub head: ResourceHead,
    /// The id under which the FHIR bases of `releases` serve the resource.
    pub id: String,
    /// The FHIR releases that the resource belongs to. An example is not served on their bases.
    pub releases: Vec<Release>,
    /// What identical copies share: the hash of a packaged resource's text, or of a written
    /// resource's key.
    pub identity: Sha256,
    /// When this copy was stored.
    #[serde(rename = "stored")]
    pub stored_at: Timestamp,
    /// The position of the record that stored this copy.
    pub position: u64,
    pub source: HitSource,
}

/// Where the text of a copy is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum HitSource {
    /// The resource is a file in a package.
    Packaged {
        /// The package version that contains it.
        holder: PackageId,
        tarball: Sha256,
        /// Its row in the table of the tarball's pack.
        row: usize,
        /// Its id on the package's own FHIR base.
        local_id: String,
        is_example: bool,
    },
    /// The resource was written over FHIR.
    Written {
        blob: Sha256,
        /// The bytes of the blob that hold it.
        #[serde(rename = "place")]
        range: BlobRange,
        /// The number of its revision, which is its `versionId`.
        number: u64,
    },
}

impl Hit {
    /// The package version that contains this copy, or `None` if it was written over FHIR.
    pub fn holder(&self) -> Option<&PackageId> {
        match &self.source {
            HitSource::Packaged { holder, .. } => Some(holder),
            HitSource::Written { .. } => None,
        }
    }

    /// Whether this copy is among its package's examples.
    pub fn is_example(&self) -> bool {
        match self.source {
            HitSource::Packaged { is_example, .. } => is_example,
            HitSource::Written { .. } => false,
        }
    }

    pub(super) fn short_identity(&self) -> ShortIdentity {
        let (words, _) = self.identity.0.as_chunks();
        [u64::from_be_bytes(words[0]), u64::from_be_bytes(words[1])]
    }
}
