//! The thread that keeps the resource index in step with the journal. Records that arrive while it
//! works share its next commit.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;
use tantivy::{IndexWriter, Term};
use tokio::sync::watch;

use super::catalog::{Catalog, Mark};
use super::folder::{StorageFolder, recreate_folder};
use super::index::ResourceIndex;
use super::journal::Journal;
use super::packs::{self, Packs};
use super::record::Record;
use crate::error::{Error, Kind, Result};
use crate::package::PackageId;

/// Raise the first term when documents change. Rows of a pack are indexed, so its version counts too.
const CODE_VERSION: u32 = 1 + packs::CODE_VERSION;

/// The least that tantivy accepts. It writes a segment whenever this fills.
const WRITER_MEMORY_BYTES: usize = 15_000_000;
const RETRY_AFTER: Duration = Duration::from_secs(2);

pub struct Indexer {
    queue: mpsc::Sender<Message>,
    progress: watch::Receiver<Progress>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

enum Message {
    Applied { position: u64, versions: Vec<PackageId> },
    Stop,
}

#[derive(Clone)]
struct Progress {
    searchable: u64,
    /// How far the last commit tried to get, if it failed.
    failure: Option<(u64, Error)>,
}

impl Indexer {
    /// Opens the index, brings it up to date, and goes on following in the background.
    pub fn start(
        folder: &StorageFolder,
        journal: &Journal,
        catalog: Arc<Catalog>,
        packs: Arc<Packs>,
    ) -> Result<(Arc<ResourceIndex>, Self)> {
        let resume = || Worker::resume(folder, journal, catalog.clone(), packs.clone());
        // tantivy may panic on damaged files.
        let resumed = catch_unwind(AssertUnwindSafe(resume));
        let worker = resumed.unwrap_or_else(|_| Err(Error::internal("its files are damaged"))).or_else(|error| {
            tracing::warn!("rebuilding the resource index from the journal: {error}");
            recreate_folder(&folder.index())?;
            resume()
        })?;
        let index = worker.index.clone();
        let (queue, messages) = mpsc::channel();
        let (reporter, progress) = watch::channel(Progress { searchable: worker.mark.position, failure: None });
        let thread =
            std::thread::Builder::new().name("indexer".into()).spawn(move || worker.run(&messages, &reporter))?;
        Ok((index, Self { queue, progress, thread: Mutex::new(Some(thread)) }))
    }

    /// Queues a record that the catalog has applied.
    pub fn submit(&self, record: &Record) {
        // If the thread has ended, `wait_for` says so.
        self.queue.send(Message::Applied { position: record.position, versions: record.change.reindexed() }).ok();
    }

    /// Waits until searches see every record up to `position`.
    pub async fn wait_for(&self, position: u64) -> Result<()> {
        let has_tried = |progress: &Progress| progress.failure.as_ref().is_some_and(|(tried, _)| *tried >= position);
        let mut progress = self.progress.clone();
        let progress = progress.wait_for(|progress| progress.searchable >= position || has_tried(progress)).await;
        match &*progress.map_err(|_| Error::internal("the indexer has stopped"))? {
            Progress { searchable, failure: Some((_, error)) } if *searchable < position => {
                Err(error.clone().about("the change is stored, but its resources cannot be searched yet"))
            }
            _ => Ok(()),
        }
    }

    pub fn stop(&self) {
        self.queue.send(Message::Stop).ok();
        if let Some(thread) = self.thread.lock().take() {
            thread.join().ok();
        }
    }
}

struct Worker {
    index: Arc<ResourceIndex>,
    catalog: Arc<Catalog>,
    packs: Arc<Packs>,
    /// Dropped after a failure, which leaves tantivy's writer unusable.
    writer: Option<IndexWriter>,
    mark: Mark,
    /// The versions that records after `mark` have touched.
    pending: BTreeSet<PackageId>,
}

impl Worker {
    fn resume(folder: &StorageFolder, journal: &Journal, catalog: Arc<Catalog>, packs: Arc<Packs>) -> Result<Self> {
        let index = Arc::new(ResourceIndex::open(&folder.index())?);
        let mark = match index.index.load_metas()?.payload {
            Some(mark) => serde_json::from_str(&mark).map_err(Error::internal)?,
            None => Mark::start_of(journal, CODE_VERSION),
        };
        mark.check(journal, CODE_VERSION)?;
        let mut worker = Self { index, catalog, packs, writer: None, mark, pending: BTreeSet::new() };
        for record in journal.records_after(worker.mark.position) {
            worker.pending.extend(record?.change.reindexed());
        }
        if !worker.pending.is_empty() {
            tracing::info!("indexing the resources of {} package versions", worker.pending.len());
        }
        worker.advance_to(journal.last_position())?;
        Ok(worker)
    }

    fn run(mut self, messages: &mpsc::Receiver<Message>, reporter: &watch::Sender<Progress>) {
        let mut target = self.mark.position;
        loop {
            let patience = if self.pending.is_empty() { Duration::MAX } else { RETRY_AFTER };
            let first = match messages.recv_timeout(patience) {
                Err(RecvTimeoutError::Disconnected) => return,
                received => received.ok(),
            };
            for message in first.into_iter().chain(messages.try_iter()) {
                let Message::Applied { position, versions } = message else { return };
                target = position;
                self.pending.extend(versions);
            }
            let failure = self.advance_to(target).err();
            if let Some(error) = &failure {
                tracing::error!("cannot update the resource index, and will try again: {error}");
            }
            reporter.send_replace(Progress {
                searchable: self.mark.position,
                failure: failure.map(|error| (target, error)),
            });
        }
    }

    fn advance_to(&mut self, position: u64) -> Result<()> {
        let mark = self.mark.at(position);
        if !self.pending.is_empty() {
            let mut writer = match self.writer.take() {
                Some(writer) => writer,
                None => self.index.index.writer_with_num_threads(1, WRITER_MEMORY_BYTES)?,
            };
            self.pending.iter().try_for_each(|id| self.reindex(&writer, id))?;
            let mut commit = writer.prepare_commit()?;
            commit.set_payload(&serde_json::to_string(&mark).map_err(Error::internal)?);
            commit.commit()?;
            self.index.reader.reload()?;
            self.writer = Some(writer);
            self.pending.clear();
        }
        self.mark = mark;
        Ok(())
    }

    /// Makes the index agree with what the catalog now says of a version, so doing it twice is harmless.
    fn reindex(&self, writer: &IndexWriter, id: &PackageId) -> Result<()> {
        let fields = self.index.fields;
        writer.delete_term(Term::from_field_text(fields.holder, &id.key()));
        let stored = self.catalog.version(id)?.filter(|stored| stored.id() == id && stored.is_held());
        let Some(tarball) = stored.map(|stored| stored.tarball) else { return Ok(()) };
        let table = match self.packs.table(tarball.digests.sha256) {
            // One lost tarball must not keep all the others from being served.
            Err(error) if error.kind() == Kind::Damaged => {
                tracing::error!("the resources of {id} are left out of the index: {error}");
                return Ok(());
            }
            table => table?,
        };
        let releases = tarball.manifest.releases();
        for (row, entry) in table.into_iter().enumerate() {
            writer.add_document(fields.document(&tarball, &releases, row, entry)?)?;
        }
        Ok(())
    }
}
