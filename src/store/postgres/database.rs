//! The pool of connections, on which single statements run and transactions begin.

use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::{Manager, Pool};
use tokio::runtime::Handle;
use tokio_postgres::Row;

use super::config::driver_config;
use super::connection::{PooledConnection, STATEMENT_TIMEOUT, SqlParameters};
use super::schema;
use super::tls::tls_connector;
use super::transaction::PostgresTransaction;
use crate::config::DatabaseUrl;
use crate::error::{Error, Result};
use crate::task::block_on;

const MAX_CONNECTIONS: usize = 8;
const MIGRATION_IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// The database that the nodes share. Each method that is not async blocks.
pub struct PostgresDatabase {
    pool: Pool,
    runtime: Handle,
}

impl PostgresDatabase {
    /// Connects, and brings the tables up to date.
    pub fn open(url: &DatabaseUrl, runtime: Handle) -> Result<Arc<Self>> {
        let manager = Manager::new(driver_config(url)?, tls_connector(url)?);
        let pool = Pool::builder(manager)
            .max_size(MAX_CONNECTIONS)
            .build()
            .map_err(Error::internal)?;
        let database = Self { pool, runtime };

        let mut transaction = database.begin(MIGRATION_IDLE_TIMEOUT)?;
        schema::migrate(&mut transaction)?;
        transaction.commit()?;
        Ok(Arc::new(database))
    }

    /// Runs one statement, which is a transaction by itself.
    pub fn query(&self, sql: &str, parameters: SqlParameters<'_>) -> Result<Vec<Row>> {
        block_on(
            &self.runtime,
            self.query_within(STATEMENT_TIMEOUT, sql, parameters),
        )
    }

    /// Like [`Self::query`], for async code and with a timeout of the caller's choice.
    pub async fn query_within(
        &self,
        timeout: Duration,
        sql: &str,
        parameters: SqlParameters<'_>,
    ) -> Result<Vec<Row>> {
        let mut connection = PooledConnection::take_from(&self.pool).await?;
        let rows = connection.query(timeout, sql, parameters).await?;
        connection.is_reusable = true;
        Ok(rows)
    }

    /// Begins a transaction. The server ends it once it has been idle for `idle_timeout`, so that a
    /// node which has frozen gives up its locks.
    pub fn begin(&self, idle_timeout: Duration) -> Result<PostgresTransaction> {
        let connection = block_on(&self.runtime, PooledConnection::take_from(&self.pool))?;
        PostgresTransaction::begin(connection, self.runtime.clone(), idle_timeout)
    }
}
