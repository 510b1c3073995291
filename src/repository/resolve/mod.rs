//! The one resolver, which turns a canonical reference into a resource.
//!
//! The version is chosen by the first of these that decides it: a pin that forces a version, the
//! reference itself, any other pin, the referring package with its dependencies, and last the rule
//! that the latest wins. `choice.rs` has those rules, and `resolver.rs` applies them to the index.

mod cache;
mod candidate;
mod choice;
mod context;
mod family;
mod manifests;
mod packages;
mod resolver;

pub(super) use cache::ResolverCache;
pub use candidate::{Candidate, ContentKey};
pub use context::PackageContext;
pub(super) use resolver::ResolverServices;
pub use resolver::{PreparedResolver, Resolver};
