//! Reads the credentials that a request carries.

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

    /// Parses the value of an `Authorization` header whose scheme is Bearer or Basic.
    pub fn from_authorization(value: &str) -> Option<Self> {
        let (scheme, rest) = value.trim().split_once(' ')?;
        if scheme.eq_ignore_ascii_case("bearer") {
            Some(Self::token(rest))
        } else if scheme.eq_ignore_ascii_case("basic") {
            Self::from_basic(rest.trim())
        } else {
            None
        }
    }

    fn from_basic(encoded: &str) -> Option<Self> {
        let bytes = BASE64_STANDARD.decode(encoded).ok()?;
        let text = match String::from_utf8(bytes) {
            Ok(text) => text,
            // Older Java and Python clients send Latin-1.
            Err(error) => error.into_bytes().into_iter().map(char::from).collect(),
        };

        let (user, secret) = text.split_once(':')?;
        // A token may be sent as the user name, with an empty password.
        if secret.is_empty() {
            return Some(Self::token(user));
        }
        Some(Self {
            user: Some(user.to_owned()),
            secret: secret.to_owned(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn basic(bytes: &[u8]) -> Credentials {
        let header = format!("Basic {}", BASE64_STANDARD.encode(bytes));
        Credentials::from_authorization(&header).unwrap()
    }

    #[test]
    fn a_password_may_have_colons_and_be_in_utf_8_or_latin_1() {
        for bytes in ["ada:grü:n".as_bytes(), b"ada:gr\xfc:n"] {
            let credentials = basic(bytes);
            assert_eq!(credentials.user.as_deref(), Some("ada"));
            assert_eq!(credentials.secret, "grü:n");
        }
    }

    #[test]
    fn a_token_may_come_as_bearer_or_as_a_user_name_without_a_password() {
        let bearer = Credentials::from_authorization("bearer  secret ").unwrap();
        for credentials in [bearer, basic(b"secret:")] {
            assert_eq!(credentials.user, None);
            assert_eq!(credentials.secret, "secret");
        }
    }

    #[test]
    fn other_schemes_are_ignored() {
        assert!(Credentials::from_authorization("Digest YWRhOnNlY3JldA==").is_none());
    }
}
