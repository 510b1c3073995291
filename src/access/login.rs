//! What users do with their own password: log in from npm, register, make a token, or change it.

use std::net::IpAddr;
use std::sync::Arc;

use super::caller::{Caller, CallerIdentity};
use super::errors::{forbidden, unauthenticated};
use super::service::Access;
use super::token_fields::{TokenFields, TokenView};
use super::user_fields::{UserFields, UserView};
use super::users::UserSaveMode;
use crate::config::{Principal, UserName};
use crate::error::Result;
use crate::store::{TokenHolder, User};

/// bcrypt ignores what follows this many bytes of a password.
const BCRYPT_MAX_PASSWORD_BYTES: usize = 72;

impl Access {
    /// Serves `npm login`, and issues a token. With an e-mail address it serves `npm adduser`,
    /// which registers the user first if the settings allow that.
    pub async fn log_in(
        &self,
        caller: &Caller,
        name: &str,
        password: &str,
        email: Option<String>,
    ) -> Result<TokenView> {
        let user = if email.is_some()
            && let Ok(name) = name.parse()
            && self.may_register(&name)
        {
            self.register(name, password, email, caller.address).await?
        } else {
            self.check_password(name, password, caller.address).await?
        };

        let identity = CallerIdentity::User {
            user: user.clone(),
            token: None,
        };
        let caller = Caller::new(identity, caller.address);
        self.upgrade_bcrypt_hash(&caller, &user, password).await?;

        let fields = TokenFields::for_npm_login(self.settings.login_lasts);
        self.issue_token(caller.actor(), TokenHolder::User(user.name.clone()), fields)
            .await
    }

    /// Serves `npm token create`. It takes the password, so that a limited token cannot make a
    /// wider one.
    pub async fn create_own_token(
        &self,
        caller: &Caller,
        password: &str,
        fields: TokenFields,
    ) -> Result<TokenView> {
        let user = self.confirm_own_password(caller, password).await?;
        self.issue_token(caller.actor(), TokenHolder::User(user.name.clone()), fields)
            .await
    }

    pub async fn change_own_password(
        &self,
        caller: &Caller,
        old_password: &str,
        new_password: String,
    ) -> Result<UserView> {
        let user = self.confirm_own_password(caller, old_password).await?;
        let fields = UserFields::for_password(new_password);
        let saved = self
            .save_user(caller, user.name.clone(), fields, UserSaveMode::Change)
            .await?;
        Ok(UserView::from(&*saved))
    }

    /// The user with this name and password. An error does not tell which of the two is wrong.
    pub(super) async fn check_password(
        &self,
        name: &str,
        password: &str,
        address: Option<IpAddr>,
    ) -> Result<Arc<User>> {
        let hash_blob = self.user_named(name).and_then(|user| user.password);
        let is_correct = self
            .passwords
            .check(name, hash_blob, password, address)
            .await?;

        // The user may have been changed or removed while the check was queued.
        if is_correct
            && let Some(user) = self.user_named(name)
            && user.password == hash_blob
        {
            return Ok(user);
        }

        let advice = if self.settings.self_registration {
            "run `npm adduser` with a name that is free"
        } else {
            "ask an administrator, since self-registration is off"
        };
        Err(unauthenticated(format!(
            "the user name or the password is wrong; if you have no account, {advice}"
        )))
    }

    fn user_named(&self, name: &str) -> Option<Arc<User>> {
        let name: UserName = name.parse().ok()?;
        self.store.accounts().users.get(&name).cloned()
    }

    /// Nobody may register a name that a rule mentions, since it comes with permissions.
    fn may_register(&self, name: &UserName) -> bool {
        if !self.settings.self_registration || self.store.accounts().users.contains_key(name) {
            return false;
        }
        let policy = self.policy.load();
        let mut principals = policy.principals();
        !principals.any(|principal| matches!(principal, Principal::User(user) if user == name))
    }

    async fn register(
        &self,
        name: UserName,
        password: &str,
        email: Option<String>,
        address: Option<IpAddr>,
    ) -> Result<Arc<User>> {
        self.passwords.throttle_registration(address)?;
        let fields = UserFields {
            email,
            ..UserFields::for_password(password.to_owned())
        };
        self.save_user(
            &Caller::anonymous_at(address),
            name,
            fields,
            UserSaveMode::Add,
        )
        .await
    }

    /// Replaces a hash that was imported from an htpasswd file with an Argon2 hash of `password`,
    /// which has just been checked against it.
    async fn upgrade_bcrypt_hash(
        &self,
        caller: &Caller,
        user: &User,
        password: &str,
    ) -> Result<()> {
        // The end of a longer password has not been checked, and may have been mistyped.
        if password.len() < BCRYPT_MAX_PASSWORD_BYTES
            && let Some(hash_blob) = user.password
            && self.passwords.is_bcrypt(hash_blob).await?
        {
            let fields = UserFields::for_password(password.to_owned());
            self.save_user(caller, user.name.clone(), fields, UserSaveMode::Change)
                .await?;
        }
        Ok(())
    }

    /// Checks that a caller who is logged in knows their password, and may change their account.
    async fn confirm_own_password(&self, caller: &Caller, password: &str) -> Result<Arc<User>> {
        let name = caller.name()?;
        caller.check_not_read_only()?;
        if caller.user().is_none() {
            return Err(forbidden(format!(
                "{name} has no password here; use `fhir-registry token create --user NAME`"
            )));
        }
        self.check_password(&name, password, caller.address).await
    }
}
