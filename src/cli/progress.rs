//! Shows on standard error how far a long command is.

use std::time::Duration;

use futures_util::TryStreamExt;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use reqwest::RequestBuilder;
use serde::de::DeserializeOwned;

use super::client::RegistryClient;
use super::terminal::print_notice;
use crate::config::ByteSize;
use crate::error::{Error, Result};
use crate::maintenance::JobEvent;
use crate::task::IntervalTimer;

const LOG_LINE_EVERY: Duration = Duration::from_secs(2);

/// A progress bar on a terminal. Where the output goes to a log, it prints a line now and then.
pub struct ProgressMeter {
    bar: ProgressBar,
    label: &'static str,
    log_timer: IntervalTimer,
}

impl ProgressMeter {
    pub fn new(label: &'static str) -> Self {
        let style = ProgressStyle::with_template("{bar:30} {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(0)
            .with_style(style)
            .with_finish(ProgressFinish::AndClear);
        Self {
            bar,
            label,
            log_timer: IntervalTimer::every(LOG_LINE_EVERY),
        }
    }

    pub fn show_steps(&mut self, done: u64, total: u64) {
        self.show(done, total, &format!("{done} of {total}"));
    }

    pub fn show_percentage(&mut self, done: u64, total: u64) {
        self.show(done, total, &format!("{}%", 100 * done / total.max(1)));
    }

    /// Shows a count of bytes and an empty bar, for work whose total is not known.
    pub fn show_bytes(&mut self, done: u64) {
        self.show(0, 1, &ByteSize(done).to_string());
    }

    fn show(&mut self, done: u64, total: u64, amount: &str) {
        let line = format!("{}: {amount}", self.label);
        if self.bar.is_hidden() && self.log_timer.is_due() {
            print_notice(&line);
        }
        self.bar.set_length(total);
        self.bar.set_position(done);
        self.bar.set_message(line);
    }
}

/// Has the registry do a long job, shows its progress, and gives its result.
pub async fn run_job<T: DeserializeOwned>(
    client: &RegistryClient,
    request: RequestBuilder,
    mut meter: ProgressMeter,
) -> Result<T> {
    let mut events = client.events(request).await?;
    while let Some(event) = events.try_next().await? {
        match event {
            JobEvent::Progress { done, total } => meter.show_steps(done, total),
            JobEvent::Finished(result) => return Ok(result),
            JobEvent::Failed { error } => return Err(Error::invalid(error)),
        }
    }
    Err(Error::invalid(
        "the registry stopped before the end; run the command again",
    ))
}
