//! An uplink's latest response for a package name, and the rules for how long it is fresh.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::listing::Listing;

/// The longest time for which an uplink's "not found" is cached.
pub const NOT_FOUND_TTL: Duration = Duration::from_secs(30);

/// How new listings must be, and how long a request waits for them.
#[derive(Clone, Copy, PartialEq)]
pub enum ListingFreshness {
    /// Within the uplink's `max_age`, but a stale listing will do if revalidating it is slow. An
    /// uplink with nothing cached is left out after a few seconds.
    SkipSlowUplinks,
    /// Within the uplink's `max_age`, but a stale listing will do if revalidating it is slow. An
    /// uplink with nothing cached is waited for.
    WaitForAllUplinks,
    /// Fetched or revalidated at this time or later, however long that takes.
    CheckedSince(Timestamp),
}

/// What one uplink last said of one spelling of a name. `stored_listing.rs` has its stored form.
#[derive(Clone)]
pub struct CachedListing {
    /// `None` if the uplink does not have the package.
    pub listing: Option<Arc<Listing>>,
    pub etag: Option<String>,
    /// When the request that fetched or revalidated the listing began.
    pub checked_at: Timestamp,
}

impl CachedListing {
    /// Whether this can be used without asking the uplink. `max_age` is its setting.
    pub fn is_fresh(&self, max_age: Duration, freshness: ListingFreshness) -> bool {
        if let ListingFreshness::CheckedSince(time) = freshness {
            return self.checked_at >= time;
        }

        let max_age = match self.listing {
            Some(_) => max_age,
            None => max_age.min(NOT_FOUND_TTL),
        };
        // The age is negative, and the listing stale, if the clock has been set back.
        let age = Duration::try_from(Timestamp::now().duration_since(self.checked_at));
        age.is_ok_and(|age| age < max_age)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn not_found_at(checked_at: Timestamp) -> CachedListing {
        CachedListing {
            listing: None,
            etag: None,
            checked_at,
        }
    }

    #[test]
    fn not_found_expires_sooner_than_max_age() {
        let now = Timestamp::now();
        assert!(not_found_at(now).is_fresh(HOUR, ListingFreshness::SkipSlowUplinks));
        assert!(
            !not_found_at(now - NOT_FOUND_TTL).is_fresh(HOUR, ListingFreshness::SkipSlowUplinks)
        );
    }

    #[test]
    fn a_response_from_the_future_is_stale() {
        assert!(
            !not_found_at(Timestamp::now() + HOUR)
                .is_fresh(HOUR, ListingFreshness::WaitForAllUplinks)
        );
    }
}
