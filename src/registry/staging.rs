//! Writes arriving bytes to the staging folder, without holding a thread while the sender is slow.

use std::io::Write;
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{Stream, StreamExt};

use crate::config::{Limit, Limits};
use crate::error::Result;
use crate::store::{StagedBlob, Store};
use crate::task::blocking;

const CHUNKS_PER_WRITE: usize = 16;

/// Creates an empty staged blob, unless the disk is too full.
pub async fn create_blob(store: &Arc<Store>) -> Result<StagedBlob> {
    let store = store.clone();
    blocking(move |may_block| {
        let store = store.blocking(may_block);
        store.check_room()?;
        store.stage_blob()
    })
    .await
}

/// Copies a stream into `sink`, within the upload limit. After each flush, `on_flush` gets the
/// number of bytes that have been written so far.
pub async fn copy<W: Write + Send + 'static>(
    chunks: impl Stream<Item = Result<Bytes>>,
    mut sink: W,
    limits: &Limits,
    mut on_flush: impl FnMut(u64),
) -> Result<W> {
    let mut batches = pin!(chunks.ready_chunks(CHUNKS_PER_WRITE));
    let mut total = 0;

    while let Some(batch) = batches.next().await {
        let batch = batch.into_iter().collect::<Result<Vec<_>>>()?;
        total += batch.iter().map(|chunk| chunk.len() as u64).sum::<u64>();
        limits.check(Limit::UploadSize, total)?;

        sink = blocking(move |_| {
            for chunk in &batch {
                sink.write_all(chunk)?;
            }
            sink.flush()?;
            Ok(sink)
        })
        .await?;
        on_flush(total);
    }
    Ok(sink)
}
