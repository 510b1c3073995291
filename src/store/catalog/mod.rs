//! The catalog: every package, account, written resource and feed entry. It is derived from the
//! journal and kept in sled, whose files it reads, so most of its methods may block.

mod applying;
mod building;
mod database;
mod feed;
mod keys;
mod packages;
mod resources;
mod state;

pub use state::Catalog;
