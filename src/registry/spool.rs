//! A file that is read while it is still being downloaded. Each reader goes at its own pace.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, Stream};
use tokio::sync::watch;

use crate::error::{Error, Kind, Result};
use crate::store::FileReader;
use crate::task::{blocking, read_chunk};

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) enum Stage {
    #[default]
    Receiving,
    Received,
    /// Checked and stored.
    Accepted,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Filling {
    pub written: u64,
    pub stage: Stage,
}

#[derive(Clone)]
pub struct Spool {
    /// What the uplink announced.
    pub length: Option<u64>,
    file: Arc<File>,
    filling: watch::Receiver<Filling>,
}

impl Spool {
    /// Dropping the sender fails every reader that has not been let through to the end.
    pub(super) fn new(file: Arc<File>, length: Option<u64>) -> (Self, watch::Sender<Filling>) {
        let (sender, filling) = watch::channel(Filling::default());
        (
            Self {
                length,
                file,
                filling,
            },
            sender,
        )
    }

    /// The bytes for a client. The last is held back until the tarball is accepted, so that a wrong
    /// download never ends as a whole response.
    pub fn accepted_chunks(self) -> impl Stream<Item = Result<Bytes>> + Send {
        self.chunks(Stage::Accepted)
    }

    pub(super) fn chunks(self, whole_at: Stage) -> impl Stream<Item = Result<Bytes>> + Send {
        let readable =
            move |now: &Filling| now.written.saturating_sub(u64::from(now.stage < whole_at));
        stream::try_unfold((self, 0), move |(mut spool, position)| async move {
            let moved_on = spool
                .filling
                .wait_for(|now| readable(now) > position || now.stage >= whole_at)
                .await;
            let failed = |_| {
                Error::new(
                    Kind::Uplink,
                    "the download from the uplink failed; try again",
                )
            };
            let end = moved_on.map(|now| readable(&now)).map_err(failed)?;
            if end == position {
                return Ok(None);
            }
            let reader = FileReader::new(spool.file.clone(), position).take(end - position);
            let chunk = blocking(move |_| read_chunk(reader)).await?;
            let position = position + chunk.len() as u64;
            Ok((!chunk.is_empty()).then_some((chunk, (spool, position))))
        })
    }
}
