//! Blobs in an S3-compatible store. A name has only one possible content, so no put needs a condition, and any
//! request may be sent twice.

use std::fs::File;
use std::io::{Read, Write};
use std::time::Duration;

use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::{ClientOptions, MultipartUpload, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::runtime::Handle;

use super::folder::OWNER_FILE;
use super::{BlobStore, away};
use crate::error::{Error, Result, with_causes};
use crate::package::Sha256;
use crate::task::wait;

/// S3 wants 5 MB or more in every part but the last, and at most 10,000 parts. Some stores want parts of one size.
const PART_BYTES: u64 = 8 * 1024 * 1024;
const LONGEST_SILENCE: Duration = Duration::from_secs(20);
/// A caller is waiting, and would rather have a 503 than the library's three minutes of retries.
const RETRIES: (usize, Duration) = (3, Duration::from_secs(5));

pub struct Bucket {
    store: AmazonS3,
    prefix: Path,
    runtime: Handle,
}

impl Bucket {
    /// `builder` has the credentials, the region and the endpoint.
    pub fn new(
        builder: AmazonS3Builder,
        bucket: &str,
        prefix: &str,
        runtime: Handle,
    ) -> Result<Self> {
        crate::config::tls::provider();
        let is_plain = [AmazonS3ConfigKey::S3Endpoint, AmazonS3ConfigKey::Endpoint]
            .iter()
            .find_map(|key| builder.get_config_value(key))
            .is_some_and(|endpoint| endpoint.starts_with("http://"));
        // The library's own limit of 30 s is on a whole download, which a large tarball may pass.
        let options = ClientOptions::new()
            .with_timeout_disabled()
            .with_read_timeout(LONGEST_SILENCE);
        let store = builder
            .with_bucket_name(bucket)
            .with_client_options(
                options
                    .with_allow_http(is_plain)
                    .with_no_system_certificates(is_plain),
            )
            .with_retry(RetryConfig {
                max_retries: RETRIES.0,
                retry_timeout: RETRIES.1,
                ..RetryConfig::default()
            })
            .with_disable_bulk_delete(true)
            .build();
        Ok(Self {
            store: store.map_err(|error| Error::invalid(with_causes(&error)))?,
            prefix: prefix.into(),
            runtime,
        })
    }

    fn below<'a>(&self, parts: impl IntoIterator<Item = &'a str>) -> Path {
        self.prefix
            .parts()
            .chain(parts.into_iter().map(|part| part.to_owned().into()))
            .collect()
    }

    fn key(&self, name: Sha256) -> Path {
        let name = name.to_string();
        self.below(["blobs", &name[..2], &name])
    }

    fn call<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> Result<T> {
        wait(&self.runtime, request).map_err(away)
    }

    fn call_unless_missing<T>(
        &self,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<Option<T>> {
        match wait(&self.runtime, request) {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            outcome => outcome.map(Some).map_err(away),
        }
    }

    fn read(&self, key: &Path, into: &mut dyn Write) -> Result<bool> {
        let Some(found) = self.call_unless_missing(self.store.get(key))? else {
            return Ok(false);
        };
        let mut chunks = found.into_stream();
        while let Some(chunk) = self.call(chunks.try_next())? {
            into.write_all(&chunk)?;
        }
        Ok(true)
    }

    fn send_parts(&self, upload: &mut dyn MultipartUpload, file: &File, size: u64) -> Result<()> {
        for _ in 0..size.div_ceil(PART_BYTES) {
            self.call(upload.put_part(next_part(file)?.into()))?;
        }
        self.call(upload.complete()).map(drop)
    }
}

impl BlobStore for Bucket {
    fn put(&self, name: Sha256, file: &std::path::Path) -> Result<()> {
        let (key, file) = (self.key(name), File::open(file)?);
        let size = file.metadata()?.len();
        if size <= PART_BYTES {
            return self
                .call(self.store.put(&key, next_part(&file)?.into()))
                .map(drop);
        }
        let mut upload = self.call(self.store.put_multipart(&key))?;
        // The parts of an upload that is neither completed nor aborted are kept, and billed.
        self.send_parts(&mut *upload, &file, size)
            .inspect_err(|_| _ = self.call(upload.abort()))
    }

    fn get(&self, name: Sha256, into: &mut dyn Write) -> Result<bool> {
        self.read(&self.key(name), into)
    }

    fn has(&self, name: Sha256) -> Result<bool> {
        Ok(self
            .call_unless_missing(self.store.head(&self.key(name)))?
            .is_some())
    }

    fn remove(&self, name: Sha256) -> Result<()> {
        self.call_unless_missing(self.store.delete(&self.key(name)))
            .map(drop)
    }

    fn list(&self) -> Result<Vec<(Sha256, u64)>> {
        let ours = |object: object_store::ObjectMeta| {
            let name = object.location.filename().and_then(Sha256::from_hex);
            std::future::ready(Ok(name
                .filter(|name| self.key(*name) == object.location)
                .map(|name| (name, object.size))))
        };
        self.call(
            self.store
                .list(Some(&self.below(["blobs"])))
                .try_filter_map(ours)
                .try_collect(),
        )
    }

    fn owner(&self) -> Result<Option<String>> {
        let mut id = Vec::new();
        Ok(self
            .read(&self.below([OWNER_FILE]), &mut id)?
            .then(|| String::from_utf8_lossy(&id).into_owned()))
    }

    fn set_owner(&self, id: &str) -> Result<()> {
        self.call(
            self.store
                .put(&self.below([OWNER_FILE]), id.to_owned().into()),
        )
        .map(drop)
    }
}

fn next_part(file: &File) -> Result<Vec<u8>> {
    let mut part = Vec::new();
    file.take(PART_BYTES).read_to_end(&mut part)?;
    Ok(part)
}
