//! What a caller may do. No answer here depends on what exists, so none tells whether something does.

use super::caller::Who;
use super::{Access, Caller, forbidden};
use crate::config::Principal;
use crate::error::{Error, Result};
use crate::package::PackageName;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Right {
    /// Also to tag, deprecate and change owners.
    Publish,
    Unpublish,
}

impl Access {
    pub fn may_read(&self, caller: &Caller, name: &PackageName) -> bool {
        let policy = self.policy.load();
        let admitted = policy
            .rules
            .for_name(name)
            .and_then(|rule| rule.access.as_deref());
        admitted.is_none_or(|admitted| is_admitted(caller, admitted, Some(name)))
    }

    pub fn is_public(&self, name: &PackageName) -> bool {
        self.may_read(&Caller::anonymous(), name)
    }

    pub fn check_read(&self, caller: &Caller, name: &PackageName) -> Result<()> {
        if self.may_read(caller, name) {
            return Ok(());
        }
        caller.name()?;
        Err(Error::not_found(
            "there is no such package that you may read; check the name, or ask for access",
        ))
    }

    /// Writing needs access as well, or a rule that names only its readers would let any outsider in.
    pub fn check(&self, caller: &Caller, right: Right, name: &PackageName) -> Result<()> {
        self.check_read(caller, name)?;
        let policy = self.policy.load();
        let rule = policy.rules.for_name(name);
        let publishers = rule.and_then(|rule| rule.publish.as_deref());
        let (admitted, verb) = match right {
            Right::Publish => (publishers, "publish or change"),
            Right::Unpublish => (
                rule.and_then(|rule| rule.unpublish.as_deref())
                    .or(publishers),
                "unpublish",
            ),
        };
        check_writer(
            caller,
            admitted.unwrap_or(&[Principal::Authenticated]),
            Some(name),
            &format!("{verb} {name}"),
        )?;
        if right == Right::Unpublish && matches!(caller.who, Who::Job(_)) {
            return Err(forbidden(
                "a CI job's token can only publish; log in to unpublish",
            ));
        }
        Ok(())
    }

    /// Refuses those who could publish nothing, before an upload whose name is not known yet is taken in.
    pub fn check_may_publish_something(&self, caller: &Caller) -> Result<()> {
        let is_open = |admitted: &Vec<Principal>| admitted.contains(&Principal::All);
        if !self
            .policy
            .load()
            .rules
            .iter()
            .any(|rule| rule.publish.as_ref().is_some_and(is_open))
        {
            caller.name()?;
        }
        check_not_read_only(caller)
    }

    /// Whether a caller may see the resources of a package or, given none, those written over FHIR.
    pub fn may_see(&self, caller: &Caller, holder: Option<&PackageName>) -> bool {
        holder.map_or_else(
            || is_admitted(caller, &self.policy.load().fhir_access, None),
            |name| self.may_read(caller, name),
        )
    }

    pub fn check_fhir_write(&self, caller: &Caller) -> Result<()> {
        let policy = self.policy.load();
        let admitted = if self.may_see(caller, None) {
            &policy.fhir_write[..]
        } else {
            &[]
        };
        check_writer(caller, admitted, None, "write resources over FHIR")
    }

    pub fn check_metrics(&self, caller: &Caller) -> Result<()> {
        if is_admitted(caller, &self.policy.load().metrics, None) {
            Ok(())
        } else {
            self.check_overseer(caller)
        }
    }

    /// For what only an administrator may see.
    pub fn check_overseer(&self, caller: &Caller) -> Result<()> {
        let name = caller.name()?;
        if caller.is_above_rules() && caller.reaches(None) {
            return Ok(());
        }
        Err(forbidden(format!(
            "this is for administrators, and {name} with this token is none; use the admin token"
        )))
    }

    pub fn check_admin(&self, caller: &Caller) -> Result<()> {
        self.check_overseer(caller)
            .and_then(|()| check_not_read_only(caller))
    }
}

/// Beyond its patterns, a token counts as none.
fn is_admitted(caller: &Caller, admitted: &[Principal], name: Option<&PackageName>) -> bool {
    admitted.contains(&Principal::All)
        || (caller.reaches(name)
            && (caller.is_above_rules() || admitted.iter().any(|principal| caller.is(principal))))
}

fn check_writer(
    caller: &Caller,
    admitted: &[Principal],
    name: Option<&PackageName>,
    deed: &str,
) -> Result<()> {
    if caller.reaches(name) && is_admitted(caller, admitted, name) {
        return check_not_read_only(caller);
    }
    let who = caller.name()?;
    Err(forbidden(match caller.reaches(name) {
        true => format!("{who} may not {deed}; ask an administrator for that right"),
        false => format!("this token is limited to other names, and may not {deed}; use another"),
    }))
}

pub(super) fn check_not_read_only(caller: &Caller) -> Result<()> {
    if caller.is_read_only() {
        Err(forbidden("this token is read-only; use one that may write"))
    } else {
        Ok(())
    }
}
