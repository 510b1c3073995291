//! What users do with their own password.

use std::net::IpAddr;
use std::sync::Arc;

use super::caller::Who;
use super::{
    Access, Caller, TokenOrder, TokenView, UserOrder, UserView, forbidden, unauthenticated,
};
use crate::config::{Principal, UserName};
use crate::error::Result;
use crate::store::{Holder, User};

impl Access {
    pub(super) async fn check_password(
        &self,
        name: &str,
        password: &str,
        address: Option<IpAddr>,
    ) -> Result<Arc<User>> {
        let find = || {
            self.store
                .catalog
                .accounts()
                .users
                .get(&name.parse().ok()?)
                .cloned()
        };
        let stored = find().and_then(|user| user.password);
        let is_correct = self
            .passwords
            .check(name, stored, password, address)
            .await?;
        // The user may have been changed or removed while the check waited for its turn.
        find()
            .filter(|user| is_correct && user.password == stored)
            .ok_or_else(|| {
                let advice = if self.settings.self_registration {
                    "run `npm adduser` with a name that is free"
                } else {
                    "ask an administrator, since self-registration is off"
                };
                unauthenticated(format!(
                    "the user name or the password is wrong; if you have no account, {advice}"
                ))
            })
    }

    /// `npm login`, and with an e-mail address `npm adduser`, which may register a new user.
    pub async fn log_in(
        &self,
        caller: &Caller,
        name: &str,
        password: &str,
        email: Option<String>,
    ) -> Result<TokenView> {
        let user = match name
            .parse()
            .ok()
            .filter(|name| email.is_some() && self.may_register(name))
        {
            Some(name) => {
                self.passwords.spend_attempt("", caller.address)?;
                let order = UserOrder {
                    password: Some(password.to_owned()),
                    email,
                    ..UserOrder::default()
                };
                self.save_user(
                    &Caller::new(Who::Anonymous(None), caller.address),
                    name,
                    order,
                    true,
                )
                .await?
            }
            None => self.check_password(name, password, caller.address).await?,
        };
        let caller = Caller::new(Who::User(user.clone(), None), caller.address);
        // bcrypt reads only 72 bytes, so the end of a longer password has not been checked.
        if let Some(stored) = user.password.filter(|_| password.len() < 72)
            && self.passwords.is_bcrypt(stored).await?
        {
            let order = UserOrder {
                password: Some(password.to_owned()),
                ..UserOrder::default()
            };
            self.save_user(&caller, user.name.clone(), order, false)
                .await?;
        }
        let order = TokenOrder {
            name: Some("npm login".to_owned()),
            expires: Some(self.settings.login_lasts),
            ..TokenOrder::default()
        };
        self.issue(caller.actor(), Holder::User(user.name.clone()), order)
            .await
    }

    /// A name that a rule admits is not up for grabs.
    fn may_register(&self, name: &UserName) -> bool {
        self.settings.self_registration
            && !self.store.catalog.accounts().users.contains_key(name)
            && !self
                .policy
                .load()
                .principals()
                .any(|principal| matches!(principal, Principal::User(user) if user == name))
    }

    /// `npm token create`. It takes the password, so that a limited token cannot make a wider one.
    pub async fn create_own_token(
        &self,
        caller: &Caller,
        password: &str,
        order: TokenOrder,
    ) -> Result<TokenView> {
        let user = self.confirm(caller, password).await?;
        self.issue(caller.actor(), Holder::User(user.name.clone()), order)
            .await
    }

    pub async fn change_own_password(
        &self,
        caller: &Caller,
        old: &str,
        new: String,
    ) -> Result<UserView> {
        let (user, order) = (
            self.confirm(caller, old).await?,
            UserOrder {
                password: Some(new),
                ..UserOrder::default()
            },
        );
        self.save_user(caller, user.name.clone(), order, false)
            .await
            .map(|user| UserView::from(&*user))
    }

    async fn confirm(&self, caller: &Caller, password: &str) -> Result<Arc<User>> {
        let name = caller.name()?;
        super::permissions::check_not_read_only(caller)?;
        if caller.user().is_none() {
            return Err(forbidden(format!(
                "{name} has no password here; use `fhir-registry token create --user NAME`"
            )));
        }
        self.check_password(&name, password, caller.address).await
    }
}
