//! One connection from the pool. Every statement on it has a timeout.

use std::error::Error as StdError;
use std::time::Duration;

use deadpool_postgres::{Object, Pool};
use tokio::time::timeout;
use tokio_postgres::types::{FromSqlOwned, ToSql, Type};
use tokio_postgres::{Client, Row};

use crate::error::{Error, Result, with_causes};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// This is longer than a writer may be idle in its transaction, so a statement that waits for the
/// lock of a node which has died does not fail.
pub const STATEMENT_TIMEOUT: Duration = Duration::from_secs(40);

/// The values of `$1`, `$2` and so on. Each comes with its type, so that no statement has to be
/// prepared first.
pub type SqlParameters<'a> = &'a [(&'a (dyn ToSql + Sync), Type)];

/// When this is dropped, the connection is closed unless it has been marked as reusable. So one
/// that may be in the middle of a statement or a transaction never goes back to the pool.
pub struct PooledConnection {
    /// `None` once the connection has been closed.
    client: Option<Object>,
    pub is_reusable: bool,
}

impl PooledConnection {
    /// Takes an idle connection, or makes a new one.
    pub async fn take_from(pool: &Pool) -> Result<Self> {
        match timeout(CONNECT_TIMEOUT, pool.get()).await {
            Ok(Ok(client)) => Ok(Self {
                client: Some(client),
                is_reusable: false,
            }),
            // Where the pool wraps the driver's error, that one has the cause.
            Ok(Err(error)) => Err(database_unavailable(error.source().unwrap_or(&error))),
            Err(elapsed) => Err(database_unavailable(&elapsed)),
        }
    }

    pub async fn query(
        &mut self,
        time_limit: Duration,
        sql: &str,
        parameters: SqlParameters<'_>,
    ) -> Result<Vec<Row>> {
        self.run(time_limit, async |client| {
            client.query_typed(sql, parameters).await
        })
        .await
    }

    /// Runs statements that are separated by semicolons, and have no parameters.
    pub async fn execute_batch(&mut self, sql: &str) -> Result<()> {
        self.run(STATEMENT_TIMEOUT, async |client| {
            client.batch_execute(sql).await
        })
        .await
    }

    /// A failure closes the connection, which also ends its transaction.
    async fn run<T>(
        &mut self,
        time_limit: Duration,
        statement: impl AsyncFnOnce(&Client) -> Result<T, tokio_postgres::Error>,
    ) -> Result<T> {
        let Some(client) = &self.client else {
            return Err(Error::internal("a closed connection was used"));
        };
        let error = match timeout(time_limit, statement(client)).await {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) => database_unavailable(&error),
            Err(elapsed) => database_unavailable(&elapsed),
        };
        self.close();
        Err(error)
    }

    fn close(&mut self) {
        if let Some(pooled) = self.client.take() {
            // Dropping the pool's wrapper would hand the connection back, so it is taken out first.
            drop(Object::take(pooled));
        }
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        if !self.is_reusable {
            self.close();
        }
    }
}

/// The first column of the first row, or `None` if there is no row.
pub fn first_value<T: FromSqlOwned>(rows: &[Row]) -> Result<Option<T>> {
    let Some(row) = rows.first() else {
        return Ok(None);
    };
    let value = row.try_get(0).map_err(Error::internal)?;
    Ok(Some(value))
}

fn database_unavailable(cause: &dyn StdError) -> Error {
    let one_line = with_causes(cause).replace('\n', " ");
    Error::try_again("the database is not available").with_cause(one_line)
}
