use std::fmt;
use std::io::{self, Read};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use sha2::Digest;

use crate::error::{Error, Result};
use crate::text::quote;

/// The name of a blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Sha256(#[serde(with = "hex")] pub [u8; 32]);

impl Sha256 {
    pub fn of(bytes: &[u8]) -> Self {
        Self(sha2::Sha256::digest(bytes).into())
    }

    /// Only in lower case, as it is written.
    pub fn from_hex(text: &str) -> Option<Self> {
        hex::FromHex::from_hex(text)
            .ok()
            .map(Self)
            .filter(|parsed| parsed.to_string() == text)
    }

    pub fn of_reader(reader: impl Read) -> io::Result<Self> {
        let mut hasher = sha2::Sha256::new();
        each_chunk(reader, |chunk| hasher.update(chunk)).map(|()| Self(hasher.finalize().into()))
    }
}

fn each_chunk(mut reader: impl Read, mut take: impl FnMut(&[u8])) -> io::Result<()> {
    let mut buffer = vec![0; 128 * 1024];
    loop {
        match reader.read(&mut buffer)? {
            0 => return Ok(()),
            read => take(&buffer[..read]),
        }
    }
}

impl fmt::Display for Sha256 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// The digests of a tarball: ours, and the two that npm clients check.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Digests {
    pub sha256: Sha256,
    #[serde(with = "hex")]
    sha1: [u8; 20],
    #[serde(with = "hex")]
    sha512: [u8; 64],
    pub size: u64,
}

impl Digests {
    pub fn of_reader(reader: impl Read) -> io::Result<Self> {
        let mut hasher = Hasher::default();
        each_chunk(reader, |chunk| hasher.update(chunk)).map(|()| hasher.finish())
    }

    pub fn shasum(&self) -> String {
        hex::encode(self.sha1)
    }

    pub fn integrity(&self) -> String {
        format!("sha512-{}", BASE64_STANDARD.encode(self.sha512))
    }
}

#[derive(Default)]
pub struct Hasher {
    sha1: sha1::Sha1,
    sha256: sha2::Sha256,
    sha512: sha2::Sha512,
    size: u64,
}

impl Hasher {
    pub fn update(&mut self, bytes: &[u8]) {
        self.sha1.update(bytes);
        self.sha256.update(bytes);
        self.sha512.update(bytes);
        self.size += bytes.len() as u64;
    }

    pub fn finish(self) -> Digests {
        Digests {
            sha256: Sha256(self.sha256.finalize().into()),
            sha1: self.sha1.finalize().into(),
            sha512: self.sha512.finalize().into(),
            size: self.size,
        }
    }
}

/// What a publisher or an uplink says of a tarball, in the words of npm's `dist`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClaimedDigests {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shasum: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub integrity: Option<String>,
}

impl ClaimedDigests {
    /// False only if the two are known to describe different bytes.
    pub fn may_equal(&self, other: &Self) -> bool {
        self.shasum
            .as_ref()
            .zip(other.shasum.as_ref())
            .is_none_or(|(ours, theirs)| ours.eq_ignore_ascii_case(theirs))
    }

    /// Fails unless every claim in an algorithm that we know is true of `actual`.
    pub fn check(&self, actual: &Digests) -> Result<()> {
        let wrong = |field: &str, claimed: &str, actual: String| {
            let claimed = quote(claimed);
            Err(Error::invalid(format!(
                "wrong digest: dist.{field} is {claimed}, but the tarball has {actual}"
            )))
        };
        if let Some(shasum) = self
            .shasum
            .as_deref()
            .map(str::trim)
            .filter(|shasum| !shasum.is_empty())
            && !shasum.eq_ignore_ascii_case(&actual.shasum())
        {
            return wrong("shasum", shasum, actual.shasum());
        }
        for claim in self
            .integrity
            .iter()
            .flat_map(|claims| claims.split_whitespace())
        {
            let (digest, encoded): (&[u8], _) = match claim.split_once('-') {
                Some(("sha512", encoded)) => (&actual.sha512, encoded),
                Some(("sha256", encoded)) => (&actual.sha256.0, encoded),
                Some(("sha1", encoded)) => (&actual.sha1, encoded),
                Some(("sha384" | "md5", _)) => continue,
                _ => return wrong("integrity", claim, actual.integrity()),
            };
            // Subresource Integrity allows options after a question mark.
            if encoded.split('?').next() != Some(&BASE64_STANDARD.encode(digest)) {
                return wrong("integrity", claim, actual.integrity());
            }
        }
        Ok(())
    }
}

impl From<Sha256> for ClaimedDigests {
    fn from(sha256: Sha256) -> Self {
        Self {
            shasum: None,
            integrity: Some(format!("sha256-{}", BASE64_STANDARD.encode(sha256.0))),
        }
    }
}

impl From<&Digests> for ClaimedDigests {
    fn from(digests: &Digests) -> Self {
        Self {
            shasum: Some(digests.shasum()),
            integrity: Some(digests.integrity()),
        }
    }
}
