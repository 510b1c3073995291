//! Callers' addresses. The journal is never rewritten, so it refers to a blob, which can be erased.

use std::net::IpAddr;
use std::sync::Arc;

use moka::sync::Cache;
use serde::{Deserialize, Serialize};

use super::blobs::Blobs;
use crate::error::{Error, Result};
use crate::package::Sha256;

const MAX_REMEMBERED: u64 = 1024;

#[derive(Serialize, Deserialize)]
struct Note {
    address: IpAddr,
    /// Without it, trying every address would find the one that gives the blob's name.
    salt: String,
}

pub struct Addresses {
    blobs: Arc<Blobs>,
    kept: Cache<IpAddr, Sha256>,
}

impl Addresses {
    pub(super) fn new(blobs: Arc<Blobs>) -> Self {
        Self {
            blobs,
            kept: Cache::new(MAX_REMEMBERED),
        }
    }

    /// The blob counts as kept once a record refers to it, which [`Self::remember`] says.
    pub(super) fn keep(&self, address: IpAddr) -> Result<Sha256> {
        if let Some(name) = self.kept.get(&address) {
            return Ok(name);
        }
        let note = serde_json::to_vec(&Note {
            address,
            salt: crate::ids::random_hex::<16>()?,
        })
        .map_err(Error::internal)?;
        self.blobs
            .keep(self.blobs.stage_whole(&note)?)
            .map(|()| Sha256::of(&note))
    }

    pub(super) fn remember(&self, address: IpAddr, name: Sha256) {
        self.kept.insert(address, name);
    }

    /// `None` once the blob has been erased.
    pub fn read(&self, name: Sha256) -> Option<IpAddr> {
        serde_json::from_slice(&self.blobs.read(name).ok()?)
            .ok()
            .map(|note: Note| note.address)
    }
}
