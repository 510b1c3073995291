//! Listing, adding, changing and removing users.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;

use super::caller::{Caller, CallerIdentity};
use super::service::Access;
use super::user_fields::{UserFields, UserView};
use crate::config::UserName;
use crate::error::{Error, ErrorKind, Result};
use crate::store::{
    AccountChange, Accounts, CatalogView, Change, SealedBlob, StagedFiles, TokenHolder, User,
};

#[derive(Clone, Copy)]
pub(super) enum UserSaveMode {
    /// The name must be free.
    Add,
    /// The user must exist.
    Change,
}

impl Access {
    /// Every user, in the order of their names. This is for administrators.
    pub fn users(&self, caller: &Caller) -> Result<Vec<UserView>> {
        self.check_admin_read(caller)?;
        let accounts = self.store.accounts();
        let users = accounts.users.values();
        Ok(users.map(|user| UserView::from(&**user)).collect())
    }

    /// The caller's own account or, if they have none here, what their credentials say of them.
    pub fn profile(&self, caller: &Caller) -> Result<UserView> {
        if let Some(user) = caller.user() {
            return Ok(UserView::from(&**user));
        }
        Ok(UserView {
            name: caller.name()?,
            email: None,
            teams: caller.teams().cloned().unwrap_or_default(),
            admin: self.check_admin_read(caller).is_ok(),
            created: None,
        })
    }

    /// Anyone who is logged in may learn that a user exists, as `npm owner add` must.
    pub fn check_user_exists(&self, caller: &Caller, name: &UserName) -> Result<()> {
        caller.check_authenticated()?;
        existing_user(&self.store.accounts(), name)?;
        Ok(())
    }

    /// A user as a caller, so that an administrator can find out what that user may do. It is
    /// `None` if `caller` is not an administrator, or there is no such user.
    pub fn impersonate(&self, caller: &Caller, name: &UserName) -> Option<Caller> {
        self.check_admin_read(caller).ok()?;
        let user = self.store.accounts().users.get(name)?.clone();
        Some(Caller::new(
            CallerIdentity::User { user, token: None },
            None,
        ))
    }

    pub async fn add_user(
        &self,
        caller: &Caller,
        name: UserName,
        fields: UserFields,
    ) -> Result<UserView> {
        self.check_admin_write(caller)?;
        let user = self
            .save_user(caller, name, fields, UserSaveMode::Add)
            .await?;
        Ok(UserView::from(&*user))
    }

    pub async fn change_user(
        &self,
        caller: &Caller,
        name: UserName,
        fields: UserFields,
    ) -> Result<UserView> {
        self.check_admin_write(caller)?;
        let user = self
            .save_user(caller, name, fields, UserSaveMode::Change)
            .await?;
        Ok(UserView::from(&*user))
    }

    /// Removes a user with their tokens, and erases their password's hash.
    pub async fn remove_user(&self, caller: &Caller, name: UserName) -> Result<()> {
        self.check_admin_write(caller)?;
        let hash_blob = existing_user(&self.store.accounts(), &name)?.password;

        let removed = name.clone();
        let decide = move |catalog: &CatalogView| {
            existing_user(&catalog.accounts(), &removed)?;
            Ok(Some(Change::Account(AccountChange::UserRemoved(removed))))
        };
        self.store
            .commit(caller.actor(), StagedFiles::None, decide)
            .await?;
        tracing::info!("removed the user {name}");

        if let Some(blob) = hash_blob {
            self.store.erase_password(blob).await;
        }
        Ok(())
    }

    /// Adds or changes a user, and erases a password's hash that this replaces. It does not check
    /// the caller's permission.
    pub(super) async fn save_user(
        &self,
        caller: &Caller,
        name: UserName,
        fields: UserFields,
        mode: UserSaveMode,
    ) -> Result<Arc<User>> {
        let staged = self.stage_password_hash(&fields).await?;
        let new_hash = staged.as_ref().map(|blob| blob.digests().sha256);
        let old_hash = self
            .store
            .accounts()
            .users
            .get(&name)
            .and_then(|user| user.password);

        let saved = name.clone();
        let decide = move |catalog: &CatalogView| {
            let change = match mode {
                UserSaveMode::Add => {
                    let blank = blank_user(&catalog.accounts(), saved)?;
                    AccountChange::UserAdded(Arc::new(fields.apply_to(blank, new_hash)?))
                }
                UserSaveMode::Change => {
                    let before = existing_user(&catalog.accounts(), &saved)?;
                    let after = fields.apply_to(User::clone(&before), new_hash)?;
                    if after == *before {
                        return Ok(None);
                    }
                    AccountChange::UserChanged(Arc::new(after))
                }
            };
            Ok(Some(Change::Account(change)))
        };
        let files = staged.map_or(StagedFiles::None, StagedFiles::Blob);
        self.store.commit(caller.actor(), files, decide).await?;
        match mode {
            UserSaveMode::Add => tracing::info!("added the user {name}"),
            UserSaveMode::Change => tracing::info!("changed the user {name}"),
        }

        if new_hash.is_some()
            && let Some(blob) = old_hash
        {
            self.store.erase_password(blob).await;
        }
        existing_user(&self.store.accounts(), &name)
    }

    /// The blob for the password or the imported hash among the fields, if there is either.
    async fn stage_password_hash(&self, fields: &UserFields) -> Result<Option<SealedBlob>> {
        if let Some(password) = &fields.password {
            Ok(Some(self.passwords.stage(password).await?))
        } else if let Some(hash) = &fields.bcrypt {
            Ok(Some(self.passwords.stage_bcrypt(hash).await?))
        } else {
            Ok(None)
        }
    }
}

pub(super) fn existing_user(accounts: &Accounts, name: &UserName) -> Result<Arc<User>> {
    match accounts.users.get(name) {
        Some(user) => Ok(user.clone()),
        None => Err(Error::not_found(format!(
            "there is no user {name}; add one with `fhir-registry user add`"
        ))),
    }
}

/// A new user with nothing but a name. Fails if the name is taken.
fn blank_user(accounts: &Accounts, name: UserName) -> Result<User> {
    if name.as_str() == TokenHolder::ADMIN_NAME || accounts.users.contains_key(&name) {
        return Err(Error::new(
            ErrorKind::Conflict,
            format!("the user {name} already exists; change it, or choose another name"),
        ));
    }
    Ok(User {
        name,
        email: None,
        teams: BTreeSet::new(),
        admin: false,
        password: None,
        created: Timestamp::now(),
    })
}
