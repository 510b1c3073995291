//! Running work away from the HTTP workers.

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
pub use queue::{Queue, Ticket};
pub use shared::{SharedTasks, result_of};
use tokio::runtime::Handle;
use tokio_util::io::{StreamReader, SyncIoBridge};

use crate::error::{Error, Result};

const CHUNK_BYTES: usize = 256 * 1024;

tokio::task_local! {
    /// For the log. This costs a request far less than a span of `tracing` does.
    static REQUEST_ID: Bytes;
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Of the request that this code is working for, or empty.
pub fn request_id() -> Bytes {
    REQUEST_ID.try_get().unwrap_or_default()
}

pub fn for_request<F: Future>(id: Bytes, work: F) -> impl Future<Output = F::Output> {
    REQUEST_ID.scope(id, work)
}

/// Runs work that reads files, syncs or parses on a thread that may block.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce(MayBlock) -> Result<T> + Send + 'static,
) -> Result<T> {
    let request = request_id();
    let work = move || work(MayBlock::on_own_thread());
    tokio::task::spawn_blocking(move || REQUEST_ID.sync_scope(request, work))
        .await
        .map_err(Error::internal)?
}

/// Like [`blocking`], unless there is so little to parse that changing threads would cost more.
pub async fn parsing<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    if bytes <= 4096 {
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
pub fn blocking_reader(
    chunks: impl Stream<Item = Result<Bytes>> + Send + 'static,
) -> impl Read + Send + 'static {
    SyncIoBridge::new(StreamReader::new(Box::pin(chunks)))
}

/// Waits for the network from code that may block. It must not be called on an HTTP worker.
pub fn wait<T>(runtime: &Handle, work: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| runtime.block_on(work))
}

/// Says when a long loop should tell how far it is.
pub struct Pulse {
    last: Instant,
    period: Duration,
}

impl Pulse {
    pub fn every(period: Duration) -> Self {
        Self {
            last: Instant::now(),
            period,
        }
    }

    pub fn is_due(&mut self) -> bool {
        let is_due = self.last.elapsed() >= self.period;
        if is_due {
            self.last = Instant::now();
        }
        is_due
    }
}
