//! Connections to PostgreSQL. Nothing here outlives a transaction, not even a prepared statement, so a pooler may
//! stand in between.

mod schema;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::{Manager, Object, Pool};
use tokio::runtime::Handle;
use tokio_postgres::config::{SslMode, TargetSessionAttrs};
use tokio_postgres::types::{FromSqlOwned, ToSql, Type};
use tokio_postgres::{Config, Row};

use crate::config::{DatabaseUrl, SslLevel};
use crate::error::{Error, Result, with_causes};
use crate::task::wait;

const MAX_CONNECTIONS: usize = 8;
const TIME_TO_CONNECT: Duration = Duration::from_secs(5);
/// Longer than a writer may be silent, so that waiting for a node which has died does not fail.
const TIME_FOR_A_STATEMENT: Duration = Duration::from_secs(40);

type Parameters<'a> = &'a [(&'a (dyn ToSql + Sync), Type)];

pub struct Database {
    pool: Pool,
    runtime: Handle,
}

/// It is rolled back unless it is committed.
pub struct Transaction {
    connection: Connection,
    runtime: Handle,
}

/// It goes back to the pool only if nothing is known to be under way on it.
struct Connection {
    client: Option<Object>,
    is_reusable: bool,
}

impl Database {
    /// Connects, and brings the schema up to date. This may block.
    pub fn open(url: &DatabaseUrl, runtime: Handle) -> Result<Arc<Self>> {
        let manager = Manager::new(config_of(url)?, tls::connector(url)?);
        let pool = Pool::builder(manager)
            .max_size(MAX_CONNECTIONS)
            .build()
            .map_err(Error::internal)?;
        let database = Self { pool, runtime };
        schema::migrate(&database).map(|()| Arc::new(database))
    }

    /// This blocks.
    pub fn query(&self, sql: &str, parameters: Parameters<'_>) -> Result<Vec<Row>> {
        wait(
            &self.runtime,
            self.query_within(TIME_FOR_A_STATEMENT, sql, parameters),
        )
    }

    pub async fn query_within(
        &self,
        patience: Duration,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> Result<Vec<Row>> {
        let mut connection = self.connect().await?;
        let rows = connection
            .run(patience, async |client| {
                client.query_typed(sql, parameters).await
            })
            .await?;
        connection.is_reusable = true;
        Ok(rows)
    }

    /// The server ends a transaction that is silent for that long, so that a frozen node gives up its locks.
    pub fn begin(&self, longest_silence: Duration) -> Result<Transaction> {
        let mut transaction = Transaction {
            connection: wait(&self.runtime, self.connect())?,
            runtime: self.runtime.clone(),
        };
        // Each statement must see what was committed before its lock was granted, and a commit must be on disk.
        transaction.batch(&format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED;
             SET LOCAL idle_in_transaction_session_timeout = {};
             SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'",
            longest_silence.as_millis()
        ))?;
        Ok(transaction)
    }

    async fn connect(&self) -> Result<Connection> {
        let client = tokio::time::timeout(TIME_TO_CONNECT, self.pool.get())
            .await
            .map_err(|error| away(&error))?;
        let client =
            client.map_err(|error| away(std::error::Error::source(&error).unwrap_or(&error)))?;
        Ok(Connection {
            client: Some(client),
            is_reusable: false,
        })
    }
}

impl Transaction {
    pub fn query(&mut self, sql: &str, parameters: Parameters<'_>) -> Result<Vec<Row>> {
        wait(
            &self.runtime,
            self.connection.run(TIME_FOR_A_STATEMENT, async |client| {
                client.query_typed(sql, parameters).await
            }),
        )
    }

    /// After a failure it is not known whether the commit took place.
    pub fn commit(mut self) -> Result<()> {
        self.end("COMMIT")
    }

    fn batch(&mut self, sql: &str) -> Result<()> {
        wait(
            &self.runtime,
            self.connection.run(TIME_FOR_A_STATEMENT, async |client| {
                client.batch_execute(sql).await
            }),
        )
    }

    fn end(&mut self, how: &str) -> Result<()> {
        self.batch(how).map(|()| self.connection.is_reusable = true)
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if !self.connection.is_reusable {
            self.end("ROLLBACK").ok();
        }
    }
}

impl Connection {
    /// A failure closes the connection, which ends its transaction.
    async fn run<T>(
        &mut self,
        patience: Duration,
        statement: impl AsyncFnOnce(&tokio_postgres::Client) -> Result<T, tokio_postgres::Error>,
    ) -> Result<T> {
        let client = self
            .client
            .as_ref()
            .ok_or_else(|| Error::internal("a closed connection was used"))?;
        let outcome = tokio::time::timeout(patience, statement(client)).await;
        outcome
            .map_err(|error| away(&error))
            .and_then(|answer| answer.map_err(|error| away(&error)))
            .inspect_err(|_| self.close())
    }

    fn close(&mut self) {
        drop(self.client.take().map(Object::take));
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if !self.is_reusable {
            self.close();
        }
    }
}

/// The first column of the first row, if there is a row.
pub fn column<T: FromSqlOwned>(rows: &[Row]) -> Result<Option<T>> {
    rows.first()
        .map(|row| row.try_get(0))
        .transpose()
        .map_err(Error::internal)
}

fn away(cause: &dyn std::error::Error) -> Error {
    Error::try_again("the database is not available").because(with_causes(cause).replace('\n', " "))
}

fn config_of(url: &DatabaseUrl) -> Result<Config> {
    let mut config: Config = url
        .secret_text()
        .parse()
        .map_err(|error| Error::invalid(with_causes(&error)))?;
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("fhir-registry");
    }
    // A standby lags, and would let a node believe that it is up to date.
    config
        .target_session_attrs(TargetSessionAttrs::ReadWrite)
        .keepalives_idle(Duration::from_secs(30));
    config.ssl_mode(match url.ssl {
        SslLevel::Disable => SslMode::Disable,
        SslLevel::Prefer => SslMode::Prefer,
        SslLevel::Require | SslLevel::VerifyCa | SslLevel::VerifyFull => SslMode::Require,
    });
    Ok(config)
}
