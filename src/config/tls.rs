//! The settings for serving HTTPS, and the reading of certificates and keys in the forms in which
//! people save them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::text;

/// How a certificate in DER begins: with an ASN.1 sequence whose length takes two bytes.
const DER_CERTIFICATE_START: [u8; 2] = [0x30, 0x82];

/// The `[tls]` section.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    /// The file with the server's certificate, followed by its chain.
    pub cert_file: PathBuf,
    /// The PEM file with the certificate's private key.
    pub key_file: PathBuf,
}

impl TlsSettings {
    /// Reads the two files, and checks that the key belongs to the certificate.
    pub fn load(&self) -> Result<CertifiedKey> {
        let chain = read_certificates(&self.cert_file)?;
        let key = read_private_key(&self.key_file)?;
        CertifiedKey::from_der(chain, key, &install_crypto_provider()).map_err(|error| {
            Error::invalid(format!(
                "the key in {} does not go with the first certificate in {} ({error})",
                self.key_file.display(),
                self.cert_file.display()
            ))
        })
    }
}

/// Returns the cryptography for every connection. It also installs it as the default of the
/// process, which is where libraries look for it.
pub fn install_crypto_provider() -> Arc<CryptoProvider> {
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds far more quickly than aws-lc"
    )]
    let provider = rustls::crypto::ring::default_provider();
    // This fails only if it is installed already.
    provider.clone().install_default().ok();
    Arc::new(provider)
}

/// Reads the certificates in a PEM file, or the one in a DER file. It fails if there is none.
pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let bytes = read_file(path)?;
    // Windows exports a certificate as DER unless it is told otherwise.
    if bytes.starts_with(&DER_CERTIFICATE_START) {
        return Ok(vec![bytes.into()]);
    }

    let pem = normalise_pem(&bytes);
    let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&pem).collect();
    match parsed {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(Error::invalid(format!(
            "{} holds no certificate; give a PEM or DER file",
            path.display()
        ))),
    }
}

fn read_private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    let pem = normalise_pem(&read_file(path)?);
    PrivateKeyDer::from_pem_slice(&pem).map_err(|_| {
        Error::invalid(format!(
            "{} holds no private key; give a PEM file with no passphrase",
            path.display()
        ))
    })
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path)
        .map_err(|error| Error::invalid(format!("cannot read {}: {error}", path.display())))
}

/// Undoes what editors do to a PEM file: it returns UTF-8 with Unix line ends, and with neither
/// indentation nor blank lines.
fn normalise_pem(bytes: &[u8]) -> Vec<u8> {
    let text = text::decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes));
    let mut pem = String::new();
    for line in text.split(['\r', '\n']).map(str::trim) {
        if !line.is_empty() {
            pem.push_str(line);
            pem.push('\n');
        }
    }
    pem.into_bytes()
}
