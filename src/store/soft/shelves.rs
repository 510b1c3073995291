//! Where soft state is kept: beside the catalog, or in PostgreSQL.

use tokio_postgres::types::Type;

use crate::error::{Error, Result};
use crate::store::Catalog;
use crate::store::postgres::{Database, column};

pub trait Shelves: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>>;

    /// The first keys from `first` on and below `end`, with their values.
    fn range(&self, first: &[u8], end: &[u8], count: usize) -> Result<Vec<(Vec<u8>, Vec<u8>)>>;

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()>;

    /// Removes a value, and gives it.
    fn take(&self, key: &[u8]) -> Result<Option<Vec<u8>>>;

    /// Puts `new` only in place of `old`, and says whether it did.
    fn swap(&self, key: &[u8], old: Option<&[u8]>, new: &[u8]) -> Result<bool>;
}

impl Shelves for Catalog {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.soft_tree().get(key)?.map(|value| value.to_vec()))
    }

    fn range(&self, first: &[u8], end: &[u8], count: usize) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let entries = self.soft_tree().range(first..end).take(count);
        Ok(entries
            .map(|entry| entry.map(|(key, value)| (key.to_vec(), value.to_vec())))
            .collect::<Result<_, _>>()?)
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        Ok(self.soft_tree().insert(key, value).map(drop)?)
    }

    fn take(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.soft_tree().remove(key)?.map(|value| value.to_vec()))
    }

    fn swap(&self, key: &[u8], old: Option<&[u8]>, new: &[u8]) -> Result<bool> {
        Ok(self
            .soft_tree()
            .compare_and_swap(key, old, Some(new))?
            .is_ok())
    }
}

impl Shelves for Database {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        column(&self.query(
            "SELECT value FROM fhir_registry_soft WHERE key = $1",
            &[(&key, Type::BYTEA)],
        )?)
    }

    fn range(&self, first: &[u8], end: &[u8], count: usize) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let rows = self.query(
            "SELECT key, value FROM fhir_registry_soft WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3",
            &[(&first, Type::BYTEA), (&end, Type::BYTEA), (&(count as i64), Type::INT8)],
        )?;
        let entry = |row: &tokio_postgres::Row| {
            Ok::<_, tokio_postgres::Error>((row.try_get(0)?, row.try_get(1)?))
        };
        rows.iter()
            .map(|row| entry(row).map_err(Error::internal))
            .collect()
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        let sql = "INSERT INTO fhir_registry_soft VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = $2";
        self.query(sql, &[(&key, Type::BYTEA), (&value, Type::BYTEA)])
            .map(drop)
    }

    fn take(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        column(&self.query(
            "DELETE FROM fhir_registry_soft WHERE key = $1 RETURNING value",
            &[(&key, Type::BYTEA)],
        )?)
    }

    fn swap(&self, key: &[u8], old: Option<&[u8]>, new: &[u8]) -> Result<bool> {
        let changed = match old {
            Some(old) => self.query(
                "UPDATE fhir_registry_soft SET value = $2 WHERE key = $1 AND value = $3 RETURNING true",
                &[(&key, Type::BYTEA), (&new, Type::BYTEA), (&old, Type::BYTEA)],
            ),
            None => self.query(
                "INSERT INTO fhir_registry_soft VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING true",
                &[(&key, Type::BYTEA), (&new, Type::BYTEA)],
            ),
        };
        Ok(!changed?.is_empty())
    }
}
