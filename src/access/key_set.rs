//! An OpenID Connect issuer's signing keys, and the check of a token against them.

use std::time::Instant;

use jsonwebtoken::errors::{Error as JwtError, ErrorKind as JwtErrorKind};
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Header, Validation};
use serde_json::Value;

use crate::error::{Error, Result};

/// How far the issuer's clock may be from ours.
const CLOCK_SKEW_SECONDS: u64 = 30;

/// What one fetch learnt of an issuer.
pub struct KeySet {
    pub fetched_at: Instant,
    /// The issuer's discovery document, which has the addresses of its endpoints.
    pub discovery: Value,
    /// The issuer's URL as the issuer itself writes it, which its tokens must repeat exactly.
    issuer: String,
    keys: Vec<SigningKey>,
}

struct SigningKey {
    /// The `kid` by which a token's header may name the key.
    id: Option<String>,
    key: DecodingKey,
}

/// The result of checking a token against a key set.
pub enum TokenVerdict {
    /// The signature, the issuer, the audience and the times are right, and these are the claims.
    Valid(Value),
    Invalid(JwtError),
    /// None of the keys signed the token.
    UnknownSigner,
}

impl KeySet {
    /// Reads a JSON Web Key Set. A key of a kind that we cannot use is skipped, so that it does not
    /// spoil the others.
    pub fn new(issuer: String, discovery: Value, jwks: &Value) -> Result<Self> {
        let Some(keys) = jwks["keys"].as_array() else {
            return Err(Error::invalid("its key set has no \"keys\""));
        };
        Ok(Self {
            fetched_at: Instant::now(),
            discovery,
            issuer,
            keys: keys.iter().filter_map(SigningKey::parse).collect(),
        })
    }

    /// Checks a token with each key that may have signed it. `header` is the token's own, whose
    /// algorithm the caller has accepted.
    pub fn verify(&self, token: &str, header: &Header, audience: &str) -> TokenVerdict {
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["exp", "iss", "aud"]);
        validation.set_issuer(&[&self.issuer]);
        validation.set_audience(&[audience]);
        validation.leeway = CLOCK_SKEW_SECONDS;
        validation.validate_nbf = true;

        for candidate in self.keys.iter().filter(|key| key.may_have_signed(header)) {
            match jsonwebtoken::decode::<Value>(token, &candidate.key, &validation) {
                Ok(decoded) => return TokenVerdict::Valid(decoded.claims),
                Err(error) if *error.kind() == JwtErrorKind::InvalidSignature => {}
                Err(error) => return TokenVerdict::Invalid(error),
            }
        }
        TokenVerdict::UnknownSigner
    }
}

impl SigningKey {
    /// Gives `None` for a key that is malformed, or is not meant for signatures.
    fn parse(json: &Value) -> Option<Self> {
        let jwk: Jwk = serde_json::from_str(&json.to_string()).ok()?;
        if !matches!(
            jwk.common.public_key_use,
            None | Some(PublicKeyUse::Signature)
        ) {
            return None;
        }
        Some(Self {
            key: DecodingKey::from_jwk(&jwk).ok()?,
            id: jwk.common.key_id,
        })
    }

    fn may_have_signed(&self, header: &Header) -> bool {
        let id_matches = header.kid.is_none() || header.kid == self.id;
        id_matches && self.key.family() == header.alg.family()
    }
}
