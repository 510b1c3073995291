//! An OpenID Connect issuer on loopback.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use p256::pkcs8::EncodePrivateKey;
use parking_lot::Mutex;
use rsa::pkcs1::EncodeRsaPrivateKey;
use serde_json::{Value, json};

use super::{Answer, Mock};

pub struct Issuer {
    pub mock: Mock,
    /// The one key that it signs with and lists.
    key: Arc<Mutex<(Header, EncodingKey)>>,
    is_down: Arc<AtomicBool>,
}

impl Issuer {
    /// It signs with RS256, as most real ones do.
    pub fn start() -> Self {
        static RSA_KEY: LazyLock<EncodingKey> = LazyLock::new(|| {
            let key = rsa::PrivateKey::new(
                &mut getrandom::rand_core::UnwrapErr(getrandom::SysRng),
                2048,
            )
            .unwrap();
            EncodingKey::from_rsa_der(key.to_pkcs1_der().unwrap().as_bytes())
        });
        let key = Arc::new(Mutex::new((header(Algorithm::RS256), RSA_KEY.clone())));
        let is_down = Arc::new(AtomicBool::new(false));
        let listed = key.clone();
        let fails = is_down.clone();
        let mock = Mock::new(move |request| {
            let url = format!("http://{}", request.header("host"));
            let (header, key) = &*listed.lock();
            let mut jwk = Jwk::from_encoding_key(key, header.alg).unwrap();
            jwk.common.key_id = header.kid.clone();
            match request.path() {
                _ if fails.load(Ordering::SeqCst) => Answer::status(500),
                "/.well-known/openid-configuration" => Answer::json(
                    &json!({ "issuer": url, "jwks_uri": format!("{url}/keys"), "authorization_endpoint": format!("{url}/login"), "token_endpoint": format!("{url}/token") }),
                ),
                "/token" => {
                    let code = url::form_urlencoded::parse(request.body.as_bytes())
                        .find(|(name, _)| name == "code");
                    Answer::json(&json!({ "id_token": code.unwrap().1 }))
                }
                _ => Answer::json(&json!({ "keys": [{ "kty": "of the future" }, jwk] })),
            }
        });
        Self { mock, key, is_down }
    }

    pub fn go_down(&self) {
        self.is_down.store(true, Ordering::SeqCst);
    }

    /// Changes to a new ES256 key, and withdraws the old one.
    pub fn rotate(&self) {
        let key = EncodingKey::from_ec_der(
            p256::SecretKey::from_slice(&[7; 32])
                .unwrap()
                .to_pkcs8_der()
                .unwrap()
                .as_bytes(),
        );
        *self.key.lock() = (header(Algorithm::ES256), key);
    }

    /// A token for ten minutes and the audience `registry`, unless the claims say otherwise.
    pub fn claims(&self, claims: Value) -> Value {
        let mut all = json!({ "iss": self.mock.url, "aud": "registry", "sub": "ada", "exp": jiff::Timestamp::now().as_second() + 600 });
        all.as_object_mut()
            .unwrap()
            .extend(claims.as_object().unwrap().clone());
        all.as_object_mut()
            .unwrap()
            .retain(|_, value| !value.is_null());
        all
    }

    pub fn token(&self, claims: Value) -> String {
        let (header, key) = &*self.key.lock();
        jsonwebtoken::encode(header, &self.claims(claims), key).unwrap()
    }
}

fn header(algorithm: Algorithm) -> Header {
    let mut header = Header::new(algorithm);
    header.kid = Some(format!("{algorithm:?}"));
    header
}
