//! The tables. They are a stored format: a change is one more step, which the release before must be able to run beside.

use std::time::Duration;

use tokio_postgres::types::Type;

use super::{Database, column};
use crate::error::{Error, Result};

/// Any number that no other program is likely to lock.
const MIGRATION_LOCK: i64 = 0x6668_6972_5f72_6567;

const STEPS: [&str; 1] = ["
    CREATE TABLE fhir_registry_head (format integer NOT NULL, id text NOT NULL, position bigint NOT NULL);
    CREATE TABLE fhir_registry_journal (position bigint PRIMARY KEY, line bytea NOT NULL);
    CREATE TABLE fhir_registry_leases (name text PRIMARY KEY, holder text NOT NULL, ends timestamptz NOT NULL);
    CREATE TABLE fhir_registry_soft (key bytea PRIMARY KEY, value bytea NOT NULL);
    INSERT INTO fhir_registry_head VALUES (0, replace(gen_random_uuid()::text, '-', ''), 0)
"];

/// Nodes that start together take turns, and all but the first find nothing to do.
pub fn migrate(database: &Database) -> Result<()> {
    let mut transaction = database.begin(Duration::from_secs(30))?;
    transaction.query(
        "SELECT pg_advisory_xact_lock($1)",
        &[(&MIGRATION_LOCK, Type::INT8)],
    )?;
    let has_head = "SELECT true FROM pg_tables WHERE tablename = 'fhir_registry_head' AND schemaname = current_schema()";
    let format: i32 = match transaction.query(has_head, &[])?[..] {
        [] => 0,
        _ => column(&transaction.query("SELECT format FROM fhir_registry_head", &[])?)?
            .unwrap_or_default(),
    };
    let steps = STEPS.get(format as usize..).ok_or_else(|| {
        Error::invalid(format!(
            "it has format {format}, which is newer than this fhir-registry's {}; upgrade it",
            STEPS.len()
        ))
    })?;
    for step in steps {
        transaction.batch(&format!(
            "{step}; UPDATE fhir_registry_head SET format = format + 1"
        ))?;
    }
    transaction.commit()
}
