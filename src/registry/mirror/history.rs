//! The recent mirror runs of this node and their progress, for the operator's page.

use std::collections::VecDeque;
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;

const MAX_RUNS_KEPT: usize = 20;

/// How far one mirror run has come.
#[derive(Clone, Default)]
pub struct MirrorProgress {
    /// What the run copies, in words.
    pub subject: String,
    pub began: Timestamp,
    /// The number of steps that are done.
    pub done: usize,
    /// The number of steps that are known of so far.
    pub total: usize,
    pub failures: usize,
    pub last_failure: Option<String>,
    pub has_ended: bool,
}

/// The most recent runs, the newest first.
#[derive(Default)]
pub(super) struct MirrorHistory(Mutex<VecDeque<Arc<Mutex<MirrorProgress>>>>);

impl MirrorHistory {
    /// Lists a new run, and returns the progress that the run should keep up to date.
    pub fn add(&self, subject: String) -> Arc<Mutex<MirrorProgress>> {
        let progress = Arc::new(Mutex::new(MirrorProgress {
            subject,
            began: Timestamp::now(),
            ..MirrorProgress::default()
        }));

        let mut runs = self.0.lock();
        // A long run stays listed, however many short ones come after it.
        if runs.len() >= MAX_RUNS_KEPT {
            let oldest_ended = runs.iter().rposition(|run| run.lock().has_ended);
            runs.remove(oldest_ended.unwrap_or(0));
        }
        runs.push_front(progress.clone());
        progress
    }

    pub fn snapshot(&self) -> Vec<MirrorProgress> {
        self.0.lock().iter().map(|run| run.lock().clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_outlasts_the_short_runs_after_it() {
        let history = MirrorHistory::default();
        history.add("long".to_owned());
        for number in 1..=50 {
            history.add(format!("short {number}")).lock().has_ended = true;
        }

        let runs = history.snapshot();
        assert_eq!(runs.len(), MAX_RUNS_KEPT);
        assert_eq!(runs[0].subject, "short 50");
        assert_eq!(runs[MAX_RUNS_KEPT - 1].subject, "long");
    }
}
