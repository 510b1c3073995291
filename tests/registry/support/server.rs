//! The real binary, in a folder of its own, with no uplink but those that a test gives it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::write_file;

pub const ADMIN_TOKEN: &str = "FHIR_REGISTRY_ADMIN_TOKEN";

#[derive(Clone, Default)]
pub struct Setup {
    arguments: Vec<String>,
    variables: Vec<(String, String)>,
    config: String,
    /// A command that runs the server, and becomes it.
    wrapper: Vec<String>,
}

pub struct Server {
    pub url: String,
    pub token: String,
    pub greeting: String,
    pub folder: TempDir,
    setup: Setup,
    process: Child,
}

/// A command that has ended.
pub struct Ran {
    pub succeeded: bool,
    pub out: String,
    pub err: String,
}

impl Setup {
    pub fn args(mut self, arguments: &[&str]) -> Self {
        self.arguments
            .extend(arguments.iter().map(ToString::to_string));
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.variables.push((name.into(), value.into()));
        self
    }

    pub fn config(mut self, lines: &str) -> Self {
        self.config += &format!("{lines}\n");
        self
    }

    pub fn within(self, wrapper: &[&str]) -> Self {
        Self {
            wrapper: wrapper.iter().map(ToString::to_string).collect(),
            ..self
        }
    }

    /// The shell runs `lines`, and then becomes the server.
    pub fn after(self, lines: &str) -> Self {
        self.within(&["sh", "-ec", &format!("{lines}; exec \"$@\""), "sh"])
    }

    pub fn uplink(self, name: &str, url: &str, more_settings: &str) -> Self {
        self.config(&format!(
            "[[uplinks]]\nname = {name:?}\nurl = {url:?}\n{more_settings}"
        ))
    }

    pub fn allowing(self, endpoints: &[&str]) -> Self {
        self.config(&format!("[fhir]\nallowed_endpoints = {endpoints:?}"))
    }

    pub fn start(self) -> Server {
        self.start_in(tempfile::tempdir().unwrap())
    }

    pub fn start_in(self, folder: TempDir) -> Server {
        let (process, greeting) = self.spawn(&folder);
        let mut server = Server {
            url: String::new(),
            token: String::new(),
            greeting,
            folder,
            setup: self,
            process,
        };
        server.note_address();
        server
    }

    /// For a start that is expected to fail.
    pub fn run_in(&self, folder: &TempDir) -> Ran {
        Ran::of(&mut self.command(folder))
    }

    pub fn command(&self, folder: &TempDir) -> Command {
        if !self.config.is_empty() {
            write_file(folder.path().join("fhir-registry.toml"), &self.config);
        }
        let mut command = binary(folder, &self.wrapper);
        command.args(&self.arguments).envs(self.variables.clone());
        let said =
            format!("{:?} {:?} {}", self.arguments, self.variables, self.config).to_lowercase();
        if !said.contains("--listen") && !said.contains("registry_listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        // The default uplinks are public hosts.
        if !["--uplink", "registry_uplink", "[[uplinks]]"]
            .iter()
            .any(|source| said.contains(source))
        {
            command.arg("--no-uplinks");
        }
        command
    }

    fn spawn(&self, folder: &TempDir) -> (Child, String) {
        let log = File::options()
            .create(true)
            .append(true)
            .open(folder.path().join("log"))
            .unwrap();
        let mut process = self
            .command(folder)
            .stdout(Stdio::piped())
            .stderr(log)
            .spawn()
            .unwrap();
        let lines = BufReader::new(process.stdout.take().unwrap())
            .lines()
            .map(Result::unwrap);
        let mut greeting = String::new();
        for line in lines {
            greeting += &format!("{line}\n");
            if line.contains("npm install") {
                return (process, greeting);
            }
        }
        process.wait().unwrap();
        panic!(
            "the server did not start: {}",
            fs::read_to_string(folder.path().join("log")).unwrap()
        );
    }
}

/// `scripts/e2e` names another binary, to try the one that `cargo install` made.
pub fn binary(folder: &TempDir, wrapper: &[String]) -> Command {
    let program =
        std::env::var("TESTED_BINARY").unwrap_or(env!("CARGO_BIN_EXE_fhir-registry").into());
    let mut words = wrapper.iter().chain([&program]);
    let mut command = Command::new(words.next().unwrap());
    command
        .args(words)
        .current_dir(folder)
        .env_clear()
        .stdin(Stdio::null());
    command
}

impl Server {
    pub fn start() -> Self {
        Self::with().start()
    }

    pub fn with() -> Setup {
        Setup::default()
    }

    pub fn proxying(url: &str) -> Self {
        Self::with().uplink("upstream", url, "").start()
    }

    fn note_address(&mut self) {
        self.url = self
            .greeting
            .lines()
            .next()
            .unwrap()
            .rsplit(' ')
            .next()
            .unwrap()
            .to_owned();
        let stored = || {
            fs::read_to_string(self.path("storage/admin-token"))
                .unwrap()
                .trim()
                .to_owned()
        };
        self.token = self.given_token().unwrap_or_else(stored);
    }

    fn given_token(&self) -> Option<String> {
        self.setup
            .variables
            .iter()
            .find(|(name, _)| name == ADMIN_TOKEN)
            .map(|(_, token)| token.clone())
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join(relative)
    }

    pub fn blob_of(&self, tarball: &[u8]) -> PathBuf {
        let name = super::sha256(tarball);
        self.path(&format!("storage/blobs/{}/{name}", &name[..2]))
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    pub fn signal(&self, name: &str) {
        Ran::of(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.process.id())]))
            .success();
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.process.wait().unwrap()
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.process.kill().unwrap();
        self.wait();
    }

    /// Kills the server if it runs, and starts it again on the same storage.
    pub fn restart(&mut self) {
        self.restart_with(|same| same);
    }

    pub fn restart_with(&mut self, change: impl FnOnce(Setup) -> Setup) {
        self.kill();
        self.setup = change(self.setup.clone());
        (self.process, self.greeting) = self.setup.spawn(&self.folder);
        self.note_address();
    }

    /// Takes over a process on its folder whose start may never end, so as to kill it in the end.
    pub fn adopt(&mut self, process: Child) {
        self.kill();
        self.process = process;
    }

    /// A command of the binary, run in the server's folder.
    pub fn command(&self) -> Command {
        let mut command = binary(&self.folder, &[]);
        command.envs(self.given_token().map(|token| (ADMIN_TOKEN, token)));
        command
    }

    pub fn run<A: AsRef<OsStr>>(&self, arguments: &[A]) -> Ran {
        Ran::of(self.command().args(arguments))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the log of {}:\n{}", self.url, self.log());
        }
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            succeeded: output.status.success(),
            out: text(&output.stdout),
            err: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn success(self) -> Self {
        assert!(
            self.succeeded,
            "the command failed:\n{}{}",
            self.out, self.err
        );
        self
    }

    #[track_caller]
    pub fn failure(self, words: &str) -> Self {
        assert!(
            !self.succeeded,
            "the command succeeded:\n{}{}",
            self.out, self.err
        );
        assert!(
            self.err.contains(words),
            "{:?} should say {words:?}",
            self.err
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}
