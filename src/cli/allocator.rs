//! Left alone, glibc keeps the buffers of unpacking and indexing in every thread's arena, and a
//! server that has unpacked sixty packages idles at many times the memory that it needs.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn return_freed_memory() {
    let cores = crate::task::cores();
    let arenas = i32::try_from(2 * cores).unwrap_or(i32::MAX);
    // Just under the megabyte in which tantivy takes memory, and above the chunks in which files are sent.
    let settings =
        [(libc::M_MMAP_THRESHOLD, 1_000_000), (libc::M_TRIM_THRESHOLD, 4_000_000), (libc::M_ARENA_MAX, arenas)];
    for (setting, value) in settings {
        // SAFETY: `mallopt` takes two numbers, and no other thread has been started yet.
        #[allow(unsafe_code)]
        let _is_taken = unsafe { libc::mallopt(setting, value) };
    }
    // By itself it gives back only the end of an arena, and one small allocation there holds all the rest.
    let trim_now_and_then = || {
        loop {
            std::thread::sleep(std::time::Duration::from_secs(10));
            // SAFETY: `malloc_trim` takes a number, and locks each arena that it works on.
            #[allow(unsafe_code)]
            let _has_freed = unsafe { libc::malloc_trim(0) };
        }
    };
    std::thread::Builder::new().name("trimmer".into()).spawn(trim_now_and_then).ok();
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn return_freed_memory() {}
