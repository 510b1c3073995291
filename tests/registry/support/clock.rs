//! A clock that stands still until a test moves it, so that a time limit is tried exactly and without the wait.

use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, UNIX_EPOCH};

use tempfile::NamedTempFile;

use super::Ran;

/// The server looks at the clock every 10 ms. The rest is for a busy machine.
const TIME_TO_NOTICE: Duration = Duration::from_millis(500);

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = "tests/preload/clock.rs";
    let library = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("clock.so");
    let rustc = PathBuf::from(env!("CARGO")).with_file_name("rustc");
    Ran::of(
        Command::new(rustc)
            .args(["--edition=2024", "--crate-type=cdylib", "-O", source, "-o"])
            .arg(&library),
    )
    .success();
    library
});

#[derive(Clone)]
pub struct Clock(Arc<NamedTempFile>);

impl Clock {
    pub fn stopped() -> Self {
        let clock = Self(NamedTempFile::new().unwrap().into());
        clock.set(Duration::from_secs(UNIX_EPOCH.elapsed().unwrap().as_secs()));
        clock
    }

    /// For [`super::Setup::after`].
    pub fn shell_lines(&self) -> String {
        format!(
            "ln -sf {:?} clock; export LD_PRELOAD={:?}",
            self.0.path(),
            *LIBRARY
        )
    }

    /// Since the Unix epoch.
    pub fn now(&self) -> Duration {
        self.0
            .as_file()
            .metadata()
            .unwrap()
            .modified()
            .unwrap()
            .duration_since(UNIX_EPOCH)
            .unwrap()
    }

    pub fn advance(&self, time: Duration) {
        self.set(self.now() + time);
    }

    /// Also gives the server's timers the real time that they need to go off.
    pub fn pass(&self, time: Duration) {
        self.advance(time);
        std::thread::sleep(TIME_TO_NOTICE);
    }

    fn set(&self, time: Duration) {
        self.0.as_file().set_modified(UNIX_EPOCH + time).unwrap();
    }
}
