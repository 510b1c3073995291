//! A file that is read while it is still being downloaded. Each reader goes at its own pace.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, Stream};
use tokio::sync::watch;

use crate::error::{Error, ErrorKind, Result};
use crate::store::FileReader;
use crate::task::{blocking, read_chunk};

/// The stages of a download, in their order.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) enum SpoolStage {
    #[default]
    Receiving,
    /// Every byte is in the file.
    Received,
    /// The tarball has been checked and stored.
    Accepted,
}

/// How far the writer of a spool has come.
#[derive(Clone, Copy, Default)]
pub(super) struct SpoolState {
    /// The number of bytes that have been flushed to the file.
    pub written: u64,
    pub stage: SpoolStage,
}

/// The reading end of a download.
#[derive(Clone)]
pub struct Spool {
    /// The length that the uplink announced.
    pub length: Option<u64>,
    file: Arc<File>,
    state: watch::Receiver<SpoolState>,
}

impl Spool {
    /// A spool, and the sender with which its writer reports progress. Dropping the sender fails
    /// every reader that is still waiting for its last stage.
    pub(super) fn new(file: Arc<File>, length: Option<u64>) -> (Self, watch::Sender<SpoolState>) {
        let (sender, state) = watch::channel(SpoolState::default());
        let spool = Self {
            length,
            file,
            state,
        };
        (spool, sender)
    }

    /// The bytes for a client. The last byte is held back until the tarball is accepted, so that a
    /// wrong download never ends as a whole response.
    pub fn accepted_chunks(self) -> impl Stream<Item = Result<Bytes>> + Send {
        self.chunks(SpoolStage::Accepted)
    }

    /// The bytes as they arrive. The last byte is held back until `last_stage`.
    pub(super) fn chunks(self, last_stage: SpoolStage) -> impl Stream<Item = Result<Bytes>> + Send {
        stream::try_unfold((self, 0), move |(mut spool, position)| async move {
            let end = spool.wait_for_more(position, last_stage).await?;
            if end == position {
                return Ok(None);
            }

            let reader = FileReader::new(spool.file.clone(), position).take(end - position);
            let chunk = blocking(move |_| read_chunk(reader)).await?;
            if chunk.is_empty() {
                return Ok(None);
            }
            let position = position + chunk.len() as u64;
            Ok(Some((chunk, (spool, position))))
        })
    }

    /// Waits for bytes past `position` or for `last_stage`, and returns how far one may then read.
    async fn wait_for_more(&mut self, position: u64, last_stage: SpoolStage) -> Result<u64> {
        let state = self
            .state
            .wait_for(|state| state.readable(last_stage) > position || state.stage >= last_stage)
            .await;
        match state {
            Ok(state) => Ok(state.readable(last_stage)),
            Err(_) => Err(Error::new(
                ErrorKind::Uplink,
                "the download from the uplink failed; try again",
            )),
        }
    }
}

impl SpoolState {
    /// The number of bytes that a reader may have, if it must not finish before `last_stage`.
    fn readable(&self, last_stage: SpoolStage) -> u64 {
        if self.stage < last_stage {
            self.written.saturating_sub(1)
        } else {
            self.written
        }
    }
}
