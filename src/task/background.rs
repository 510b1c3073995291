//! A pool of low-priority threads, for work that takes whole cores for seconds and must not slow
//! downloads.

use std::sync::LazyLock;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};

/// More threads than this would only wait for the index's one writer.
const MAX_THREADS: usize = 4;
/// Fewer items than this are done on the caller's thread, so that on a busy machine a small write
/// does not wait for a thread of low priority.
const MIN_PARALLEL_ITEMS: usize = 8;
/// At this niceness a thread gets a quarter of a core that an HTTP worker also wants, so a publish
/// still ends under full load.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 5;

static POOL: LazyLock<Result<ThreadPool>> = LazyLock::new(|| {
    ThreadPoolBuilder::new()
        .num_threads(super::cores().min(MAX_THREADS))
        .thread_name(|_| "background".into())
        .start_handler(|_| lower_priority())
        .build()
        .map_err(Error::internal)
});

/// Gives this thread a lower priority than the HTTP workers, for the rest of its life.
fn lower_priority() {
    // On other systems, `nice` would slow the whole process.
    #[cfg(target_os = "linux")]
    rustix::process::nice(NICENESS).ok();
}

/// Applies `work` to every item on the pool, and waits. The results are in the order of the items.
pub fn map_in_parallel<T: Send, U: Send>(
    items: Vec<T>,
    work: impl Fn(T) -> Result<U> + Sync,
) -> Result<Vec<U>> {
    if items.len() < MIN_PARALLEL_ITEMS {
        return items.into_iter().map(work).collect();
    }
    let pool = POOL.as_ref().map_err(Error::clone)?;
    pool.install(|| items.into_par_iter().map(&work).collect())
}
