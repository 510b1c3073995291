//! What an operation returns.

use bytes::Bytes;

use super::package::PackageOutput;
use crate::repository::WriteResult;

/// The result of an operation, which the HTTP layer turns into a response.
pub enum OperationOutput {
    /// The JSON text of one resource.
    Resource(Bytes),
    Package(PackageOutput),
    /// The result of a lifecycle operation.
    Changes {
        /// The root's text, if it was reviewed or approved but is part of a package. Such a root
        /// never changes, so it is not among the written resources.
        packaged_root: Option<Bytes>,
        /// Every resource that was written. If the root is among them, it comes first.
        written: Vec<WriteResult>,
    },
}
