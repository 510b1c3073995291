//! Certificates and keys, as people save them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::text;

/// The `[tls]` section.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    /// The server's certificate, and then its chain.
    pub cert_file: PathBuf,
    pub key_file: PathBuf,
}

impl TlsSettings {
    pub fn load(&self) -> Result<CertifiedKey> {
        let (chain, (certificate, key)) = (
            read_certificates(&self.cert_file)?,
            (self.cert_file.display(), self.key_file.display()),
        );
        let secret =
            PrivateKeyDer::from_pem_slice(&plain_lines(&read(&self.key_file)?)).map_err(|_| {
                Error::invalid(format!(
                    "{key} holds no private key; give a PEM file with no passphrase"
                ))
            })?;
        CertifiedKey::from_der(chain, secret, &provider()).map_err(|error| {
            Error::invalid(format!(
                "the key in {key} does not go with the first certificate in {certificate} ({error})"
            ))
        })
    }
}

/// The cryptography of every connection. Libraries look for it as the default of the process.
pub fn provider() -> Arc<CryptoProvider> {
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds far more quickly than aws-lc"
    )]
    let provider = rustls::crypto::ring::default_provider();
    // This fails only if it is installed already.
    provider.clone().install_default().ok();
    Arc::new(provider)
}

pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let certificates = match read(path)? {
        // Windows exports a certificate as DER unless told otherwise.
        der if der.starts_with(&[0x30, 0x82]) => vec![der.into()],
        pem => CertificateDer::pem_slice_iter(&plain_lines(&pem))
            .collect::<Result<_, _>>()
            .unwrap_or_default(),
    };
    if certificates.is_empty() {
        return Err(Error::invalid(format!(
            "{} holds no certificate; give a PEM or DER file",
            path.display()
        )));
    }
    Ok(certificates)
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path)
        .map_err(|error| Error::invalid(format!("cannot read {}: {error}", path.display())))
}

fn plain_lines(bytes: &[u8]) -> Vec<u8> {
    let text = text::decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes));
    text.split(['\r', '\n'])
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .flat_map(|line| [line, "\n"])
        .collect::<String>()
        .into_bytes()
}
