//! The leases of a single node. No other process shares them, so they are kept in memory.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

#[derive(Default)]
pub struct LocalLeases {
    by_name: Mutex<HashMap<String, LocalLease>>,
}

struct LocalLease {
    owner: String,
    ends: Instant,
}

impl LocalLeases {
    /// Takes or renews a lease, unless another owner has it. Says whether `owner` has it now.
    pub fn claim(&self, name: &str, owner: &str, duration: Duration) -> bool {
        let mut leases = self.by_name.lock();
        let now = Instant::now();
        if let Some(lease) = leases.get(name)
            && lease.owner != owner
            && lease.ends >= now
        {
            return false;
        }

        let lease = LocalLease {
            owner: owner.to_owned(),
            ends: now + duration,
        };
        leases.insert(name.to_owned(), lease);
        true
    }

    /// Ends a lease, if `owner` has it.
    pub fn release(&self, name: &str, owner: &str) {
        let mut leases = self.by_name.lock();
        if leases.get(name).is_some_and(|lease| lease.owner == owner) {
            leases.remove(name);
        }
    }

    /// Whether anyone has a lease whose name begins with `prefix`.
    pub fn has_any(&self, prefix: &str) -> bool {
        let leases = self.by_name.lock();
        leases
            .iter()
            .any(|(name, lease)| name.starts_with(prefix) && lease.ends >= Instant::now())
    }
}
