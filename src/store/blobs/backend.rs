//! The interface of a place where several nodes keep their blobs.

use std::io::Write;
use std::path::Path;

use crate::error::Result;
use crate::package::Sha256;

/// The file or object, beside the blobs, that holds the id of the registry which they belong to.
pub(super) const OWNER_FILE: &str = "registry-id";

/// A back end for shared blobs. Every method may block. `store/contracts.rs` tests each back end.
pub trait BlobStore: Send + Sync {
    /// Makes the file's bytes durable under the name, in place of any that were there.
    fn put(&self, name: Sha256, file: &Path) -> Result<()>;

    /// Writes a blob's bytes to `into`. Returns false if there is no such blob.
    fn get(&self, name: Sha256, into: &mut dyn Write) -> Result<bool>;

    fn has(&self, name: Sha256) -> Result<bool>;

    /// Deletes a blob. It is no error if there is none.
    fn remove(&self, name: Sha256) -> Result<()>;

    /// The name and the size of every blob, in no particular order.
    fn list(&self) -> Result<Vec<(Sha256, u64)>>;

    /// The id of the registry that these blobs belong to, or `None` if none has claimed them.
    fn owner(&self) -> Result<Option<String>>;

    fn set_owner(&self, id: &str) -> Result<()>;
}
