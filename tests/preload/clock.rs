//! Preloaded into a server, this stops all its clocks at the time when the file `clock` was last changed.
//!
//! libfaketime allocates while it tells the time, and jemalloc asks the time while it allocates. This allocates nothing.

use std::ffi::{c_int, c_void};
use std::os::unix::fs::MetadataExt;

const LONGEST_SLEEP_IN_MILLISECONDS: c_int = 10;

unsafe extern "C" {
    fn epoll_pwait(
        poll: c_int,
        events: *mut c_void,
        room: c_int,
        timeout: c_int,
        signals: *const c_void,
    ) -> c_int;
}

#[unsafe(no_mangle)]
pub extern "C" fn clock_gettime(_clock: c_int, time: &mut [i64; 2]) -> c_int {
    let Ok(file) = std::fs::metadata("clock") else {
        return -1;
    };
    *time = [file.mtime(), file.mtime_nsec()];
    0
}

/// tokio sleeps here until its next timer is due, and would not notice that the clock has moved.
///
/// # Safety
///
/// As for the C library's function.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoll_wait(
    poll: c_int,
    events: *mut c_void,
    room: c_int,
    timeout: c_int,
) -> c_int {
    // SAFETY: with no set of signals, this is the call that was asked for.
    unsafe {
        epoll_pwait(
            poll,
            events,
            room,
            timeout.min(LONGEST_SLEEP_IN_MILLISECONDS),
            std::ptr::null(),
        )
    }
}
