//! What the metrics and the administrator's page show of an uplink.

use jiff::Timestamp;

use crate::error::Error;

/// How requests to one uplink have gone since this server started.
#[derive(Clone, Default)]
pub struct UplinkHealth {
    pub name: String,
    /// Requests that got a usable response, which includes "not found".
    pub answers: u64,
    /// Requests that failed after all their retries.
    pub failures: u64,
    pub last_answer: Option<Timestamp>,
    pub last_failure: Option<UplinkFailure>,
    /// Whether requests are held back, after repeated failures or a `Retry-After`.
    pub is_paused: bool,
}

#[derive(Clone)]
pub struct UplinkFailure {
    pub time: Timestamp,
    pub message: String,
}

impl UplinkHealth {
    pub(super) fn record_answer(&mut self) {
        self.answers += 1;
        self.last_answer = Some(Timestamp::now());
    }

    pub(super) fn record_failure(&mut self, error: &Error) {
        self.failures += 1;
        self.last_failure = Some(UplinkFailure {
            time: Timestamp::now(),
            message: error.to_string(),
        });
    }
}
