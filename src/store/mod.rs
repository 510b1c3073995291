//! Storage. The blobs and the journal are the truth. The catalog, the index and the packs are
//! derived from them, and are rebuilt when they are missing, damaged or outdated.
//!
//! The rest of the crate sees none of these parts. It has a [`Store`], for async code, and on a
//! thread that may block a [`BlockingStore`]. `handle.rs` defines both.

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

pub use accounts::{AccessToken, AccountChange, Accounts, TokenHolder, User};
pub use backup::{BackupSummary, restore_backup, verify_backup};
pub use blobs::{Blob, FileReader, SealedBlob, StagedBlob};
pub use commit::{Actor, StagedFiles, StagedTarball};
pub use feed::{FeedAction, FeedArtifact, FeedEntry, FeedPackage, FeedScope, FeedSubject};
pub use folder::{FolderSize, StorageFolder, write_private_file};
pub use gc::{Garbage, GcMode};
pub use handle::{BlockingStore, Store};
pub use index::{Hit, HitPage, HitSource, ResourceQuery, SearchCursor, SearchScope, SortKey};
pub use needed_blobs::BlobPurpose;
pub use package::{Package, StoredVersion};
pub use packs::{PackEntry, PackLocation};
pub use progress::ProgressCallback;
pub use provenance::{Provenance, Relay};
pub use record::{Change, Record, Tarball};
#[cfg(any(test, fuzzing))]
pub use replay::replay_segment;
pub use resources::{
    ArtifactSummary, BlobRange, ResourceKey, ResourcesWritten, Revision, StoredRevision,
};
pub use soft::{BlockingSoftState, SoftState, SoftTable};
pub use verify::{StorageDamage, StoragePart};
pub use view::CatalogView;
