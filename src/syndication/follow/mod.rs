//! Follows the feeds of other registries.
//!
//! Each round of a follower polls its feed, queues the new entries in a ledger, and then applies
//! the queued entries that are due.

mod apply;
mod bundle_writes;
mod entry;
mod follower;
mod ledger;
mod poll;
mod reader;
mod wire;

pub use follower::{FeedHealth, Follower};
#[cfg(any(test, fuzzing))]
pub use reader::read_feed;
