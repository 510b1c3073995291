//! Writes a backup while the registry goes on serving and storing.

use std::io::{Read, Write};

use jiff::Timestamp;
use serde::Serialize;
use sha2::Digest;

use super::layout::{self, HEADER_PATH, SUMMARY_PATH};
use super::summary::{BackupSummary, OmittedBlob};
use crate::error::{Error, Result};
use crate::package::Sha256;
use crate::store::failure::prevents_checking;
use crate::store::handle::BlockingStore;
use crate::store::journal::line;
use crate::store::leases::BACKUP_LEASE_PREFIX;
use crate::store::needed_blobs::{BlobPurpose, NeededBlobs};
use crate::store::wire::{BACKUP_FORMAT, BackupHeaderV1, BackupSummaryV1};

/// A tar entry's size comes before its content, so this much of the journal is held in memory.
const SEGMENT_BYTES: usize = 4 * 1024 * 1024;
/// A backup holds password hashes, so only its owner may read what is unpacked from it.
const ENTRY_MODE: u32 = 0o600;

struct BackupWriter<W: Write>(tar::Builder<W>);

impl BlockingStore {
    /// Writes a backup to `output`. No blob is deleted meanwhile, on any node.
    pub fn back_up(&self, output: impl Write) -> Result<()> {
        let lease_name = format!("{BACKUP_LEASE_PREFIX}{}", crate::ids::random_hex::<16>()?);
        let lease = self.try_lease(&lease_name)?;

        let mut writer = BackupWriter(tar::Builder::new(output));
        let summary = self.write_contents(&mut writer);
        // This comes before the end is sent, so whoever has the whole backup finds the lease gone.
        if let Some(lease) = lease {
            lease.release(self.may_block());
        }

        writer.add_json(SUMMARY_PATH, &BackupSummaryV1::from(summary?))?;
        writer.finish()
    }

    /// Writes every entry but the summary, and returns that.
    fn write_contents(&self, writer: &mut BackupWriter<impl Write>) -> Result<BackupSummary> {
        let created = Timestamp::now();
        let records = self.journal.last_position()?;
        let header = BackupHeaderV1 {
            format: BACKUP_FORMAT,
            id: self.id().to_owned(),
        };
        writer.add_json(HEADER_PATH, &header)?;

        let mut needed = NeededBlobs::default();
        let journal_sha256 = self.write_journal(writer, records, &mut needed)?;

        let mut blobs = 0;
        let mut left_out = Vec::new();
        for (name, purpose) in needed.sorted() {
            match self.blobs.open_uncached(name) {
                Ok((blob, size)) => {
                    writer.add(&layout::blob_path(name), size, blob.into_reader(0))?;
                    blobs += 1;
                }
                Err(error) if prevents_checking(&error) => return Err(error),
                Err(_) if matches!(purpose, BlobPurpose::Address) => {}
                Err(error) => {
                    tracing::error!("the backup lacks {purpose}: {error}");
                    left_out.push(OmittedBlob {
                        blob: name,
                        purpose: purpose.to_string(),
                    });
                }
            }
        }

        Ok(BackupSummary {
            id: header.id,
            created,
            records,
            journal_sha256,
            blobs,
            left_out,
        })
    }

    /// Copies the lines up to the position `last` as they are, and applies them to `needed`. It
    /// returns their digest.
    fn write_journal(
        &self,
        writer: &mut BackupWriter<impl Write>,
        last: u64,
        needed: &mut NeededBlobs,
    ) -> Result<Sha256> {
        let mut digest = sha2::Sha256::new();
        let mut segment = Vec::new();
        let mut first_in_segment = 1;

        for (position, text) in (1..).zip(self.journal.lines(1..=last)) {
            let text = text?;
            needed.apply(&line::decode(&text, position)?);
            digest.update(&text);
            segment.extend(text);

            if segment.len() >= SEGMENT_BYTES || position == last {
                writer.add_bytes(&layout::segment_path(first_in_segment), &segment)?;
                segment.clear();
                first_in_segment = position + 1;
            }
        }
        Ok(Sha256(digest.finalize().into()))
    }
}

impl<W: Write> BackupWriter<W> {
    fn add_json(&mut self, path: &str, value: &impl Serialize) -> Result<()> {
        let json = serde_json::to_vec_pretty(value).map_err(Error::internal)?;
        self.add_bytes(path, &json)
    }

    fn add_bytes(&mut self, path: &str, bytes: &[u8]) -> Result<()> {
        self.add(path, bytes.len() as u64, bytes)
    }

    fn add(&mut self, path: &str, size: u64, content: impl Read) -> Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_size(size);
        header.set_mode(ENTRY_MODE);
        Ok(self.0.append_data(&mut header, path, content)?)
    }

    fn finish(self) -> Result<()> {
        Ok(self.0.into_inner()?.flush()?)
    }
}
