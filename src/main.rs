//! The `fhir-registry` binary. It chooses the allocator, and runs the library.

/// glibc's heap keeps growing under steady writes, because each small allocation that stays keeps a
/// whole page of indexing buffers from being freed. jemalloc's does not.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator {
    #[global_allocator]
    static JEMALLOC: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

    /// jemalloc's settings:
    ///
    /// - A background thread returns freed memory within a second, even if the server is idle.
    /// - Each thread caches only small blocks, since there are dozens of threads for blocking work.
    /// - Freed addresses are not retained, since they would count against `ulimit -d`.
    // SAFETY: jemalloc reads this symbol as a pointer to a C string.
    #[allow(unsafe_code)]
    #[unsafe(export_name = "malloc_conf")]
    static SETTINGS: &u8 =
        &c"background_thread:true,dirty_decay_ms:1000,tcache_max:1024,retain:false"
            .to_bytes_with_nul()[0];
}

fn main() -> std::process::ExitCode {
    fhir_registry::run()
}
