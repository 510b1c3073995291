//! Pauses requests to an uplink that keeps failing, so that callers get a quick answer and the
//! uplink gets time to recover.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use reqwest::StatusCode;

const FAILURES_BEFORE_PAUSE: u32 = 4;
/// Each further pause is twice as long as the one before, up to [`MAX_PAUSE`].
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const MAX_PAUSE: Duration = Duration::from_secs(30);
/// Keeps the doubling from overflowing.
const MAX_DOUBLINGS: u32 = 8;
/// A `Retry-After` beyond this is more likely a mistake than meant.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct CircuitBreaker(Mutex<BreakerState>);

#[derive(Default)]
struct BreakerState {
    /// Failed requests since the last success.
    failures: u32,
    /// Pauses that those failures have caused.
    pauses: u32,
    /// The latest pause, which may be over.
    pause: Option<BreakerPause>,
}

/// A time during which no request is sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BreakerPause {
    pub until: Instant,
    pub cause: PauseCause,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PauseCause {
    RepeatedFailures,
    /// The uplink sent `Retry-After` with this status.
    RetryAfter(StatusCode),
}

impl BreakerState {
    fn pause_at(&self, now: Instant) -> Option<BreakerPause> {
        self.pause.filter(|pause| now <= pause.until)
    }
}

impl CircuitBreaker {
    /// The pause that is in force at `now`, if there is one.
    pub fn pause_at(&self, now: Instant) -> Option<BreakerPause> {
        self.0.lock().pause_at(now)
    }

    pub fn record_success(&self) {
        let mut state = self.0.lock();
        state.failures = 0;
        state.pauses = 0;
    }

    pub fn record_failure(&self, now: Instant) {
        let mut state = self.0.lock();
        state.failures = state.failures.saturating_add(1);

        // Requests that fail together lengthen the pause only once.
        if state.failures < FAILURES_BEFORE_PAUSE || state.pause_at(now).is_some() {
            return;
        }
        let doubled = FIRST_PAUSE * 2_u32.pow(state.pauses.min(MAX_DOUBLINGS));
        state.pause = Some(BreakerPause {
            until: now + doubled.min(MAX_PAUSE),
            cause: PauseCause::RepeatedFailures,
        });
        state.pauses += 1;
    }

    /// Begins the pause that the uplink asked for, unless a longer one is in force.
    pub fn record_retry_after(&self, now: Instant, status: StatusCode, delay: Duration) {
        let until = now + delay.min(MAX_RETRY_AFTER);
        let mut state = self.0.lock();
        if state.pause.is_none_or(|pause| pause.until < until) {
            state.pause = Some(BreakerPause {
                until,
                cause: PauseCause::RetryAfter(status),
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time_left(breaker: &CircuitBreaker, now: Instant) -> Option<Duration> {
        breaker.pause_at(now).map(|pause| pause.until - now)
    }

    #[test]
    fn pauses_double_up_to_a_ceiling_and_a_success_starts_over() {
        let breaker = CircuitBreaker::default();
        let mut now = Instant::now();
        for _ in 1..FAILURES_BEFORE_PAUSE {
            breaker.record_failure(now);
        }
        assert_eq!(time_left(&breaker, now), None);

        for seconds in [2, 4, 8, 16, 30, 30] {
            breaker.record_failure(now);
            breaker.record_failure(now);
            assert_eq!(time_left(&breaker, now), Some(Duration::from_secs(seconds)));
            now += Duration::from_secs(seconds + 1);
        }

        breaker.record_success();
        breaker.record_failure(now);
        assert_eq!(time_left(&breaker, now), None);
    }

    #[test]
    fn retry_after_is_capped_and_never_shortens_a_pause() {
        let breaker = CircuitBreaker::default();
        let now = Instant::now();
        breaker.record_retry_after(now, StatusCode::TOO_MANY_REQUESTS, 24 * MAX_RETRY_AFTER);
        breaker.record_retry_after(now, StatusCode::SERVICE_UNAVAILABLE, FIRST_PAUSE);

        let expected = BreakerPause {
            until: now + MAX_RETRY_AFTER,
            cause: PauseCause::RetryAfter(StatusCode::TOO_MANY_REQUESTS),
        };
        assert_eq!(breaker.pause_at(now), Some(expected));
    }
}
