//! TLS to PostgreSQL, with the meaning that libpq gives to `sslmode` and `sslrootcert`.

use std::sync::Arc;

use rustls::CertificateError::{NotValidForName, NotValidForNameContext};
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::config::{DatabaseUrl, SslMode, tls};
use crate::error::{Error, Result};

/// Checks as much of the server's certificate as the `sslmode` asks for.
#[derive(Debug)]
struct SslModeVerifier {
    /// Checks the chain of trust, and then the host name. With `None`, any certificate is accepted:
    /// the traffic is encrypted, and the server is not authenticated.
    full_verifier: Option<Arc<dyn ServerCertVerifier>>,
    checks_host_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

pub fn tls_connector(url: &DatabaseUrl) -> Result<MakeRustlsConnect> {
    let provider = tls::install_crypto_provider();
    let verifier = SslModeVerifier {
        full_verifier: full_verifier(url, &provider)?,
        // Anyone can get a certificate from a public authority, so with those the name must match.
        checks_host_name: url.ssl_mode == SslMode::VerifyFull || url.root_certificate.is_none(),
        algorithms: provider.signature_verification_algorithms,
    };

    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(Error::internal)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    Ok(MakeRustlsConnect::new(config))
}

/// A verifier that trusts the `sslrootcert` if there is one, and otherwise the system's roots if
/// the `sslmode` asks for any verification.
fn full_verifier(
    url: &DatabaseUrl,
    provider: &Arc<CryptoProvider>,
) -> Result<Option<Arc<dyn ServerCertVerifier>>> {
    if let Some(path) = &url.root_certificate {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(tls::read_certificates(path)?);
        let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone())
            .build()
            .map_err(Error::internal)?;
        return Ok(Some(verifier));
    }

    if url.ssl_mode >= SslMode::VerifyCa {
        let verifier =
            rustls_platform_verifier::Verifier::new(provider.clone()).map_err(Error::internal)?;
        return Ok(Some(Arc::new(verifier)));
    }
    Ok(None)
}

impl ServerCertVerifier for SslModeVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(verifier) = &self.full_verifier else {
            return Ok(ServerCertVerified::assertion());
        };
        let result = verifier.verify_server_cert(certificate, intermediates, name, ocsp, now);

        // The name is checked after the chain, so an error about the name shows a good chain.
        if !self.checks_host_name && result.as_ref().is_err_and(is_name_mismatch) {
            return Ok(ServerCertVerified::assertion());
        }
        result
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn is_name_mismatch(error: &rustls::Error) -> bool {
    matches!(
        error,
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })
    )
}
