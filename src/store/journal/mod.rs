//! The journal: the append-only list of every change, with the locks and leases that keep its
//! writers apart. A single node keeps it in files, and a cluster in PostgreSQL.

mod backend;
mod files;
mod identity;
pub mod line;
mod local_leases;
mod postgres;
pub mod segment;
#[cfg(test)]
pub mod testing;

pub use backend::{AppendLock, Journal, JournalLines};
pub use files::FileJournal;
pub use identity::check_folder_format;
pub use postgres::PostgresJournal;
