//! The backup archive: a plain tar with a header, the journal up to one position, the blobs that are needed at that
//! position, and a summary. It is a stored format, so later releases must go on reading it.

mod restoring;

use std::io::{Read, Write};

use jiff::Timestamp;
pub use restoring::{restore_backup, verify_backup};
use serde::{Deserialize, Serialize};
use sha2::Digest;

use super::holdings::{Holdings, Purpose};
use super::journal::line;
use super::{BlockingStore, is_passing};
use crate::error::{Error, Kind, Result};
use crate::package::Sha256;

const FORMAT: u32 = 1;
const HEADER_PATH: &str = "fhir-registry-backup.json";
const SUMMARY_PATH: &str = "summary.json";
const SEGMENT_BYTES: usize = 4 * 1024 * 1024;
/// Each running backup has a lease whose name begins so.
pub(super) const LEASE_PREFIX: &str = "backup/";

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    /// Of the registry.
    #[serde(default)]
    id: String,
}

#[derive(Serialize, Deserialize)]
pub struct BackupSummary {
    /// Of the registry.
    pub id: String,
    pub created: Timestamp,
    pub records: u64,
    /// Of all their lines.
    pub journal_sha256: Sha256,
    pub blobs: u64,
    /// The blobs that were damaged or missing when the backup was made.
    pub left_out: Vec<LeftOut>,
}

#[derive(Serialize, Deserialize)]
pub struct LeftOut {
    pub blob: Sha256,
    pub of: String,
}

impl BlockingStore {
    /// Writes go on meanwhile, and no blob is deleted. This blocks.
    pub fn back_up(&self, output: impl Write) -> Result<()> {
        let lease = self.lease(&format!(
            "{LEASE_PREFIX}{}",
            crate::ids::random_hex::<16>()?
        ))?;
        let mut archive = tar::Builder::new(output);
        let summary = self.write_entries(&mut archive);
        // Before the end is sent, so that whoever has the whole archive finds the lease gone.
        lease.into_iter().for_each(super::leases::Lease::release);
        add_json(&mut archive, SUMMARY_PATH, &summary?)?;
        Ok(archive.into_inner()?.flush()?)
    }

    fn write_entries(&self, archive: &mut tar::Builder<impl Write>) -> Result<BackupSummary> {
        let (created, records) = (Timestamp::now(), self.journal.last_position()?);
        add_json(
            archive,
            HEADER_PATH,
            &Header {
                format: FORMAT,
                id: self.id().to_owned(),
            },
        )?;
        let (mut holdings, mut digest, mut segment, mut first) =
            (Holdings::default(), sha2::Sha256::new(), Vec::new(), 1);
        for (position, text) in (1..).zip(self.journal.lines(1..=records)) {
            let text = text?;
            holdings.apply(&line::decode(&text, position)?);
            digest.update(&text);
            segment.extend(text);
            if segment.len() >= SEGMENT_BYTES || position == records {
                add(
                    archive,
                    &format!("journal/{first:020}.log"),
                    segment.len() as u64,
                    &segment[..],
                )?;
                (segment, first) = (Vec::new(), position + 1);
            }
        }
        let (mut blobs, mut left_out) = (0, Vec::new());
        for (name, purpose) in holdings.listed() {
            match (self.blobs.inspect(name), purpose) {
                (Ok((blob, size)), _) => {
                    add(
                        archive,
                        &format!("blobs/{:.2}/{name}", name.to_string()),
                        size,
                        blob.into_reader(0),
                    )?;
                    blobs += 1;
                }
                (Err(error), _) if is_passing(&error) || error.kind() == Kind::StorageFull => {
                    return Err(error);
                }
                (Err(_), Purpose::Address) => {}
                (Err(error), purpose) => {
                    tracing::error!("the backup lacks {purpose}: {error}");
                    left_out.push(LeftOut {
                        blob: name,
                        of: purpose.to_string(),
                    });
                }
            }
        }
        let journal_sha256 = Sha256(digest.finalize().into());
        Ok(BackupSummary {
            id: self.id().to_owned(),
            created,
            records,
            journal_sha256,
            blobs,
            left_out,
        })
    }
}

fn add_json(
    archive: &mut tar::Builder<impl Write>,
    path: &str,
    value: &impl Serialize,
) -> Result<()> {
    let json = serde_json::to_vec_pretty(value).map_err(Error::internal)?;
    add(archive, path, json.len() as u64, &json[..])
}

fn add(
    archive: &mut tar::Builder<impl Write>,
    path: &str,
    size: u64,
    content: impl Read,
) -> Result<()> {
    let mut header = tar::Header::new_gnu();
    header.set_size(size);
    header.set_mode(0o600);
    Ok(archive.append_data(&mut header, path, content)?)
}
