//! Runs the steps of a transaction under the write lock, and commits it as one journal record.

use std::sync::Arc;

use super::condition::UrlCondition;
use super::request::ResourceWrite;
use super::result::WriteResult;
use super::staging::{StagedChange, Staging};
use super::targets::{IdsOnCreate, TargetPlanner};
use super::{cascade, references};
use crate::access::Caller;
use crate::error::{Error, Result};
use crate::fhir::{Release, is_hashed_id};
use crate::registry::Requester;
use crate::repository::base::Base;
use crate::repository::service::Repository;
use crate::repository::view::CallerView;
use crate::store::{Change, Relay, SearchScope, StagedFiles};
use crate::task::{blocking, for_request, request_id};

impl Repository {
    /// Checks that the caller may write on a base, and returns the release that it would write to.
    pub fn check_write(&self, caller: &Caller, base: &Base) -> Result<Release> {
        let release = base.release_to_write()?;
        self.access.check_fhir_write(caller)?;
        Ok(release)
    }

    /// Makes all of the writes or none, and returns once they are durable. The results are in the
    /// order of the writes.
    pub async fn write(
        self: &Arc<Self>,
        caller: &Caller,
        base: &Base,
        writes: Vec<ResourceWrite>,
    ) -> Result<Vec<WriteResult>> {
        let release = self.check_write(caller, base)?;
        self.write_under_lock(caller, release, writes, None).await
    }

    /// Like [`Self::write`], for the writes that a followed feed asks for. They change only
    /// resources that the same feed has brought.
    pub async fn write_from_feed(
        self: &Arc<Self>,
        release: Release,
        writes: Vec<ResourceWrite>,
        relay: Relay,
    ) -> Result<Vec<WriteResult>> {
        let release = Base::Release(release).release_to_write()?;
        self.write_under_lock(&Caller::server(), release, writes, Some(relay))
            .await
    }

    async fn write_under_lock(
        self: &Arc<Self>,
        caller: &Caller,
        release: Release,
        writes: Vec<ResourceWrite>,
        relay: Option<Relay>,
    ) -> Result<Vec<WriteResult>> {
        let repository = self.clone();
        let view = self.view_of(caller, SearchScope::Written(release));
        let transaction = async move {
            let _node_lock = repository.write_lock.lock().await;
            let _cluster_lock = repository.store.lock_resource_writes().await?;

            if writes.iter().any(needs_index) {
                repository.store.require_current_index(0).await?;
            }

            let repository = repository.clone();
            blocking(move |may_block| {
                repository.run_transaction(&view.open(may_block), release, &writes, relay)
            })
            .await
        };

        // A task of its own keeps the locks until the work is done, even if the caller hangs up.
        let task = self.runtime.spawn(for_request(request_id(), transaction));
        task.await.map_err(Error::internal)?
    }

    fn run_transaction(
        &self,
        view: &CallerView,
        release: Release,
        writes: &[ResourceWrite],
        relay: Option<Relay>,
    ) -> Result<Vec<WriteResult>> {
        let last_write = view.store.last_resource_write()?;
        let mut order: Vec<usize> = (0..writes.len()).collect();
        order.sort_by_key(|&index| writes[index].method);

        // All targets are planned before any write is staged, as an entry may refer to a later one.
        let ids = match relay {
            Some(_) => IdsOnCreate::KeptIfFree,
            None => IdsOnCreate::Assigned,
        };
        let mut planner = TargetPlanner::new(view, release, ids);
        let mut targets = Vec::with_capacity(writes.len());
        for &index in &order {
            let write = &writes[index];
            let target = planner.plan(write);
            targets.push(target.map_err(|error| write.locate_error(error))?);
        }

        let mut staging = Staging::new(self, view, relay)?;
        let mut results = vec![WriteResult::default(); writes.len()];
        for (&index, target) in order.iter().zip(targets) {
            let write = &writes[index];
            let result = staging.add(write, target, &planner);
            results[index] = result.map_err(|error| write.locate_error(error))?;
        }

        let mut endings = staging.endings_to_cascade();
        if !endings.is_empty() {
            let prepared = self
                .runtime
                .block_on(self.prepare_resolver(&Requester::server(), &Base::Release(release)))?;
            let resolver = prepared.open(view.store.may_block());
            for &index in &order {
                let result = &mut results[index];
                if let Some(version) = &result.version
                    && let Some(ending) = endings.remove(&version.key)
                {
                    cascade::end_components(&resolver, &mut staging, result, ending)?;
                }
            }
        }

        if let Some(change) = staging.finish()? {
            commit(view, release, change, last_write)?;
        }
        Ok(results)
    }
}

/// Whether planning a write may search the index, which then has to be up to date. Most writes need
/// only the catalog, and so do not wait.
fn needs_index(write: &ResourceWrite) -> bool {
    if write.id.as_deref().is_some_and(is_hashed_id) {
        return true;
    }
    if let Some(parameters) = &write.condition
        && UrlCondition::parse(&write.resource_type, parameters).is_none()
    {
        return true;
    }
    write.entry_index.is_some() && references::may_have_conditional_reference(&write.resource)
}

/// Appends a staged change to the journal. `last_write` is the position of the last write of
/// resources that the change was planned against.
fn commit(
    view: &CallerView,
    release: Release,
    change: StagedChange,
    last_write: u64,
) -> Result<()> {
    let StagedChange { blob, record } = change;
    let count = record.revisions.len();
    let first = match record.revisions.first() {
        Some(revision) => revision.key.to_string(),
        None => String::new(),
    };

    view.store
        .commit(view.caller.actor(), StagedFiles::Blob(blob), |catalog| {
            // The lock among nodes is lost early if the connection to the database breaks.
            if catalog.last_resource_write()? != last_write {
                return Err(Error::try_again(
                    "another node wrote resources at the same time",
                ));
            }
            Ok(Some(Change::ResourcesWritten(Arc::new(record))))
        })?;
    tracing::info!("wrote {count} resources on {release}, the first being {first}");
    Ok(())
}
