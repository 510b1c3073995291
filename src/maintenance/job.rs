//! A long job, told as it goes.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tokio::sync::{mpsc, watch};

use crate::error::{Error, Result};
use crate::store::Progress;
use crate::task::blocking;

/// Also while one step takes long, so that no proxy takes the silence for a failure.
const REPORT_EVERY: Duration = Duration::from_millis(250);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Event<T> {
    Progress { done: u64, total: u64 },
    Finished(T),
    Failed { error: String },
}

pub type Events<T> = mpsc::Receiver<Event<T>>;

/// The job ends at its next step once nobody listens.
pub fn start<T: Send + 'static>(
    runtime: &Handle,
    job: impl FnOnce(Progress<'_>) -> Result<T> + Send + 'static,
) -> Events<T> {
    let ((sender, events), (reporter, progress)) = (mpsc::channel(4), watch::channel((0, 0)));
    runtime.spawn(async move {
        let mut report = move |done, total| {
            reporter
                .send((done, total))
                .map_err(|_| Error::internal("its caller has gone"))
        };
        let mut job = std::pin::pin!(blocking(move |_| job(&mut report)));
        let outcome = loop {
            if let Ok(outcome) = tokio::time::timeout(REPORT_EVERY, &mut job).await {
                break outcome;
            }
            let (done, total) = *progress.borrow();
            sender.send(Event::Progress { done, total }).await.ok()?;
        };
        sender
            .send(outcome.map_or_else(
                |error| Event::Failed {
                    error: error.to_string(),
                },
                Event::Finished,
            ))
            .await
            .ok()
    });
    events
}
