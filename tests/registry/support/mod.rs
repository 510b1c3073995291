//! What the tests share: servers, stand-in uplinks, packages and clients.

pub mod artifacts;
pub mod backends;
mod clock;
pub mod cluster;
pub mod crashes;
mod http;
mod issuer;
mod mock;
mod package;
mod relay;
mod requests;
mod server;
mod stand_in;
pub mod terms;
pub mod tools;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub use clock::Clock;
pub use http::{Reply, Send, client};
pub use issuer::Issuer;
pub use mock::{Answer, Gate, Mock, Request};
pub use package::{Package, artifact, gzip, noise, sha1, sha256};
pub use relay::Relay;
pub use server::{ADMIN_TOKEN, Ran, Server, Setup, binary};
pub use stand_in::StandIn;

/// Waits for something that happens in the background. The limit is only there to end a failing test.
#[track_caller]
pub fn eventually(what: &str, mut is_so: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(
            began.elapsed() < Duration::from_secs(60),
            "gave up waiting until {what}"
        );
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Runs `work` on that many threads at once.
pub fn at_once<T: std::marker::Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let work = &work;
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..count)
            .map(|index| scope.spawn(move || work(index)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

pub fn write_file(path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> PathBuf {
    let path = path.as_ref();
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(path, content).unwrap();
    path.to_owned()
}

pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = entries
        .flat_map(|path| {
            if path.is_dir() {
                files_under(&path)
            } else {
                vec![path]
            }
        })
        .collect();
    files.sort();
    files
}

/// A text as Windows tools save it: UTF-16 with a byte order mark, and CRLF.
pub fn as_saved_on_windows(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect()
}

/// One member of each object in an array.
pub fn column(rows: &serde_json::Value, key: &str) -> Vec<String> {
    rows.as_array()
        .unwrap()
        .iter()
        .map(|row| {
            row.pointer(key)
                .and_then(|value| value.as_str())
                .unwrap_or("")
                .to_owned()
        })
        .collect()
}

/// Changes one bit in the middle of a file.
pub fn damage(file: &Path) {
    let mut bytes = std::fs::read(file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    std::os::unix::fs::FileExt::write_all_at(
        &std::fs::File::options().write(true).open(file).unwrap(),
        &bytes,
        0,
    )
    .unwrap();
}

/// Whoever opens the file then waits until someone writes to it.
pub fn replace_with_pipe(file: &Path) {
    std::fs::remove_file(file).unwrap();
    Ran::of(std::process::Command::new("mkfifo").arg(file)).success();
}

/// Each file below a folder, with its bytes.
pub fn snapshot(folder: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    files_under(folder)
        .into_iter()
        .map(|file| (file.clone(), std::fs::read(file).unwrap()))
        .collect()
}
