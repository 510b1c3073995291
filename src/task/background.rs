//! Work that takes whole cores for seconds, and must not slow downloads.

use std::sync::LazyLock;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};

/// More would only wait for the index's one writer.
const MAX_THREADS: usize = 4;
/// Fewer are done by the caller, so that a small write never waits for a thread that gives way to a busy machine.
const LEAST_SHARED: usize = 8;
/// Such a thread gets a quarter of a core that an HTTP worker wants too, so a publish still ends under full load.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 5;

static POOL: LazyLock<Result<ThreadPool>> = LazyLock::new(|| {
    ThreadPoolBuilder::new()
        .num_threads(super::cores().min(MAX_THREADS))
        .thread_name(|_| "background".into())
        .start_handler(|_| give_way())
        .build()
        .map_err(Error::internal)
});

/// Puts this thread behind the HTTP workers for good.
fn give_way() {
    // Elsewhere a priority is that of the whole process.
    #[cfg(target_os = "linux")]
    rustix::process::nice(NICENESS).ok();
}

/// The results are in the order of the items. This blocks.
pub fn map_in_parallel<T: Send, U: Send>(
    items: Vec<T>,
    work: impl Fn(T) -> Result<U> + Sync,
) -> Result<Vec<U>> {
    if items.len() < LEAST_SHARED {
        return items.into_iter().map(work).collect();
    }
    POOL.as_ref()
        .map_err(Error::clone)?
        .install(|| items.into_par_iter().map(&work).collect())
}
