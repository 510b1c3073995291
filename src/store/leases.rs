//! Work that only one node may do at a time. It holds a lease, which ends by itself when its node stops renewing it.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::Store;
use super::journal::Journal;
use crate::error::Result;
use crate::task::blocking;

const LASTS: Duration = Duration::from_secs(10);
const RENEW_EVERY: Duration = Duration::from_secs(2);

/// It is given up when it is dropped.
pub struct Lease {
    claim: Claim,
    ended: CancellationToken,
    runtime: Handle,
}

#[derive(Clone)]
struct Claim {
    journal: Arc<dyn Journal>,
    name: String,
    holder: String,
}

impl Store {
    /// `None` if another has it. This may block.
    pub fn lease(&self, name: &str) -> Result<Option<Lease>> {
        let claim = Claim {
            journal: self.journal.clone(),
            name: name.to_owned(),
            holder: crate::ids::random_hex::<16>()?,
        };
        let (began, ended) = (Instant::now(), CancellationToken::new());
        if !claim.make()? {
            return Ok(None);
        }
        tokio::spawn(
            ended
                .clone()
                .run_until_cancelled_owned(claim.clone().keep(began, ended.clone())),
        );
        Ok(Some(Lease {
            claim,
            ended,
            runtime: Handle::current(),
        }))
    }

    /// Runs `work` whenever this node has the lease, and drops it when the lease is lost.
    pub async fn on_one_node<F: Future<Output = ()>>(
        self: Arc<Self>,
        name: String,
        work: impl Fn() -> F,
    ) {
        loop {
            let (store, wanted) = (self.clone(), name.clone());
            if let Ok(Some(lease)) = blocking(move |_| store.lease(&wanted)).await {
                self.is_shared()
                    .then(|| tracing::info!("this node takes on {name}"));
                self.refresh().await.ok();
                lease.ended.run_until_cancelled(work()).await;
                tracing::warn!("this node gives up {name}, since it could not renew its lease");
            }
            tokio::time::sleep(RENEW_EVERY).await;
        }
    }
}

impl Claim {
    fn make(&self) -> Result<bool> {
        self.journal.claim(&self.name, &self.holder, LASTS)
    }

    /// Gives up a little before the lease runs out, so that two nodes never both believe that they have it.
    async fn keep(self, mut renewed: Instant, ended: CancellationToken) {
        let _end = ended.drop_guard();
        loop {
            tokio::time::sleep(RENEW_EVERY).await;
            let (claim, began) = (self.clone(), Instant::now());
            match timeout_at(
                renewed + LASTS - RENEW_EVERY / 2,
                blocking(move |_| claim.make()),
            )
            .await
            {
                Ok(Ok(true)) => renewed = began,
                Ok(Err(_)) if renewed.elapsed() < LASTS - RENEW_EVERY => {}
                _ => return,
            }
        }
    }
}

impl Lease {
    /// Like dropping it, but the next caller can have it as soon as this returns. This may block.
    pub fn release(self) {
        self.ended.cancel();
        self.claim
            .journal
            .release(&self.claim.name, &self.claim.holder)
            .ok();
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if !self.ended.is_cancelled() {
            self.ended.cancel();
            let Claim {
                journal,
                name,
                holder,
            } = self.claim.clone();
            self.runtime
                .spawn_blocking(move || journal.release(&name, &holder));
        }
    }
}
