//! Reading a backup. All of it is checked before anything is written.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use sha2::Digest;
use tempfile::NamedTempFile;

use super::{BackupSummary, FORMAT, HEADER_PATH, Header, SUMMARY_PATH};
use crate::config::Settings;
use crate::error::{Context, Error, Kind, Result};
use crate::package::Sha256;
use crate::store::blobs::BlobFolder;
use crate::store::holdings::{Holdings, Purpose};
use crate::store::journal::{FileJournal, Journal, Lines, line};
use crate::store::opening::Shared;
use crate::store::{FileReader, Progress, StorageFolder};
use crate::task::MayBlock;

const MAX_JSON_BYTES: u64 = 256 * 1024 * 1024;

/// An archive that has been checked.
struct Backup {
    file: Arc<File>,
    summary: BackupSummary,
    segments: Vec<Place>,
    blobs: Vec<(Sha256, Place)>,
}

#[derive(Clone, Copy)]
struct Place {
    start: u64,
    length: u64,
}

/// Fails unless a restore would take it. `progress` counts bytes.
pub fn verify_backup(_: MayBlock, path: &Path, progress: Progress<'_>) -> Result<BackupSummary> {
    Backup::read(path, progress).map(|backup| backup.summary)
}

/// Fills an empty storage folder or, if the settings name them, an empty database and blob store. This blocks.
pub fn restore_backup(
    _: MayBlock,
    path: &Path,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<BackupSummary> {
    let (shared, folder) = (settings.shared()?, StorageFolder::new(&settings.storage));
    if shared.is_none() {
        check_empty(folder.path())?;
    }
    let backup = Backup::read(path, &mut |done, total| progress(done, 2 * total))
        .context(|| path.display())?;
    let progress: Progress<'_> = &mut |done, total| progress(total + done, 2 * total);
    match shared {
        Some(urls) => backup.restore_shared(&Shared::connect(urls)?, progress)?,
        None => backup.restore_folder(&folder, progress)?,
    }
    Ok(backup.summary)
}

/// A new file system has a folder for its repairs.
fn check_empty(folder: &Path) -> Result<()> {
    let mut entries = fs::read_dir(folder).into_iter().flatten().flatten();
    if entries.all(|entry| entry.file_name() == "lost+found") {
        return Ok(());
    }
    Err(Error::new(
        Kind::Conflict,
        format!(
            "{} is not empty; name a new or empty folder with --storage",
            folder.display()
        ),
    ))
}

impl Backup {
    fn read(path: &Path, progress: Progress<'_>) -> Result<Self> {
        let file =
            Arc::new(File::open(path).map_err(|error| {
                Error::invalid(format!("cannot read it: {error}; check the path"))
            })?);
        let (mut archive, size) = (tar::Archive::new(&*file), file.metadata()?.len());
        let mut entries = archive.entries_with_seek()?.map(|entry| {
            let entry = entry.map_err(|error| damaged(&error))?;
            let path = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
            Ok::<_, Error>((
                path,
                Place {
                    start: entry.raw_file_position(),
                    length: entry.size(),
                },
            ))
        });
        let header: Header = match entries.next() {
            Some(Ok((path, place))) if path == HEADER_PATH => place.json(&file)?,
            _ => {
                return Err(Error::invalid(
                    "it is not a backup of fhir-registry; unzip it if it is compressed, or `import` an export",
                ));
            }
        };
        if header.format > FORMAT {
            let format = header.format;
            return Err(Error::invalid(format!(
                "it has backup format {format}, which is newer than this fhir-registry's {FORMAT}; upgrade it"
            )));
        }
        let (mut segments, mut blobs, mut summary) = (Vec::new(), Vec::new(), None);
        for entry in entries {
            let (path, place) = entry?;
            progress(place.start, size)?;
            match path.rsplit('/').next().and_then(Sha256::from_hex) {
                Some(name) if Sha256::of_reader(place.open(&file))? == name => {
                    blobs.push((name, place))
                }
                Some(name) => {
                    return Err(damaged(&format_args!(
                        "the blob {name} does not match its digest"
                    )));
                }
                None if path.starts_with("journal/") => segments.push(place),
                None if path == SUMMARY_PATH => summary = Some(place.json::<BackupSummary>(&file)?),
                None => return Err(damaged(&"it has an entry that does not belong in it")),
            }
        }
        let summary = summary
            .filter(|summary| summary.id == header.id)
            .ok_or_else(|| damaged(&"its summary is missing"))?;
        let backup = Self {
            file: file.clone(),
            summary,
            segments,
            blobs,
        };
        backup.check_journal().map(|()| backup)
    }

    /// Every record must be there, and every blob that the records need.
    fn check_journal(&self) -> Result<()> {
        let (mut holdings, mut digest) = (Holdings::default(), sha2::Sha256::new());
        for (position, text) in (1..).zip(self.lines()) {
            let text = text?;
            let unreadable = |error: Error| {
                if error.kind() == Kind::Damaged {
                    damaged(&format_args!("at record {position}"))
                } else {
                    error
                }
            };
            holdings.apply(&line::decode(&text, position).map_err(unreadable)?);
            digest.update(text);
        }
        if (holdings.position, Sha256(digest.finalize().into()))
            != (self.summary.records, self.summary.journal_sha256)
        {
            return Err(damaged(&"its journal does not match its digest"));
        }
        let left_out = self.summary.left_out.iter().map(|left_out| left_out.blob);
        let known: HashSet<_> = self
            .blobs
            .iter()
            .map(|(name, _)| *name)
            .chain(left_out)
            .collect();
        match holdings
            .blobs
            .iter()
            .find(|(name, purpose)| !known.contains(name) && !matches!(purpose, Purpose::Address))
        {
            Some((_, purpose)) => Err(damaged(&format_args!("it lacks {purpose}"))),
            None => Ok(()),
        }
    }

    fn lines(&self) -> Lines {
        let file = self.file.clone();
        let lines = self
            .segments
            .clone()
            .into_iter()
            .flat_map(move |place| BufReader::new(place.open(&file)).split(b'\n'));
        Box::new(lines.map(|text| Ok([&text?[..], b"\n"].concat())))
    }

    fn copy_blobs(
        &self,
        staging: &Path,
        progress: Progress<'_>,
        keep: impl Fn(Sha256, NamedTempFile) -> Result<()>,
    ) -> Result<()> {
        let size = self.file.metadata()?.len();
        self.blobs.iter().try_for_each(|(name, place)| {
            progress(place.start, size)?;
            let mut copy = NamedTempFile::new_in(staging)?;
            io::copy(&mut place.open(&self.file), &mut copy)?;
            keep(*name, copy)
        })
    }

    /// The journal comes last, and a server refuses a folder that has blobs without one.
    fn restore_folder(&self, folder: &StorageFolder, progress: Progress<'_>) -> Result<()> {
        check_empty(folder.path())?;
        let _lock = folder.claim()?;
        let mut write = || {
            let blobs = folder
                .empty_staging()
                .and_then(|()| BlobFolder::create(folder.blobs()))?;
            self.copy_blobs(&folder.staging(), progress, |name, copy| {
                copy.as_file().sync_all()?;
                blobs.adopt(name, copy).map(drop)
            })?;
            FileJournal::restore(folder, &self.summary.id, self.lines())
        };
        write().inspect_err(|_| folder.undo_restore())
    }

    /// One that was cut off can be run again, since the journal comes last and all at once.
    fn restore_shared(
        &self,
        Shared { journal, blobs, .. }: &Shared,
        progress: Progress<'_>,
    ) -> Result<()> {
        let is_foreign = blobs.owner()?.as_deref() != Some(&self.summary.id);
        let full = match journal.last_position()? {
            0 if is_foreign && !blobs.list()?.is_empty() => "the blob store",
            0 => "",
            _ => "the database",
        };
        if !full.is_empty() {
            return Err(Error::new(
                Kind::Conflict,
                format!("{full} is not empty; name an empty one"),
            ));
        }
        blobs.set_owner(&self.summary.id)?;
        self.copy_blobs(&std::env::temp_dir(), progress, |name, copy| {
            blobs.put(name, copy.path())
        })?;
        journal.restore(&self.summary.id, self.lines())
    }
}

impl Place {
    fn open(self, archive: &Arc<File>) -> impl Read + use<> {
        FileReader::new(archive.clone(), self.start).take(self.length)
    }

    fn json<T: DeserializeOwned>(self, archive: &Arc<File>) -> Result<T> {
        serde_json::from_reader(BufReader::new(self.open(archive).take(MAX_JSON_BYTES)))
            .map_err(|error| damaged(&error))
    }
}

fn damaged(how: &dyn std::fmt::Display) -> Error {
    Error::invalid(format!(
        "the backup is damaged or cut short ({how}); copy it again, or take another"
    ))
}
