//! The one writer of the index's files. It commits changes, and rebuilds a damaged index.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tantivy::IndexWriter;

use super::documents::{IndexSources, IndexedItem};
use crate::error::{Error, Result};
use crate::store::checkpoint::{Checkpoint, RecordStamp};
use crate::store::failure::{catch_panic, is_unavailable};
use crate::store::folder::recreate_folder;
use crate::store::index::{IndexFiles, ResourceIndex};
use crate::store::journal::Journal;
use crate::store::packs;
use crate::task::IntervalTimer;

/// Raise the first term when documents change: the index is then rebuilt. Documents refer to the
/// rows of packs, so the packs' version counts too.
const CODE_VERSION: u32 = 5 + packs::CODE_VERSION;
/// How often a long commit logs how far it has come.
const LOG_INTERVAL: Duration = Duration::from_secs(2);

pub struct IndexWorker {
    /// What searches read. The worker points it at each new commit.
    pub index: Arc<ResourceIndex>,
    /// The last record that the catalog is known to have applied, which the next commit reaches.
    pub target: RecordStamp,
    folder: PathBuf,
    journal: Arc<dyn Journal>,
    sources: IndexSources,
    open: OpenIndex,
}

/// The state that a rebuild replaces.
struct OpenIndex {
    files: IndexFiles,
    /// It is made when it is needed, and dropped after a failure, which leaves it unusable.
    writer: Option<IndexWriter>,
    /// How far the index has followed the journal. Each commit stores this as its payload.
    checkpoint: Checkpoint,
    /// What the records after the checkpoint have changed.
    pending: BTreeSet<IndexedItem>,
}

impl OpenIndex {
    /// Opens the index, and finds what it lacks of the records up to `target`. Fails if the index
    /// was built by other code or from another journal.
    fn open(folder: &Path, journal: &Arc<dyn Journal>, target: RecordStamp) -> Result<Self> {
        let files = IndexFiles::open(folder)?;
        let checkpoint = match files.index.load_metas()?.payload {
            Some(json) => serde_json::from_str(&json).map_err(Error::internal)?,
            None => Checkpoint::start_of(&**journal, CODE_VERSION),
        };
        checkpoint.check(&**journal, CODE_VERSION)?;

        let mut pending = BTreeSet::new();
        for record in journal.records(checkpoint.last_applied.position + 1..=target.position) {
            pending.extend(IndexedItem::changed_by(&record?));
        }
        if !pending.is_empty() {
            let count = pending.len();
            tracing::info!("indexing {count} package versions and written resources");
        }
        Ok(Self {
            files,
            writer: None,
            checkpoint,
            pending,
        })
    }
}

impl IndexWorker {
    /// Opens the index, and brings it up to date with the catalog. An index that cannot be opened
    /// is rebuilt.
    pub fn start(
        folder: PathBuf,
        journal: Arc<dyn Journal>,
        sources: IndexSources,
    ) -> Result<Self> {
        let target = sources.catalog.last_applied();
        let open = match catch_panic(|| OpenIndex::open(&folder, &journal, target)) {
            Ok(open) => open,
            Err(error) if is_unavailable(&error) => return Err(error),
            Err(error) => {
                tracing::warn!("rebuilding the resource index from the journal: {error}");
                recreate_folder(&folder)?;
                OpenIndex::open(&folder, &journal, target)?
            }
        };

        let mut worker = Self {
            index: Arc::new(ResourceIndex::new(&open.files.reader)),
            target,
            folder,
            journal,
            sources,
            open,
        };
        worker.catch_up()?;
        Ok(worker)
    }

    /// The position of the last record whose changes searches can see.
    pub fn searchable_position(&self) -> u64 {
        self.open.checkpoint.last_applied.position
    }

    pub fn has_pending_items(&self) -> bool {
        !self.open.pending.is_empty()
    }

    /// Notes a record that the catalog has applied, and the items that it changed.
    pub fn enqueue(&mut self, record: RecordStamp, items: Vec<IndexedItem>) {
        self.target = record;
        self.open.pending.extend(items);
    }

    /// Commits all that is pending. If that fails because the files are damaged, it rebuilds them.
    pub fn catch_up(&mut self) -> Result<()> {
        let Err(error) = catch_panic(|| self.commit()) else {
            return Ok(());
        };
        if is_unavailable(&error) || self.verify_files().is_ok() {
            return Err(error);
        }
        self.rebuild(&error)
    }

    /// Reads every file as it is on the disk, and checks it against its checksum.
    pub fn verify_files(&self) -> Result<()> {
        if catch_panic(|| verify_checksums(&self.folder)).is_ok() {
            return Ok(());
        }
        // A merge that ends during the check deletes files, so one failure proves nothing.
        catch_panic(|| verify_checksums(&self.folder))
    }

    /// Deletes the index, and builds it again. Until the new one is complete, searches read the old
    /// one's files, which they hold open.
    pub fn rebuild(&mut self, cause: &Error) -> Result<()> {
        tracing::warn!("rebuilding the resource index from the journal: {cause}");
        // A merge that is still running must not write into the new folder.
        if let Some(writer) = self.open.writer.take() {
            writer.wait_merging_threads().ok();
        }

        recreate_folder(&self.folder)?;
        self.open = OpenIndex::open(&self.folder, &self.journal, self.target)?;
        self.commit()?;
        // With nothing to index there was no commit, and searches would still read the old files.
        self.index.reload_from(&self.open.files.reader)
    }

    /// Moves the checkpoint to the target. The files are written only if some item has changed.
    fn commit(&mut self) -> Result<()> {
        let checkpoint = self.open.checkpoint.advanced_to(self.target);
        if self.has_pending_items() {
            self.write_pending_items(&checkpoint)?;
        }
        self.open.checkpoint = checkpoint;
        Ok(())
    }

    fn write_pending_items(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        let open = &mut self.open;
        let mut log_timer = IntervalTimer::every(LOG_INTERVAL);
        // The writer is put back only if all goes well.
        let mut writer = match open.writer.take() {
            Some(writer) => writer,
            None => open.files.new_writer()?,
        };

        for (done, item) in open.pending.iter().enumerate() {
            if log_timer.is_due() {
                tracing::info!("indexed {done} of {}", open.pending.len());
            }
            self.sources.reindex(&writer, self.index.fields, item)?;
        }

        let mut commit = writer.prepare_commit()?;
        commit.set_payload(&serde_json::to_string(checkpoint).map_err(Error::internal)?);
        commit.commit()?;

        self.index.reload_from(&open.files.reader)?;
        open.files.forget_deleted_files();
        open.writer = Some(writer);
        open.pending.clear();
        Ok(())
    }
}

fn verify_checksums(folder: &Path) -> Result<()> {
    let damaged = IndexFiles::open(folder)?.index.validate_checksum()?;
    if !damaged.is_empty() {
        let count = damaged.len();
        return Err(Error::internal(format!(
            "{count} of its files fail their checksum"
        )));
    }
    Ok(())
}
