use base64::prelude::{BASE64_STANDARD, Engine};

/// What a request offers as proof of who sent it. It has no `Debug`, so that it cannot be logged.
pub struct Credentials {
    /// With a user's name, the secret is a password or a token. Without, it is a token.
    pub user: Option<String>,
    pub secret: String,
}

impl Credentials {
    pub fn token(token: &str) -> Self {
        Self {
            user: None,
            secret: token.trim().to_owned(),
        }
    }

    /// Reads the value of an `Authorization` header.
    pub fn from_authorization(value: &str) -> Option<Self> {
        let (scheme, rest) = value.trim().split_once(' ')?;
        if scheme.eq_ignore_ascii_case("bearer") {
            return Some(Self::token(rest));
        }
        let decoded = BASE64_STANDARD
            .decode(rest.trim())
            .ok()
            .filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
        // Older Java and Python clients send Latin-1.
        let decoded = String::from_utf8(decoded)
            .unwrap_or_else(|other| other.as_bytes().iter().copied().map(char::from).collect());
        Some(match decoded.split_once(':')? {
            (token, "") => Self::token(token),
            (user, secret) => Self {
                user: Some(user.to_owned()),
                secret: secret.to_owned(),
            },
        })
    }
}
