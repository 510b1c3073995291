//! What an operator does while the registry serves: verifying, collecting garbage, backing up and measuring.

mod job;
mod measuring;

use std::io::{self, BufWriter};
use std::sync::Arc;

use bytes::Bytes;
pub use job::{Event, Events};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use crate::access::{Access, Caller};
use crate::error::Result;
use crate::package::{PackageId, Sha256};
use crate::registry::Registry;
use crate::store::{Finding, Garbage, Part, Purpose, Store};

const BACKUP_CHUNK_BYTES: usize = 256 * 1024;

pub struct Maintenance {
    store: Arc<Store>,
    access: Arc<Access>,
    registry: Arc<Registry>,
    runtime: Handle,
    disk_use: measuring::DiskUse,
}

#[derive(Serialize, Deserialize)]
pub struct Verdict {
    /// How many were checked.
    pub blobs: usize,
    pub problems: Vec<Problem>,
}

#[derive(Serialize, Deserialize)]
pub struct Problem {
    /// What is damaged, in words.
    pub subject: String,
    pub package: Option<PackageId>,
    pub blob: Option<Sha256>,
    pub fault: String,
    pub repaired: bool,
}

impl Maintenance {
    pub fn new(store: Arc<Store>, access: Arc<Access>, registry: Arc<Registry>) -> Self {
        Self {
            store,
            access,
            registry,
            runtime: Handle::current(),
            disk_use: measuring::DiskUse::new(),
        }
    }

    pub fn is_ready(&self) -> bool {
        self.store.is_ready()
    }

    pub fn verify(
        self: &Arc<Self>,
        caller: &Caller,
        should_repair: bool,
    ) -> Result<Events<Verdict>> {
        if should_repair {
            self.access.check_admin(caller)
        } else {
            self.access.check_overseer(caller)
        }?;
        self.store.check_reachable()?;
        let service = self.clone();
        Ok(job::start(&self.runtime, move |progress| {
            let (blobs, findings) = service.store.verify(progress)?;
            Ok(Verdict {
                blobs,
                problems: findings
                    .iter()
                    .map(|finding| service.deal_with(finding, should_repair))
                    .collect(),
            })
        }))
    }

    fn deal_with(&self, finding: &Finding, should_repair: bool) -> Problem {
        let (subject, blob, purpose) = match &finding.part {
            Part::Blob(name, purpose) => (purpose.to_string(), Some(*name), Some(purpose)),
            Part::Pack(_, purpose) => (format!("the pack of {purpose}"), None, Some(purpose)),
            Part::Catalog => ("the catalog".to_owned(), None, None),
            Part::Index => ("the search index".to_owned(), None, None),
        };
        let package = if let Some(Purpose::Tarball { id, .. }) = purpose {
            Some(id.clone())
        } else {
            None
        };
        let repair = || {
            self.store.repair(finding).or_else(|error| {
                match package.as_ref().filter(|_| blob.is_some()) {
                    Some(id) => self.runtime.block_on(self.registry.proxy.repair(id)),
                    None => Err(error),
                }
            })
        };
        let repair = should_repair.then(repair);
        let fault = match (&repair, finding.fault.to_string()) {
            (Some(Err(error)), fault) if error.to_string() != fault => {
                format!("{fault}. The repair failed: {error}")
            }
            (_, fault) => fault,
        };
        let repaired = matches!(repair, Some(Ok(())));
        tracing::warn!(
            "verify {} {subject}: {fault}",
            if repaired {
                "has repaired"
            } else {
                "has found damage in"
            }
        );
        Problem {
            subject,
            package,
            blob,
            fault,
            repaired,
        }
    }

    pub fn collect_garbage(&self, caller: &Caller, is_dry_run: bool) -> Result<Events<Garbage>> {
        self.access.check_admin(caller)?;
        self.store.check_reachable()?;
        let store = self.store.clone();
        Ok(job::start(&self.runtime, move |progress| {
            let garbage = store.collect_garbage(is_dry_run, progress)?;
            (!is_dry_run).then(|| {
                tracing::info!(
                    "gc freed {} blobs and {} packs",
                    garbage.blobs.len(),
                    garbage.packs
                )
            });
            Ok(garbage)
        }))
    }

    /// The archive, made as fast as it is taken. It ends when the receiver is dropped.
    pub fn back_up(&self, caller: &Caller) -> Result<mpsc::Receiver<Result<Bytes>>> {
        self.access.check_overseer(caller)?;
        self.store.check_reachable()?;
        let (store, (sender, chunks), taker) =
            (self.store.clone(), mpsc::channel(2), caller.name()?);
        self.runtime.spawn_blocking(move || {
            match store.back_up(BufWriter::with_capacity(BACKUP_CHUNK_BYTES, Pipe(&sender))) {
                Ok(()) => tracing::info!("{taker} has taken a backup"),
                Err(error) => {
                    tracing::warn!("a backup failed: {error}");
                    sender.blocking_send(Err(error)).ok();
                }
            }
        });
        Ok(chunks)
    }
}

struct Pipe<'a>(&'a mpsc::Sender<Result<Bytes>>);

impl io::Write for Pipe<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .blocking_send(Ok(Bytes::copy_from_slice(bytes)))
            .map_err(|_| io::Error::other("its caller has gone"))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
