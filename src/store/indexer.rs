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

use super::blobs::Blobs;
use super::catalog::{Catalog, Mark};
use super::folder::{StorageFolder, recreate_folder};
use super::index::{Hit, ResourceIndex, Source, holder_term, written_term};
use super::journal::Journal;
use super::packs::{self, Pack, PackEntry, Packs};
use super::record::{Change, Record};
use super::resources::ResourceKey;
use crate::error::{Error, Kind, Result};
use crate::fhir::search::Terms;
use crate::fhir::{Members, Outline, ResourceHead, hashed_id};
use crate::package::{PackageId, Sha256};

/// Raise the first term when documents change. Rows of a pack are indexed, so its version counts too.
const CODE_VERSION: u32 = 4 + packs::CODE_VERSION;

/// The least that tantivy accepts. It writes a segment whenever this fills.
const WRITER_MEMORY_BYTES: usize = 15_000_000;
const RETRY_AFTER: Duration = Duration::from_secs(2);

pub struct Indexer {
    queue: mpsc::Sender<Message>,
    progress: watch::Receiver<Progress>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

enum Message {
    Applied { position: u64, subjects: Vec<Subject> },
    Stop,
}

/// What a record may have changed the resources of.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Version(PackageId),
    Resource(ResourceKey),
}

impl Subject {
    fn all_in(record: &Record) -> Vec<Self> {
        match &record.change {
            Change::ResourcesWritten(written) => {
                written.revisions.iter().map(|revision| Self::Resource(revision.key.clone())).collect()
            }
            change => change.reindexed().into_iter().map(Self::Version).collect(),
        }
    }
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
        blobs: Arc<Blobs>,
    ) -> Result<(Arc<ResourceIndex>, Self)> {
        let resume = || Worker::resume(folder, journal, catalog.clone(), packs.clone(), blobs.clone());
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
        self.queue.send(Message::Applied { position: record.position, subjects: Subject::all_in(record) }).ok();
    }

    /// Searches see every record up to this one.
    pub fn searchable(&self) -> u64 {
        self.progress.borrow().searchable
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
    blobs: Arc<Blobs>,
    /// Dropped after a failure, which leaves tantivy's writer unusable.
    writer: Option<IndexWriter>,
    mark: Mark,
    /// What the records after `mark` have touched.
    pending: BTreeSet<Subject>,
}

impl Worker {
    fn resume(
        folder: &StorageFolder,
        journal: &Journal,
        catalog: Arc<Catalog>,
        packs: Arc<Packs>,
        blobs: Arc<Blobs>,
    ) -> Result<Self> {
        let index = Arc::new(ResourceIndex::open(&folder.index())?);
        let mark = match index.index.load_metas()?.payload {
            Some(mark) => serde_json::from_str(&mark).map_err(Error::internal)?,
            None => Mark::start_of(journal, CODE_VERSION),
        };
        mark.check(journal, CODE_VERSION)?;
        let mut worker = Self { index, catalog, packs, blobs, writer: None, mark, pending: BTreeSet::new() };
        for record in journal.records_after(worker.mark.position) {
            worker.pending.extend(Subject::all_in(&record?));
        }
        if !worker.pending.is_empty() {
            tracing::info!("indexing {} package versions and written resources", worker.pending.len());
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
                let Message::Applied { position, subjects } = message else { return };
                target = position;
                self.pending.extend(subjects);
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
            self.pending.iter().try_for_each(|subject| self.reindex(&writer, subject))?;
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

    /// Makes the index agree with what the catalog now says, so doing it twice is harmless.
    fn reindex(&self, writer: &IndexWriter, subject: &Subject) -> Result<()> {
        let fields = self.index.fields;
        let add = |hit: Hit, text: &[u8]| {
            let resource = Members::parse(std::str::from_utf8(text).map_err(Error::internal)?)?;
            let outline = Outline::of(&hit.head.resource_type, &resource);
            let terms = Terms::of(&hit.head, &resource, &outline);
            Ok(writer.add_document(fields.document(&hit, &outline, terms)?).map(drop)?)
        };
        let forget = |term: String| writer.delete_term(Term::from_field_text(fields.terms, &term));
        let (outcome, name) = match subject {
            Subject::Version(id) => {
                forget(holder_term(id));
                (self.add_version(id, add), id.to_string())
            }
            Subject::Resource(key) => {
                forget(written_term(key));
                (self.add_resource(key, add), key.to_string())
            }
        };
        // One lost blob must not keep all else from being served.
        outcome.or_else(|error| match error.kind() {
            Kind::Damaged => {
                tracing::error!("{name} is left out of the index: {error}");
                Ok(())
            }
            _ => Err(error),
        })
    }

    fn add_version(&self, id: &PackageId, add: impl Fn(Hit, &[u8]) -> Result<()>) -> Result<()> {
        let Some(stored) = self.catalog.version(id)?.filter(|stored| stored.id() == id && stored.is_held()) else {
            return Ok(());
        };
        let (tarball, releases) = (stored.tarball.digests.sha256, stored.tarball.manifest.releases());
        for (row, PackEntry { head, content, is_example, local_id }) in
            self.packs.table(&Pack::Of(tarball))?.into_iter().enumerate()
        {
            let (id, source) = (
                hashed_id(head.id.as_deref(), &content.0),
                Source::Packaged { holder: stored.id().clone(), tarball, row, local_id, is_example },
            );
            let hit = Hit {
                head,
                id,
                releases: releases.clone(),
                identity: content,
                stored: stored.stored,
                position: stored.position,
                source,
            };
            add(hit, &self.packs.resource(&Pack::Of(tarball), row, None)?)?;
        }
        Ok(())
    }

    fn add_resource(&self, key: &ResourceKey, add: impl Fn(Hit, &[u8]) -> Result<()>) -> Result<()> {
        let Some((stored, place)) =
            self.catalog.resource(key)?.and_then(|stored| Some((stored.clone(), stored.revision.place?)))
        else {
            return Ok(());
        };
        let text = stored.text(&self.blobs)?;
        let text = String::from_utf8_lossy(&text);
        let Some((head, ..)) = ResourceHead::scan(&text)? else { return Ok(()) };
        let source = Source::Written { blob: stored.blob, place, number: stored.revision.number };
        let identity = Sha256::of(written_term(key).as_bytes());
        add(
            Hit {
                head,
                id: key.id.clone(),
                releases: vec![key.release],
                identity,
                stored: stored.time,
                position: stored.position,
                source,
            },
            text.as_bytes(),
        )
    }
}
