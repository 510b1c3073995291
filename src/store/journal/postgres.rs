//! The journal that several nodes share. The writer is whoever has locked the one row of the head.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_postgres::Row;
use tokio_postgres::types::Type;

use super::{Journal, Lines, Turn};
use crate::error::{Error, Kind, Result};
use crate::package::Sha256;
use crate::store::postgres::{Database, Transaction, column};

const HEAD: &str = "SELECT position FROM fhir_registry_head WHERE id = $1";
const RECORDS_PER_QUERY: u64 = 200;
/// How long a writer tries to learn what became of a commit whose answer was lost.
const PATIENCE_WITH_A_LOST_ANSWER: Duration = Duration::from_secs(60);
const PAUSE_BETWEEN_ATTEMPTS: Duration = Duration::from_millis(100);

pub struct PostgresJournal {
    database: Arc<Database>,
    id: String,
}

struct PostgresTurn<'a> {
    journal: &'a PostgresJournal,
    transaction: Transaction,
    last_position: u64,
}

impl PostgresJournal {
    pub fn open(database: Arc<Database>) -> Result<Self> {
        let id = column(&database.query("SELECT id FROM fhir_registry_head", &[])?)?;
        Ok(Self {
            id: id.ok_or_else(replaced)?,
            database,
        })
    }

    /// Like [`Journal::last_position`], with no thread of its own.
    pub async fn head(&self, patience: Duration) -> Result<u64> {
        position_in(
            &self
                .database
                .query_within(patience, HEAD, &[(&self.id, Type::TEXT)])
                .await?,
        )
    }

    /// Fills a journal that has no record, in one transaction.
    pub fn restore(&self, id: &str, lines: Lines) -> Result<()> {
        let PostgresTurn {
            mut transaction,
            last_position: 0,
            ..
        } = self.lock()?
        else {
            return Err(Error::new(
                Kind::Conflict,
                "the database has been written to meanwhile; stop its nodes",
            ));
        };
        let (mut lines, mut count) = (lines.peekable(), 0_i64);
        while lines.peek().is_some() {
            let page = lines
                .by_ref()
                .take(RECORDS_PER_QUERY as usize)
                .collect::<Result<Vec<_>>>()?;
            transaction.query(
                "INSERT INTO fhir_registry_journal SELECT $1 + number, line FROM unnest($2) WITH ORDINALITY AS page (line, number)",
                &[(&count, Type::INT8), (&page, Type::BYTEA_ARRAY)],
            )?;
            count += page.len() as i64;
        }
        transaction.query(
            "UPDATE fhir_registry_head SET id = $1, position = $2",
            &[(&id, Type::TEXT), (&count, Type::INT8)],
        )?;
        transaction.commit()
    }

    fn lock(&self) -> Result<PostgresTurn<'_>> {
        let mut transaction = self.database.begin(Duration::from_secs(30))?;
        let last_position = position_in(
            &transaction.query(&format!("{HEAD} FOR UPDATE"), &[(&self.id, Type::TEXT)])?,
        )?;
        Ok(PostgresTurn {
            journal: self,
            transaction,
            last_position,
        })
    }

    /// Once the lock can be had again, the transaction that held it has ended one way or the other.
    fn settle(&self, position: u64, line: &[u8], mut failure: Error) -> Result<()> {
        let began = Instant::now();
        while began.elapsed() < PATIENCE_WITH_A_LOST_ANSWER {
            let look = || {
                let is_taken = self.lock()?.last_position >= position;
                Ok::<_, Error>(
                    is_taken
                        && self
                            .lines(position..=position)
                            .next()
                            .transpose()?
                            .as_deref()
                            == Some(line),
                )
            };
            match look() {
                Ok(true) => return Ok(()),
                Ok(false) => {
                    return Err(
                        Error::try_again("the database did not store the change").because(failure)
                    );
                }
                Err(error) => failure = error,
            }
            std::thread::sleep(PAUSE_BETWEEN_ATTEMPTS);
        }
        let fault = "the database went away, and the change may or may not be stored; look whether it is, or";
        Err(Error::new(
            Kind::Unavailable(PAUSE_BETWEEN_ATTEMPTS),
            format!("{fault} try again"),
        )
        .because(failure))
    }
}

impl Journal for PostgresJournal {
    fn id(&self) -> &str {
        &self.id
    }

    fn last_position(&self) -> Result<u64> {
        position_in(&self.database.query(HEAD, &[(&self.id, Type::TEXT)])?)
    }

    fn lines(&self, positions: RangeInclusive<u64>) -> Lines {
        let (database, last, mut page) = (self.database.clone(), *positions.end(), VecDeque::new());
        Box::new(positions.map(move |position| {
            if page.is_empty() {
                let (first, last) = (position as i64, last.min(position + RECORDS_PER_QUERY - 1) as i64);
                page.extend(database.query(
                    "SELECT line FROM fhir_registry_journal WHERE position BETWEEN $1 AND $2 ORDER BY position",
                    &[(&first, Type::INT8), (&last, Type::INT8)],
                )?);
            }
            column(page.pop_front().as_slice())?.ok_or_else(|| {
                Error::new(Kind::Damaged, format!("the journal lacks record {position}; restore it from a backup"))
            })
        }))
    }

    fn turn(&self) -> Result<Box<dyn Turn + '_>> {
        Ok(Box::new(self.lock()?))
    }

    fn planning_turn(&self) -> Result<Box<dyn Send>> {
        let mut transaction = self.database.begin(Duration::from_secs(120))?;
        // A lock of the transaction, and not of the session, so that it works through a pooler.
        transaction.query(
            "SELECT pg_advisory_xact_lock('fhir_registry_journal'::regclass::oid::bigint)",
            &[],
        )?;
        Ok(Box::new(transaction))
    }

    fn claim(&self, lease: &str, holder: &str, time: Duration) -> Result<bool> {
        let taken = self.database.query(
            "INSERT INTO fhir_registry_leases AS old VALUES ($1, $2, now() + make_interval(secs => $3))
             ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, ends = excluded.ends
             WHERE old.holder = excluded.holder OR old.ends < now() RETURNING true",
            &[(&lease, Type::TEXT), (&holder, Type::TEXT), (&time.as_secs_f64(), Type::FLOAT8)],
        )?;
        Ok(!taken.is_empty())
    }

    fn release(&self, lease: &str, holder: &str) -> Result<()> {
        let sql = "DELETE FROM fhir_registry_leases WHERE (name = $1 AND holder = $2) OR ends < now() - interval '1 day'";
        self.database
            .query(sql, &[(&lease, Type::TEXT), (&holder, Type::TEXT)])
            .map(drop)
    }

    fn is_claimed(&self, prefix: &str) -> Result<bool> {
        let sql = "SELECT true FROM fhir_registry_leases WHERE starts_with(name, $1) AND ends >= now() LIMIT 1";
        Ok(!self
            .database
            .query(sql, &[(&prefix, Type::TEXT)])?
            .is_empty())
    }
}

impl Turn for PostgresTurn<'_> {
    fn last_position(&self) -> u64 {
        self.last_position
    }

    fn append(self: Box<Self>, line: &[u8]) -> Result<()> {
        let Self {
            journal,
            mut transaction,
            last_position,
        } = *self;
        transaction.query(
            "WITH head AS (UPDATE fhir_registry_head SET position = $1) INSERT INTO fhir_registry_journal VALUES ($1, $2)",
            &[(&(last_position as i64 + 1), Type::INT8), (&line, Type::BYTEA)],
        )?;
        transaction
            .commit()
            .or_else(|failure| journal.settle(last_position + 1, line, failure))
    }

    /// A deletion can reach the blob store after its node has lost the lock. So a mark is committed first,
    /// and stays for far longer than a request can be under way if the node dies.
    fn remove(self: Box<Self>, blobs: &[Sha256], remove: &dyn Fn() -> Result<()>) -> Result<()> {
        let Self {
            journal,
            mut transaction,
            ..
        } = *self;
        let (names, holder) = (
            Vec::from_iter(blobs.iter().map(mark_of)),
            crate::ids::random_hex::<16>()?,
        );
        transaction.query(
            "INSERT INTO fhir_registry_leases SELECT name || $2, $2, now() + interval '5 minutes' FROM unnest($1) AS name",
            &[(&names, Type::TEXT_ARRAY), (&holder, Type::TEXT)],
        )?;
        transaction.commit()?;
        remove()?;
        journal
            .database
            .query(
                "DELETE FROM fhir_registry_leases WHERE holder = $1",
                &[(&holder, Type::TEXT)],
            )
            .map(drop)
    }

    fn is_being_removed(&mut self, blob: Sha256) -> Result<bool> {
        self.journal.is_claimed(&mark_of(&blob))
    }
}

fn mark_of(blob: &Sha256) -> String {
    format!("removal/{blob}/")
}

fn position_in(head: &[Row]) -> Result<u64> {
    column::<i64>(head)?
        .map(i64::unsigned_abs)
        .ok_or_else(replaced)
}

fn replaced() -> Error {
    Error::try_again("this node cannot use the database")
        .because("it now holds another registry; restart the node")
}
