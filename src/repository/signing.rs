//! CRMI's signature on an artifact: a JWT with a hash of the content, in an extension of `meta`.

use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use jsonwebtoken::jwk::{Jwk, JwkSet, PublicKeyUse, ThumbprintHash};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};

use crate::config::SigningSettings;
use crate::error::{Error, ErrorContext, Result};
use crate::fhir::CRMI_DEFINITIONS;
use crate::fhir::content::{ResourceTree, signed_hash};
use crate::text;

const ALGORITHM: Algorithm = Algorithm::RS384;

/// The number of base64 digits in a signature made by a key of 2,048 bits.
const MIN_SIGNATURE_LENGTH: usize = 342;

/// Signs the artifacts that are written over FHIR with the server's key.
pub struct Signer {
    issuer: String,
    key: EncodingKey,
    header: Header,
    /// The public half of the current key and then of each earlier one, for clients that verify.
    pub public_keys: JwkSet,
}

/// An RSA key that was read from a file.
struct SigningKeyPair {
    private: EncodingKey,
    public: Jwk,
}

impl Signer {
    /// Reads the key files that the settings name. This is done once, before the server listens.
    pub fn load(settings: &SigningSettings) -> Result<Self> {
        let current = SigningKeyPair::read(&settings.key_file)?;
        let header = Header {
            kid: current.public.common.key_id.clone(),
            ..Header::new(ALGORITHM)
        };

        let mut keys = vec![current.public];
        for path in &settings.earlier_key_files {
            keys.push(SigningKeyPair::read(path)?.public);
        }

        Ok(Self {
            issuer: settings.issuer.as_str().to_owned(),
            key: current.private,
            header,
            public_keys: JwkSet { keys },
        })
    }

    /// Signs a resource's content, and returns the extension to put in its `meta`.
    pub(super) fn sign(&self, content: &ResourceTree, time: Timestamp) -> Result<Value> {
        let claims = json!({ "iss": self.issuer, "hash": signed_hash(content) });
        let token =
            jsonwebtoken::encode(&self.header, &claims, &self.key).map_err(Error::internal)?;
        Ok(json!({
            "url": format!("{CRMI_DEFINITIONS}crmi-artifact-signature"),
            "valueSignature": {
                "type": [{
                    "system": "urn:iso-astm:E1762-95:2013",
                    "code": "1.2.840.10065.1.12.1.14",
                    "display": "Source Signature",
                }],
                "when": format!("{time:.3}"),
                "who": { "display": self.issuer },
                "sigFormat": "application/jwt",
                "data": BASE64_STANDARD.encode(token),
            },
        }))
    }

    /// Whether an extension claims to be this server's signature, as one does in a resource that a
    /// client has read and sent back.
    pub(super) fn is_own_signature(&self, extension: &Value) -> bool {
        extension["valueSignature"]["who"]["display"] == self.issuer
    }
}

impl SigningKeyPair {
    fn read(path: &Path) -> Result<Self> {
        std::fs::read(path)
            .map_err(|error| Error::invalid(format!("it cannot be read: {error}")))
            .and_then(|pem| Self::from_pem(&pem))
            .context(|| format!("the signing key {}", path.display()))
    }

    fn from_pem(pem: &[u8]) -> Result<Self> {
        let pem = text::decode(pem)?;
        let private =
            EncodingKey::from_rsa_pem(pem.trim().as_bytes()).map_err(|_| unusable_key())?;

        // A trial signature shows that the key is a private one, and its length shows the key's.
        let trial =
            jsonwebtoken::crypto::sign(b"", &private, ALGORITHM).map_err(|_| unusable_key())?;
        if trial.len() < MIN_SIGNATURE_LENGTH {
            return Err(unusable_key());
        }

        let mut public = Jwk::from_encoding_key(&private, ALGORITHM).map_err(|_| unusable_key())?;
        let thumbprint = public
            .thumbprint(ThumbprintHash::SHA256)
            .map_err(Error::internal)?;
        public.common.key_id = Some(thumbprint);
        public.common.public_key_use = Some(PublicKeyUse::Signature);
        Ok(Self { private, public })
    }
}

fn unusable_key() -> Error {
    Error::invalid(
        "it is not an unencrypted RSA private key of 2,048 bits or more in PEM; \
         make one with `openssl genrsa 3072`",
    )
}
