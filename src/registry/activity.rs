//! What the registry counts for people to look at: downloads, and the progress of mirrors.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;

use super::Registry;
use crate::access::Caller;
use crate::error::Result;
use crate::metrics::Readings;
use crate::package::PackageId;
use crate::store::Shelf;
use crate::uplink::UplinkHealth;

const SAVE_DOWNLOADS_EVERY: Duration = Duration::from_secs(10);
const MAX_MIRRORS_KEPT: usize = 20;

#[derive(Default)]
pub(super) struct Activity {
    /// Since the last save.
    downloads: Mutex<HashMap<PackageId, u64>>,
    /// The newest first.
    mirrors: Mutex<VecDeque<Arc<Mutex<MirrorProgress>>>>,
}

#[derive(Clone, Default)]
pub struct MirrorProgress {
    pub subject: String,
    pub began: Timestamp,
    pub done: usize,
    pub total: usize,
    pub failures: usize,
    pub last_failure: Option<String>,
    pub has_ended: bool,
}

impl MirrorProgress {
    pub(super) fn advance(&mut self, done: usize, total: usize) {
        (self.done, self.total) = (done, total);
    }
}

impl Activity {
    pub fn mirror_began(&self, subject: String) -> Arc<Mutex<MirrorProgress>> {
        let progress = Arc::new(Mutex::new(MirrorProgress {
            subject,
            began: Timestamp::now(),
            ..MirrorProgress::default()
        }));
        let mut mirrors = self.mirrors.lock();
        // A long run stays listed, however many short ones come after it.
        if mirrors.len() >= MAX_MIRRORS_KEPT {
            let oldest_ended = mirrors
                .iter()
                .rposition(|run| run.lock().has_ended)
                .unwrap_or(0);
            mirrors.remove(oldest_ended);
        }
        mirrors.push_front(progress.clone());
        progress
    }
}

impl Registry {
    pub fn count_download(&self, id: &PackageId) {
        *self
            .activity
            .downloads
            .lock()
            .entry(id.clone())
            .or_default() += 1;
    }

    /// This reads the disk.
    pub fn downloads(&self, id: &PackageId) -> u64 {
        let recent = self.activity.downloads.lock().get(id).copied();
        recent.unwrap_or_default() + self.downloads_saved(id)
    }

    /// What cannot be saved now is kept for the next time. This may block.
    pub fn save_downloads(&self) {
        let (recent, mut has_failed) = (
            std::mem::take(&mut *self.activity.downloads.lock()),
            self.store.check_reachable().is_err(),
        );
        for (id, count) in recent {
            let add = |saved: Option<u64>| Ok(saved.unwrap_or_default() + count);
            has_failed = has_failed
                || self
                    .store
                    .soft
                    .update(Shelf::Downloads, &id.key(), add)
                    .is_err();
            if has_failed {
                *self.activity.downloads.lock().entry(id).or_default() += count;
            }
        }
    }

    fn downloads_saved(&self, id: &PackageId) -> u64 {
        let saved = self
            .store
            .check_reachable()
            .and_then(|()| self.store.soft.get(Shelf::Downloads, &id.key()));
        saved.ok().flatten().unwrap_or_default()
    }

    pub(super) async fn keep_saving_downloads(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SAVE_DOWNLOADS_EVERY).await;
            let registry = self.clone();
            tokio::task::spawn_blocking(move || registry.save_downloads())
                .await
                .ok();
        }
    }

    pub fn mirrors(&self, caller: &Caller) -> Result<Vec<MirrorProgress>> {
        self.access.check_overseer(caller)?;
        Ok(self
            .activity
            .mirrors
            .lock()
            .iter()
            .map(|run| run.lock().clone())
            .collect())
    }

    pub fn measure(&self, readings: &mut Readings) {
        self.uploads.measure(readings);
        for UplinkHealth {
            name,
            answers,
            failures,
            is_rested,
            ..
        } in self.uplink_health()
        {
            for (outcome, count) in [("answered", answers), ("failed", failures)] {
                readings.counter(
                    "uplink_requests",
                    "Requests to uplinks",
                    &[("uplink", &name), ("outcome", outcome)],
                    count,
                );
            }
            readings.gauge(
                "uplink_rested",
                "Whether an uplink is left alone after failures",
                &[("uplink", &name)],
                is_rested.into(),
            );
        }
    }

    pub fn uplink_health(&self) -> Vec<UplinkHealth> {
        self.uplinks().health()
    }
}
