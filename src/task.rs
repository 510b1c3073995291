//! Running work away from the HTTP workers.

use std::collections::hash_map::{Entry, HashMap};
use std::hash::Hash;
use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, Stream};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::io::{StreamReader, SyncIoBridge};

use crate::error::{Error, Result};

const CHUNK_BYTES: usize = 256 * 1024;

/// Runs work that reads files, syncs or parses on a thread that may block.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(Error::internal)?
}

/// Like [`blocking`], unless there is so little to parse that changing threads would cost more.
pub async fn parsing<T: Send + 'static>(bytes: usize, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    if bytes <= 4096 { work() } else { blocking(work).await }
}

/// Reads from a source that may block, a chunk at a time and only as fast as the chunks are taken.
pub fn read_chunks(source: impl Read + Send + 'static) -> impl Stream<Item = Result<Bytes>> + Send {
    stream::try_unfold(Some(source), |source| async {
        let Some(mut source) = source else { return Ok(None) };
        blocking(move || {
            let chunk = read_chunk(&mut source)?;
            let rest = (chunk.len() == CHUNK_BYTES).then_some(source);
            Ok((!chunk.is_empty()).then_some((chunk, rest)))
        })
        .await
    })
}

/// The next chunk of a source, which is short only at the source's end.
pub fn read_chunk(source: impl Read) -> Result<Bytes> {
    let mut chunk = Vec::with_capacity(CHUNK_BYTES);
    source.take(CHUNK_BYTES as u64).read_to_end(&mut chunk)?;
    Ok(chunk.into())
}

/// Lets work in [`blocking`] read what arrives over the network.
pub fn blocking_reader(chunks: impl Stream<Item = Result<Bytes>> + Send + 'static) -> impl Read + Send + 'static {
    SyncIoBridge::new(StreamReader::new(Box::pin(chunks)))
}

/// Tasks that callers share by key. A task outlives the caller that began it, so that one
/// caller hanging up fails no other.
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
        Self { runtime, running: Arc::default() }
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
    let state = task.wait_for(Option::is_some).await.map(|state| state.clone());
    state.ok().flatten().unwrap_or_else(|| Err(Error::internal("a shared task ended without a result")))
}
