//! Storage. The blobs and the journal are the truth. The catalog, the index and the packs are
//! derived from them, and are rebuilt when they are missing, damaged or outdated.
//!
//! The rest of the crate sees none of these parts. It has a [`Store`], whose methods are async or
//! never block, and on a thread that may block a [`BlockingStore`]. `handle.rs` defines both.

// What is stored.
mod accounts;
mod feed;
mod package;
mod provenance;
mod record;
mod resources;
mod wire;

// The parts, and what they have in common.
mod addresses;
mod blobs;
mod catalog;
mod checkpoint;
mod cluster;
mod disused;
mod failure;
mod folder;
mod freshness;
mod index;
mod indexer;
mod journal;
mod needed_blobs;
mod packs;
mod postgres;
mod progress;
mod soft;
mod view;

// The two handles, and their methods by job.
mod applying;
mod backup;
mod commit;
mod content;
mod following;
mod gc;
mod handle;
mod inventory;
mod leases;
mod opening;
mod reading;
mod removal;
mod searching;
mod upkeep;
mod verify;

#[cfg(test)]
mod contracts;
#[cfg(any(test, fuzzing))]
mod replay;

pub use accounts::{AccountChange, Accounts, Holder, Token, User};
pub use backup::{BackupSummary, restore_backup, verify_backup};
pub use blobs::{Blob, FileReader, SealedBlob, StagedBlob};
pub use commit::{Actor, Files, Incoming};
pub use feed::{Deed, FeedScope, News, NewsOfPackage, NewsOfResource, Subject};
pub use folder::{FolderSize, StorageFolder, write_private_file};
pub use gc::{Garbage, GcMode};
pub use handle::{BlockingStore, Store};
pub use index::{Cursor, Hit, Page, ResourceQuery, Scope, SortKey, Source};
pub use needed_blobs::Purpose;
pub use package::{Package, StoredVersion};
pub use packs::{Pack, PackEntry};
pub use progress::Progress;
pub use provenance::{Provenance, Relay};
pub use record::{Change, Record, Tarball};
#[cfg(any(test, fuzzing))]
pub use replay::replay_segment;
pub use resources::{Place, ResourceKey, ResourcesWritten, Revision, Standing, StoredRevision};
pub use soft::{BlockingSoftState, SoftState, SoftTable};
pub use verify::{Finding, Part};
pub use view::CatalogView;
