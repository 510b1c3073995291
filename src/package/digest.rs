//! The hashes of blobs and tarballs, and the checking of the digests that others claim for one.

use std::fmt;
use std::io::{self, Read};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use sha2::Digest;

use crate::error::{Error, Result};
use crate::text::quote;

const READ_BUFFER_BYTES: usize = 128 * 1024;

/// A SHA-256 hash. Every blob is named by the hash of its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Sha256(#[serde(with = "hex")] pub [u8; 32]);

impl Sha256 {
    pub fn of(bytes: &[u8]) -> Self {
        Self(sha2::Sha256::digest(bytes).into())
    }

    pub fn of_reader(reader: impl Read) -> io::Result<Self> {
        let mut hasher = sha2::Sha256::new();
        read_in_chunks(reader, |chunk| hasher.update(chunk))?;
        Ok(Self(hasher.finalize().into()))
    }

    /// Parses 64 hex digits. Capitals are refused, so that a hash has only one spelling.
    pub fn from_hex(text: &str) -> Option<Self> {
        let parsed = Self(hex::FromHex::from_hex(text).ok()?);
        (parsed.to_string() == text).then_some(parsed)
    }
}

impl fmt::Display for Sha256 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// The size and the hashes of a tarball: the one that names its blob, and the two that npm checks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Digests {
    pub sha256: Sha256,
    #[serde(with = "hex")]
    pub sha1: [u8; 20],
    #[serde(with = "hex")]
    pub sha512: [u8; 64],
    pub size: u64,
}

impl Digests {
    pub fn of_reader(reader: impl Read) -> io::Result<Self> {
        let mut hasher = DigestsHasher::default();
        read_in_chunks(reader, |chunk| hasher.update(chunk))?;
        Ok(hasher.finish())
    }

    /// Returns npm's `dist.shasum`, which is the SHA-1 in hex.
    pub fn shasum(&self) -> String {
        hex::encode(self.sha1)
    }

    /// Returns npm's `dist.integrity`, which is the SHA-512 in the form of Subresource Integrity.
    pub fn integrity(&self) -> String {
        format!("sha512-{}", BASE64_STANDARD.encode(self.sha512))
    }
}

/// Computes the [`Digests`] of bytes that arrive in pieces.
#[derive(Default)]
pub struct DigestsHasher {
    sha1: sha1::Sha1,
    sha256: sha2::Sha256,
    sha512: sha2::Sha512,
    size: u64,
}

impl DigestsHasher {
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

fn read_in_chunks(mut reader: impl Read, mut consume: impl FnMut(&[u8])) -> io::Result<()> {
    let mut buffer = vec![0; READ_BUFFER_BYTES];
    loop {
        let read = reader.read(&mut buffer)?;
        if read == 0 {
            return Ok(());
        }
        consume(&buffer[..read]);
    }
}

/// The digests that a publisher or an uplink states for a tarball, as in npm's `dist` object.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClaimedDigests {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shasum: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub integrity: Option<String>,
}

impl ClaimedDigests {
    /// Returns false only if the two are known to describe different bytes.
    pub fn may_equal(&self, other: &Self) -> bool {
        match (&self.shasum, &other.shasum) {
            (Some(ours), Some(theirs)) => ours.eq_ignore_ascii_case(theirs),
            _ => true,
        }
    }

    /// Fails unless every claim that can be checked is true of `actual`.
    pub fn check(&self, actual: &Digests) -> Result<()> {
        let shasum = self.shasum.as_deref().unwrap_or_default().trim();
        if !shasum.is_empty() && !shasum.eq_ignore_ascii_case(&actual.shasum()) {
            return Err(wrong_digest("shasum", shasum, &actual.shasum()));
        }

        let integrity = self.integrity.as_deref().unwrap_or_default();
        for claim in integrity.split_whitespace() {
            if !is_acceptable_integrity(claim, actual) {
                return Err(wrong_digest("integrity", claim, &actual.integrity()));
            }
        }
        Ok(())
    }
}

/// Whether one claim such as `sha512-…` is true. SHA-384 and MD5 are valid algorithms that are not
/// computed here, so a claim in one of them passes unchecked.
fn is_acceptable_integrity(claim: &str, actual: &Digests) -> bool {
    let Some((algorithm, encoded)) = claim.split_once('-') else {
        return false;
    };
    let digest: &[u8] = match algorithm {
        "sha512" => &actual.sha512,
        "sha256" => &actual.sha256.0,
        "sha1" => &actual.sha1,
        "sha384" | "md5" => return true,
        _ => return false,
    };
    // Subresource Integrity allows options after a question mark.
    encoded.split('?').next() == Some(&BASE64_STANDARD.encode(digest))
}

fn wrong_digest(field: &str, claimed: &str, actual: &str) -> Error {
    Error::invalid(format!(
        "wrong digest: dist.{field} is {}, but the tarball has {actual}",
        quote(claimed)
    ))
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

#[cfg(test)]
mod tests {
    use super::*;

    fn digests_of(text: &str) -> Digests {
        Digests::of_reader(text.as_bytes()).unwrap()
    }

    fn integrity_passes(integrity: &str) -> bool {
        let claimed = ClaimedDigests {
            shasum: None,
            integrity: Some(integrity.to_owned()),
        };
        claimed.check(&digests_of("a")).is_ok()
    }

    #[test]
    fn claimed_digests_pass_only_for_their_own_bytes() {
        let actual = digests_of("a");
        for claimed in [ClaimedDigests::from(&actual), actual.sha256.into()] {
            assert!(claimed.check(&actual).is_ok());
            assert!(claimed.check(&digests_of("b")).is_err());
        }
    }

    #[test]
    fn every_integrity_claim_must_be_true_or_in_an_algorithm_that_is_not_computed() {
        let right = digests_of("a").integrity();
        let wrong = digests_of("b").integrity();
        assert!(integrity_passes(&format!("{right}?option md5-unchecked")));
        assert!(!integrity_passes(&format!("{right} {wrong}")));
        assert!(!integrity_passes("crc32-AAAA"));
    }
}
