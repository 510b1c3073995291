//! Limits the guessing of passwords, by counting failed logins for each account and each address.

use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use crate::cache::Cache;
use crate::error::{Error, ErrorKind, Result};
use crate::package::Sha256;

/// Failures are counted for this long from the first one.
const WINDOW: Duration = Duration::from_secs(300);
/// This is lower than the other two limits, so that one guesser locks out neither the account's
/// owner nor others at the same address.
const MAX_PER_ACCOUNT_AND_ADDRESS: u32 = 10;
const MAX_PER_ACCOUNT: u32 = 30;
const MAX_PER_ADDRESS: u32 = 30;
const MAX_COUNTERS: u64 = 100_000;
/// One machine has a whole /64 network to itself, so such a network counts as one address.
const IPV6_NETWORK_MASK: u128 = u128::MAX << 64;

pub struct LoginThrottle {
    counters: Cache<ThrottleKey, FailureCounter>,
}

/// An attempt on one account from one address.
#[derive(Clone, Copy)]
pub struct LoginAttempt {
    /// The hash of the account's name, which has a fixed size whatever was sent.
    account: Sha256,
    address: Option<IpAddr>,
}

/// What failures are counted for: an account, an address, or the two together.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ThrottleKey {
    account: Option<Sha256>,
    address: Option<IpAddr>,
}

#[derive(Clone, Copy)]
struct FailureCounter {
    window_end: Instant,
    failures: u32,
}

impl LoginAttempt {
    pub fn new(account: &str, address: Option<IpAddr>) -> Self {
        Self {
            account: Sha256::of(account.trim().to_lowercase().as_bytes()),
            address: address.map(network_of),
        }
    }

    /// The counters that this attempt counts towards, each with its limit.
    fn limits(self) -> [(ThrottleKey, u32); 3] {
        let both = ThrottleKey {
            account: Some(self.account),
            address: self.address,
        };
        let account_only = ThrottleKey {
            address: None,
            ..both
        };
        let address_only = ThrottleKey {
            account: None,
            ..both
        };
        [
            (both, MAX_PER_ACCOUNT_AND_ADDRESS),
            (account_only, MAX_PER_ACCOUNT),
            (address_only, MAX_PER_ADDRESS),
        ]
    }
}

impl LoginThrottle {
    pub fn new() -> Self {
        let counters = Cache::builder(MAX_COUNTERS)
            .time_to_live(WINDOW)
            .evict_least_recently_used()
            .build();
        Self { counters }
    }

    /// Fails while any of the attempt's counters is at its limit, and says how long that lasts.
    pub fn check(&self, attempt: LoginAttempt, now: Instant) -> Result<()> {
        let mut longest_wait = None;
        for (key, limit) in attempt.limits() {
            if let Some(counter) = self.counters.get(&key)
                && counter.failures >= limit
            {
                longest_wait = longest_wait.max(counter.window_end.checked_duration_since(now));
            }
        }

        let Some(wait) = longest_wait else {
            return Ok(());
        };
        let seconds = wait.as_secs() + 1;
        Err(Error::new(
            ErrorKind::Throttled(wait),
            format!("too many logins have failed; try again in {seconds} s, or use a token"),
        ))
    }

    pub fn record_failure(&self, attempt: LoginAttempt, now: Instant) {
        for (key, _) in attempt.limits() {
            self.counters.update(key, |counter| match counter {
                Some(counter) if now < counter.window_end => FailureCounter {
                    window_end: counter.window_end,
                    failures: counter.failures + 1,
                },
                _ => FailureCounter {
                    window_end: now + WINDOW,
                    failures: 1,
                },
            });
        }
    }
}

/// An IPv4 address itself, or the network of an IPv6 address.
fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V4(address) => address.into(),
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & IPV6_NETWORK_MASK).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from(address: &str) -> LoginAttempt {
        LoginAttempt::new("ada", address.parse().ok())
    }

    #[test]
    fn a_lock_covers_one_ipv6_network_and_ends_with_its_window() {
        let throttle = LoginThrottle::new();
        let now = Instant::now();
        for host in 0..MAX_PER_ACCOUNT_AND_ADDRESS {
            throttle.record_failure(from(&format!("2001:db8::{host}")), now);
        }

        assert!(throttle.check(from("2001:db8::ffff"), now).is_err());
        assert!(throttle.check(from("2001:db8:0:1::1"), now).is_ok());
        let after_window = now + WINDOW + Duration::from_secs(1);
        assert!(throttle.check(from("2001:db8::1"), after_window).is_ok());
    }

    #[test]
    fn failures_from_many_addresses_lock_only_that_account() {
        let throttle = LoginThrottle::new();
        let now = Instant::now();
        for host in 0..MAX_PER_ACCOUNT {
            throttle.record_failure(from(&format!("203.0.113.{host}")), now);
        }

        assert!(throttle.check(from("198.51.100.1"), now).is_err());
        let other_account = LoginAttempt::new("bob", "203.0.113.1".parse().ok());
        assert!(throttle.check(other_account, now).is_ok());
    }
}
