//! The journal that several nodes share in PostgreSQL. Its writer is whoever has locked the one
//! row of the table `fhir_registry_head`.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_postgres::Row;
use tokio_postgres::types::Type;

use super::backend::{AppendLock, Journal, JournalLines};
use super::line;
use crate::error::{Error, ErrorKind, Result};
use crate::package::Sha256;
use crate::store::postgres::{PostgresDatabase, PostgresTransaction, first_value};

const SELECT_LAST_POSITION: &str = "SELECT position FROM fhir_registry_head WHERE id = $1";
const RECORDS_PER_QUERY: u64 = 200;

/// So much of a line holds its format and its kind, unless its author has a very long name.
const LINE_BEGINNING_BYTES: i32 = 320;
const BEGINNINGS_PER_QUERY: usize = 5000;

/// How long the holder of each lock may be silent before the database takes the lock away.
const APPEND_LOCK_TIMEOUT: Duration = Duration::from_secs(30);
const RESOURCE_WRITE_LOCK_TIMEOUT: Duration = Duration::from_secs(120);

/// How long a writer tries to find out what became of a commit whose answer was lost.
const LOST_COMMIT_TIMEOUT: Duration = Duration::from_secs(60);
const PAUSE_BETWEEN_ATTEMPTS: Duration = Duration::from_millis(100);

pub struct PostgresJournal {
    database: Arc<PostgresDatabase>,
    id: String,
}

/// A transaction that has locked the head row.
struct PostgresAppendLock<'a> {
    journal: &'a PostgresJournal,
    transaction: PostgresTransaction,
    last_position: u64,
}

impl PostgresJournal {
    pub fn open(database: Arc<PostgresDatabase>) -> Result<Self> {
        let rows = database.query("SELECT id FROM fhir_registry_head", &[])?;
        let id = first_value(&rows)?.ok_or_else(registry_was_replaced)?;
        Ok(Self { database, id })
    }

    /// Like [`Journal::last_position`], for async code.
    pub async fn last_position_within(&self, timeout: Duration) -> Result<u64> {
        let rows = self
            .database
            .query_within(timeout, SELECT_LAST_POSITION, &[(&self.id, Type::TEXT)])
            .await?;
        position_in(&rows)
    }

    /// Fails if any record comes from a newer release. Of most lines it fetches only the beginning.
    pub fn refuse_newer_records(&self) -> Result<()> {
        let last = self.last_position()? as i64;
        for first in (1..=last).step_by(BEGINNINGS_PER_QUERY) {
            let end = first + BEGINNINGS_PER_QUERY as i64;
            let rows = self.database.query(
                "SELECT position, substring(line FROM 1 FOR $3) FROM fhir_registry_journal \
                 WHERE position >= $1 AND position < $2 ORDER BY position",
                &[
                    (&first, Type::INT8),
                    (&end, Type::INT8),
                    (&LINE_BEGINNING_BYTES, Type::INT4),
                ],
            )?;

            for row in rows {
                let position: i64 = row.try_get(0).map_err(Error::internal)?;
                let beginning: &[u8] = row.try_get(1).map_err(Error::internal)?;
                if !line::looks_readable(beginning)
                    && let Some(whole) = self.line_at(position.unsigned_abs())?
                {
                    line::refuse_newer(&whole, position.unsigned_abs())?;
                }
            }
        }
        Ok(())
    }

    /// Fills a journal that has no record, in one transaction.
    pub fn restore(&self, id: &str, lines: JournalLines) -> Result<()> {
        let lock = self.lock_head()?;
        if lock.last_position != 0 {
            return Err(Error::new(
                ErrorKind::Conflict,
                "the database has been written to meanwhile; stop its nodes",
            ));
        }

        let mut transaction = lock.transaction;
        let mut lines = lines.peekable();
        let mut inserted = 0_i64;
        while lines.peek().is_some() {
            let page = lines.by_ref().take(RECORDS_PER_QUERY as usize);
            let page = page.collect::<Result<Vec<_>>>()?;
            transaction.query(
                "INSERT INTO fhir_registry_journal SELECT $1 + number, line \
                 FROM unnest($2) WITH ORDINALITY AS page (line, number)",
                &[(&inserted, Type::INT8), (&page, Type::BYTEA_ARRAY)],
            )?;
            inserted += page.len() as i64;
        }

        transaction.query(
            "UPDATE fhir_registry_head SET id = $1, position = $2",
            &[(&id, Type::TEXT), (&inserted, Type::INT8)],
        )?;
        transaction.commit()
    }

    fn lock_head(&self) -> Result<PostgresAppendLock<'_>> {
        let mut transaction = self.database.begin(APPEND_LOCK_TIMEOUT)?;
        let rows = transaction.query(
            &format!("{SELECT_LAST_POSITION} FOR UPDATE"),
            &[(&self.id, Type::TEXT)],
        )?;
        Ok(PostgresAppendLock {
            journal: self,
            last_position: position_in(&rows)?,
            transaction,
        })
    }

    fn line_at(&self, position: u64) -> Result<Option<Vec<u8>>> {
        self.lines(position..=position).next().transpose()
    }

    /// Finds out whether a commit that reported `failure` has stored its line all the same.
    fn resolve_lost_commit(&self, position: u64, line: &[u8], mut failure: Error) -> Result<()> {
        let began = Instant::now();
        while began.elapsed() < LOST_COMMIT_TIMEOUT {
            match self.has_stored(position, line) {
                Ok(true) => return Ok(()),
                Ok(false) => {
                    let error = Error::try_again("the database did not store the change");
                    return Err(error.with_cause(failure));
                }
                Err(error) => failure = error,
            }
            std::thread::sleep(PAUSE_BETWEEN_ATTEMPTS);
        }

        let error = Error::new(
            ErrorKind::Unavailable(PAUSE_BETWEEN_ATTEMPTS),
            "the database went away, and the change may or may not be stored; \
             look whether it is, or try again",
        );
        Err(error.with_cause(failure))
    }

    fn has_stored(&self, position: u64, line: &[u8]) -> Result<bool> {
        // Once the lock can be had again, the transaction that held it has ended either way.
        let last_position = self.lock_head()?.last_position;
        if last_position < position {
            return Ok(false);
        }
        Ok(self.line_at(position)?.as_deref() == Some(line))
    }
}

impl Journal for PostgresJournal {
    fn id(&self) -> &str {
        &self.id
    }

    fn last_position(&self) -> Result<u64> {
        let rows = self
            .database
            .query(SELECT_LAST_POSITION, &[(&self.id, Type::TEXT)])?;
        position_in(&rows)
    }

    fn lines(&self, positions: RangeInclusive<u64>) -> JournalLines {
        let database = self.database.clone();
        let last = *positions.end();
        let mut page = VecDeque::new();

        Box::new(positions.map(move |position| {
            if page.is_empty() {
                let page_end = last.min(position + RECORDS_PER_QUERY - 1);
                page.extend(select_lines(&database, position, page_end)?);
            }
            let row = page.pop_front();
            first_value(row.as_slice())?.ok_or_else(|| missing_record(position))
        }))
    }

    fn lock(&self) -> Result<Box<dyn AppendLock + '_>> {
        Ok(Box::new(self.lock_head()?))
    }

    fn lock_resource_writes(&self) -> Result<Box<dyn Send>> {
        let mut transaction = self.database.begin(RESOURCE_WRITE_LOCK_TIMEOUT)?;
        // The lock belongs to the transaction and not to the session, so it works through a pooler.
        transaction.query(
            "SELECT pg_advisory_xact_lock('fhir_registry_journal'::regclass::oid::bigint)",
            &[],
        )?;
        Ok(Box::new(transaction))
    }

    fn claim_lease(&self, name: &str, owner: &str, duration: Duration) -> Result<bool> {
        let claimed_rows = self.database.query(
            "INSERT INTO fhir_registry_leases AS old \
             VALUES ($1, $2, now() + make_interval(secs => $3)) \
             ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, ends = excluded.ends \
             WHERE old.holder = excluded.holder OR old.ends < now() RETURNING true",
            &[
                (&name, Type::TEXT),
                (&owner, Type::TEXT),
                (&duration.as_secs_f64(), Type::FLOAT8),
            ],
        )?;
        Ok(!claimed_rows.is_empty())
    }

    /// This also clears away the rows of leases that ended long ago.
    fn release_lease(&self, name: &str, owner: &str) -> Result<()> {
        self.database.query(
            "DELETE FROM fhir_registry_leases \
             WHERE (name = $1 AND holder = $2) OR ends < now() - interval '1 day'",
            &[(&name, Type::TEXT), (&owner, Type::TEXT)],
        )?;
        Ok(())
    }

    fn has_lease(&self, prefix: &str) -> Result<bool> {
        let rows = self.database.query(
            "SELECT true FROM fhir_registry_leases \
             WHERE starts_with(name, $1) AND ends >= now() LIMIT 1",
            &[(&prefix, Type::TEXT)],
        )?;
        Ok(!rows.is_empty())
    }
}

impl AppendLock for PostgresAppendLock<'_> {
    fn last_position(&self) -> u64 {
        self.last_position
    }

    fn append(mut self: Box<Self>, line: &[u8]) -> Result<()> {
        let position = self.last_position + 1;
        self.transaction.query(
            "WITH head AS (UPDATE fhir_registry_head SET position = $1) \
             INSERT INTO fhir_registry_journal VALUES ($1, $2)",
            &[(&(position as i64), Type::INT8), (&line, Type::BYTEA)],
        )?;
        match self.transaction.commit() {
            Ok(()) => Ok(()),
            Err(failure) => self.journal.resolve_lost_commit(position, line, failure),
        }
    }

    /// A deletion can reach the blob store after its node has lost the lock. So a lease on each
    /// blob is committed first. If the node dies, that lasts far longer than any request can.
    fn remove_blobs(
        mut self: Box<Self>,
        blobs: &[Sha256],
        remove: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        let prefixes: Vec<String> = blobs.iter().map(removal_lease_prefix).collect();
        let owner = crate::ids::random_hex::<16>()?;
        self.transaction.query(
            "INSERT INTO fhir_registry_leases \
             SELECT name || $2, $2, now() + interval '5 minutes' FROM unnest($1) AS name",
            &[(&prefixes, Type::TEXT_ARRAY), (&owner, Type::TEXT)],
        )?;
        self.transaction.commit()?;

        remove()?;

        self.journal.database.query(
            "DELETE FROM fhir_registry_leases WHERE holder = $1",
            &[(&owner, Type::TEXT)],
        )?;
        Ok(())
    }

    fn is_being_removed(&mut self, blob: Sha256) -> Result<bool> {
        self.journal.has_lease(&removal_lease_prefix(&blob))
    }
}

fn select_lines(database: &PostgresDatabase, first: u64, last: u64) -> Result<Vec<Row>> {
    database.query(
        "SELECT line FROM fhir_registry_journal \
         WHERE position BETWEEN $1 AND $2 ORDER BY position",
        &[(&(first as i64), Type::INT8), (&(last as i64), Type::INT8)],
    )
}

/// Each removal of a blob has a lease whose name begins with this, and ends in the remover's id.
fn removal_lease_prefix(blob: &Sha256) -> String {
    format!("removal/{blob}/")
}

/// Reads the answer to [`SELECT_LAST_POSITION`], which has no row if the journal's id has changed.
fn position_in(rows: &[Row]) -> Result<u64> {
    let position: i64 = first_value(rows)?.ok_or_else(registry_was_replaced)?;
    Ok(position.unsigned_abs())
}

fn missing_record(position: u64) -> Error {
    Error::new(
        ErrorKind::Damaged,
        format!("the journal lacks record {position}; restore it from a backup"),
    )
}

fn registry_was_replaced() -> Error {
    Error::try_again("this node cannot use the database")
        .with_cause("it now holds another registry; restart the node")
}
