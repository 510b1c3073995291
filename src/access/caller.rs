use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use super::unauthenticated;
use crate::config::{Principal, TeamName};
use crate::error::{Error, Result};
use crate::package::PackageName;
use crate::store::{Actor, Holder, Token, User};

/// Who sent a request, and from where.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(super) who: Who,
    pub(super) address: Option<IpAddr>,
}

#[derive(Clone, Debug)]
pub(super) enum Who {
    /// With the reason why credentials that were sent do not count.
    Anonymous(Option<Error>),
    /// With the token that was used, if it was not the admin token itself.
    Admin(Option<Arc<Token>>),
    /// The registry, working of its own accord.
    Server,
    /// With the token that was used, if it was not the password.
    User(Arc<User>, Option<Arc<Token>>),
    Federated(Arc<FederatedUser>, Option<Arc<Token>>),
    /// A CI job, which may publish one package and do nothing else.
    Job(Arc<Token>),
}

#[derive(Debug)]
pub(super) struct FederatedUser {
    /// `issuer:user`, so that it is never taken for a user of ours.
    pub name: String,
    pub teams: BTreeSet<TeamName>,
}

impl Caller {
    pub(super) fn new(who: Who, address: Option<IpAddr>) -> Self {
        Self { who, address }
    }

    pub fn anonymous() -> Self {
        Self::new(Who::Anonymous(None), None)
    }

    pub fn server() -> Self {
        Self::new(Who::Server, None)
    }

    /// Fails for a caller who is not known, and says why.
    pub fn name(&self) -> Result<String> {
        match &self.who {
            Who::Anonymous(refusal) => Err(refusal.clone().unwrap_or_else(|| {
                unauthenticated("this needs a token; run `npm login`, or send one as `Authorization: Bearer TOKEN`")
            })),
            Who::Admin(_) | Who::Server => Ok(Holder::ADMIN_NAME.to_owned()),
            Who::User(user, _) => Ok(user.name.to_string()),
            Who::Federated(user, _) => Ok(user.name.clone()),
            Who::Job(token) => Ok(token.holder.name()),
        }
    }

    /// The caller as the journal records them.
    pub fn actor(&self) -> Actor {
        let user = self
            .name()
            .ok()
            .filter(|_| !matches!(self.who, Who::Server));
        Actor {
            user,
            token: self.token().map(Token::key),
            address: self.address,
        }
    }

    pub(super) fn user(&self) -> Option<&Arc<User>> {
        if let Who::User(user, _) = &self.who {
            Some(user)
        } else {
            None
        }
    }

    pub(super) fn token(&self) -> Option<&Token> {
        match &self.who {
            Who::User(_, Some(token))
            | Who::Federated(_, Some(token))
            | Who::Admin(Some(token))
            | Who::Job(token) => Some(token),
            _ => None,
        }
    }

    pub(super) fn teams(&self) -> impl Iterator<Item = &TeamName> {
        let teams = match &self.who {
            Who::User(user, _) => Some(&user.teams),
            Who::Federated(user, _) => Some(&user.teams),
            _ => None,
        };
        teams.into_iter().flatten()
    }

    /// Whether rules do not apply. The limits of a token still do.
    pub(super) fn is_above_rules(&self) -> bool {
        matches!(self.who, Who::Admin(_) | Who::Server | Who::Job(_))
            || self.user().is_some_and(|user| user.admin)
    }

    pub(super) fn is_read_only(&self) -> bool {
        self.token().is_some_and(|token| token.read_only)
    }

    /// Whether the token is good for a package or, given none, for what belongs to no package.
    pub(super) fn reaches(&self, name: Option<&PackageName>) -> bool {
        let patterns = self.token().map_or(&[][..], |token| &token.patterns);
        patterns.is_empty()
            || name.is_some_and(|name| patterns.iter().any(|pattern| pattern.matches(name)))
    }

    pub(super) fn is(&self, principal: &Principal) -> bool {
        match (principal, &self.who) {
            (Principal::All, _) => true,
            (Principal::Authenticated, who) => !matches!(who, Who::Anonymous(_)),
            (Principal::Team(team), _) => self.teams().any(|own| own == team),
            (Principal::User(name), Who::User(user, _)) => user.name == *name,
            (Principal::Federated(name), Who::Federated(user, _)) => user.name == *name,
            _ => false,
        }
    }
}
