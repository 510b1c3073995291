//! Lets callers who want the same thing share one task, so that it is fetched or computed once.

use std::collections::hash_map::{Entry, HashMap};
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::watch;

use crate::error::{Error, Result};

/// Tasks that callers share by key. A task outlives the caller that began it, so that one
/// caller hanging up fails no other. `S` is the state that a task reports to its callers.
pub struct SharedTasks<K, S> {
    runtime: Handle,
    running: Arc<Mutex<HashMap<K, watch::Receiver<S>>>>,
}

impl<K, S> SharedTasks<K, S>
where
    K: Clone + Eq + Hash + Send + 'static,
    S: Default + Send + Sync + 'static,
{
    pub fn new(runtime: Handle) -> Self {
        Self {
            runtime,
            running: Arc::default(),
        }
    }

    /// Watches the task that runs under `key`, starting it if there is none. The task may report
    /// states on its way, and its result is the last one.
    pub fn join<F>(&self, key: K, start: impl FnOnce(watch::Sender<S>) -> F) -> watch::Receiver<S>
    where
        F: Future<Output = S> + Send + 'static,
    {
        let (sender, receiver) = match self.running.lock().entry(key.clone()) {
            Entry::Occupied(running) => return running.get().clone(),
            Entry::Vacant(free) => {
                let (sender, receiver) = watch::channel(S::default());
                (sender, free.insert(receiver).clone())
            }
        };

        // A second task awaits the first, so that the key is freed even if the first one panics.
        let task = self.runtime.spawn(start(sender.clone()));
        let running = self.running.clone();
        self.runtime.spawn(async move {
            let outcome = task.await;
            // The key is freed first, so that whoever sees a failure and asks again starts afresh.
            running.lock().remove(&key);
            if let Ok(last) = outcome {
                sender.send_replace(last);
            }
        });
        receiver
    }
}

/// Waits for the result of a shared task that reports nothing else.
pub async fn result_of<T: Clone>(mut task: watch::Receiver<Option<Result<T>>>) -> Result<T> {
    if let Ok(state) = task.wait_for(Option::is_some).await
        && let Some(result) = state.as_ref()
    {
        return result.clone();
    }
    Err(Error::internal("a shared task ended without a result"))
}
