//! The names of users and teams, and the principals that access rules are written with.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string, strip_prefix_ignoring_case};

const MAX_NAME_BYTES: usize = 128;
const TEAM_PREFIX: &str = "team:";

/// The characters besides letters and digits that a user name may have, so that an e-mail address
/// can be one.
const USER_NAME_PUNCTUATION: &[u8] = b"._-@+";

/// One item of a list that says who may do something.
#[derive(Clone, Debug, PartialEq)]
pub enum Principal {
    /// `$all`, which is everyone, logged in or not.
    All,
    /// `$authenticated`, which is everyone with valid credentials.
    Authenticated,
    /// `team:NAME`, which is the members of a team.
    Team(TeamName),
    /// A user with an account on this registry.
    User(UserName),
    /// `issuer:user`, which is someone whom an OpenID Connect issuer vouches for.
    Federated(String),
}

impl FromStr for Principal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if text.eq_ignore_ascii_case("$all") {
            return Ok(Self::All);
        }
        if text.eq_ignore_ascii_case("$authenticated") {
            return Ok(Self::Authenticated);
        }
        if let Some(team) = strip_prefix_ignoring_case(text, TEAM_PREFIX) {
            return Ok(Self::Team(team.parse()?));
        }
        if let Some((issuer, user)) = text.split_once(':') {
            // The user's part keeps its case, which may matter to the issuer.
            return Ok(Self::Federated(format!("{}:{user}", issuer.to_lowercase())));
        }

        match text.parse() {
            Ok(user) => Ok(Self::User(user)),
            Err(_) => Err(Error::invalid(format!(
                "{} names no user or group; \
                 write \"$all\", \"$authenticated\", \"team:NAME\" or a user's name",
                quote(text)
            ))),
        }
    }
}

impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => f.write_str("$all"),
            Self::Authenticated => f.write_str("$authenticated"),
            Self::Team(team) => write!(f, "{TEAM_PREFIX}{team}"),
            Self::User(user) => user.fmt(f),
            Self::Federated(user) => f.write_str(user),
        }
    }
}

serde_as_string!(Principal);

/// The name of a user of this registry, in lower case.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UserName(Arc<str>);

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
                .all(|byte| byte.is_ascii_alphanumeric() || USER_NAME_PUNCTUATION.contains(&byte));
        if !is_legal {
            return Err(Error::invalid(format!(
                "{} is not a valid user name; \
                 use up to 128 letters, digits, dots, dashes and underscores, or an e-mail address",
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

serde_as_string!(UserName);

/// The name of a team, in lower case and without `team:`. It may have spaces or slashes, so that it
/// can be written as an issuer writes its groups.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TeamName(Arc<str>);

impl FromStr for TeamName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let without_prefix = strip_prefix_ignoring_case(text.trim(), TEAM_PREFIX).unwrap_or(text);
        let name = without_prefix.trim().to_lowercase();
        let is_legal = (1..=MAX_NAME_BYTES).contains(&name.len())
            && !name.contains(char::is_control)
            && !name.contains(TEAM_PREFIX);
        if !is_legal {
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

serde_as_string!(TeamName);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_principal_ignores_case_except_in_the_name_that_an_issuer_gives() {
        for (written, normalised) in [
            (" $ALL ", "$all"),
            ("Team: Core Devs", "team:core devs"),
            ("Ada", "ada"),
            ("Corp:Ada", "corp:Ada"),
        ] {
            let principal: Principal = written.parse().unwrap();
            assert_eq!(principal.to_string(), normalised);
        }
        assert!("$everyone".parse::<Principal>().is_err());
    }
}
