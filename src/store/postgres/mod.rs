//! Connections to PostgreSQL, where several nodes share the journal, leases and soft state.
//!
//! Nothing here outlives a transaction, not even a prepared statement, so a pooler such as
//! PgBouncer may stand in between.

mod config;
mod connection;
mod database;
mod schema;
mod tls;
mod transaction;

pub use connection::first_value;
pub use database::PostgresDatabase;
pub use transaction::PostgresTransaction;
