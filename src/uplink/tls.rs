//! HTTP clients, and the certificates that they trust.

use std::path::Path;

use reqwest::{Certificate, Client, ClientBuilder};

use crate::config::tls;
use crate::error::{Error, ErrorContext, Result, with_causes};

const USER_AGENT: &str = concat!("fhir-registry/", env!("CARGO_PKG_VERSION"));

/// What every HTTP client starts from. It honours `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`.
pub fn client_builder() -> ClientBuilder {
    // rustls needs its crypto provider installed before the first client is built.
    tls::install_crypto_provider();
    Client::builder().user_agent(USER_AGENT)
}

/// The root certificates that a client trusts: the system's, and those of a `ca_file` setting.
pub struct TrustedRoots {
    from_ca_file: Vec<Certificate>,
}

impl TrustedRoots {
    pub fn load(ca_file: Option<&Path>) -> Result<Self> {
        let mut from_ca_file = Vec::new();
        if let Some(path) = ca_file {
            for der in tls::read_certificates(path).context(|| "its ca_file")? {
                from_ca_file.push(Certificate::from_der(&der).map_err(Error::internal)?);
            }
        }
        Ok(Self { from_ca_file })
    }

    /// Builds a client that trusts these roots. `builder` may be called twice.
    pub fn client(&self, builder: impl Fn() -> ClientBuilder) -> Result<Client> {
        if let Ok(client) = builder().tls_certs_merge(self.from_ca_file.clone()).build() {
            return Ok(client);
        }

        // A machine with no certificates of its own can still use plain http, or a ca_file.
        builder()
            .tls_certs_only(self.from_ca_file.clone())
            .build()
            .map_err(|error| Error::internal(format!("cannot be called: {}", with_causes(&error))))
    }
}
