//! Hands out tarballs, fetching those that are not here.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::download::{Held, Progress, finished};
use super::spool::Spool;
use super::{Registry, Requester};
use crate::error::{Kind, Result};
use crate::metrics;
use crate::package::{Dependency, PackageId};
use crate::store::StoredVersion;
use crate::uplink::{Freshness, ViaChain};

/// A download that ends or fails within this time is answered with its true status, or by the next uplink.
const HOLD_BEFORE_STREAMING: Duration = Duration::from_millis(250);

pub enum Delivery {
    Held(Held),
    Arriving(PackageId, Spool),
}

enum Located {
    Here(Held),
    Coming(PackageId, watch::Receiver<Progress>),
}

impl Registry {
    /// A tarball, as soon as its first bytes can be sent.
    pub async fn deliver(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<Delivery> {
        let (id, mut progress) = match self.locate(requester, wanted).await? {
            Located::Here(held) => return Ok(Delivery::Held(held)),
            Located::Coming(id, progress) => (id, progress),
        };
        loop {
            let state = progress
                .wait_for(|state| !matches!(state, Progress::Asking))
                .await
                .map(|state| state.clone());
            let Ok(Progress::Arriving(spool)) = state else {
                return self.finish(wanted, progress).await.map(Delivery::Held);
            };
            match tokio::time::timeout(HOLD_BEFORE_STREAMING, progress.changed()).await {
                Ok(Ok(())) => {}
                _ => return Ok(Delivery::Arriving(id, spool)),
            }
        }
    }

    /// A tarball, once it is stored.
    pub async fn obtain(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<Held> {
        match self.locate(requester, wanted).await? {
            Located::Here(held) => Ok(held),
            Located::Coming(_, progress) => self.finish(wanted, progress).await,
        }
    }

    /// In an outage, the best stored version stands in for a tag or a range.
    async fn finish(
        &self,
        wanted: &Dependency,
        progress: watch::Receiver<Progress>,
    ) -> Result<Held> {
        let failure = match finished(progress).await {
            Err(failure) if matches!(failure.kind(), Kind::Uplink | Kind::Unavailable(_)) => {
                failure
            }
            outcome => return outcome,
        };
        let local = Requester {
            via_chain: ViaChain::local(),
            ..Requester::server()
        };
        let Ok((sources, id)) = self.resolve(&local, wanted, Freshness::Prompt).await else {
            return Err(failure);
        };
        let Some(stored) = sources
            .stored_version(&id.version)
            .filter(|_| wanted.selector.is_latest_or_range())
        else {
            return Err(failure);
        };
        tracing::warn!("{id} stands in for {wanted}: {failure}");
        self.open(stored).await?.ok_or(failure)
    }

    async fn locate(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<Located> {
        if let Some(stored) = self.stored_exactly(requester, wanted).await?
            && let Some(held) = self.open(&stored).await?
        {
            self.note_use(stored.id());
            metrics::TARBALLS.count(true);
            return Ok(Located::Here(held));
        }
        let (sources, id) = Box::pin(self.resolve(requester, wanted, Freshness::Prompt)).await?;
        self.note_use(&id);
        if let Some(stored) = sources.stored_version(&id.version)
            && let Some(held) = self.open(stored).await?
        {
            metrics::TARBALLS.count(true);
            return Ok(Located::Here(held));
        }
        metrics::TARBALLS.count(false);
        let progress = self.download(&sources, &id, requester, false);
        Ok(Located::Coming(id, progress))
    }

    /// A version that is named outright and stored. No uplink has a say in it.
    pub async fn stored_exactly(
        &self,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<Option<StoredVersion>> {
        self.access.check_read(&requester.caller, &wanted.name)?;
        let Ok(version) = wanted.selector.as_str().parse() else {
            return Ok(None);
        };
        Ok(self
            .store
            .catalog
            .find(&wanted.name)
            .await?
            .and_then(|package| package.versions.get(&version).cloned()))
    }
}
