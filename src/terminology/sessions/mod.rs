//! Sessions: resources that a client sends once, and then refers to by a cache id.
//!
//! `$cache-control` starts and ends a session. Each node keeps the sessions that it has served in
//! memory. In a cluster they are also in the database, so that any node can go on with one.

mod manager;
mod session;
mod shared;
mod wire;

pub use manager::Sessions;
