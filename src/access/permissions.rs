//! What a caller may read and write. No decision here depends on what is stored, so none reveals
//! whether a package exists.

use super::caller::{Caller, CallerIdentity};
use super::errors::forbidden;
use super::service::Access;
use crate::config::Principal;
use crate::error::{Error, Result};
use crate::package::PackageName;

/// A kind of change to a package that the rules allow or forbid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PackagePermission {
    /// To publish, and also to tag, deprecate and change owners.
    Publish,
    Unpublish,
}

impl Access {
    /// Anyone may read a package unless its rule has an `access` list.
    pub fn may_read(&self, caller: &Caller, name: &PackageName) -> bool {
        let policy = self.policy.load();
        let rule = policy.rules.for_name(name);
        match rule.and_then(|rule| rule.access.as_deref()) {
            Some(readers) => is_allowed(caller, readers, Some(name)),
            None => true,
        }
    }

    /// Whether a package can be read without credentials.
    pub fn is_public(&self, name: &PackageName) -> bool {
        self.may_read(&Caller::anonymous(), name)
    }

    /// Asks an anonymous caller to log in, and tells any other that there is no such package.
    pub fn check_read(&self, caller: &Caller, name: &PackageName) -> Result<()> {
        if self.may_read(caller, name) {
            return Ok(());
        }
        caller.check_authenticated()?;
        Err(Error::not_found(
            "there is no such package that you may read; check the name, or ask for access",
        ))
    }

    /// Checks that a caller may change a package. They must be allowed to read it too, or a rule
    /// that names only its readers would let any outsider publish.
    pub fn check_write(
        &self,
        caller: &Caller,
        permission: PackagePermission,
        name: &PackageName,
    ) -> Result<()> {
        self.check_read(caller, name)?;

        let policy = self.policy.load();
        let rule = policy.rules.for_name(name);
        let publishers = rule
            .and_then(|rule| rule.publish.as_deref())
            .unwrap_or(&[Principal::Authenticated]);

        match permission {
            PackagePermission::Publish => {
                let action = format!("publish or change {name}");
                check_writer(caller, publishers, Some(name), &action)
            }
            PackagePermission::Unpublish => {
                let unpublishers = rule
                    .and_then(|rule| rule.unpublish.as_deref())
                    .unwrap_or(publishers);
                check_writer(
                    caller,
                    unpublishers,
                    Some(name),
                    &format!("unpublish {name}"),
                )?;
                if matches!(caller.identity, CallerIdentity::Job { .. }) {
                    return Err(forbidden(
                        "a CI job's token can only publish; log in to unpublish",
                    ));
                }
                Ok(())
            }
        }
    }

    /// Refuses a caller who could publish nothing at all. It runs before the server receives an
    /// upload whose package name is not known yet.
    pub fn check_may_publish_something(&self, caller: &Caller) -> Result<()> {
        let policy = self.policy.load();
        let allows_anonymous = policy
            .rules
            .iter()
            .filter_map(|rule| rule.publish.as_ref())
            .any(|publishers| publishers.contains(&Principal::All));
        if !allows_anonymous {
            caller.check_authenticated()?;
        }
        caller.check_not_read_only()
    }

    /// Whether a caller may see the resources of a package or, given none, those written over FHIR.
    pub fn may_see(&self, caller: &Caller, holder: Option<&PackageName>) -> bool {
        match holder {
            Some(name) => self.may_read(caller, name),
            None => is_allowed(caller, &self.policy.load().fhir_readers, None),
        }
    }

    /// Checks that a caller may write resources over FHIR. They must be allowed to read them too.
    pub fn check_fhir_write(&self, caller: &Caller) -> Result<()> {
        let policy = self.policy.load();
        let writers: &[Principal] = if self.may_see(caller, None) {
            &policy.fhir_writers
        } else {
            &[]
        };
        check_writer(caller, writers, None, "write resources over FHIR")
    }

    pub fn check_metrics(&self, caller: &Caller) -> Result<()> {
        if is_allowed(caller, &self.policy.load().metrics_readers, None) {
            return Ok(());
        }
        self.check_admin_read(caller)
    }

    /// Checks that a caller may see what is for administrators. A read-only token is enough.
    pub fn check_admin_read(&self, caller: &Caller) -> Result<()> {
        let name = caller.name()?;
        if !caller.bypasses_rules() {
            return Err(forbidden(format!(
                "this is for administrators, and {name} is not an administrator; use the admin \
                 token"
            )));
        }
        if !caller.token_covers(None) {
            return Err(forbidden(
                "this is for administrators, and this token is limited to some packages; use the \
                 admin token",
            ));
        }
        Ok(())
    }

    /// Checks that a caller may make the changes that are for administrators.
    pub fn check_admin_write(&self, caller: &Caller) -> Result<()> {
        self.check_admin_read(caller)?;
        caller.check_not_read_only()
    }
}

/// Whether a rule's list lets a caller in. For a package that a token does not cover, its user
/// counts as anonymous.
fn is_allowed(caller: &Caller, allowed: &[Principal], package: Option<&PackageName>) -> bool {
    if allowed.contains(&Principal::All) {
        return true;
    }
    if !caller.token_covers(package) {
        return false;
    }
    caller.bypasses_rules() || allowed.iter().any(|principal| caller.matches(principal))
}

/// `action` completes a message that begins "NAME may not".
fn check_writer(
    caller: &Caller,
    writers: &[Principal],
    package: Option<&PackageName>,
    action: &str,
) -> Result<()> {
    if !caller.token_covers(package) {
        return Err(forbidden(format!(
            "this token is limited to other names, and may not {action}; use another"
        )));
    }
    if !is_allowed(caller, writers, package) {
        let name = caller.name()?;
        return Err(forbidden(format!(
            "{name} may not {action}; ask an administrator for that right"
        )));
    }
    caller.check_not_read_only()
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::access::caller::FederatedUser;
    use crate::error::ErrorKind;

    fn member_of(team: &str) -> Caller {
        let user = FederatedUser {
            name: "sso:ada".to_owned(),
            teams: [team.parse().unwrap()].into(),
        };
        let identity = CallerIdentity::Federated {
            user: Arc::new(user),
            token: None,
        };
        Caller::new(identity, None)
    }

    fn editors() -> [Principal; 1] {
        [Principal::Team("editors".parse().unwrap())]
    }

    #[test]
    fn a_list_admits_those_whom_it_names_and_the_server_itself() {
        assert!(is_allowed(&member_of("editors"), &editors(), None));
        assert!(!is_allowed(&member_of("readers"), &editors(), None));
        assert!(is_allowed(&Caller::server(), &[], None));
        assert!(is_allowed(&Caller::anonymous(), &[Principal::All], None));
        assert!(!is_allowed(
            &Caller::anonymous(),
            &[Principal::Authenticated],
            None
        ));
    }

    #[test]
    fn an_anonymous_writer_is_asked_to_log_in_and_a_known_one_is_forbidden() {
        for (caller, expected) in [
            (Caller::anonymous(), ErrorKind::Unauthenticated),
            (member_of("readers"), ErrorKind::Forbidden),
        ] {
            let error = check_writer(&caller, &editors(), None, "write").unwrap_err();
            assert_eq!(error.kind(), expected);
        }
    }
}
