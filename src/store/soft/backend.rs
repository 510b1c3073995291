//! Where soft state is kept: in sled beside the catalog, or in PostgreSQL.

use tokio_postgres::types::Type;

use crate::error::{Error, Result};
use crate::store::catalog::Catalog;
use crate::store::postgres::{PostgresDatabase, first_value};

/// An ordered map from bytes to bytes.
pub trait SoftBackend: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>>;

    /// Up to `count` entries whose keys are at least `first` and below `end`, in order.
    fn range(&self, first: &[u8], end: &[u8], count: usize) -> Result<Vec<SoftEntry>>;

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()>;

    /// Removes a value, and returns it.
    fn take(&self, key: &[u8]) -> Result<Option<Vec<u8>>>;

    /// Stores `new` only if the present value is `old`, and says whether it did.
    fn compare_and_swap(&self, key: &[u8], old: Option<&[u8]>, new: &[u8]) -> Result<bool>;
}

/// A key and its value, as they are stored.
pub struct SoftEntry {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

impl SoftBackend for Catalog {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let value = self.soft_tree().get(key)?;
        Ok(value.map(|value| value.to_vec()))
    }

    fn range(&self, first: &[u8], end: &[u8], count: usize) -> Result<Vec<SoftEntry>> {
        let mut entries = Vec::new();
        for entry in self.soft_tree().range(first..end).take(count) {
            let (key, value) = entry?;
            entries.push(SoftEntry {
                key: key.to_vec(),
                value: value.to_vec(),
            });
        }
        Ok(entries)
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.soft_tree().insert(key, value)?;
        Ok(())
    }

    fn take(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let value = self.soft_tree().remove(key)?;
        Ok(value.map(|value| value.to_vec()))
    }

    fn compare_and_swap(&self, key: &[u8], old: Option<&[u8]>, new: &[u8]) -> Result<bool> {
        let outcome = self.soft_tree().compare_and_swap(key, old, Some(new))?;
        Ok(outcome.is_ok())
    }
}

impl SoftBackend for PostgresDatabase {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let rows = self.query(
            "SELECT value FROM fhir_registry_soft WHERE key = $1",
            &[(&key, Type::BYTEA)],
        )?;
        first_value(&rows)
    }

    fn range(&self, first: &[u8], end: &[u8], count: usize) -> Result<Vec<SoftEntry>> {
        let rows = self.query(
            "SELECT key, value FROM fhir_registry_soft \
             WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3",
            &[
                (&first, Type::BYTEA),
                (&end, Type::BYTEA),
                (&(count as i64), Type::INT8),
            ],
        )?;

        let mut entries = Vec::new();
        for row in rows {
            entries.push(SoftEntry {
                key: row.try_get(0).map_err(Error::internal)?,
                value: row.try_get(1).map_err(Error::internal)?,
            });
        }
        Ok(entries)
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.query(
            "INSERT INTO fhir_registry_soft VALUES ($1, $2) \
             ON CONFLICT (key) DO UPDATE SET value = $2",
            &[(&key, Type::BYTEA), (&value, Type::BYTEA)],
        )?;
        Ok(())
    }

    fn take(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let rows = self.query(
            "DELETE FROM fhir_registry_soft WHERE key = $1 RETURNING value",
            &[(&key, Type::BYTEA)],
        )?;
        first_value(&rows)
    }

    fn compare_and_swap(&self, key: &[u8], old: Option<&[u8]>, new: &[u8]) -> Result<bool> {
        let changed_rows = match old {
            Some(old) => self.query(
                "UPDATE fhir_registry_soft SET value = $2 \
                 WHERE key = $1 AND value = $3 RETURNING true",
                &[
                    (&key, Type::BYTEA),
                    (&new, Type::BYTEA),
                    (&old, Type::BYTEA),
                ],
            )?,
            None => self.query(
                "INSERT INTO fhir_registry_soft VALUES ($1, $2) \
                 ON CONFLICT DO NOTHING RETURNING true",
                &[(&key, Type::BYTEA), (&new, Type::BYTEA)],
            )?,
        };
        Ok(!changed_rows.is_empty())
    }
}
