//! The indexer: a thread that keeps the index in step with the journal. Records that arrive while
//! it works share its next commit.

mod documents;
mod thread;
mod worker;

use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

pub use documents::IndexSources;
use documents::IndexedItem;
use parking_lot::Mutex;
use thread::{IndexStartup, IndexerMessage, IndexerStatus};
use tokio::sync::watch;
use worker::IndexWorker;

use super::checkpoint::RecordStamp;
use super::index::ResourceIndex;
use super::journal::Journal;
use super::record::Record;
use crate::error::{Error, Result};

/// After a start, a search waits this long for the index's files to be verified. After that it goes
/// ahead with them unverified.
const MAX_WAIT_FOR_VERIFICATION: Duration = Duration::from_secs(5);

/// The handle on the indexer's thread.
pub struct Indexer {
    messages: mpsc::Sender<IndexerMessage>,
    status: watch::Receiver<IndexerStatus>,
    /// `None` once the thread has been stopped.
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Indexer {
    /// Opens the index, blocks until it is up to date, and starts the thread that keeps it so.
    /// Returns the index for searches to read, and the indexer.
    pub fn start(
        folder: PathBuf,
        journal: Arc<dyn Journal>,
        sources: IndexSources,
    ) -> Result<(Arc<ResourceIndex>, Self)> {
        let worker = IndexWorker::start(folder, journal, sources)?;
        let index = worker.index.clone();

        let (messages, message_receiver) = mpsc::channel();
        let (status_sender, status) = watch::channel(IndexerStatus {
            searchable: worker.searchable_position(),
            failure: None,
            startup: IndexStartup::Verifying,
        });
        let handle = std::thread::Builder::new()
            .name("indexer".into())
            .spawn(move || thread::run(worker, &message_receiver, &status_sender))?;

        let indexer = Self {
            messages,
            status,
            thread: Mutex::new(Some(handle)),
        };
        Ok((index, indexer))
    }

    /// Queues a record that the catalog has applied. Returns whether the record changes the index.
    pub fn submit(&self, record: &Record) -> bool {
        let items = IndexedItem::changed_by(record);
        let changes_index = !items.is_empty();
        self.send(IndexerMessage::Applied {
            record: RecordStamp::of(record),
            items,
        });
        changes_index
    }

    /// The position of the last record whose changes searches can see.
    pub fn searchable_position(&self) -> u64 {
        self.status.borrow().searchable
    }

    /// Whether the files were found damaged after the start, and are not yet rebuilt.
    pub fn is_being_rebuilt(&self) -> bool {
        self.status.borrow().startup == IndexStartup::Rebuilding
    }

    /// Waits until searches see every record up to `position`, and returns the last position that
    /// they see. Fails if the commit that should have got there has failed.
    pub async fn wait_for(&self, position: u64) -> Result<u64> {
        // Nearly every call ends here.
        {
            let status = self.status.borrow();
            if status.startup == IndexStartup::Done && status.searchable >= position {
                return Ok(status.searchable);
            }
        }

        let mut updates = self.status.clone();
        let verified = updates.wait_for(|status| status.startup != IndexStartup::Verifying);
        drop(tokio::time::timeout(MAX_WAIT_FOR_VERIFICATION, verified).await);

        let status = updates
            .wait_for(|status| {
                status.startup != IndexStartup::Rebuilding && status.has_attempted(position)
            })
            .await
            .map_err(|_| indexer_stopped())?;
        if status.searchable < position
            && let Some(failed) = &status.failure
        {
            return Err(failed.error.clone().about("the search index is behind"));
        }
        Ok(status.searchable)
    }

    /// Checks the index's files against their checksums, and blocks until that is done.
    pub fn verify_files(&self) -> Result<()> {
        let (reply, result) = mpsc::channel();
        self.send(IndexerMessage::VerifyFiles { reply });
        result.recv().map_err(|_| indexer_stopped())?
    }

    /// Builds the index again, and blocks until that is done. `cause` goes into the log.
    pub fn rebuild(&self, cause: Error) -> Result<()> {
        let (reply, result) = mpsc::channel();
        self.send(IndexerMessage::Rebuild { cause, reply });
        result.recv().map_err(|_| indexer_stopped())?
    }

    /// Blocks until the thread has ended. What it has not committed is indexed at the next start.
    pub fn stop(&self) {
        self.send(IndexerMessage::Stop);
        if let Some(thread) = self.thread.lock().take() {
            thread.join().ok();
        }
    }

    /// If the thread has ended, the message is dropped, and whoever waits for its effect is told.
    fn send(&self, message: IndexerMessage) {
        self.messages.send(message).ok();
    }
}

fn indexer_stopped() -> Error {
    Error::internal("the indexer has stopped")
}
