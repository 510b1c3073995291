//! Starts mirror runs, on request and on a schedule.

use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::mpsc;

use super::history::{MirrorHistory, MirrorProgress};
use super::order::{MirrorEvent, MirrorOrder};
use super::run;
use super::steps::{MirrorServices, MirrorStepRunner};
use crate::access::{Access, Caller};
use crate::config::MirrorSchedule;
use crate::error::{Error, Result};
use crate::registry::requester::Requester;
use crate::registry::uplinks::CurrentUplinks;
use crate::store::Store;

const MAX_WAITING_EVENTS: usize = 256;

/// Copies packages from the uplinks before any client asks for them.
pub struct Mirror {
    access: Arc<Access>,
    uplinks: Arc<CurrentUplinks>,
    services: Arc<MirrorServices>,
    history: MirrorHistory,
    /// Runs outlive their requests, so they run here and not on an HTTP worker.
    runtime: Handle,
}

impl Mirror {
    pub(in crate::registry) fn new(
        access: Arc<Access>,
        uplinks: Arc<CurrentUplinks>,
        services: MirrorServices,
    ) -> Self {
        Self {
            access,
            uplinks,
            services: Arc::new(services),
            history: MirrorHistory::default(),
            runtime: Handle::current(),
        }
    }

    /// Starts a run. It stops when the receiver is dropped, and what was copied by then stays.
    pub fn start(
        &self,
        requester: Requester,
        order: MirrorOrder,
    ) -> Result<mpsc::Receiver<MirrorEvent>> {
        if order.all || !order.evictable {
            self.access.check_admin_write(&requester.caller)?;
        }
        if order.all && !self.uplinks.can_reach_any(&requester.via_chain) {
            return Err(Error::invalid(
                "the server has no uplink to copy from; start it with one, and without --offline",
            ));
        }

        let (sender, events) = mpsc::channel(MAX_WAITING_EVENTS);
        let progress = self.history.add(order.summary());
        let runner = MirrorStepRunner::new(self.services.clone(), requester, order);
        self.runtime.spawn(async move {
            run::run_to_end(runner, &progress, sender).await.ok();
            progress.lock().has_ended = true;
        });
        Ok(events)
    }

    /// The recent runs of this node, the newest first.
    pub fn recent_runs(&self, caller: &Caller) -> Result<Vec<MirrorProgress>> {
        self.access.check_admin_read(caller)?;
        Ok(self.history.snapshot())
    }

    /// Starts the configured mirrors. Each runs on one node at a time.
    pub(in crate::registry) fn start_schedules(
        self: &Arc<Self>,
        schedules: &[MirrorSchedule],
        store: &Arc<Store>,
    ) {
        for (number, schedule) in (1..).zip(schedules) {
            let mirror = self.clone();
            let schedule = schedule.clone();
            let work = move || mirror.clone().run_on_schedule(schedule.clone());
            self.runtime.spawn(
                store
                    .clone()
                    .run_on_one_node(format!("mirror {number}"), work),
            );
        }
    }

    /// Runs an order to its end, and logs each failure after `purpose`.
    pub(super) async fn run_and_log(
        &self,
        requester: Requester,
        purpose: &str,
        order: MirrorOrder,
    ) {
        let mut events = match self.start(requester, order) {
            Ok(events) => events,
            Err(error) => {
                tracing::warn!("{purpose}: {error}");
                return;
            }
        };
        while let Some(event) = events.recv().await {
            if let MirrorEvent::Failed { error, .. } = event {
                tracing::warn!("{purpose}: {error}");
            }
        }
    }

    async fn run_on_schedule(self: Arc<Self>, schedule: MirrorSchedule) {
        let order = MirrorOrder {
            packages: schedule.packages,
            all: schedule.all,
            patterns: schedule.patterns,
            fhir_versions: schedule.fhir_versions,
            ..MirrorOrder::default()
        };
        loop {
            self.run_and_log(Requester::server(), "the scheduled mirror", order.clone())
                .await;
            tokio::time::sleep(schedule.interval.0).await;
        }
    }
}
