//! The IP addresses of those who make changes. The journal is never rewritten, so a record does not
//! hold an address itself. It refers to a blob, which can be erased.

use std::net::IpAddr;
use std::sync::Arc;

use super::blobs::Blobs;
use super::wire::AddressV1;
use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::package::Sha256;

const MAX_REMEMBERED: u64 = 1024;

pub struct Addresses {
    blobs: Arc<Blobs>,
    /// The blobs of recent callers that a record refers to, so that the next record can use them.
    recorded: Cache<IpAddr, Sha256>,
}

impl Addresses {
    pub(super) fn new(blobs: Arc<Blobs>) -> Self {
        Self {
            blobs,
            recorded: Cache::builder(MAX_REMEMBERED).build(),
        }
    }

    /// Returns a blob that holds the address, and writes one unless one is remembered.
    pub(super) fn store(&self, address: IpAddr) -> Result<Sha256> {
        if let Some(name) = self.recorded.get(&address) {
            return Ok(name);
        }

        let stored = AddressV1 {
            address,
            salt: crate::ids::random_hex::<16>()?,
        };
        let json = serde_json::to_vec(&stored).map_err(Error::internal)?;
        self.blobs.persist(self.blobs.stage_bytes(&json)?)?;
        Ok(Sha256::of(&json))
    }

    /// Notes that a record refers to the blob. Until one does, `gc` may delete it, so it must not
    /// be used again.
    pub(super) fn remember(&self, address: IpAddr, name: Sha256) {
        self.recorded.insert(address, name);
    }

    /// The address in a blob, or `None` once the blob has been erased.
    pub fn read(&self, name: Sha256) -> Option<IpAddr> {
        let json = self.blobs.read(name).ok()?;
        let stored: AddressV1 = serde_json::from_slice(&json).ok()?;
        Some(stored.address)
    }
}
