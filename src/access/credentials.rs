use base64::prelude::{BASE64_STANDARD, Engine};

/// What a request offers as proof of who sent it. It has no `Debug`, so that it cannot be logged.
pub struct Credentials {
    pub secret: String,
}

impl Credentials {
    pub fn token(token: &str) -> Self {
        Self { secret: token.trim().to_owned() }
    }

    /// Reads the value of an `Authorization` header.
    pub fn from_authorization(value: &str) -> Option<Self> {
        let (scheme, rest) = value.trim().split_once(' ')?;
        if scheme.eq_ignore_ascii_case("bearer") {
            return Some(Self::token(rest));
        }
        let decoded = BASE64_STANDARD.decode(rest.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
        let decoded = String::from_utf8(decoded).ok()?;
        Some(Self::token(decoded.split_once(':')?.1))
    }
}
