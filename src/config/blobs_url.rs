//! The address of the bucket or folder in which several nodes keep their blobs.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use url::Url;

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// Where shared blobs are kept.
#[derive(Clone, Debug, PartialEq)]
pub enum BlobsUrl {
    /// `s3://name/prefix`. The prefix may be empty, and has no slash at either end.
    Bucket { name: String, prefix: String },
    /// `file:///path`, a folder that every node has mounted.
    Folder(PathBuf),
}

impl BlobsUrl {
    fn from_url(url: &Url) -> Option<Self> {
        match url.scheme() {
            "s3" if url.query().is_none() => {
                let prefix = percent_decode_str(url.path().trim_matches('/'));
                Some(Self::Bucket {
                    name: url.host_str()?.to_owned(),
                    prefix: prefix.decode_utf8_lossy().into_owned(),
                })
            }
            "file" => url.to_file_path().ok().map(Self::Folder),
            _ => None,
        }
    }
}

impl FromStr for BlobsUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.contains('@') && !text.trim().starts_with("file:") {
            // The message does not repeat the address, since that holds a secret.
            return Err(Error::invalid(
                "the address of the blobs must not hold credentials; \
                 set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
            ));
        }
        if let Ok(url) = Url::parse(text.trim())
            && let Some(blobs) = Self::from_url(&url)
        {
            return Ok(blobs);
        }
        Err(Error::invalid(format!(
            "{} is not a valid address for blobs; \
             write s3://BUCKET/PREFIX or file:///ABSOLUTE/PATH",
            quote(text)
        )))
    }
}

impl fmt::Display for BlobsUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bucket { name, prefix } => {
                let url = format!("s3://{name}/{prefix}");
                f.write_str(url.trim_end_matches('/'))
            }
            Self::Folder(path) => write!(f, "file://{}", path.display()),
        }
    }
}

serde_as_string!(BlobsUrl);
