//! Reads a backup, and checks all of it without writing anything.

use std::collections::HashSet;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use sha2::Digest;

use super::layout::{self, HEADER_PATH, JOURNAL_PREFIX, SUMMARY_PATH};
use super::summary::BackupSummary;
use crate::error::{Error, ErrorKind, Result};
use crate::package::Sha256;
use crate::store::blobs::FileReader;
use crate::store::journal::{JournalLines, line};
use crate::store::needed_blobs::{BlobPurpose, NeededBlobs};
use crate::store::progress::ProgressCallback;
use crate::store::wire::{BACKUP_FORMAT, BackupHeaderV1, BackupSummaryV1};
use crate::task::MayBlock;

const MAX_JSON_BYTES: u64 = 256 * 1024 * 1024;

/// A backup that is whole, and that this release can read.
pub struct CheckedBackup {
    /// The size of its file.
    pub size: u64,
    pub summary: BackupSummary,
    pub blobs: Vec<(Sha256, BackupEntry)>,
    segments: Vec<BackupEntry>,
}

/// One entry of a backup, and where its content is in the file.
#[derive(Clone)]
pub struct BackupEntry {
    path: String,
    file: Arc<File>,
    pub start: u64,
    length: u64,
}

/// Fails unless a restore would accept the backup. `progress` counts bytes.
pub fn verify_backup(
    may_block: MayBlock,
    path: &Path,
    progress: ProgressCallback<'_>,
) -> Result<BackupSummary> {
    Ok(CheckedBackup::read(may_block, path, progress)?.summary)
}

impl CheckedBackup {
    /// `progress` counts bytes.
    pub fn read(_may_block: MayBlock, path: &Path, progress: ProgressCallback<'_>) -> Result<Self> {
        let file = File::open(path)
            .map_err(|error| Error::invalid(format!("cannot read it: {error}; check the path")))?;
        let file = Arc::new(file);
        let size = file.metadata()?.len();

        let mut archive = tar::Archive::new(&*file);
        let mut entries = archive
            .entries_with_seek()?
            .map(|entry| BackupEntry::of(&file, entry));
        let header = read_header(entries.next())?;

        let mut segments = Vec::new();
        let mut blobs = Vec::new();
        let mut summary = None;
        for entry in entries {
            let entry = entry?;
            progress(entry.start, size)?;

            if let Some(name) = layout::blob_at(&entry.path) {
                if Sha256::of_reader(entry.content())? != name {
                    return Err(damaged(format_args!(
                        "the blob {name} does not match its digest"
                    )));
                }
                blobs.push((name, entry));
            } else if entry.path.starts_with(JOURNAL_PREFIX) {
                segments.push(entry);
            } else if entry.path == SUMMARY_PATH {
                summary = Some(entry.json::<BackupSummaryV1>()?);
            } else {
                return Err(damaged("it has an entry that does not belong in it"));
            }
        }

        let summary = match summary {
            Some(summary) if summary.id == header.id => summary.into(),
            _ => return Err(damaged("its summary is missing")),
        };
        let backup = Self {
            size,
            summary,
            blobs,
            segments,
        };
        let needed = backup.check_journal()?;
        backup.check_has_blobs(&needed)?;
        Ok(backup)
    }

    /// The journal's lines, each with its line feed.
    pub fn lines(&self) -> JournalLines {
        let segments = self.segments.clone().into_iter();
        let lines = segments.flat_map(|segment| BufReader::new(segment.content()).split(b'\n'));
        Box::new(lines.map(|text| Ok([&text?[..], b"\n"].concat())))
    }

    /// Checks that every record is there and can be read, and returns the blobs that they need.
    fn check_journal(&self) -> Result<NeededBlobs> {
        let mut needed = NeededBlobs::default();
        let mut digest = sha2::Sha256::new();
        for (position, text) in (1..).zip(self.lines()) {
            let text = text?;
            match line::decode(&text, position) {
                Ok(record) => needed.apply(&record),
                Err(error) if error.kind() == ErrorKind::Damaged => {
                    return Err(damaged(format_args!("at record {position}")));
                }
                // A record from a newer release is no damage, and its error says what to do.
                Err(error) => return Err(error),
            }
            digest.update(text);
        }

        let digest = Sha256(digest.finalize().into());
        if needed.position != self.summary.records || digest != self.summary.journal_sha256 {
            return Err(damaged("its journal does not match its digest"));
        }
        Ok(needed)
    }

    /// Every needed blob must be there, unless the summary says that it was left out.
    fn check_has_blobs(&self, needed: &NeededBlobs) -> Result<()> {
        let present = self.blobs.iter().map(|(name, _)| *name);
        let left_out = self.summary.left_out.iter().map(|omitted| omitted.blob);
        let accounted_for: HashSet<Sha256> = present.chain(left_out).collect();

        for (name, purpose) in &needed.purposes {
            if !accounted_for.contains(name) && !matches!(purpose, BlobPurpose::Address) {
                return Err(damaged(format_args!("it lacks {purpose}")));
            }
        }
        Ok(())
    }
}

impl BackupEntry {
    fn of(file: &Arc<File>, entry: io::Result<tar::Entry<'_, &File>>) -> Result<Self> {
        let entry = entry.map_err(damaged)?;
        Ok(Self {
            path: String::from_utf8_lossy(&entry.path_bytes()).into_owned(),
            file: file.clone(),
            start: entry.raw_file_position(),
            length: entry.size(),
        })
    }

    pub fn content(&self) -> impl Read + use<> {
        FileReader::new(self.file.clone(), self.start).take(self.length)
    }

    fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let reader = BufReader::new(self.content().take(MAX_JSON_BYTES));
        serde_json::from_reader(reader).map_err(damaged)
    }
}

/// Fails unless the first entry is the header of a backup in a format that this release reads.
fn read_header(first_entry: Option<Result<BackupEntry>>) -> Result<BackupHeaderV1> {
    let header: BackupHeaderV1 = match first_entry {
        Some(Ok(entry)) if entry.path == HEADER_PATH => entry.json()?,
        _ => {
            return Err(Error::invalid(
                "it is not a backup of fhir-registry; \
                 unzip it if it is compressed, or `import` an export",
            ));
        }
    };

    if header.format > BACKUP_FORMAT {
        return Err(Error::invalid(format!(
            "it has backup format {}, which is newer than this fhir-registry's {BACKUP_FORMAT}; \
             upgrade it",
            header.format
        )));
    }
    Ok(header)
}

fn damaged(how: impl Display) -> Error {
    Error::invalid(format!(
        "the backup is damaged or cut short ({how}); copy it again, or take another"
    ))
}
