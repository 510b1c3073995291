//! Backups. One is a plain tar with a header, the journal up to one position, the blobs that are
//! needed at that position, and a summary. Later releases must go on reading it.

mod checking;
mod layout;
mod restoring;
mod summary;
mod writing;

pub use checking::verify_backup;
pub use restoring::restore_backup;
pub use summary::BackupSummary;
