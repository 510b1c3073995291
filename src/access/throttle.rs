//! Limits the guessing of passwords.

use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use moka::ops::compute::Op;
use moka::sync::Cache;

use crate::error::{Error, Kind, Result};
use crate::package::Sha256;

const WINDOW: Duration = Duration::from_secs(300);
/// Lower than the other two, so that one guesser locks out neither the account nor its neighbours.
const MAX_PER_ACCOUNT_AND_ADDRESS: u32 = 10;
const MAX_PER_ACCOUNT: u32 = 30;
const MAX_PER_ADDRESS: u32 = 30;
const MAX_COUNTERS: u64 = 100_000;

/// An account, an address, or one of each.
type Key = (Option<Sha256>, Option<IpAddr>);

#[derive(Clone, Copy)]
struct Counter {
    since: Instant,
    failures: u32,
}

pub struct Throttle(Cache<Key, Counter>);

/// An attempt on one account from one address.
#[derive(Clone, Copy)]
pub struct Attempt([(Key, u32); 3]);

impl Attempt {
    pub fn new(account: &str, address: Option<IpAddr>) -> Self {
        let account = Some(Sha256::of(account.trim().to_lowercase().as_bytes()));
        // One machine has a whole IPv6 network to itself.
        let address = address.map(|address| match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            four => four,
        });
        Self([
            ((account, address), MAX_PER_ACCOUNT_AND_ADDRESS),
            ((account, None), MAX_PER_ACCOUNT),
            ((None, address), MAX_PER_ADDRESS),
        ])
    }
}

impl Throttle {
    pub fn new() -> Self {
        Self(
            Cache::builder()
                .max_capacity(MAX_COUNTERS)
                .time_to_live(WINDOW)
                .eviction_policy(moka::policy::EvictionPolicy::lru())
                .build(),
        )
    }

    pub fn check(&self, attempt: Attempt, now: Instant) -> Result<()> {
        let spent = attempt.0.iter().filter_map(|(key, limit)| {
            self.0.get(key).filter(|counter| counter.failures >= *limit)
        });
        match spent
            .filter_map(|counter| (counter.since + WINDOW).checked_duration_since(now))
            .max()
        {
            Some(wait) => {
                let message = format!(
                    "too many logins have failed; try again in {} s, or use a token",
                    wait.as_secs() + 1
                );
                Err(Error::new(Kind::Throttled(wait), message))
            }
            None => Ok(()),
        }
    }

    pub fn count(&self, attempt: Attempt, now: Instant) {
        for (key, _) in attempt.0 {
            self.0.entry(key).and_compute_with(|counted| {
                let running = counted
                    .map(|entry| *entry.value())
                    .filter(|counter| now < counter.since + WINDOW);
                let Counter { since, failures } = running.unwrap_or(Counter {
                    since: now,
                    failures: 0,
                });
                Op::Put(Counter {
                    since,
                    failures: failures + 1,
                })
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_covers_one_ipv6_network_and_ends_with_its_window() {
        let (throttle, now) = (Throttle::new(), Instant::now());
        let from = |address: &str| Attempt::new("ada", address.parse().ok());
        (0..MAX_PER_ACCOUNT_AND_ADDRESS)
            .for_each(|host| throttle.count(from(&format!("2001:db8::{host}")), now));
        assert!(throttle.check(from("2001:db8::ffff"), now).is_err());
        assert!(throttle.check(from("2001:db8:0:1::1"), now).is_ok());
        assert!(
            throttle
                .check(from("2001:db8::1"), now + WINDOW + Duration::from_secs(1))
                .is_ok()
        );
    }
}
