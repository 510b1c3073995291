//! The real clients and the real data that `scripts/e2e` provides.

use std::io::Read;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::{Ran, Send, Server, client, eventually, write_file};

fn folder_named_by(variable: &str) -> PathBuf {
    std::env::var_os(variable)
        .unwrap_or_else(|| panic!("{variable} is not set; run this test with scripts/e2e"))
        .into()
}

/// A file that `scripts/tools` fetched.
pub fn fetched(file: &str) -> PathBuf {
    folder_named_by("E2E_TOOLS").join(file)
}

pub fn corpus(file: &str) -> PathBuf {
    folder_named_by("E2E_CORPUS").join(file)
}

pub fn corpus_json(file: &str) -> Value {
    serde_json::from_slice(&std::fs::read(corpus(file)).unwrap()).unwrap()
}

pub fn manifest_of(tarball: &[u8]) -> Value {
    let mut archive = tar::Archive::new(flate2::read::GzDecoder::new(tarball));
    let mut entries = archive.entries().unwrap().map(Result::unwrap);
    let mut text = String::new();
    entries
        .find(|entry| *entry.path_bytes() == *b"package/package.json")
        .unwrap()
        .read_to_string(&mut text)
        .unwrap();
    serde_json::from_str(&text).unwrap()
}

/// A developer's machine: an empty home folder, and one registry for everything.
pub struct Workstation {
    pub home: TempDir,
    registry: String,
}

impl Workstation {
    pub fn new(server: &Server, token: &str) -> Self {
        Self::for_registry(&server.url, token)
    }

    pub fn for_registry(url: &str, token: &str) -> Self {
        let home = tempfile::tempdir().unwrap();
        let login = format!(
            "{}/:_authToken={token}\nalways-auth=true\n",
            url.trim_start_matches("http:")
        );
        let npmrc = format!(
            "registry={url}/\nupdate-notifier=false\nfund=false\n{}",
            if token.is_empty() { "" } else { &login }
        );
        write_file(home.path().join(".npmrc"), npmrc);
        write_file(
            home.path().join(".yarnrc"),
            format!("registry \"{url}/\"\ndisable-self-update-check true\n"),
        );
        Self {
            home,
            registry: url.to_owned(),
        }
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.home.path().join(relative)
    }

    /// Anything that a tool would send elsewhere goes to the registry as its proxy, and is refused there.
    pub fn command(&self, folder: &str, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = Command::new(words.next().unwrap());
        std::fs::create_dir_all(self.path(folder)).unwrap();
        let path = format!(
            "{}:{}",
            fetched("node_modules/.bin").display(),
            std::env::var("PATH").unwrap()
        );
        command
            .args(words)
            .current_dir(self.path(folder))
            .stdin(Stdio::null())
            .env_clear();
        command
            .env("PATH", path)
            .env("HOME", self.home.path())
            .env("HTTPS_PROXY", &self.registry)
            .env("no_proxy", "127.0.0.1");
        command
    }

    pub fn run(&self, folder: &str, line: &str) -> Ran {
        Ran::of(&mut self.command(folder, line))
    }

    /// Runs a script of `tests/clients` with Node.js.
    pub fn run_script(&self, script: &str, arguments: &str) -> Ran {
        for file in super::files_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/clients"))
        {
            std::fs::copy(&file, self.home.path().join(file.file_name().unwrap())).unwrap();
        }
        std::os::unix::fs::symlink(fetched("node_modules"), self.path("node_modules")).ok();
        self.run("", &format!("node {script} {arguments}"))
    }

    /// The names in a project's lock file, as npm wrote it.
    pub fn locked(&self, folder: &str) -> Vec<String> {
        let lock: Value = serde_json::from_slice(
            &std::fs::read(self.path(folder).join("package-lock.json")).unwrap(),
        )
        .unwrap();
        let paths = lock["packages"].as_object().unwrap().keys();
        paths
            .filter_map(|path| Some(path.rsplit_once("node_modules/")?.1.to_owned()))
            .collect()
    }
}

pub struct Verdaccio {
    pub url: String,
    pub folder: TempDir,
    process: Child,
}

impl Verdaccio {
    /// Names that begin with `public.` are proxied from `uplink`.
    pub fn start(uplink: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config = format!(
            "storage: ./storage\nweb: {{enable: false}}\nlog: {{type: stdout, level: error}}\nuplinks:\n  up: {{url: '{uplink}'}}\n\
             packages:\n  'public.*': {{access: $all, proxy: up}}\n  '**': {{access: $all, publish: $all}}\n"
        );
        let config = write_file(folder.path().join("config.yaml"), config);
        let address = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        let mut command = Command::new(fetched("node_modules/.bin/verdaccio"));
        command
            .env_clear()
            .env("PATH", std::env::var("PATH").unwrap())
            .stdout(Stdio::null());
        let process = command
            .arg("--config")
            .arg(config)
            .args(["--listen", &address.to_string()])
            .spawn()
            .unwrap();
        let verdaccio = Self {
            url: format!("http://{address}"),
            folder,
            process,
        };
        eventually("Verdaccio answers", || {
            client()
                .get(format!("{}/-/ping", verdaccio.url))
                .try_reply()
                .is_some()
        });
        verdaccio
    }

    pub fn publish(&self, package: &super::Package, tag: &str) {
        let mut envelope = package.envelope(tag);
        let file = format!(
            "{}-{}.tgz",
            package.name().rsplit('/').next().unwrap(),
            package.version()
        );
        envelope["versions"][package.version()]["dist"]["tarball"] =
            format!("{}/{}/-/{file}", self.url, package.name()).into();
        client()
            .put(format!(
                "{}/{}",
                self.url,
                package.name().replace('/', "%2f")
            ))
            .json(&envelope)
            .reply()
            .expect(201);
    }

    pub fn storage(&self) -> PathBuf {
        self.folder.path().join("storage")
    }
}

impl Drop for Verdaccio {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

/// Builds a SUSHI project with an empty package cache, and returns what SUSHI printed.
#[track_caller]
pub fn build_with_sushi(server: &Server, token: &str, project: &Path) -> String {
    let workstation = Workstation::new(server, token);
    let mut sushi = workstation.command("", "sushi build");
    let output = Ran::of(
        sushi
            .arg(project)
            .env("FPL_REGISTRY", &server.url)
            .env("FPL_REGISTRY_TOKEN", token),
    )
    .success()
    .out;
    assert!(output.contains(" 0 Errors"), "{output}");
    output
}
