//! Runs work away from the HTTP workers, which must never block, and bounds how much runs at once.

mod background;
mod may_block;
mod queue;
mod shared;

use std::io::Read;
use std::time::{Duration, Instant};

pub use background::map_in_parallel;
use bytes::Bytes;
use futures_util::stream::{self, Stream};
pub use may_block::MayBlock;
pub use queue::{Queue, QueuePermit};
pub use shared::{SharedTasks, result_of};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio_util::io::{StreamReader, SyncIoBridge};

use crate::error::{Error, Result};

const CHUNK_BYTES: usize = 256 * 1024;
/// JSON of up to this size is parsed faster than the work could be handed to another thread.
const MAX_BYTES_PARSED_INLINE: usize = 4096;

tokio::task_local! {
    /// The id that log lines carry. A task-local costs a request far less than a `tracing` span.
    static REQUEST_ID: Bytes;
}

/// How many cores the process may use.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The id of the request that this code is working for. It is empty in background work.
pub fn request_id() -> Bytes {
    REQUEST_ID.try_get().unwrap_or_default()
}

/// Runs `work` with `id` as its [`request_id`].
pub fn for_request<F: Future>(id: Bytes, work: F) -> impl Future<Output = F::Output> {
    REQUEST_ID.scope(id, work)
}

/// Runs work that reads files, syncs or parses on a thread that may block.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce(MayBlock) -> Result<T> + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = oneshot::channel();
    spawn_blocking(Box::new(move |may_block| {
        sender.send(work(may_block)).ok();
    }))
    .await
    .map_err(Error::internal)?;
    receiver.await.map_err(Error::internal)?
}

/// The work is boxed so that tokio's task code is compiled once, and not for each closure.
fn spawn_blocking(work: Box<dyn FnOnce(MayBlock) + Send>) -> JoinHandle<()> {
    let request = request_id();
    tokio::task::spawn_blocking(move || {
        REQUEST_ID.sync_scope(request, || work(MayBlock::on_own_thread()));
    })
}

/// Like [`blocking`], unless there is so little to parse that changing threads would cost more.
pub async fn parsing<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    if bytes <= MAX_BYTES_PARSED_INLINE {
        work()
    } else {
        blocking(move |_| work()).await
    }
}

/// Reads from a source that may block, a chunk at a time and only as fast as the chunks are taken.
pub fn read_chunks(source: impl Read + Send + 'static) -> impl Stream<Item = Result<Bytes>> + Send {
    stream::try_unfold(Some(source), |source| async {
        let Some(mut source) = source else {
            return Ok(None);
        };
        blocking(move |_| {
            let chunk = read_chunk(&mut source)?;
            match chunk.len() {
                0 => Ok(None),
                CHUNK_BYTES => Ok(Some((chunk, Some(source)))),
                // A short chunk is the last, so no thread is needed to find that nothing follows.
                _ => Ok(Some((chunk, None))),
            }
        })
        .await
    })
}

/// Reads the next chunk of a source. Only the last chunk is shorter than the others.
pub fn read_chunk(source: impl Read) -> Result<Bytes> {
    let mut chunk = Vec::with_capacity(CHUNK_BYTES);
    source.take(CHUNK_BYTES as u64).read_to_end(&mut chunk)?;
    Ok(chunk.into())
}

/// Lets work in [`blocking`] read what arrives over the network.
pub fn blocking_reader(
    chunks: impl Stream<Item = Result<Bytes>> + Send + 'static,
) -> impl Read + Send + 'static {
    SyncIoBridge::new(StreamReader::new(Box::pin(chunks)))
}

/// Waits for the network from code that may block. It must not be called on an HTTP worker.
pub fn block_on<T>(runtime: &Handle, work: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| runtime.block_on(work))
}

/// Tells a loop when a period has passed, so that it can do something at intervals.
pub struct IntervalTimer {
    last: Instant,
    period: Duration,
}

impl IntervalTimer {
    pub fn every(period: Duration) -> Self {
        Self {
            last: Instant::now(),
            period,
        }
    }

    /// Whether the period has passed. If it has, the next one begins.
    pub fn is_due(&mut self) -> bool {
        let is_due = self.last.elapsed() >= self.period;
        if is_due {
            self.last = Instant::now();
        }
        is_due
    }
}
