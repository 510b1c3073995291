//! `backup`: streams an archive of the store to a client.

use std::io::{self, BufWriter};

use bytes::Bytes;
use tokio::sync::mpsc;

use super::service::Maintenance;
use crate::access::Caller;
use crate::error::Result;
use crate::task::MayBlock;

const CHUNK_BYTES: usize = 256 * 1024;
const MAX_WAITING_CHUNKS: usize = 2;

/// Sends what is written to a channel, and blocks while the channel is full.
struct BackupChannelWriter<'a>(&'a mpsc::Sender<Result<Bytes>>);

impl Maintenance {
    /// Starts a backup. The archive is made only as fast as its chunks are taken, and the backup
    /// ends when the receiver is dropped.
    pub fn start_backup(&self, caller: &Caller) -> Result<mpsc::Receiver<Result<Bytes>>> {
        self.access.check_admin_read(caller)?;
        self.store.check_reachable()?;
        let user = caller.name()?;

        let store = self.store.clone();
        let (sender, chunks) = mpsc::channel(MAX_WAITING_CHUNKS);
        self.runtime.spawn_blocking(move || {
            let store = store.blocking(MayBlock::on_own_thread());
            let output = BufWriter::with_capacity(CHUNK_BYTES, BackupChannelWriter(&sender));
            match store.back_up(output) {
                Ok(()) => tracing::info!("{user} has taken a backup"),
                Err(error) => {
                    tracing::warn!("a backup failed: {error}");
                    sender.blocking_send(Err(error)).ok();
                }
            }
        });
        Ok(chunks)
    }
}

impl io::Write for BackupChannelWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .blocking_send(Ok(Bytes::copy_from_slice(bytes)))
            .map_err(|_| io::Error::other("the client has disconnected"))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
