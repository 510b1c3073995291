/// glibc's heap keeps growing under writes: each small thing that stays pins a page among the buffers of indexing.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator {
    #[global_allocator]
    static JEMALLOC: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

    /// A background thread gives freed memory back within a second, also when the server is idle. There are dozens of
    /// threads for blocking work, so each may keep only small blocks for itself. Addresses are not retained, since
    /// they would count against `ulimit -d`.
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
