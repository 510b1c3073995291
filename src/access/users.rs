//! Adding, changing and removing users.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Access, Caller};
use crate::config::{TeamName, UserName};
use crate::error::{Error, Kind, Result};
use crate::package::Sha256;
use crate::store::{AccountChange, Accounts, Catalog, Change, Files, Holder, User};

const MAX_EMAIL_BYTES: usize = 254;
const MAX_TEAMS: usize = 1000;

/// What to set of a user. What is left out stays as it is. It has no `Debug`, since it holds a password.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct UserOrder {
    pub password: Option<String>,
    /// In place of the password, its hash from an htpasswd file.
    pub bcrypt: Option<String>,
    pub email: Option<String>,
    pub admin: Option<bool>,
    pub add_teams: Vec<TeamName>,
    pub remove_teams: Vec<TeamName>,
}

#[derive(Serialize, Deserialize)]
pub struct UserView {
    pub name: String,
    pub email: Option<String>,
    pub teams: BTreeSet<TeamName>,
    pub admin: bool,
    pub created: Option<Timestamp>,
}

impl From<&User> for UserView {
    fn from(user: &User) -> Self {
        let User {
            name,
            email,
            teams,
            admin,
            created,
            ..
        } = user.clone();
        Self {
            name: name.to_string(),
            email,
            teams,
            admin,
            created: Some(created),
        }
    }
}

impl Access {
    pub fn users(&self, caller: &Caller) -> Result<Vec<UserView>> {
        self.check_overseer(caller)?;
        Ok(self
            .store
            .catalog
            .accounts()
            .users
            .values()
            .map(|user| UserView::from(&**user))
            .collect())
    }

    /// The caller's own account.
    pub fn profile(&self, caller: &Caller) -> Result<UserView> {
        let (name, teams) = (caller.name()?, caller.teams().cloned().collect());
        let stranger = || UserView {
            name,
            email: None,
            teams,
            admin: self.check_overseer(caller).is_ok(),
            created: None,
        };
        Ok(caller
            .user()
            .map_or_else(stranger, |user| UserView::from(&**user)))
    }

    /// Anyone who is logged in may learn that a user exists, as `npm owner add` must.
    pub fn check_user_exists(&self, caller: &Caller, name: &UserName) -> Result<()> {
        caller.name()?;
        existing(&self.store.catalog.accounts(), name).map(drop)
    }

    /// A user as a caller, to find out what they may do.
    pub fn impersonate(&self, caller: &Caller, name: &UserName) -> Option<Caller> {
        let user = self
            .store
            .catalog
            .accounts()
            .users
            .get(name)
            .cloned()
            .filter(|_| self.check_overseer(caller).is_ok())?;
        Some(Caller::new(super::Who::User(user, None), None))
    }

    pub async fn add_user(
        &self,
        caller: &Caller,
        name: UserName,
        order: UserOrder,
    ) -> Result<UserView> {
        self.check_admin(caller)?;
        self.save_user(caller, name, order, true)
            .await
            .map(|user| UserView::from(&*user))
    }

    pub async fn change_user(
        &self,
        caller: &Caller,
        name: UserName,
        order: UserOrder,
    ) -> Result<UserView> {
        self.check_admin(caller)?;
        self.save_user(caller, name, order, false)
            .await
            .map(|user| UserView::from(&*user))
    }

    pub async fn remove_user(&self, caller: &Caller, name: UserName) -> Result<()> {
        self.check_admin(caller)?;
        let (removed, password) = (
            name.clone(),
            existing(&self.store.catalog.accounts(), &name)?.password,
        );
        let decide = move |catalog: &Catalog| {
            existing(&catalog.accounts(), &removed)?;
            Ok(Some(Change::Account(AccountChange::UserRemoved(removed))))
        };
        self.store
            .commit(caller.actor(), Files::None, decide)
            .await?;
        tracing::info!("removed the user {name}");
        self.erase(password).await;
        Ok(())
    }

    /// The caller's right to do this has been checked.
    pub(super) async fn save_user(
        &self,
        caller: &Caller,
        name: UserName,
        order: UserOrder,
        is_new: bool,
    ) -> Result<Arc<User>> {
        let blob = match (&order.password, &order.bcrypt) {
            (Some(password), _) => Some(self.passwords.stage(password).await?),
            (None, Some(hash)) => Some(self.passwords.stage_bcrypt(hash).await?),
            (None, None) => None,
        };
        let password = blob.as_ref().map(|blob| blob.digests().sha256);
        let replaced = self
            .store
            .catalog
            .accounts()
            .users
            .get(&name)
            .and_then(|user| user.password)
            .filter(|_| password.is_some());
        let saved = name.clone();
        let decide = move |catalog: &Catalog| {
            let before = if is_new {
                unused(&catalog.accounts(), saved)?
            } else {
                existing(&catalog.accounts(), &saved)?
            };
            let user = Arc::new(order.applied_to(&before, password)?);
            Ok(match is_new {
                true => Some(Change::Account(AccountChange::UserAdded(user))),
                false => {
                    (user != before).then_some(Change::Account(AccountChange::UserChanged(user)))
                }
            })
        };
        self.store
            .commit(
                caller.actor(),
                blob.map_or(Files::None, Files::Blob),
                decide,
            )
            .await?;
        tracing::info!(
            "{} the user {name}",
            if is_new { "added" } else { "changed" }
        );
        self.erase(replaced).await;
        existing(&self.store.catalog.accounts(), &name)
    }

    async fn erase(&self, password: Option<Sha256>) {
        if let Some(blob) = password {
            self.store.erase_password(blob).await;
        }
    }
}

impl UserOrder {
    fn applied_to(self, before: &User, password: Option<Sha256>) -> Result<User> {
        let mut user = User {
            password: password.or(before.password),
            admin: self.admin.unwrap_or(before.admin),
            ..before.clone()
        };
        if let Some(email) = self.email.as_deref().map(str::trim) {
            if email.len() > MAX_EMAIL_BYTES || email.contains(char::is_control) {
                return Err(Error::invalid(
                    "an e-mail address must be one line of at most 254 bytes",
                ));
            }
            user.email = Some(email.to_owned()).filter(|email| !email.is_empty());
        }
        user.teams.extend(self.add_teams);
        if let Some(team) = self
            .remove_teams
            .iter()
            .find(|team| !user.teams.remove(team))
        {
            return Err(Error::invalid(format!(
                "{} is not in the team {team}; check its spelling",
                user.name
            )));
        }
        if user.teams.len() > MAX_TEAMS {
            return Err(Error::invalid("a user can be in at most 1,000 teams"));
        }
        Ok(user)
    }
}

pub(super) fn existing(accounts: &Accounts, name: &UserName) -> Result<Arc<User>> {
    let absent = || {
        Error::not_found(format!(
            "there is no user {name}; add one with `fhir-registry user add`"
        ))
    };
    accounts.users.get(name).cloned().ok_or_else(absent)
}

fn unused(accounts: &Accounts, name: UserName) -> Result<Arc<User>> {
    if name.as_str() == Holder::ADMIN_NAME || accounts.users.contains_key(&name) {
        return Err(Error::new(
            Kind::Conflict,
            format!("the user {name} already exists; change it, or choose another name"),
        ));
    }
    Ok(Arc::new(User {
        name,
        email: None,
        teams: BTreeSet::new(),
        admin: false,
        password: None,
        created: Timestamp::now(),
    }))
}
