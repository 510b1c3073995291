//! The back end for blobs in an S3-compatible store. A name has only one possible content, so no
//! put needs a condition, and any request may be sent twice.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::time::Duration;

use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::{Path as ObjectKey, PathPart};
use object_store::{
    ClientOptions, MultipartUpload, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig,
};
use tokio::runtime::Handle;

use super::backend::{BlobStore, OWNER_FILE};
use super::errors::store_unavailable;
use crate::config::tls;
use crate::error::{Error, Result, with_causes};
use crate::package::Sha256;
use crate::task::block_on;

/// S3 wants 5 MB or more in every part but the last, and at most 10,000 parts. Some stores want
/// parts of one size.
const PART_BYTES: u64 = 8 * 1024 * 1024;
/// How long the store may send nothing before a request fails.
const READ_TIMEOUT: Duration = Duration::from_secs(20);
/// A caller is waiting, and would rather have a 503 than the library's three minutes of retries.
const RETRY_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_RETRIES: usize = 3;
const BLOBS_FOLDER: &str = "blobs";

/// Keeps each blob at `PREFIX/blobs/ab/abcdef…`, as a folder of blobs would.
pub struct S3Bucket {
    client: AmazonS3,
    prefix: ObjectKey,
    runtime: Handle,
}

impl S3Bucket {
    /// `builder` has the credentials, the region and the endpoint. This sends no request.
    pub fn new(
        builder: AmazonS3Builder,
        bucket: &str,
        prefix: &str,
        runtime: Handle,
    ) -> Result<Self> {
        // rustls needs its crypto provider installed before the first client is built.
        tls::install_crypto_provider();

        let endpoint = builder
            .get_config_value(&AmazonS3ConfigKey::S3Endpoint)
            .or_else(|| builder.get_config_value(&AmazonS3ConfigKey::Endpoint));
        let is_plain_http = endpoint.is_some_and(|url| url.starts_with("http://"));
        // The library's own timeout of 30 s is on a whole download, which a large tarball may pass.
        let options = ClientOptions::new()
            .with_timeout_disabled()
            .with_read_timeout(READ_TIMEOUT)
            .with_allow_http(is_plain_http)
            .with_no_system_certificates(is_plain_http);
        let retry = RetryConfig {
            max_retries: MAX_RETRIES,
            retry_timeout: RETRY_TIMEOUT,
            ..RetryConfig::default()
        };

        let client = builder
            .with_bucket_name(bucket)
            .with_client_options(options)
            .with_retry(retry)
            .with_disable_bulk_delete(true)
            .build()
            .map_err(|error| Error::invalid(with_causes(&error)))?;
        Ok(Self {
            client,
            prefix: prefix.into(),
            runtime,
        })
    }

    /// The key with these segments below the prefix.
    fn key(&self, segments: &[&str]) -> ObjectKey {
        let segments = segments.iter().map(|segment| PathPart::from(*segment));
        self.prefix.parts().chain(segments).collect()
    }

    fn blob_key(&self, name: Sha256) -> ObjectKey {
        let hex = name.to_string();
        self.key(&[BLOBS_FOLDER, &hex[..2], &hex])
    }

    /// The name of the blob that an object is, or `None` if something else put the object there.
    fn blob_name(&self, object: &ObjectMeta) -> Option<Sha256> {
        let name = Sha256::from_hex(object.location.filename()?)?;
        (self.blob_key(name) == object.location).then_some(name)
    }

    /// Waits for a request. Any failure counts as an outage.
    fn call<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> Result<T> {
        block_on(&self.runtime, request).map_err(store_unavailable)
    }

    /// Like [`Self::call`], but gives `None` if there is no such object.
    fn call_unless_missing<T>(
        &self,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<Option<T>> {
        match block_on(&self.runtime, request) {
            Ok(response) => Ok(Some(response)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(store_unavailable(error)),
        }
    }

    /// Writes an object's bytes to `into`. Returns false if there is no such object.
    fn download(&self, key: &ObjectKey, into: &mut dyn Write) -> Result<bool> {
        let Some(object) = self.call_unless_missing(self.client.get(key))? else {
            return Ok(false);
        };
        let mut chunks = object.into_stream();
        while let Some(chunk) = self.call(chunks.try_next())? {
            into.write_all(&chunk)?;
        }
        Ok(true)
    }

    fn upload_parts(&self, upload: &mut dyn MultipartUpload, file: &File, size: u64) -> Result<()> {
        for _ in 0..size.div_ceil(PART_BYTES) {
            let part = read_part(file)?;
            self.call(upload.put_part(part.into()))?;
        }
        self.call(upload.complete())?;
        Ok(())
    }
}

impl BlobStore for S3Bucket {
    fn put(&self, name: Sha256, file: &Path) -> Result<()> {
        let key = self.blob_key(name);
        let file = File::open(file)?;
        let size = file.metadata()?.len();
        if size <= PART_BYTES {
            let bytes = read_part(&file)?;
            self.call(self.client.put(&key, bytes.into()))?;
            return Ok(());
        }

        let mut upload = self.call(self.client.put_multipart(&key))?;
        let result = self.upload_parts(&mut *upload, &file, size);
        if result.is_err() {
            // The parts of an upload that is neither completed nor aborted are kept, and billed.
            self.call(upload.abort()).ok();
        }
        result
    }

    fn get(&self, name: Sha256, into: &mut dyn Write) -> Result<bool> {
        self.download(&self.blob_key(name), into)
    }

    fn has(&self, name: Sha256) -> Result<bool> {
        let object = self.call_unless_missing(self.client.head(&self.blob_key(name)))?;
        Ok(object.is_some())
    }

    fn remove(&self, name: Sha256) -> Result<()> {
        self.call_unless_missing(self.client.delete(&self.blob_key(name)))?;
        Ok(())
    }

    fn list(&self) -> Result<Vec<(Sha256, u64)>> {
        self.call(async {
            let mut objects = self.client.list(Some(&self.key(&[BLOBS_FOLDER])));
            let mut blobs = Vec::new();
            while let Some(object) = objects.try_next().await? {
                if let Some(name) = self.blob_name(&object) {
                    blobs.push((name, object.size));
                }
            }
            Ok(blobs)
        })
    }

    fn owner(&self) -> Result<Option<String>> {
        let mut id = Vec::new();
        if !self.download(&self.key(&[OWNER_FILE]), &mut id)? {
            return Ok(None);
        }
        Ok(Some(String::from_utf8_lossy(&id).into_owned()))
    }

    fn set_owner(&self, id: &str) -> Result<()> {
        let key = self.key(&[OWNER_FILE]);
        self.call(self.client.put(&key, id.to_owned().into()))?;
        Ok(())
    }
}

/// The next [`PART_BYTES`] of a file, or as many as are left.
fn read_part(file: &File) -> Result<Vec<u8>> {
    let mut part = Vec::new();
    file.take(PART_BYTES).read_to_end(&mut part)?;
    Ok(part)
}
