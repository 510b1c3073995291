//! Restores a backup. All of it is checked before anything is written.

use std::path::Path;
use std::{fs, io};

use tempfile::NamedTempFile;

use super::checking::CheckedBackup;
use super::summary::BackupSummary;
use crate::config::Settings;
use crate::error::{Error, ErrorContext, ErrorKind, Result};
use crate::package::Sha256;
use crate::store::blobs::BlobFolder;
use crate::store::cluster::ClusterBackends;
use crate::store::folder::StorageFolder;
use crate::store::journal::{FileJournal, Journal};
use crate::store::progress::ProgressCallback;
use crate::task::MayBlock;

/// Fills an empty storage folder or, if the settings name them, an empty database and blob store.
pub fn restore_backup(
    may_block: MayBlock,
    path: &Path,
    settings: &Settings,
    progress: ProgressCallback<'_>,
) -> Result<BackupSummary> {
    let cluster_urls = settings.shared_storage()?;
    let folder = StorageFolder::new(&settings.storage);
    if cluster_urls.is_none() {
        // Checking the backup takes long, so this mistake is reported first.
        check_empty(folder.path())?;
    }

    // The file is read twice: checking is the first half of the progress, and copying the second.
    let mut checking = |done, total| progress(done, 2 * total);
    let backup = CheckedBackup::read(may_block, path, &mut checking).context(|| path.display())?;

    let mut copying = |done, total| progress(total + done, 2 * total);
    match cluster_urls {
        Some(urls) => restore_cluster(&backup, &ClusterBackends::connect(&urls)?, &mut copying)?,
        None => restore_folder(&backup, &folder, &mut copying)?,
    }
    Ok(backup.summary)
}

/// The folder may be missing, or the root of a new file system, which has `lost+found`.
fn check_empty(folder: &Path) -> Result<()> {
    let Ok(entries) = fs::read_dir(folder) else {
        return Ok(());
    };
    for entry in entries.flatten() {
        if entry.file_name() != "lost+found" {
            let message = format!(
                "{} is not empty; name a new or empty folder with --storage",
                folder.display()
            );
            return Err(Error::new(ErrorKind::Conflict, message));
        }
    }
    Ok(())
}

/// After a failure the folder is empty again.
fn restore_folder(
    backup: &CheckedBackup,
    folder: &StorageFolder,
    progress: ProgressCallback<'_>,
) -> Result<()> {
    check_empty(folder.path())?;
    let _lock = folder.lock()?;

    let outcome = fill_folder(backup, folder, progress);
    if outcome.is_err() {
        folder.undo_restore();
    }
    outcome
}

/// The journal comes last. If a crash cuts this short, a server refuses the folder, as it has blobs
/// and no journal.
fn fill_folder(
    backup: &CheckedBackup,
    folder: &StorageFolder,
    progress: ProgressCallback<'_>,
) -> Result<()> {
    folder.empty_staging()?;
    let blobs = BlobFolder::create(folder.blobs())?;
    copy_blobs(backup, &folder.staging(), progress, |name, copy| {
        copy.as_file().sync_all()?;
        blobs.persist(name, copy)?;
        Ok(())
    })?;
    FileJournal::restore(folder, &backup.summary.id, backup.lines())
}

/// If this is cut short it can be run again, since the journal comes last and all at once.
fn restore_cluster(
    backup: &CheckedBackup,
    cluster: &ClusterBackends,
    progress: ProgressCallback<'_>,
) -> Result<()> {
    let id = &backup.summary.id;
    let is_second_attempt = cluster.blobs.owner()?.as_ref() == Some(id);
    if cluster.journal.last_position()? != 0 {
        return Err(not_empty("the database"));
    }
    if !is_second_attempt && !cluster.blobs.list()?.is_empty() {
        return Err(not_empty("the blob store"));
    }

    cluster.blobs.set_owner(id)?;
    copy_blobs(backup, &std::env::temp_dir(), progress, |name, copy| {
        cluster.blobs.put(name, copy.path())
    })?;
    cluster.journal.restore(id, backup.lines())
}

fn not_empty(what: &str) -> Error {
    let message = format!("{what} is not empty; name an empty one");
    Error::new(ErrorKind::Conflict, message)
}

/// Copies each blob to a temporary file in `staging`, and passes that file to `store`.
fn copy_blobs(
    backup: &CheckedBackup,
    staging: &Path,
    progress: ProgressCallback<'_>,
    store: impl Fn(Sha256, NamedTempFile) -> Result<()>,
) -> Result<()> {
    for (name, entry) in &backup.blobs {
        progress(entry.start, backup.size)?;
        let mut copy = NamedTempFile::new_in(staging)?;
        io::copy(&mut entry.content(), &mut copy)?;
        store(*name, copy)?;
    }
    Ok(())
}
