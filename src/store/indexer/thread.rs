//! The loop of the indexer's thread, the messages that it takes, and the status that it reports.

use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use tokio::sync::watch;

use super::documents::IndexedItem;
use super::worker::IndexWorker;
use crate::error::{Error, Result};
use crate::store::checkpoint::RecordStamp;
use crate::store::failure::is_unavailable;

/// How long after a failed commit the next one is tried, if no message comes first.
const RETRY_DELAY: Duration = Duration::from_secs(1);

pub enum IndexerMessage {
    /// The catalog has applied a record, which changed these items.
    Applied {
        record: RecordStamp,
        items: Vec<IndexedItem>,
    },
    VerifyFiles {
        reply: Sender<Result<()>>,
    },
    Rebuild {
        cause: Error,
        reply: Sender<Result<()>>,
    },
    Stop,
}

#[derive(Clone)]
pub struct IndexerStatus {
    /// The position of the last record whose changes searches can see.
    pub searchable: u64,
    /// The last commit, if it failed.
    pub failure: Option<FailedIndexCommit>,
    pub startup: IndexStartup,
}

#[derive(Clone)]
pub struct FailedIndexCommit {
    /// The position that the commit would have reached.
    pub target: u64,
    pub error: Error,
}

/// How far the check of the index's files has come, which follows each start.
#[derive(Clone, Copy, PartialEq)]
pub enum IndexStartup {
    Verifying,
    /// The files were found damaged, and are being rebuilt.
    Rebuilding,
    Done,
}

impl IndexerStatus {
    /// Whether a commit that includes the record at `position` has ended, well or badly.
    pub fn has_attempted(&self, position: u64) -> bool {
        let has_failed = self
            .failure
            .as_ref()
            .is_some_and(|failed| failed.target >= position);
        self.searchable >= position || has_failed
    }
}

/// Runs until it is told to stop, or nobody is left to send it messages.
pub fn run(
    mut worker: IndexWorker,
    messages: &Receiver<IndexerMessage>,
    status: &watch::Sender<IndexerStatus>,
) {
    let mut result = verify_after_start(&mut worker, status);
    loop {
        report(status, &worker, result);

        let timeout = if worker.has_pending_items() {
            RETRY_DELAY
        } else {
            Duration::MAX
        };
        let mut next = match messages.recv_timeout(timeout) {
            Ok(message) => Some(message),
            Err(RecvTimeoutError::Timeout) => messages.try_recv().ok(),
            Err(RecvTimeoutError::Disconnected) => return,
        };

        // Every message that is waiting is taken before the commit, so that records share it.
        while let Some(message) = next {
            match message {
                IndexerMessage::Applied { record, items } => worker.enqueue(record, items),
                IndexerMessage::VerifyFiles { reply } => {
                    reply.send(worker.verify_files()).ok();
                }
                IndexerMessage::Rebuild { cause, reply } => {
                    reply.send(worker.rebuild(&cause)).ok();
                }
                IndexerMessage::Stop => return,
            }
            next = messages.try_recv().ok();
        }
        result = worker.catch_up();
    }
}

/// Checks the files, and rebuilds them if they are damaged. The time for that grows with the index,
/// so it is done here and does not delay the server's start.
fn verify_after_start(
    worker: &mut IndexWorker,
    status: &watch::Sender<IndexerStatus>,
) -> Result<()> {
    match worker.verify_files() {
        Err(error) if !is_unavailable(&error) => {
            status.send_modify(|status| status.startup = IndexStartup::Rebuilding);
            worker.rebuild(&error)
        }
        _ => Ok(()),
    }
}

/// Publishes the result of a commit. Of a series of failures, only the first is logged.
fn report(status: &watch::Sender<IndexerStatus>, worker: &IndexWorker, result: Result<()>) {
    let was_failing = status.borrow().failure.is_some();
    if let Err(error) = &result
        && !was_failing
    {
        tracing::error!("cannot update the resource index, and will keep trying: {error}");
    }

    let failure = result.err().map(|error| FailedIndexCommit {
        target: worker.target.position,
        error,
    });
    status.send_replace(IndexerStatus {
        searchable: worker.searchable_position(),
        failure,
        startup: IndexStartup::Done,
    });
}
