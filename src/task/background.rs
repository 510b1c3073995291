//! Work that takes whole cores for seconds, and must not slow downloads.

use std::sync::LazyLock;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::{REQUEST_ID, request_id};
use crate::error::{Error, Result};

/// More would only wait for the index's one writer.
const MAX_THREADS: usize = 4;
/// Such a thread gets a tenth of a core that an HTTP worker wants too, so a publish still ends under full load.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;

static POOL: LazyLock<Result<ThreadPool>> = LazyLock::new(|| {
    ThreadPoolBuilder::new()
        .num_threads(super::cores().min(MAX_THREADS))
        .thread_name(|_| "background".into())
        .start_handler(|_| give_way())
        .build()
        .map_err(Error::internal)
});

/// Puts this thread, and those that it starts, behind the HTTP workers for good.
pub fn give_way() {
    // Elsewhere a priority is that of the whole process.
    #[cfg(target_os = "linux")]
    rustix::process::nice(NICENESS).ok();
}

/// Does the work on a thread that gives way, and blocks until it is done.
pub fn in_background<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let (request, thread) = (request_id(), std::thread::Builder::new().name("background".into()));
    std::thread::scope(|scope| {
        let running = thread.spawn_scoped(scope, || {
            give_way();
            REQUEST_ID.sync_scope(request, work)
        })?;
        running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// The results are in the order of the items. This blocks.
pub fn map_in_parallel<T: Send, U: Send>(items: Vec<T>, work: impl Fn(T) -> Result<U> + Sync) -> Result<Vec<U>> {
    POOL.as_ref().map_err(Error::clone)?.install(|| items.into_par_iter().map(&work).collect())
}
