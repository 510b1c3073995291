//! Works through the steps of one mirror run, a few at a time, and reports on them.

use std::collections::{HashSet, VecDeque};

use futures_util::stream::{FuturesUnordered, StreamExt};
use parking_lot::Mutex;
use tokio::sync::mpsc::Sender;
use tokio::sync::mpsc::error::SendError;

use super::history::MirrorProgress;
use super::order::MirrorEvent;
use super::steps::{MirrorStep, MirrorStepRunner};
use crate::package::{PackageName, VersionSelector};

/// This is few enough to be polite to a public registry.
const MAX_STEPS_AT_ONCE: usize = 4;

/// The steps that are still to be taken.
struct MirrorQueue {
    steps: VecDeque<MirrorStep>,
    /// What has been taken with its dependencies, so that shared ones and cycles are walked once.
    walked: HashSet<WalkedDependency>,
}

/// A dependency without its alias, which makes no difference to what is copied.
#[derive(PartialEq, Eq, Hash)]
struct WalkedDependency {
    name: PackageName,
    selector: VersionSelector,
}

/// Takes every step of a run. It fails only when nobody is listening to `events` any more.
pub async fn run_to_end(
    runner: MirrorStepRunner,
    progress: &Mutex<MirrorProgress>,
    events: Sender<MirrorEvent>,
) -> Result<(), SendError<MirrorEvent>> {
    let mut queue = MirrorQueue {
        steps: runner.first_steps(),
        walked: HashSet::new(),
    };
    let mut running = FuturesUnordered::new();
    let mut reported_tarballs = HashSet::new();
    let mut done = 0;

    loop {
        while running.len() < MAX_STEPS_AT_ONCE
            && let Some(step) = queue.pop()
        {
            running.push(runner.run(step));
        }
        let Some(outcome) = running.next().await else {
            return events.send(MirrorEvent::Finished).await;
        };

        // A name's versions come next, while its listing is in memory.
        for step in outcome.next_steps.into_iter().rev() {
            queue.steps.push_front(step);
        }

        for event in outcome.events {
            if let MirrorEvent::Failed { error, .. } = &event {
                let mut progress = progress.lock();
                progress.failures += 1;
                progress.last_failure = Some(error.clone());
            }
            if let MirrorEvent::Held { sha256, .. } = &event
                && !reported_tarballs.insert(*sha256)
            {
                continue;
            }
            events.send(event).await?;
        }

        done += 1;
        let total = done + running.len() + queue.steps.len();
        {
            let mut progress = progress.lock();
            progress.done = done;
            progress.total = total;
        }
        events.send(MirrorEvent::Progress { done, total }).await?;
    }
}

impl MirrorQueue {
    /// The next step, skipping dependencies that have been walked already.
    fn pop(&mut self) -> Option<MirrorStep> {
        loop {
            let step = self.steps.pop_front()?;
            let MirrorStep::CopyClosure(wanted, _) = &step else {
                return Some(step);
            };
            let is_new = self.walked.insert(WalkedDependency {
                name: wanted.name.clone(),
                selector: wanted.selector.clone(),
            });
            if is_new {
                return Some(step);
            }
        }
    }
}
