//! Work that only one node may do at a time. That node holds a lease, which ends by itself when
//! the node stops renewing it.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{Either, select};
use tokio::runtime::Handle;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::handle::{BlockingStore, Store};
use super::journal::Journal;
use crate::error::Result;
use crate::task::{MayBlock, blocking};

const LEASE_DURATION: Duration = Duration::from_secs(10);
const RENEW_EVERY: Duration = Duration::from_secs(2);

/// Each running backup has a lease whose name begins with this.
pub(super) const BACKUP_LEASE_PREFIX: &str = "backup/";

/// A lease that this node holds. It is renewed in the background, and released when it is dropped.
pub(super) struct Lease {
    claim: LeaseClaim,
    /// It is cancelled when the lease is released, or could not be renewed.
    ended: CancellationToken,
    runtime: Handle,
}

/// What it takes to acquire, renew or release one lease.
#[derive(Clone)]
struct LeaseClaim {
    journal: Arc<dyn Journal>,
    name: String,
    /// A random id, which tells this claim from every other on the same name.
    owner: String,
}

impl Store {
    /// Runs `work` whenever this node has the named lease, and drops it when the lease is lost. A
    /// node that has halted leaves the work to the others for good.
    pub async fn run_on_one_node<F: Future<Output = ()>>(
        self: Arc<Self>,
        name: String,
        work: impl Fn() -> F,
    ) {
        while self.check_not_halted().is_ok() {
            let store = self.clone();
            let wanted = name.clone();
            let acquiring = blocking(move |may_block| store.blocking(may_block).try_lease(&wanted));

            if let Ok(Some(lease)) = acquiring.await {
                if self.is_shared() {
                    tracing::info!("this node takes on {name}");
                }
                self.refresh().await.ok();

                let halting = pin!(self.halted.wait());
                let working = pin!(lease.ended.run_until_cancelled(work()));
                if let Either::Left(_) = select(halting, working).await {
                    return;
                }
                tracing::warn!("this node gives up {name}, since it could not renew its lease");
            }
            tokio::time::sleep(RENEW_EVERY).await;
        }
    }
}

impl BlockingStore {
    /// Acquires the named lease, or returns `None` if someone else has it.
    pub(super) fn try_lease(&self, name: &str) -> Result<Option<Lease>> {
        let claim = LeaseClaim {
            journal: self.journal.clone(),
            name: name.to_owned(),
            owner: crate::ids::random_hex::<16>()?,
        };
        let began = Instant::now();
        if !claim.acquire_or_renew(self.may_block())? {
            return Ok(None);
        }

        let ended = CancellationToken::new();
        let renewing = claim.clone().keep_renewing(began, ended.clone());
        tokio::spawn(ended.clone().run_until_cancelled_owned(renewing));
        Ok(Some(Lease {
            claim,
            ended,
            runtime: Handle::current(),
        }))
    }
}

impl LeaseClaim {
    /// Says whether this claim has the lease now.
    fn acquire_or_renew(&self, _may_block: MayBlock) -> Result<bool> {
        self.journal
            .claim_lease(&self.name, &self.owner, LEASE_DURATION)
    }

    /// A failure is ignored, since the lease soon ends by itself.
    fn release(&self, _may_block: MayBlock) {
        self.journal.release_lease(&self.name, &self.owner).ok();
    }

    /// Renews the lease until that fails, and then cancels `ended`. It gives up a little before the
    /// lease runs out, so that two nodes never both believe that they have it.
    async fn keep_renewing(self, mut renewed_at: Instant, ended: CancellationToken) {
        let _cancel_on_return = ended.drop_guard();
        loop {
            tokio::time::sleep(RENEW_EVERY).await;

            let claim = self.clone();
            let began = Instant::now();
            let deadline = renewed_at + LEASE_DURATION - RENEW_EVERY / 2;
            let renewing = blocking(move |may_block| claim.acquire_or_renew(may_block));
            match timeout_at(deadline, renewing).await {
                Ok(Ok(true)) => renewed_at = began,
                // The database failed, and there is time for another attempt.
                Ok(Err(_)) if renewed_at.elapsed() < LEASE_DURATION - RENEW_EVERY => {}
                _ => return,
            }
        }
    }
}

impl Lease {
    /// Like dropping the lease, but the next caller can have it as soon as this returns.
    pub fn release(self, may_block: MayBlock) {
        self.ended.cancel();
        self.claim.release(may_block);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.ended.is_cancelled() {
            return;
        }
        self.ended.cancel();
        let claim = self.claim.clone();
        self.runtime
            .spawn_blocking(move || claim.release(MayBlock::on_own_thread()));
    }
}
