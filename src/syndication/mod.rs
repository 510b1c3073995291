//! Feeds: those that tell others what has been published and unpublished here, and those of other
//! registries that this one follows.

mod atom;
mod bundles;
mod constants;
mod contents;
mod follow;
mod page;
mod request;
mod rss;
mod service;
mod xml;

pub use follow::FeedHealth;
#[cfg(any(test, fuzzing))]
pub use follow::read_feed;
pub use request::{FeedFormat, FeedRequest};
pub use service::Syndication;
