//! Runs a long job on a blocking thread, and reports its progress as a stream of events.

use std::pin::pin;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tokio::sync::{mpsc, watch};

use crate::error::{Error, Result};
use crate::store::ProgressCallback;
use crate::task::{MayBlock, blocking};

/// Progress is sent even while one step takes long, so that no proxy takes silence for a failure.
const REPORT_INTERVAL: Duration = Duration::from_millis(250);
const MAX_WAITING_EVENTS: usize = 4;

/// One line of a job's output. The last is `Finished` or `Failed`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum JobEvent<T> {
    Progress { done: u64, total: u64 },
    Finished(T),
    Failed { error: String },
}

/// The output of a job whose result is a `T`.
pub type JobEvents<T> = mpsc::Receiver<JobEvent<T>>;

/// The progress that a job last reported.
#[derive(Clone, Copy, Default)]
struct JobProgress {
    done: u64,
    total: u64,
}

/// Starts a job. Once the receiver is dropped, the job fails at its next report of progress.
pub fn start<T: Send + 'static>(
    runtime: &Handle,
    job: impl FnOnce(MayBlock, ProgressCallback<'_>) -> Result<T> + Send + 'static,
) -> JobEvents<T> {
    let (sender, events) = mpsc::channel(MAX_WAITING_EVENTS);
    runtime.spawn(run(job, sender));
    events
}

async fn run<T: Send + 'static>(
    job: impl FnOnce(MayBlock, ProgressCallback<'_>) -> Result<T> + Send + 'static,
    events: mpsc::Sender<JobEvent<T>>,
) {
    let (progress_sender, progress) = watch::channel(JobProgress::default());
    let mut report = move |done, total| {
        progress_sender
            .send(JobProgress { done, total })
            .map_err(|_| Error::internal("the client has disconnected"))
    };
    let mut job = pin!(blocking(move |may_block| job(may_block, &mut report)));

    let result = loop {
        if let Ok(result) = tokio::time::timeout(REPORT_INTERVAL, &mut job).await {
            break result;
        }
        let JobProgress { done, total } = *progress.borrow();
        if events
            .send(JobEvent::Progress { done, total })
            .await
            .is_err()
        {
            return;
        }
    };

    let last_event = match result {
        Ok(value) => JobEvent::Finished(value),
        Err(error) => JobEvent::Failed {
            error: error.to_string(),
        },
    };
    events.send(last_event).await.ok();
}
