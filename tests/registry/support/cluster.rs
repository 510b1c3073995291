//! What several nodes share, and nginx in front of them.

use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use tempfile::TempDir;

use super::backends::{BUCKET, Postgres, S3, free_port, wait_for_port};
use super::{ADMIN_TOKEN, Relay, Server, Setup, at_once, write_file};

pub struct Cluster {
    pub postgres: Postgres,
    pub to_postgres: Arc<Relay>,
    /// With none, the blobs are in a folder.
    pub s3: Option<(S3, Arc<Relay>)>,
    pub folder: TempDir,
}

/// nginx, which sends each request to the next node.
pub struct Balancer {
    pub url: String,
    process: Child,
    _folder: TempDir,
}

impl Cluster {
    pub fn on_folder() -> Self {
        let postgres = Postgres::start();
        Self {
            to_postgres: Relay::to(postgres.port),
            postgres,
            s3: None,
            folder: tempfile::tempdir().unwrap(),
        }
    }

    pub fn on_s3() -> Self {
        let s3 = S3::start();
        let relay = Relay::to(s3.port);
        Self {
            s3: Some((s3, relay)),
            ..Self::on_folder()
        }
    }

    pub fn variables(&self) -> Vec<(&'static str, String)> {
        let database = self.postgres.url().replace(
            &self.postgres.port.to_string(),
            &self.to_postgres.port.to_string(),
        );
        let mut variables = vec![
            ("FHIR_REGISTRY_DATABASE", database),
            (ADMIN_TOKEN, "the-admin-token".to_owned()),
        ];
        let blobs = self.s3.as_ref().map_or(
            format!("file://{}", self.folder.path().display()),
            |(s3, relay)| {
                variables.extend(s3.variables().map(|(name, value)| {
                    (
                        name,
                        value.replace(&s3.port.to_string(), &relay.port.to_string()),
                    )
                }));
                format!("s3://{BUCKET}/prefix")
            },
        );
        variables.push(("FHIR_REGISTRY_BLOBS", blobs));
        variables
    }

    pub fn node(&self) -> Setup {
        self.variables()
            .iter()
            .fold(Server::with(), |setup, (name, value)| {
                setup.env(name, value)
            })
    }

    /// They start together.
    pub fn nodes<const N: usize>(&self, configure: impl Fn(Setup) -> Setup + Sync) -> [Server; N] {
        at_once(N, |_| configure(self.node()).start())
            .try_into()
            .ok()
            .unwrap()
    }

    /// Runs SQL, and gives what it selects.
    pub fn sql(&self, statement: &str) -> String {
        self.postgres
            .run("psql", &[&self.postgres.url(), "-AtXc", statement])
    }
}

impl Balancer {
    /// It is the configuration that the project ships, with these nodes and without TLS.
    pub fn over(nodes: &[Server]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let port = free_port();
        let servers: String = nodes
            .iter()
            .map(|node| node.url.replace("http://", "server ") + ";")
            .collect();
        let site = include_str!("../../../config/nginx.conf")
            .lines()
            .filter(|line| !line.contains("ssl_"));
        let site = site
            .into_iter()
            .collect::<Vec<_>>()
            .join("\n")
            .replace("server 127.0.0.1:4873;", &servers)
            .replace("443 ssl http2", &format!("127.0.0.1:{port}"));
        let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path .;"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {scratch}\n{site}\n}}"
        );
        let mut nginx = Command::new("nginx");
        nginx
            .env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin")
            .args(["-e", "stderr", "-p"])
            .arg(folder.path());
        let process = nginx
            .arg("-c")
            .arg(write_file(folder.path().join("nginx.conf"), config))
            .stdin(Stdio::null())
            .spawn()
            .unwrap();
        wait_for_port(port);
        Self {
            url: format!("http://127.0.0.1:{port}"),
            process,
            _folder: folder,
        }
    }
}

impl Drop for Balancer {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}
