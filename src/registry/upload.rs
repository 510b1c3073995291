//! Takes in the bytes of a tarball, without holding a thread while the sender is slow.

use std::io::Write;
use std::pin::pin;

use bytes::Bytes;
use futures_util::stream::{LocalBoxStream, Stream, StreamExt};

use super::Registry;
use crate::config::{Limit, Limits};
use crate::error::{Error, Result};
use crate::store::{Incoming, StagedBlob};
use crate::task::{Ticket, blocking};

const CHUNKS_PER_WRITE: usize = 16;

/// A request's body.
pub struct Upload<'a> {
    pub length: Option<u64>,
    pub chunks: LocalBoxStream<'a, Result<Bytes>>,
}

impl Registry {
    /// Only for a caller who may write, so that no other can fill the queue.
    pub(super) async fn begin_upload(&self) -> Result<Ticket> {
        self.store.check_reachable()?;
        self.uploads.enter().await
    }

    pub(super) async fn receive<W: Write + Send + 'static>(
        &self,
        upload: Upload<'_>,
        sink: W,
    ) -> Result<W> {
        self.limits
            .check(Limit::Upload, upload.length.unwrap_or_default())?;
        copy(upload.chunks, sink, &self.limits, |_| {}).await
    }

    pub(super) async fn stage(&self) -> Result<StagedBlob> {
        let store = self.store.clone();
        blocking(move |_| {
            store
                .folder()
                .check_room()
                .and_then(|()| store.blobs.stage())
        })
        .await
    }

    /// For a tarball that goes on to [`Self::prepare`].
    pub(super) async fn stage_upload(&self) -> Result<StagedBlob> {
        self.stage().await.map(StagedBlob::hashed_when_sealed)
    }

    /// Unpacks a tarball while it is hashed and synced.
    pub(super) async fn prepare(&self, staged: StagedBlob) -> Result<Incoming> {
        let _turn = self.unpack_turns.acquire().await.map_err(Error::internal)?;
        let (store, limits, reader) = (self.store.clone(), self.limits, staged.reader()?);
        let unpacking = blocking(move |_| store.unpack(reader, &limits));
        let (tarball, unpacked) = tokio::try_join!(blocking(move |_| staged.seal()), unpacking)?;
        Ok(Incoming { tarball, unpacked })
    }
}

/// Writes and flushes each chunk, and tells `flushed` how many bytes that makes.
pub(super) async fn copy<W: Write + Send + 'static>(
    chunks: impl Stream<Item = Result<Bytes>>,
    mut sink: W,
    limits: &Limits,
    mut flushed: impl FnMut(u64),
) -> Result<W> {
    let (mut batches, mut total) = (pin!(chunks.ready_chunks(CHUNKS_PER_WRITE)), 0);
    while let Some(batch) = batches.next().await {
        let batch = batch.into_iter().collect::<Result<Vec<_>>>()?;
        total += batch.iter().map(|chunk| chunk.len() as u64).sum::<u64>();
        limits.check(Limit::Upload, total)?;
        sink = blocking(move |_| {
            batch.iter().try_for_each(|chunk| sink.write_all(chunk))?;
            sink.flush()?;
            Ok(sink)
        })
        .await?;
        flushed(total);
    }
    Ok(sink)
}
