//! The stored formats: the JSON in the journal, in backups and in the store's own blobs.
//!
//! The types here are frozen, since every later release must read what they have written. They are
//! made of plain values and of each other, so no change to a live type can alter stored bytes.
//! `docs/storage-format.md` says how to add a kind of record.

mod documents;
mod format_1;
mod from_live;
mod peek;
mod records;
#[cfg(test)]
mod tests;
mod to_live;
mod values;

pub use documents::{
    AddressV1, BACKUP_FORMAT, BackupHeaderV1, BackupSummaryV1, CanonicalV1, FOLDER_FORMAT,
    IdentityV1, InventoryItemV1, InventoryV1, OmittedBlobV1,
};
pub use peek::stated_position;
pub use records::{decode_record, encode_record, is_newer_record, looks_readable};
pub use values::OrderedMap;
