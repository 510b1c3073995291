//! A user as the API takes and shows one.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::config::TeamName;
use crate::error::{Error, Result};
use crate::package::Sha256;
use crate::store::User;

const MAX_EMAIL_BYTES: usize = 254;
const MAX_TEAMS: usize = 1000;

/// The fields to set on a user. One that is left out stays as it is. This has no `Debug`, since it
/// holds a password.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct UserFields {
    pub password: Option<String>,
    /// The password's hash from an htpasswd file. It is used only if there is no `password`.
    pub bcrypt: Option<String>,
    /// An empty address removes the one that is there.
    pub email: Option<String>,
    pub admin: Option<bool>,
    pub add_teams: Vec<TeamName>,
    pub remove_teams: Vec<TeamName>,
}

/// What may be shown of a user.
#[derive(Serialize, Deserialize)]
pub struct UserView {
    pub name: String,
    pub email: Option<String>,
    pub teams: BTreeSet<TeamName>,
    pub admin: bool,
    /// `None` for a caller who has no account here, such as an issuer's user.
    pub created: Option<Timestamp>,
}

impl UserFields {
    pub(super) fn for_password(password: String) -> Self {
        Self {
            password: Some(password),
            ..Self::default()
        }
    }

    /// The user with these fields set. `hash_blob` holds the hash of the new password, if any.
    pub(super) fn apply_to(self, mut user: User, hash_blob: Option<Sha256>) -> Result<User> {
        if hash_blob.is_some() {
            user.password = hash_blob;
        }
        if let Some(admin) = self.admin {
            user.admin = admin;
        }
        if let Some(email) = &self.email {
            user.email = parse_email(email)?;
        }

        user.teams.extend(self.add_teams);
        for team in &self.remove_teams {
            if !user.teams.remove(team) {
                return Err(Error::invalid(format!(
                    "{} is not in the team {team}; check its spelling",
                    user.name
                )));
            }
        }
        if user.teams.len() > MAX_TEAMS {
            return Err(Error::invalid("a user can be in at most 1,000 teams"));
        }
        Ok(user)
    }
}

impl From<&User> for UserView {
    fn from(user: &User) -> Self {
        Self {
            name: user.name.to_string(),
            email: user.email.clone(),
            teams: user.teams.clone(),
            admin: user.admin,
            created: Some(user.created),
        }
    }
}

/// The trimmed address, or `None` if it is blank.
fn parse_email(text: &str) -> Result<Option<String>> {
    let email = text.trim();
    if email.len() > MAX_EMAIL_BYTES || email.contains(char::is_control) {
        return Err(Error::invalid(
            "an e-mail address must be one line of at most 254 bytes",
        ));
    }
    if email.is_empty() {
        return Ok(None);
    }
    Ok(Some(email.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ada() -> User {
        User {
            name: "ada".parse().unwrap(),
            email: Some("ada@example.test".to_owned()),
            teams: ["editors".parse().unwrap()].into(),
            admin: true,
            password: Some(Sha256([1; 32])),
            created: Timestamp::UNIX_EPOCH,
        }
    }

    fn apply(fields: &str) -> Result<User> {
        let fields: UserFields = serde_json::from_str(fields).unwrap();
        fields.apply_to(ada(), None)
    }

    #[test]
    fn what_is_left_out_stays_and_a_blank_address_is_removed() {
        assert_eq!(apply("{}").unwrap(), ada());
        assert_eq!(apply(r#"{"email": " "}"#).unwrap().email, None);
    }

    #[test]
    fn a_user_can_leave_only_a_team_that_they_are_in() {
        assert!(
            apply(r#"{"removeTeams": ["editors"]}"#)
                .unwrap()
                .teams
                .is_empty()
        );
        assert!(apply(r#"{"removeTeams": ["editor"]}"#).is_err());
    }
}
