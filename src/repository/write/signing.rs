//! CRMI's signature on an artifact: a JWT with a hash of its content, in `meta`.

use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use jsonwebtoken::jwk::{Jwk, JwkSet, PublicKeyUse, ThumbprintHash};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};

use crate::config::SigningSettings;
use crate::error::{Context, Error, Result};
use crate::fhir::CRMI_DEFINITIONS;
use crate::fhir::content::{Resource, signed_hash};
use crate::text;

/// The base64 digits of a signature by a key of 2,048 bits.
const MIN_SIGNATURE_LENGTH: usize = 342;

pub struct Signer {
    issuer: String,
    key: EncodingKey,
    header: Header,
    pub public_keys: JwkSet,
}

impl Signer {
    pub fn load(settings: &SigningSettings) -> Result<Self> {
        let read =
            |path: &Path| read_key(path).context(|| format!("the signing key {}", path.display()));
        let (key, public) = read(&settings.key_file)?;
        let header = Header {
            kid: public.common.key_id.clone(),
            ..Header::new(Algorithm::RS384)
        };
        let earlier = settings
            .earlier_key_files
            .iter()
            .map(|path| Ok(read(path)?.1));
        let keys = [Ok(public)]
            .into_iter()
            .chain(earlier)
            .collect::<Result<_>>()?;
        Ok(Self {
            issuer: settings.issuer.as_str().to_owned(),
            key,
            header,
            public_keys: JwkSet { keys },
        })
    }

    /// The extension for `meta`.
    pub(super) fn sign(&self, content: &Resource, time: Timestamp) -> Result<Value> {
        let claims = json!({ "iss": self.issuer, "hash": signed_hash(content) });
        let token =
            jsonwebtoken::encode(&self.header, &claims, &self.key).map_err(Error::internal)?;
        Ok(json!({
            "url": format!("{CRMI_DEFINITIONS}crmi-artifact-signature"),
            "valueSignature": {
                "type": [{ "system": "urn:iso-astm:E1762-95:2013", "code": "1.2.840.10065.1.12.1.14", "display": "Source Signature" }],
                "when": format!("{time:.3}"),
                "who": { "display": self.issuer },
                "sigFormat": "application/jwt",
                "data": BASE64_STANDARD.encode(token),
            },
        }))
    }

    /// Whether an extension claims to be a signature of ours, as it does in a resource that was read and sent back.
    pub(super) fn is_own(&self, extension: &Value) -> bool {
        extension["valueSignature"]["who"]["display"] == self.issuer
    }
}

fn read_key(path: &Path) -> Result<(EncodingKey, Jwk)> {
    let unfit = || {
        Error::invalid(
            "it is not an unencrypted RSA private key of 2,048 bits or more in PEM; make one with `openssl genrsa 3072`",
        )
    };
    let bytes = std::fs::read(path)
        .map_err(|error| Error::invalid(format!("it cannot be read: {error}")))?;
    let key =
        EncodingKey::from_rsa_pem(text::decode(&bytes)?.trim().as_bytes()).map_err(|_| unfit())?;
    let trial = jsonwebtoken::crypto::sign(b"", &key, Algorithm::RS384);
    trial
        .ok()
        .filter(|signature| signature.len() >= MIN_SIGNATURE_LENGTH)
        .ok_or_else(unfit)?;
    let mut public = Jwk::from_encoding_key(&key, Algorithm::RS384).map_err(|_| unfit())?;
    public.common.key_id = Some(
        public
            .thumbprint(ThumbprintHash::SHA256)
            .map_err(Error::internal)?,
    );
    public.common.public_key_use = Some(PublicKeyUse::Signature);
    Ok((key, public))
}
