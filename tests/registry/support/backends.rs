//! A real PostgreSQL and an S3 server, each on loopback in a folder of its own. The store's own tests use them too.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

pub const BUCKET: &str = "registry";
const NOBODY: u32 = 65534;

pub struct Postgres {
    pub port: u16,
    pub folder: TempDir,
}

pub struct S3 {
    pub port: u16,
    process: Child,
}

/// It is below the range from which the system gives ports to clients, so none takes it while its server restarts.
pub fn free_port() -> u16 {
    std::iter::repeat_with(|| fastrand::u16(12_000..30_000))
        .find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

pub fn wait_for_port(port: u16) -> TcpStream {
    let attempt = |_| {
        TcpStream::connect(("127.0.0.1", port))
            .inspect_err(|_| std::thread::sleep(Duration::from_millis(50)))
            .ok()
    };
    (0..1200)
        .find_map(attempt)
        .unwrap_or_else(|| panic!("nothing listens on port {port}"))
}

/// PostgreSQL and its poolers refuse to run as root.
pub fn unprivileged(program: impl AsRef<Path>, folder: &Path) -> Command {
    let mut command = Command::new(program.as_ref());
    if rustix::process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command.current_dir(folder).stdin(Stdio::null());
    command
}

impl Postgres {
    pub fn start() -> Self {
        let server = Self {
            port: free_port(),
            folder: tempfile::tempdir().unwrap(),
        };
        std::fs::set_permissions(&server.folder, std::fs::Permissions::from_mode(0o777)).unwrap();
        std::fs::write(server.folder.path().join("password"), "s3cret").unwrap();
        server.run(
            "initdb",
            &[
                "-D",
                "data",
                "-U",
                "registry",
                "--pwfile=password",
                "-A",
                "scram-sha-256",
                "--no-sync",
                "--no-locale",
            ],
        );
        server.control("start");
        server
    }

    pub fn url(&self) -> String {
        format!(
            "postgres://registry:s3cret@127.0.0.1:{}/postgres",
            self.port
        )
    }

    /// `start`, `stop` or `restart`. It stops as in a crash.
    pub fn control(&self, action: &str) {
        let options = format!(
            "-p {} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''",
            self.port
        );
        self.run(
            "pg_ctl",
            &[
                action,
                "-D",
                "data",
                "-l",
                "log",
                "-m",
                "immediate",
                "-o",
                &options,
            ],
        );
    }

    pub fn run(&self, program: &str, arguments: &[&str]) -> String {
        let output = unprivileged(programs().join(program), self.folder.path())
            .args(arguments)
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{program}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        unprivileged(programs().join("pg_ctl"), self.folder.path())
            .args(["stop", "-D", "data", "-m", "immediate"])
            .output()
            .ok();
    }
}

/// Debian keeps them off the path.
fn programs() -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .map(|version| version.unwrap().path().join("bin"));
    versions
        .filter(|folder| folder.join("initdb").exists())
        .max()
        .unwrap_or_default()
}

impl S3 {
    /// It is `moto`, and has one empty bucket.
    pub fn start() -> Self {
        let tools = std::env::var("E2E_TOOLS").expect("run this test with scripts/e2e");
        let port = free_port();
        let mut command = Command::new(format!("{tools}/python/bin/python"));
        command
            .args([
                "-m",
                "moto.server",
                "-H",
                "127.0.0.1",
                "-p",
                &port.to_string(),
            ])
            .env_clear();
        let server = Self {
            port,
            process: command
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        };
        let mut stream = wait_for_port(port);
        let mut answer = String::new();
        write!(
            stream,
            "PUT /{BUCKET} HTTP/1.0\r\nHost: 127.0.0.1:{port}\r\nContent-Length: 0\r\n\r\n"
        )
        .unwrap();
        stream.read_to_string(&mut answer).unwrap();
        assert!(answer.contains(" 200 "), "{answer}");
        server
    }

    /// With keys given, a client asks no other host for any.
    pub fn variables(&self) -> [(&'static str, String); 3] {
        let endpoint = format!("http://127.0.0.1:{}", self.port);
        [
            ("AWS_ACCESS_KEY_ID", "test".into()),
            ("AWS_SECRET_ACCESS_KEY", "test".into()),
            ("AWS_ENDPOINT_URL", endpoint),
        ]
    }
}

impl Drop for S3 {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}
