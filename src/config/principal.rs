//! The names that rules are written in.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string, strip_prefix_ignoring_case};

const MAX_NAME_BYTES: usize = 128;

/// Whom a rule admits.
#[derive(Clone, Debug, PartialEq)]
pub enum Principal {
    All,
    Authenticated,
    Team(TeamName),
    User(UserName),
    /// `issuer:user`, for someone whom an OpenID Connect issuer vouches for.
    Federated(String),
}

/// A user of this registry. Names are kept in lower case.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UserName(Arc<str>);

/// A team, in lower case. It may be written as an issuer writes its groups, with spaces or slashes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TeamName(Arc<str>);

impl FromStr for Principal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        match (text.to_ascii_lowercase().as_str(), strip_prefix_ignoring_case(text, "team:"), text.split_once(':')) {
            ("$all", ..) => Ok(Self::All),
            ("$authenticated", ..) => Ok(Self::Authenticated),
            (_, Some(team), _) => team.parse().map(Self::Team),
            (_, _, Some((issuer, user))) => Ok(Self::Federated(format!("{}:{user}", issuer.to_lowercase()))),
            _ => text.parse().map(Self::User).map_err(|_| {
                Error::invalid(format!(
                    "{} admits nobody; write \"$all\", \"$authenticated\", \"team:NAME\" or a user's name",
                    quote(text)
                ))
            }),
        }
    }
}

impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => f.write_str("$all"),
            Self::Authenticated => f.write_str("$authenticated"),
            Self::Team(team) => write!(f, "team:{team}"),
            Self::User(user) => user.fmt(f),
            Self::Federated(user) => f.write_str(user),
        }
    }
}

impl UserName {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for UserName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let name = text.trim().to_ascii_lowercase();
        let is_legal = name.len() <= MAX_NAME_BYTES
            && name.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_')
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"._-@+".contains(&byte));
        if !is_legal {
            let advice =
                "use up to 128 letters, digits, dots, dashes and underscores, or an e-mail address";
            return Err(Error::invalid(format!(
                "{} is not a valid user name; {advice}",
                quote(text)
            )));
        }
        Ok(Self(name.into()))
    }
}

impl fmt::Display for UserName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl FromStr for TeamName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let name = strip_prefix_ignoring_case(text.trim(), "team:")
            .unwrap_or(text)
            .trim()
            .to_lowercase();
        if name.is_empty()
            || name.len() > MAX_NAME_BYTES
            || name.contains(char::is_control)
            || name.contains("team:")
        {
            return Err(Error::invalid(format!(
                "{} is not a valid team name; use 1 to 128 ordinary characters",
                quote(text)
            )));
        }
        Ok(Self(name.into()))
    }
}

impl fmt::Display for TeamName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

serde_as_string!(Principal);
serde_as_string!(UserName);
serde_as_string!(TeamName);
