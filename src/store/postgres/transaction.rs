//! A transaction on one connection, for code that may block.

use std::time::Duration;

use tokio::runtime::Handle;
use tokio_postgres::Row;

use super::connection::{PooledConnection, STATEMENT_TIMEOUT, SqlParameters};
use crate::error::Result;
use crate::task::block_on;

/// An open transaction, which is rolled back if it is dropped without a commit. Every method
/// blocks, and so does dropping it.
pub struct PostgresTransaction {
    connection: PooledConnection,
    runtime: Handle,
}

impl PostgresTransaction {
    pub(super) fn begin(
        connection: PooledConnection,
        runtime: Handle,
        idle_timeout: Duration,
    ) -> Result<Self> {
        let mut transaction = Self {
            connection,
            runtime,
        };
        // Whatever the server's defaults are, each statement must see what was committed before its
        // lock was granted, and a commit must be on disk before it is acknowledged.
        transaction.execute_batch(&format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED;
             SET LOCAL idle_in_transaction_session_timeout = {};
             SELECT set_config('synchronous_commit', 'on', true)
                 WHERE current_setting('synchronous_commit') = 'off'",
            idle_timeout.as_millis()
        ))?;
        Ok(transaction)
    }

    pub fn query(&mut self, sql: &str, parameters: SqlParameters<'_>) -> Result<Vec<Row>> {
        let query = self.connection.query(STATEMENT_TIMEOUT, sql, parameters);
        block_on(&self.runtime, query)
    }

    /// After an error, it is not known whether the commit took place.
    pub fn commit(mut self) -> Result<()> {
        self.end_with("COMMIT")
    }

    /// Runs statements that are separated by semicolons, and have no parameters.
    pub(super) fn execute_batch(&mut self, sql: &str) -> Result<()> {
        block_on(&self.runtime, self.connection.execute_batch(sql))
    }

    fn end_with(&mut self, statement: &str) -> Result<()> {
        self.execute_batch(statement)?;
        self.connection.is_reusable = true;
        Ok(())
    }
}

impl Drop for PostgresTransaction {
    fn drop(&mut self) {
        let has_ended = self.connection.is_reusable;
        if !has_ended {
            self.end_with("ROLLBACK").ok();
        }
    }
}
