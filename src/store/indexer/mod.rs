//! The thread that keeps the resource index in step with the journal. Records that arrive while it
//! works share its next commit.

mod documents;
mod worker;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

pub use documents::Sources;
use documents::Subject;
use parking_lot::Mutex;
use tokio::sync::watch;
use worker::Worker;

use super::journal::Journal;
use super::mark::Point;
use super::{Record, ResourceIndex, is_passing};
use crate::error::{Error, Result};

const RETRY_AFTER: Duration = Duration::from_secs(1);
/// After a start, searches wait this long for the index's files to be checked.
const PATIENCE_WITH_THE_CHECK: Duration = Duration::from_secs(5);

pub struct Indexer {
    queue: mpsc::Sender<Message>,
    progress: watch::Receiver<Progress>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

enum Message {
    Applied(Point, Vec<Subject>),
    Check(mpsc::Sender<Result<()>>),
    Rebuild(Error, mpsc::Sender<Result<()>>),
    Stop,
}

#[derive(Clone)]
struct Progress {
    searchable: u64,
    /// How far the last commit tried to get, if it failed.
    failure: Option<(u64, Error)>,
    files: Files,
}

#[derive(Clone, Copy, PartialEq)]
enum Files {
    Unchecked,
    Damaged,
    Sound,
}

impl Indexer {
    /// Opens the index, brings it up to date, and goes on following in the background.
    pub fn start(
        folder: PathBuf,
        journal: Arc<dyn Journal>,
        sources: Sources,
    ) -> Result<(Arc<ResourceIndex>, Self)> {
        let worker = Worker::start(folder, journal, sources)?;
        let (index, (queue, messages)) = (worker.shown.clone(), mpsc::channel());
        let (reporter, progress) = watch::channel(Progress {
            searchable: worker.reached(),
            failure: None,
            files: Files::Unchecked,
        });
        let thread = std::thread::Builder::new()
            .name("indexer".into())
            .spawn(move || run(worker, &messages, &reporter))?;
        Ok((
            index,
            Self {
                queue,
                progress,
                thread: Mutex::new(Some(thread)),
            },
        ))
    }

    /// Queues a record that the catalog has applied, and says whether the index changes with it.
    pub fn submit(&self, record: &Record) -> bool {
        let subjects = Subject::all_in(record);
        let has_subjects = !subjects.is_empty();
        // If the thread has ended, `wait_for` says so.
        self.queue
            .send(Message::Applied(Point::of(record), subjects))
            .ok();
        has_subjects
    }

    /// Searches see every record up to this one.
    pub fn searchable(&self) -> u64 {
        self.progress.borrow().searchable
    }

    pub fn is_being_rebuilt(&self) -> bool {
        self.progress.borrow().files == Files::Damaged
    }

    /// Waits until searches see every record up to `position`, and gives the last one that they see.
    pub async fn wait_for(&self, position: u64) -> Result<u64> {
        if let Progress {
            searchable,
            files: Files::Sound,
            ..
        } = *self.progress.borrow()
            && searchable >= position
        {
            return Ok(searchable);
        }
        let mut progress = self.progress.clone();
        drop(
            tokio::time::timeout(
                PATIENCE_WITH_THE_CHECK,
                progress.wait_for(|now| now.files != Files::Unchecked),
            )
            .await,
        );
        let has_tried = |now: &Progress| {
            now.failure
                .as_ref()
                .is_some_and(|(tried, _)| *tried >= position)
        };
        let progress = progress
            .wait_for(|now| {
                now.files != Files::Damaged && (now.searchable >= position || has_tried(now))
            })
            .await;
        match &*progress.map_err(|_| Error::internal("the indexer has stopped"))? {
            Progress {
                searchable,
                failure: Some((_, error)),
                ..
            } if *searchable < position => Err(error.clone().about("the search index is behind")),
            now => Ok(now.searchable),
        }
    }

    /// Holds the files against their checksums. This blocks.
    pub fn check(&self) -> Result<()> {
        self.ask(Message::Check)
    }

    /// This blocks.
    pub fn rebuild(&self, cause: Error) -> Result<()> {
        self.ask(|answer| Message::Rebuild(cause, answer))
    }

    fn ask(&self, message: impl FnOnce(mpsc::Sender<Result<()>>) -> Message) -> Result<()> {
        let (sender, answer) = mpsc::channel();
        self.queue.send(message(sender)).ok();
        answer
            .recv()
            .map_err(|_| Error::internal("the indexer has stopped"))?
    }

    pub fn stop(&self) {
        self.queue.send(Message::Stop).ok();
        if let Some(thread) = self.thread.lock().take() {
            thread.join().ok();
        }
    }
}

fn run(mut worker: Worker, messages: &mpsc::Receiver<Message>, reporter: &watch::Sender<Progress>) {
    // Checking takes as long as the index is large, and so is no part of the start.
    let mut outcome = worker.check().or_else(|error| {
        if is_passing(&error) {
            return Ok(());
        }
        reporter.send_modify(|progress| progress.files = Files::Damaged);
        worker.rebuild(&error)
    });
    loop {
        let failure = outcome.err().map(|error| (worker.target.position, error));
        if let (Some((_, error)), None) = (&failure, &reporter.borrow().failure) {
            tracing::error!("cannot update the resource index, and will keep trying: {error}");
        }
        reporter.send_replace(Progress {
            searchable: worker.reached(),
            failure,
            files: Files::Sound,
        });
        let first = match messages.recv_timeout(if worker.has_work() {
            RETRY_AFTER
        } else {
            Duration::MAX
        }) {
            Err(RecvTimeoutError::Disconnected) => return,
            received => received.ok(),
        };
        for message in first.into_iter().chain(messages.try_iter()) {
            match message {
                Message::Applied(record, subjects) => worker.add(record, subjects),
                Message::Check(answer) => drop(answer.send(worker.check())),
                Message::Rebuild(cause, answer) => drop(answer.send(worker.rebuild(&cause))),
                Message::Stop => return,
            }
        }
        outcome = worker.advance();
    }
}
