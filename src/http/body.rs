//! Reads a request's body, within limits on its size and on how slowly it may come.

use std::future::poll_fn;
use std::time::{Duration, Instant};

use actix_web::http::header;
use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use serde::de::DeserializeOwned;

use super::call::Call;
use crate::config::ByteSize;
use crate::error::{Error, ErrorKind, Result};
use crate::registry::Upload;
use crate::text::{self, shorten};

const MAX_BODY_BYTES: u64 = 16 * 1024 * 1024;
const MAX_ANONYMOUS_BODY_BYTES: u64 = 1024 * 1024;
/// A body above this size must pass the queue for large bodies before it is held in memory.
const LARGE_BODY_BYTES: usize = 1024 * 1024;
/// Each byte earns its sender this much time, so one that stays below 1 KB a second runs out.
const TIME_PER_BYTE: Duration = Duration::from_millis(1);
/// The JSON parser's message is cut to this length, since it may quote the body.
const MAX_PARSER_MESSAGE_CHARS: usize = 400;

impl Call<'_> {
    /// The body as a stream of chunks. It fails if the sender stalls or trickles.
    pub fn body_stream(&self) -> Upload<'_> {
        let timeout = self.services.client_timeout;
        let chunks = stream::try_unfold(timeout, move |time_left| async move {
            let began = Instant::now();
            let Some(chunk) = self.next_chunk(time_left).await? else {
                return Ok(None);
            };
            let earned = TIME_PER_BYTE.saturating_mul(chunk.len().try_into().unwrap_or(u32::MAX));
            let time_left = time_left.saturating_sub(began.elapsed()) + earned;
            Ok(Some((chunk, time_left.min(timeout))))
        });

        let content_length = self.header(header::CONTENT_LENGTH);
        Upload {
            length: content_length.and_then(|length| length.parse().ok()),
            chunks: chunks.boxed_local(),
        }
    }

    async fn next_chunk(&self, time_left: Duration) -> Result<Option<Bytes>> {
        let next = poll_fn(|context| self.payload.borrow_mut().poll_next_unpin(context));
        let Ok(chunk) = tokio::time::timeout(time_left, next).await else {
            return Err(Error::new(
                ErrorKind::TimedOut,
                "the request's body has stalled, or comes at under 1 KB a second; send it again",
            ));
        };
        chunk
            .transpose()
            .map_err(|_| Error::invalid("the request's body is cut short; send it again"))
    }

    /// Reads the whole body into memory. An anonymous caller has a lower limit than others.
    pub async fn body(&self) -> Result<Vec<u8>> {
        let limit = if self.caller().name().is_ok() {
            MAX_BODY_BYTES
        } else {
            MAX_ANONYMOUS_BODY_BYTES
        };
        let message = format!(
            "the request's body is larger than the limit of {}",
            ByteSize(limit)
        );
        let too_large = Error::new(ErrorKind::TooLarge, message);
        self.body_within(limit, too_large).await
    }

    /// Reads the whole body into memory, or fails with `too_large` if it is above `limit` bytes.
    pub async fn body_within(&self, limit: u64, too_large: Error) -> Result<Vec<u8>> {
        let Upload { length, mut chunks } = self.body_stream();
        if length.is_some_and(|announced| announced > limit) {
            return Err(too_large);
        }

        let mut body = Vec::new();
        while let Some(chunk) = chunks.try_next().await? {
            body.extend_from_slice(&chunk);
            if body.len() > LARGE_BODY_BYTES && self.large_body_permit.get().is_none() {
                let permit = self.services.large_body_queue.enter().await?;
                self.large_body_permit.set(permit).ok();
            }
            if body.len() as u64 > limit {
                return Err(too_large);
            }
        }
        Ok(body)
    }

    /// Reads the whole body, and parses it as JSON.
    pub async fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let body = self.body().await?;
        serde_json::from_str(&text::decode(&body)?).map_err(|error| invalid_json(&error))
    }
}

fn invalid_json(error: &serde_json::Error) -> Error {
    let mut message = error.to_string();
    // serde repeats a value of the wrong type, which could be a password.
    if message.starts_with("invalid type") {
        message = format!("a value has the wrong type at column {}", error.column());
    }
    Error::invalid(format!(
        "the request's body is not the JSON that this route takes: {}",
        shorten(&message, MAX_PARSER_MESSAGE_CHARS)
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_of_the_wrong_type_is_not_repeated() {
        let error = serde_json::from_str::<bool>("\"hunter2\"").unwrap_err();
        assert!(!invalid_json(&error).to_string().contains("hunter2"));
    }
}
