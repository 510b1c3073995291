//! Rests an uplink that keeps failing, so that callers get a quick answer and the uplink a pause.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

const FAILURES_BEFORE_REST: u32 = 4;
const FIRST_REST: Duration = Duration::from_secs(2);
const LONGEST_REST: Duration = Duration::from_secs(30);
/// A `Retry-After` beyond this is more likely a slip than a wish.
const LONGEST_ASKED_REST: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct Breaker(Mutex<State>);

#[derive(Default)]
struct State {
    failures: u32,
    rests: u32,
    resting_until: Option<Instant>,
}

impl State {
    fn rest_left(&self, now: Instant) -> Option<Duration> {
        self.resting_until?.checked_duration_since(now)
    }
}

impl Breaker {
    pub fn rest_left(&self, now: Instant) -> Option<Duration> {
        self.0.lock().rest_left(now)
    }

    pub fn succeeded(&self) {
        let mut state = self.0.lock();
        (state.failures, state.rests) = (0, 0);
    }

    pub fn failed(&self, now: Instant) {
        let mut state = self.0.lock();
        state.failures = state.failures.saturating_add(1);
        // Requests that fail together lengthen the rest once.
        if state.failures >= FAILURES_BEFORE_REST && state.rest_left(now).is_none() {
            state.resting_until =
                Some(now + (FIRST_REST * (1 << state.rests.min(8))).min(LONGEST_REST));
            state.rests += 1;
        }
    }

    /// The uplink itself asked for a pause.
    pub fn rest(&self, now: Instant, asked: Duration) {
        let mut state = self.0.lock();
        state.resting_until = state
            .resting_until
            .max(Some(now + asked.min(LONGEST_ASKED_REST)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rests_double_up_to_a_ceiling_and_a_success_starts_over() {
        let (breaker, mut now) = (Breaker::default(), Instant::now());
        (1..FAILURES_BEFORE_REST).for_each(|_| breaker.failed(now));
        assert_eq!(breaker.rest_left(now), None);
        for seconds in [2, 4, 8, 16, 30, 30] {
            breaker.failed(now);
            breaker.failed(now);
            assert_eq!(breaker.rest_left(now), Some(Duration::from_secs(seconds)));
            now += Duration::from_secs(seconds + 1);
        }
        breaker.succeeded();
        breaker.failed(now);
        assert_eq!(breaker.rest_left(now), None);
    }
}
