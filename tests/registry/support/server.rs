//! The real binary, in a folder of its own, with no uplink but those that a test gives it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::Value;
use tempfile::TempDir;

use super::{Package, Reply, Send, client, write_file};

#[derive(Clone, Default)]
pub struct Setup {
    arguments: Vec<String>,
    variables: Vec<(String, String)>,
    config: String,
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
        self.arguments.extend(arguments.iter().map(ToString::to_string));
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

    pub fn uplink(self, name: &str, url: &str, more_settings: &str) -> Self {
        self.config(&format!("[[uplinks]]\nname = {name:?}\nurl = {url:?}\n{more_settings}"))
    }

    pub fn start(self) -> Server {
        let folder = tempfile::tempdir().unwrap();
        let (process, greeting) = self.spawn(&folder);
        let mut server = Server { url: String::new(), token: String::new(), greeting, folder, setup: self, process };
        server.note_address();
        server
    }

    /// For a start that is expected to fail.
    pub fn run_in(&self, folder: &TempDir) -> Ran {
        Ran::of(&mut self.command(folder))
    }

    fn command(&self, folder: &TempDir) -> Command {
        if !self.config.is_empty() {
            write_file(folder.path().join("fhir-registry.toml"), &self.config);
        }
        let mut command = binary(folder);
        command.args(&self.arguments).envs(self.variables.clone());
        let said = format!("{:?} {:?} {}", self.arguments, self.variables, self.config).to_lowercase();
        if !said.contains("--listen") && !said.contains("registry_listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        // The default uplinks are public hosts.
        if !["--uplink", "registry_uplink", "[[uplinks]]"].iter().any(|source| said.contains(source)) {
            command.arg("--no-uplinks");
        }
        command
    }

    fn spawn(&self, folder: &TempDir) -> (Child, String) {
        let log = File::options().create(true).append(true).open(folder.path().join("log")).unwrap();
        let mut process = self.command(folder).stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let lines = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut greeting = String::new();
        for line in lines {
            greeting += &format!("{line}\n");
            if line.contains("npm install") {
                return (process, greeting);
            }
        }
        process.wait().unwrap();
        panic!("the server did not start: {}", fs::read_to_string(folder.path().join("log")).unwrap());
    }
}

/// `scripts/e2e` names another binary, to try the one that `cargo install` made.
fn binary(folder: &TempDir) -> Command {
    let mut command =
        Command::new(std::env::var_os("TESTED_BINARY").unwrap_or(env!("CARGO_BIN_EXE_fhir-registry").into()));
    command.current_dir(folder).env_clear().stdin(Stdio::null());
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
        self.url = self.greeting.lines().next().unwrap().rsplit(' ').next().unwrap().to_owned();
        self.token = fs::read_to_string(self.path("storage/admin-token")).unwrap_or_default().trim().to_owned();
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
        Ran::of(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.process.id())])).success();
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

    /// A command of the binary, run in the server's folder.
    pub fn command(&self) -> Command {
        binary(&self.folder)
    }

    pub fn run<A: AsRef<OsStr>>(&self, arguments: &[A]) -> Ran {
        Ran::of(self.command().args(arguments))
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        client().request(method, format!("{}{path}", self.url))
    }

    pub fn as_admin(&self, method: Method, path: &str) -> RequestBuilder {
        self.request(method, path).bearer_auth(&self.token)
    }

    pub fn with_token(&self, token: &str, method: Method, path: &str) -> RequestBuilder {
        self.request(method, path).bearer_auth(token)
    }

    /// Adds a user whose password is their name and then `-password`, and returns a token of theirs.
    #[track_caller]
    pub fn add_user(&self, name: &str, teams: &[&str]) -> String {
        let order = serde_json::json!({ "password": format!("{name}-password"), "addTeams": teams });
        self.as_admin(Method::POST, &format!("/-/api/v1/users/{name}")).json(&order).reply().expect(201);
        self.token_for(name, &[])
    }

    #[track_caller]
    pub fn token_for(&self, user: &str, limits: &[&str]) -> String {
        self.run(&[&["token", "create", "--user", user], limits].concat()).success().out.trim_end().to_owned()
    }

    /// Whom the server takes the holder of a token for.
    pub fn whoami(&self, token: &str) -> Reply {
        self.with_token(token, Method::GET, "/-/whoami").reply()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.request(Method::GET, path).reply()
    }

    pub fn get_with(&self, path: &str, header: &str, value: &str) -> Reply {
        self.request(Method::GET, path).header(header, value).reply()
    }

    pub fn get_as_npm(&self, path: &str) -> Reply {
        self.get_with(path, "user-agent", "npm/11.0.0 node/v20.0.0 linux x64")
    }

    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        self.get(path).expect(200).json()
    }

    #[track_caller]
    pub fn download(&self, path: &str) -> Vec<u8> {
        self.get(path).expect(200).body
    }

    #[track_caller]
    pub fn versions(&self, name: &str) -> Vec<String> {
        self.json(&format!("/{name}"))["versions"].as_object().unwrap().keys().cloned().collect()
    }

    #[track_caller]
    pub fn report(&self, name_and_version: &str) -> Value {
        self.json(&format!("/-/api/v1/packages/{name_and_version}"))
    }

    /// Whether a version's bytes are stored. Asking fetches nothing.
    pub fn holds(&self, name_and_version: &str) -> bool {
        let reply = self.get(&format!("/-/api/v1/packages/{name_and_version}"));
        reply.status == 200 && reply.json()["evicted"] == false
    }

    /// Writes to the R4 base, under the resource's own id.
    pub fn put_resource(&self, resource: &Value) -> Reply {
        let [resource_type, id] = ["resourceType", "id"].map(|key| resource[key].as_str().unwrap());
        self.as_admin(Method::PUT, &format!("/fhir/r4/{resource_type}/{id}")).json(resource).reply()
    }

    pub fn post_bundle(&self, bundle_type: &str, entries: Value) -> Reply {
        let bundle = serde_json::json!({ "resourceType": "Bundle", "type": bundle_type, "entry": entries });
        self.as_admin(Method::POST, "/fhir/r4").json(&bundle).reply()
    }

    pub fn next_page(&self, bundle: &Value) -> Option<String> {
        let next = bundle["link"].as_array()?.iter().find(|link| link["relation"] == "next")?;
        Some(next["url"].as_str()?.replace(&self.url, ""))
    }

    /// The ids that a search finds, without the hashes of packaged ones, in the order of the result.
    #[track_caller]
    pub fn found(&self, search: &str) -> Vec<String> {
        let bundle = self.get_with(&format!("/fhir/{search}"), "prefer", "handling=strict").expect(200).json();
        let ids = bundle.get("entry").map(|entries| super::column(entries, "/resource/id")).unwrap_or_default();
        ids.iter().map(|id| id.split('-').next().unwrap().to_owned()).collect()
    }

    #[track_caller]
    pub fn unpublish(&self, name: &str) {
        let revision = self.json(&format!("/{name}?write=true"))["_rev"].as_str().unwrap().to_owned();
        assert!(self.as_admin(Method::DELETE, &format!("/{name}/-rev/{revision}")).reply().status < 300);
    }

    pub fn post_tarball(&self, tarball: Vec<u8>) -> Reply {
        self.as_admin(Method::POST, "/publish").body(tarball).reply()
    }

    pub fn put_envelope(&self, name: &str, envelope: &Value) -> Reply {
        self.as_admin(Method::PUT, &format!("/{}", name.replace('/', "%2f"))).json(envelope).reply()
    }

    #[track_caller]
    pub fn publish(&self, package: &Package) -> Vec<u8> {
        let tarball = package.tarball();
        self.post_tarball(tarball.clone()).expect(201);
        tarball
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
        let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { succeeded: output.status.success(), out: text(&output.stdout), err: text(&output.stderr) }
    }

    #[track_caller]
    pub fn success(self) -> Self {
        assert!(self.succeeded, "the command failed:\n{}{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn failure(self, words: &str) -> Self {
        assert!(!self.succeeded, "the command succeeded:\n{}{}", self.out, self.err);
        assert!(self.err.contains(words), "{:?} should say {words:?}", self.err);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}
