//! The one writer of the index's files.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tantivy::IndexWriter;

use super::documents::{Sources, Subject};
use crate::error::{Error, Result};
use crate::store::folder::recreate_folder;
use crate::store::index::IndexFiles;
use crate::store::journal::Journal;
use crate::store::mark::{Mark, Point};
use crate::store::{ResourceIndex, is_passing, packs, without_panic};
use crate::task::Pulse;

/// Raise the first term when documents change. Rows of a pack are indexed, so its version counts too.
const CODE_VERSION: u32 = 5 + packs::CODE_VERSION;

pub struct Worker {
    pub shown: Arc<ResourceIndex>,
    folder: PathBuf,
    journal: Arc<dyn Journal>,
    sources: Sources,
    files: Files,
    /// The last record that the catalog is known to have applied.
    pub target: Point,
}

struct Files {
    opened: IndexFiles,
    /// Dropped after a failure, which leaves tantivy's writer unusable.
    writer: Option<IndexWriter>,
    mark: Mark,
    /// What the records after `mark` have touched.
    pending: BTreeSet<Subject>,
}

impl Files {
    fn open(folder: &Path, journal: &Arc<dyn Journal>, target: Point) -> Result<Self> {
        let opened = IndexFiles::open(folder)?;
        let mark = match opened.index.load_metas()?.payload {
            Some(mark) => serde_json::from_str(&mark).map_err(Error::internal)?,
            None => Mark::start_of(&**journal, CODE_VERSION),
        };
        mark.check(&**journal, CODE_VERSION)?;
        let mut pending = BTreeSet::new();
        for record in journal.records(mark.reached.position + 1..=target.position) {
            pending.extend(Subject::all_in(&record?));
        }
        if !pending.is_empty() {
            tracing::info!(
                "indexing {} package versions and written resources",
                pending.len()
            );
        }
        Ok(Self {
            opened,
            writer: None,
            mark,
            pending,
        })
    }
}

impl Worker {
    /// Opens the index, and brings it up to date with the catalog.
    pub fn start(folder: PathBuf, journal: Arc<dyn Journal>, sources: Sources) -> Result<Self> {
        let target = sources.catalog.reached();
        let files = without_panic(|| Files::open(&folder, &journal, target)).or_else(|error| {
            if is_passing(&error) {
                return Err(error);
            }
            tracing::warn!("rebuilding the resource index from the journal: {error}");
            recreate_folder(&folder)?;
            Files::open(&folder, &journal, target)
        })?;
        let shown = Arc::new(ResourceIndex::new(&files.opened.reader));
        let mut worker = Self {
            shown,
            folder,
            journal,
            sources,
            files,
            target,
        };
        worker.advance().map(|()| worker)
    }

    pub fn reached(&self) -> u64 {
        self.files.mark.reached.position
    }

    pub fn has_work(&self) -> bool {
        !self.files.pending.is_empty()
    }

    pub fn add(&mut self, record: Point, subjects: Vec<Subject>) {
        self.target = record;
        self.files.pending.extend(subjects);
    }

    /// Commits all that is pending, to a new index if this one turns out to be damaged.
    pub fn advance(&mut self) -> Result<()> {
        without_panic(|| self.commit()).or_else(|error| {
            if is_passing(&error) || self.check().is_ok() {
                Err(error)
            } else {
                self.rebuild(&error)
            }
        })
    }

    /// Reads every file as it is on the disk now, and holds it against its checksum.
    pub fn check(&self) -> Result<()> {
        let check = || match IndexFiles::open(&self.folder)?
            .index
            .validate_checksum()?
            .len()
        {
            0 => Ok(()),
            count => Err(Error::internal(format!(
                "{count} of its files fail their checksum"
            ))),
        };
        // A merge that ends meanwhile deletes files.
        without_panic(check).or_else(|_| without_panic(check))
    }

    /// Until the new index is whole, searches read the old one's files, which they hold open.
    pub fn rebuild(&mut self, cause: &Error) -> Result<()> {
        tracing::warn!("rebuilding the resource index from the journal: {cause}");
        self.files
            .writer
            .take()
            .map(IndexWriter::wait_merging_threads);
        recreate_folder(&self.folder)?;
        self.files = Files::open(&self.folder, &self.journal, self.target)?;
        self.commit()?;
        self.shown.show(&self.files.opened.reader)
    }

    fn commit(&mut self) -> Result<()> {
        let (files, mut pulse) = (&mut self.files, Pulse::every(Duration::from_secs(2)));
        let mark = files.mark.at(self.target);
        if !files.pending.is_empty() {
            let mut writer = match files.writer.take() {
                Some(writer) => writer,
                None => files.opened.new_writer()?,
            };
            for (done, subject) in files.pending.iter().enumerate() {
                pulse
                    .is_due()
                    .then(|| tracing::info!("indexed {done} of {}", files.pending.len()));
                self.sources.reindex(&writer, self.shown.fields, subject)?;
            }
            let mut commit = writer.prepare_commit()?;
            commit.set_payload(&serde_json::to_string(&mark).map_err(Error::internal)?);
            commit.commit()?;
            self.shown.show(&files.opened.reader)?;
            files.opened.forget_deleted();
            files.writer = Some(writer);
            files.pending.clear();
        }
        files.mark = mark;
        Ok(())
    }
}
