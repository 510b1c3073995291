//! Writing over FHIR. One call is one journal record: first each write is given its target, so that
//! references between them can be resolved, and then each is checked and staged.

mod cascade;
mod condition;
mod meta;
mod references;
mod rules;
mod signing;
mod staging;
mod targets;

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
pub use signing::Signer;
use staging::Staging;
use targets::Targets;

use super::{Base, Repository, View};
use crate::access::Caller;
use crate::error::{Error, Result};
use crate::fhir::{Release, Status};
use crate::registry::Requester;
use crate::store::{Change, Files, Relay, ResourceKey, Scope};
use crate::task::{blocking, for_request, request_id};

/// In the order in which a transaction carries them out. Creates come last, so that an entry with an
/// id of its own keeps it when another entry creates the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Method {
    Delete,
    Update,
    /// An update that is refused unless both sides are drafts.
    Revise,
    /// An update that an operation has made by its own rules, as an approval is.
    Amend,
    #[default]
    Create,
}

#[derive(Default)]
pub struct Write {
    pub method: Method,
    pub resource_type: String,
    pub id: Option<String>,
    /// A search that finds the target or, for a create, what makes it needless.
    pub condition: Option<Vec<(String, String)>>,
    /// The target must have one of these as its `versionId`, if there are any.
    pub if_match: Vec<String>,
    pub must_be_new: bool,
    /// The status that the resource must have.
    pub status: Option<Status>,
    /// JSON in UTF-8.
    pub resource: Bytes,
    pub full_url: Option<String>,
    /// Where in a Bundle it stands.
    pub entry: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Effect {
    Created,
    Updated,
    Deleted,
    #[default]
    Unchanged,
}

#[derive(Clone, Default)]
pub struct Written {
    pub effect: Effect,
    /// The resource, with its `versionId` and that version's time. `None` if there was nothing to delete.
    pub version: Option<(ResourceKey, u64, Timestamp)>,
    pub warnings: Vec<String>,
    /// What went with it: owned components and assessments.
    pub cascaded: Vec<Written>,
}

impl Write {
    fn blame(&self, error: Error) -> Error {
        match self.entry {
            Some(index) => error.at(format!("Bundle.entry[{index}]")),
            None => error,
        }
    }
}

impl Repository {
    pub fn check_write(&self, caller: &Caller, base: &Base) -> Result<Release> {
        let release = base.release_to_write()?;
        self.access.check_fhir_write(caller).map(|()| release)
    }

    /// Makes all of the writes or none, and returns once they are durable. The results are in their order.
    pub async fn write(
        self: &Arc<Self>,
        caller: &Caller,
        base: &Base,
        writes: Vec<Write>,
    ) -> Result<Vec<Written>> {
        self.write_alone(caller, self.check_write(caller, base)?, writes, None)
            .await
    }

    /// Like [`Self::write`], for what a feed says. It changes only what that feed has brought, and by no other rule.
    pub async fn write_from_feed(
        self: &Arc<Self>,
        release: Release,
        writes: Vec<Write>,
        relay: Relay,
    ) -> Result<Vec<Written>> {
        self.write_alone(
            &Caller::server(),
            Base::Release(release).release_to_write()?,
            writes,
            Some(relay),
        )
        .await
    }

    async fn write_alone(
        self: &Arc<Self>,
        caller: &Caller,
        release: Release,
        writes: Vec<Write>,
        relay: Option<Relay>,
    ) -> Result<Vec<Written>> {
        let (repository, view) = (self.clone(), self.view_of(caller, Scope::Written(release)));
        // A task of its own keeps the lock until the work is done, even if the caller hangs up.
        let writing = self.runtime.spawn(for_request(request_id(), async move {
            let (_alone, store) = (repository.writing.lock().await, repository.store.clone());
            let _among_nodes = blocking(move |_| store.planning_turn()).await?;
            if writes.iter().any(condition::needs_index) {
                repository.store.wholly_searchable(0).await?;
            }
            let repository = repository.clone();
            blocking(move |_| repository.carry_out(&view, release, &writes, relay)).await
        }));
        writing.await.map_err(Error::internal)?
    }

    fn carry_out(
        &self,
        view: &View,
        release: Release,
        writes: &[Write],
        relay: Option<Relay>,
    ) -> Result<Vec<Written>> {
        let planned_after = view.store.catalog.last_write()?;
        let mut ordered: Vec<_> = writes.iter().enumerate().collect();
        ordered.sort_by_key(|(_, write)| write.method);
        let (mut targets, mut aims) = (Targets::new(view, release, relay.is_some()), Vec::new());
        for (_, write) in &ordered {
            aims.push(targets.aim(write).map_err(|error| write.blame(error))?);
        }
        let (mut staging, mut results) = (Staging::new(self, view, relay)?, Vec::new());
        for ((index, write), aim) in ordered.into_iter().zip(aims) {
            results.push((
                index,
                staging
                    .add(write, aim, &targets)
                    .map_err(|error| write.blame(error))?,
            ));
        }
        let mut endings = staging.endings();
        if !endings.is_empty() {
            let resolver = self
                .runtime
                .block_on(self.resolver(&Requester::server(), &Base::Release(release)))?;
            for (_, written) in &mut results {
                if let Some(ending) = written
                    .version
                    .as_ref()
                    .and_then(|(key, ..)| endings.remove(key))
                {
                    cascade::follow(&resolver, &mut staging, written, ending)?;
                }
            }
        }
        if let Some((blob, written)) = staging.finish()? {
            let (count, first) = (
                written.revisions.len(),
                written
                    .revisions
                    .first()
                    .map(|revision| revision.key.to_string()),
            );
            view.store
                .commit_now(view.caller.actor(), Files::Blob(blob), |catalog| {
                    // The turn to plan ends early if the connection to the database breaks.
                    if catalog.last_write()? != planned_after {
                        return Err(Error::try_again(
                            "another node wrote resources at the same time",
                        ));
                    }
                    Ok(Some(Change::ResourcesWritten(Arc::new(written))))
                })?;
            tracing::info!(
                "wrote {count} resources on {release}, the first being {}",
                first.unwrap_or_default()
            );
        }
        results.sort_by_key(|(index, _)| *index);
        Ok(results.into_iter().map(|(_, written)| written).collect())
    }
}
