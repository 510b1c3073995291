//! The tables, and the migrations that make them.
//!
//! The tables are a stored format. To change them, add a step and edit none. Nodes are upgraded one
//! at a time, so the release before must still work once the new step has run.

use tokio_postgres::types::Type;

use super::connection::first_value;
use super::transaction::PostgresTransaction;
use crate::error::{Error, Result};

/// The key of an advisory lock. It is "fhir_reg" in ASCII, which no other program is likely to use.
const MIGRATION_LOCK: i64 = 0x6668_6972_5f72_6567;

/// The migrations in order. A database's format is the number of steps that have run on it.
const STEPS: [&str; 1] = ["
    CREATE TABLE fhir_registry_head (
        format integer NOT NULL, id text NOT NULL, position bigint NOT NULL
    );
    CREATE TABLE fhir_registry_journal (position bigint PRIMARY KEY, line bytea NOT NULL);
    CREATE TABLE fhir_registry_leases (
        name text PRIMARY KEY, holder text NOT NULL, ends timestamptz NOT NULL
    );
    CREATE TABLE fhir_registry_soft (key bytea PRIMARY KEY, value bytea NOT NULL);
    INSERT INTO fhir_registry_head VALUES (0, replace(gen_random_uuid()::text, '-', ''), 0)
"];

/// Runs the steps that the database lacks. Nodes that start together get the lock one after
/// another, and all but the first find nothing to do.
pub fn migrate(transaction: &mut PostgresTransaction) -> Result<()> {
    transaction.query(
        "SELECT pg_advisory_xact_lock($1)",
        &[(&MIGRATION_LOCK, Type::INT8)],
    )?;

    let format = current_format(transaction)?;
    let Some(missing_steps) = STEPS.get(format as usize..) else {
        return Err(Error::invalid(format!(
            "it has format {format}, which is newer than this fhir-registry's {}; upgrade it",
            STEPS.len()
        )));
    };
    for step in missing_steps {
        let sql = format!("{step}; UPDATE fhir_registry_head SET format = format + 1");
        transaction.execute_batch(&sql)?;
    }
    Ok(())
}

/// The database's format, which is 0 while it has no tables of ours.
fn current_format(transaction: &mut PostgresTransaction) -> Result<i32> {
    let head_tables = transaction.query(
        "SELECT true FROM pg_tables \
         WHERE tablename = 'fhir_registry_head' AND schemaname = current_schema()",
        &[],
    )?;
    if head_tables.is_empty() {
        return Ok(0);
    }
    let rows = transaction.query("SELECT format FROM fhir_registry_head", &[])?;
    Ok(first_value(&rows)?.unwrap_or(0))
}
