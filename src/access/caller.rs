//! The sender of a request, as far as their credentials prove it.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use super::errors::{forbidden, unauthenticated};
use crate::config::{Principal, TeamName};
use crate::error::{Error, Result};
use crate::package::PackageName;
use crate::store::{AccessToken, Actor, TokenHolder, User};

/// Who sent a request, and from where.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(super) identity: CallerIdentity,
    pub(super) address: Option<IpAddr>,
}

/// Who a caller is. Each `token` is the token of this registry that the caller used, whose limits
/// apply on top of the caller's own permissions.
#[derive(Clone, Debug)]
pub(super) enum CallerIdentity {
    /// `rejection` says why the credentials do not count, if any were sent.
    Anonymous { rejection: Option<Error> },
    /// Whoever has the admin token, or a token that it has issued.
    Admin { token: Option<Arc<AccessToken>> },
    /// The registry itself, doing background work.
    Server,
    /// A user of this registry. Without a token, they sent their password.
    User {
        user: Arc<User>,
        token: Option<Arc<AccessToken>>,
    },
    /// A user of an OpenID Connect issuer. Without a token of ours, they sent the issuer's.
    Federated {
        user: Arc<FederatedUser>,
        token: Option<Arc<AccessToken>>,
    },
    /// A CI job, which may publish one package and do nothing else.
    Job { token: Arc<AccessToken> },
}

/// A user as an OpenID Connect issuer describes them.
#[derive(Debug)]
pub(super) struct FederatedUser {
    /// It has the form `issuer:user`, so that it is never taken for a user of this registry.
    pub name: String,
    pub teams: BTreeSet<TeamName>,
}

impl Caller {
    pub(super) fn new(identity: CallerIdentity, address: Option<IpAddr>) -> Self {
        Self { identity, address }
    }

    pub fn anonymous() -> Self {
        Self::anonymous_at(None)
    }

    pub(super) fn anonymous_at(address: Option<IpAddr>) -> Self {
        Self::new(CallerIdentity::Anonymous { rejection: None }, address)
    }

    /// The registry itself, which may do anything.
    pub fn server() -> Self {
        Self::new(CallerIdentity::Server, None)
    }

    /// The caller's name. For an anonymous caller, the error says why they are not known.
    pub fn name(&self) -> Result<String> {
        match &self.identity {
            CallerIdentity::Anonymous {
                rejection: Some(error),
            } => Err(error.clone()),
            CallerIdentity::Anonymous { rejection: None } => Err(unauthenticated(
                "this needs a token; run `npm login`, or send one as `Authorization: Bearer TOKEN`",
            )),
            CallerIdentity::Admin { .. } | CallerIdentity::Server => {
                Ok(TokenHolder::ADMIN_NAME.to_owned())
            }
            CallerIdentity::User { user, .. } => Ok(user.name.to_string()),
            CallerIdentity::Federated { user, .. } => Ok(user.name.clone()),
            CallerIdentity::Job { token } => Ok(token.holder.name()),
        }
    }

    /// The caller as the journal records them.
    pub fn actor(&self) -> Actor {
        let user = match self.identity {
            CallerIdentity::Server => None,
            _ => self.name().ok(),
        };
        Actor {
            user,
            token: self.token().map(AccessToken::key),
            address: self.address,
        }
    }

    /// Fails for an anonymous caller, and says why they are not known.
    pub(super) fn check_authenticated(&self) -> Result<()> {
        self.name()?;
        Ok(())
    }

    pub(super) fn check_not_read_only(&self) -> Result<()> {
        if self.token().is_some_and(|token| token.read_only) {
            return Err(forbidden("this token is read-only; use one that may write"));
        }
        Ok(())
    }

    /// The caller's account, if they are a user of this registry.
    pub(super) fn user(&self) -> Option<&Arc<User>> {
        match &self.identity {
            CallerIdentity::User { user, .. } => Some(user),
            _ => None,
        }
    }

    pub(super) fn token(&self) -> Option<&AccessToken> {
        match &self.identity {
            CallerIdentity::Admin { token }
            | CallerIdentity::User { token, .. }
            | CallerIdentity::Federated { token, .. } => token.as_deref(),
            CallerIdentity::Job { token } => Some(token),
            CallerIdentity::Anonymous { .. } | CallerIdentity::Server => None,
        }
    }

    /// The caller's teams. Only users, of this registry or of an issuer, can have any.
    pub(super) fn teams(&self) -> Option<&BTreeSet<TeamName>> {
        match &self.identity {
            CallerIdentity::User { user, .. } => Some(&user.teams),
            CallerIdentity::Federated { user, .. } => Some(&user.teams),
            _ => None,
        }
    }

    /// Whether the caller is admitted whatever the rules say. The limits of a token still apply.
    pub(super) fn bypasses_rules(&self) -> bool {
        match &self.identity {
            CallerIdentity::Admin { .. } | CallerIdentity::Server | CallerIdentity::Job { .. } => {
                true
            }
            CallerIdentity::User { user, .. } => user.admin,
            CallerIdentity::Anonymous { .. } | CallerIdentity::Federated { .. } => false,
        }
    }

    /// Whether the caller's token, if they used one, is good for a package. `None` stands for all
    /// that belongs to no package, which a token with name patterns does not cover.
    pub(super) fn token_covers(&self, package: Option<&PackageName>) -> bool {
        let Some(token) = self.token() else {
            return true;
        };
        if token.patterns.is_empty() {
            return true;
        }
        package.is_some_and(|name| token.patterns.iter().any(|pattern| pattern.matches(name)))
    }

    /// Whether an entry in a rule's list, such as `team:editors`, includes this caller.
    pub(super) fn matches(&self, principal: &Principal) -> bool {
        match (principal, &self.identity) {
            (Principal::All, _) => true,
            (_, CallerIdentity::Anonymous { .. }) => false,
            (Principal::Authenticated, _) => true,
            (Principal::Team(team), _) => self.teams().is_some_and(|teams| teams.contains(team)),
            (Principal::User(name), CallerIdentity::User { user, .. }) => user.name == *name,
            (Principal::Federated(name), CallerIdentity::Federated { user, .. }) => {
                user.name == *name
            }
            _ => false,
        }
    }
}
