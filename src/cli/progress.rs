//! Shows on standard error how far a long command is.

use std::time::Duration;

use futures_util::{Stream, TryStreamExt, stream};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use reqwest::RequestBuilder;
use serde::de::DeserializeOwned;
use tokio::io::AsyncBufReadExt;
use tokio_util::io::StreamReader;

use super::note;
use super::remote::Remote;
use crate::config::ByteSize;
use crate::error::{Error, Result};
use crate::maintenance::Event;
use crate::task::Pulse;

/// A bar on a terminal. A log has none, and gets a line now and then.
pub struct Meter {
    bar: ProgressBar,
    what: &'static str,
    pulse: Pulse,
}

impl Meter {
    pub fn new(what: &'static str) -> Self {
        let style = ProgressStyle::with_template("{bar:30} {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(0)
            .with_style(style)
            .with_finish(ProgressFinish::AndClear);
        Self {
            bar,
            what,
            pulse: Pulse::every(Duration::from_secs(2)),
        }
    }

    pub fn steps(&mut self, done: u64, total: u64) {
        self.show(done, total, format!("{done} of {total}"));
    }

    pub fn share(&mut self, done: u64, total: u64) {
        self.show(done, total, format!("{}%", 100 * done / total.max(1)));
    }

    /// For work whose size is not known.
    pub fn bytes(&mut self, done: u64) {
        self.show(0, 1, ByteSize(done).to_string());
    }

    fn show(&mut self, done: u64, total: u64, amount: String) {
        let line = format!("{}: {amount}", self.what);
        if self.bar.is_hidden() && self.pulse.is_due() {
            note(&line);
        }
        self.bar.set_length(total);
        self.bar.set_position(done);
        self.bar.set_message(line);
    }
}

impl Remote {
    /// The answer of a route that sends a line of JSON for each event.
    pub async fn events<T: DeserializeOwned>(
        &self,
        request: RequestBuilder,
    ) -> Result<impl Stream<Item = Result<T>> + Unpin> {
        let lines = StreamReader::new(
            self.send(request)
                .await?
                .bytes_stream()
                .map_err(|error| self.broken(error)),
        )
        .lines();
        let next = |mut lines: tokio::io::Lines<_>| async move {
            let event = lines
                .next_line()
                .await?
                .map(|line| serde_json::from_str(&line))
                .transpose()
                .map_err(Error::internal)?;
            Ok(event.map(|event| (event, lines)))
        };
        Ok(Box::pin(stream::try_unfold(lines, next)))
    }

    /// Has the registry do a long job, and gives its result.
    pub async fn job<T: DeserializeOwned>(
        &self,
        request: RequestBuilder,
        mut meter: Meter,
    ) -> Result<T> {
        let mut events = self.events(request).await?;
        while let Some(event) = events.try_next().await? {
            match event {
                Event::Progress { done, total } => meter.steps(done, total),
                Event::Finished(result) => return Ok(result),
                Event::Failed { error } => return Err(Error::invalid(error)),
            }
        }
        Err(Error::invalid(
            "the registry stopped before the end; run the command again",
        ))
    }
}
