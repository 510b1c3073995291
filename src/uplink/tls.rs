//! HTTP clients, and the certificates that they trust.

use std::path::Path;

use reqwest::{Certificate, Client, ClientBuilder};

use crate::config::tls;
use crate::error::{Context, Error, Result, with_causes};

/// What every client of ours starts from. It honours `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`.
pub fn client_builder() -> ClientBuilder {
    tls::provider();
    Client::builder().user_agent(concat!("fhir-registry/", env!("CARGO_PKG_VERSION")))
}

/// The system's certificates, and those of a `ca_file`.
pub struct Trust(Vec<Certificate>);

impl Trust {
    pub fn load(ca_file: Option<&Path>) -> Result<Self> {
        ca_file.map_or(Ok(Vec::new()), certificates).map(Self)
    }

    pub fn client(&self, builder: impl Fn() -> ClientBuilder) -> Result<Client> {
        let with_system_roots = builder().tls_certs_merge(self.0.clone()).build();
        // A machine with no certificates of its own can still use plain http, or a ca_file.
        with_system_roots
            .or_else(|_| builder().tls_certs_only(self.0.clone()).build())
            .map_err(|error| Error::internal(format!("cannot be called: {}", with_causes(&error))))
    }
}

fn certificates(path: &Path) -> Result<Vec<Certificate>> {
    let certificates = tls::read_certificates(path).context(|| "its ca_file")?;
    certificates
        .iter()
        .map(|der| Certificate::from_der(der).map_err(Error::internal))
        .collect()
}
