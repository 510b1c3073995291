//! The result of `$package`, in the form in which the HTTP layer sends it.

use std::fs::File;

use bytes::Bytes;

use crate::error::Result;
use crate::package::PackageId;
use crate::task::MayBlock;

/// An artifact with its dependencies, ready to be sent.
pub enum PackageOutput {
    Bundle {
        bundle_type: &'static str,
        /// `Bundle.total`, which only a searchset has.
        total: Option<usize>,
        entries: Box<dyn LazyEntries>,
    },
    /// An npm tarball in a temporary file, which is positioned at its start.
    Tarball(PackageId, File),
}

/// One entry of an outgoing Bundle, as JSON text.
pub struct RenderedEntry {
    /// A JSON object with all of the entry's members except `resource`.
    pub members: String,
    /// Empty if the entry has no resource.
    pub resource: Bytes,
}

/// The entries of a Bundle. Each is read from the store only when it is pulled, so that a large
/// package is never in memory as a whole.
pub trait LazyEntries: Send {
    /// Returns `None` after the last entry.
    fn next_entry(&mut self, may_block: MayBlock) -> Option<Result<RenderedEntry>>;
}

/// An iterator serves for entries that are in memory already.
impl<I: Iterator<Item = Result<RenderedEntry>> + Send> LazyEntries for I {
    fn next_entry(&mut self, _: MayBlock) -> Option<Result<RenderedEntry>> {
        self.next()
    }
}
