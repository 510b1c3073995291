//! Connects to the database and the blob store that the nodes of a cluster share.

use std::sync::Arc;

use object_store::aws::AmazonS3Builder;
use tokio::runtime::Handle;

use super::blobs::{BlobStore, S3Bucket, SharedFolder};
use super::journal::{Journal, PostgresJournal};
use super::postgres::PostgresDatabase;
use crate::config::{BlobsUrl, SharedStorage};
use crate::error::{Error, ErrorContext, Result};

pub(super) struct ClusterBackends {
    pub database: Arc<PostgresDatabase>,
    pub journal: Arc<PostgresJournal>,
    pub blobs: Box<dyn BlobStore>,
}

impl ClusterBackends {
    pub fn connect(urls: &SharedStorage<'_>) -> Result<Self> {
        let database =
            PostgresDatabase::open(urls.database, Handle::current()).context(|| urls.database)?;
        let blobs = open_blob_store(urls.blobs).context(|| urls.blobs)?;
        let journal = Arc::new(PostgresJournal::open(database.clone())?);
        Ok(Self {
            database,
            journal,
            blobs,
        })
    }

    /// Fails unless the blob store belongs to the journal's registry. If both are new, it pairs
    /// them. With the wrong pair the journal would lack its blobs, and `gc` would delete another
    /// registry's.
    pub fn check_pairing(&self) -> Result<()> {
        let last_position = self.journal.last_position()?;
        let id = self.journal.id();

        match self.blobs.owner()? {
            Some(owner) if owner == id => Ok(()),
            Some(_) => Err(Error::invalid(
                "it belongs to a registry in another database; \
                 name that database, or an empty bucket or folder",
            )),
            None if last_position == 0 => self.blobs.set_owner(id),
            None => Err(Error::invalid(
                "it is empty, and the database is not; \
                 name the bucket or folder that has this registry's blobs",
            )),
        }
    }
}

fn open_blob_store(url: &BlobsUrl) -> Result<Box<dyn BlobStore>> {
    match url {
        BlobsUrl::Folder(path) => Ok(Box::new(SharedFolder::open(path)?)),
        BlobsUrl::Bucket { name, prefix } => {
            let bucket =
                S3Bucket::new(AmazonS3Builder::from_env(), name, prefix, Handle::current())?;
            Ok(Box::new(bucket))
        }
    }
}
