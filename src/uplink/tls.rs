//! HTTP clients, and the certificates that they trust.

use std::path::Path;

use reqwest::{Certificate, Client, ClientBuilder};

use crate::error::{Context, Error, Result, with_causes};
use crate::text;

/// What every client of ours starts from. It honours `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`.
pub fn client_builder() -> ClientBuilder {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds far more quickly than aws-lc")]
    let provider = rustls::crypto::ring::default_provider();
    // This fails only if a provider is installed already.
    provider.install_default().ok();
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
    let bytes = std::fs::read(path).context(|| format!("cannot read its ca_file {}", path.display()))?;
    // Windows exports a certificate as DER unless told otherwise.
    let certificates = match (text::decode(&bytes), &bytes[..]) {
        (_, [0x30, 0x82, ..]) => Certificate::from_der(&bytes).map(|one| vec![one]).ok(),
        (Ok(text), _) => {
            let lines: Vec<_> = text.split(['\r', '\n']).map(str::trim).collect();
            Certificate::from_pem_bundle(lines.join("\n").as_bytes()).ok()
        }
        _ => None,
    };
    certificates.filter(|found| !found.is_empty()).ok_or_else(|| {
        Error::invalid(format!("its ca_file {} holds no certificate; give a PEM or DER file", path.display()))
    })
}
