//! Receives and unpacks the tarballs that are sent to the registry, a limited number at a time.

use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{LocalBoxStream, Stream};
use tokio::sync::Semaphore;

use crate::config::{Limit, Limits};
use crate::error::{Error, Result};
use crate::metrics::MetricsSnapshot;
use crate::registry::staging;
use crate::store::{StagedBlob, StagedTarball, Store};
use crate::task::{self, Queue, QueuePermit, blocking};

const UNPACKS_PER_CORE: usize = 2;

/// The body of a request.
pub struct Upload<'a> {
    /// The length that the client announced.
    pub length: Option<u64>,
    pub chunks: LocalBoxStream<'a, Result<Bytes>>,
}

/// Turns the bytes of a publish, an import or a feed's package into a tarball that can be stored.
pub struct UploadReceiver {
    store: Arc<Store>,
    limits: Limits,
    queue: Queue,
    unpack_permits: Semaphore,
}

impl UploadReceiver {
    pub(in crate::registry) fn new(store: Arc<Store>, limits: Limits) -> Self {
        Self {
            store,
            limits,
            queue: Queue::new("uploads", limits.max_uploads),
            unpack_permits: Semaphore::new(UNPACKS_PER_CORE * task::cores()),
        }
    }

    /// Adds the length of the upload queue to the metrics.
    pub fn measure(&self, snapshot: &mut MetricsSnapshot) {
        self.queue.measure(snapshot);
    }

    /// Waits until another upload may begin. Check the caller's rights first, so that a caller who
    /// may not write cannot fill the queue.
    pub(super) async fn enter_queue(&self) -> Result<QueuePermit> {
        self.store.check_reachable()?;
        self.queue.enter().await
    }

    /// Refuses a body whose announced length is over the upload limit.
    pub(super) fn check_length(&self, length: Option<u64>) -> Result<()> {
        self.limits
            .check(Limit::UploadSize, length.unwrap_or_default())
    }

    /// Creates the file for a tarball that goes on to [`Self::unpack`].
    pub(super) async fn create_blob(&self) -> Result<StagedBlob> {
        let staged = staging::create_blob(&self.store).await?;
        Ok(staged.hashed_when_sealed())
    }

    /// Writes the body of a request to `sink`.
    pub(super) async fn receive<W: Write + Send + 'static>(
        &self,
        upload: Upload<'_>,
        sink: W,
    ) -> Result<W> {
        self.check_length(upload.length)?;
        self.copy(upload.chunks, sink).await
    }

    /// Writes a stream to `sink`, within the upload limit.
    pub(super) async fn copy<W: Write + Send + 'static>(
        &self,
        chunks: impl Stream<Item = Result<Bytes>>,
        sink: W,
    ) -> Result<W> {
        staging::copy(chunks, sink, &self.limits, |_| {}).await
    }

    /// Unpacks a tarball while it is hashed and synced.
    pub(super) async fn unpack(&self, staged: StagedBlob) -> Result<StagedTarball> {
        let _permit = self
            .unpack_permits
            .acquire()
            .await
            .map_err(Error::internal)?;
        let store = self.store.clone();
        let limits = self.limits;
        let reader = staged.reader()?;

        let sealing = blocking(move |may_block| staged.seal(may_block));
        let unpacking =
            blocking(move |may_block| store.blocking(may_block).unpack(reader, &limits));
        let (tarball, unpacked) = tokio::try_join!(sealing, unpacking)?;
        Ok(StagedTarball { tarball, unpacked })
    }
}
