//! Which lifecycle operations an artifact allows, given its status and where it is stored.

use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{Canonical, PublicationStatus};
use crate::operations::operation::LifecycleStep;
use crate::package::PackageId;

/// The status that a step starts from, and the words for refusing any other.
struct StatusRule {
    required: PublicationStatus,
    /// Completes "only what is active is ...".
    participle: &'static str,
    advice: &'static str,
}

/// Returns `None` for `$clone`, `$review` and `$approve`, which take an artifact of any status.
fn rule_for(step: LifecycleStep) -> Option<StatusRule> {
    let rule = match step {
        LifecycleStep::Clone | LifecycleStep::Review | LifecycleStep::Approve => return None,
        LifecycleStep::Draft => StatusRule {
            required: PublicationStatus::Active,
            participle: "drafted from",
            advice: "revise it if it is a draft, or use $clone",
        },
        LifecycleStep::Release => StatusRule {
            required: PublicationStatus::Draft,
            participle: "released",
            advice: "make a new draft with $draft",
        },
        LifecycleStep::Retire => StatusRule {
            required: PublicationStatus::Active,
            participle: "retired",
            advice: "a draft is removed with $withdraw",
        },
        LifecycleStep::Withdraw => StatusRule {
            required: PublicationStatus::Draft,
            participle: "withdrawn",
            advice: "use $retire, and then $delete",
        },
        LifecycleStep::Archive => StatusRule {
            required: PublicationStatus::Retired,
            participle: "archived",
            advice: "use $retire first, or $withdraw for a draft",
        },
    };
    Some(rule)
}

/// `holder` is the package that contains the artifact, or `None` if it was written over FHIR.
pub fn check_step_is_allowed(
    step: LifecycleStep,
    canonical: &Canonical,
    status: PublicationStatus,
    holder: Option<&PackageId>,
) -> Result<()> {
    let Some(rule) = rule_for(step) else {
        return Ok(());
    };

    if let Some(package) = holder {
        if step != LifecycleStep::Draft {
            return Err(part_of_package(step, canonical, package));
        }
        // A draft in a package cannot be revised, so drafting from it is the way to work on it.
        if status == PublicationStatus::Draft {
            return Ok(());
        }
    }

    if status == rule.required {
        return Ok(());
    }
    let message = format!(
        "{canonical} has the status {}, and only what is {} is {}; {}",
        status.code(),
        rule.required.code(),
        rule.participle,
        rule.advice
    );
    Err(Error::new(ErrorKind::Precondition, message))
}

fn part_of_package(step: LifecycleStep, canonical: &Canonical, package: &PackageId) -> Error {
    let advice = if step == LifecycleStep::Release {
        "copy it with $clone, or publish a new version of the package".to_owned()
    } else {
        format!("warn its users with `npm deprecate {package} MESSAGE`")
    };
    let message =
        format!("{canonical} is part of the package {package}, and never changes; {advice}");
    Error::new(ErrorKind::Conflict, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(
        step: LifecycleStep,
        status: PublicationStatus,
        holder: Option<&PackageId>,
    ) -> Option<ErrorKind> {
        let result = check_step_is_allowed(step, &Canonical::parse("urn:a|1"), status, holder);
        result.err().map(|error| error.kind())
    }

    #[test]
    fn each_step_starts_from_one_status() {
        for (step, required) in [
            (LifecycleStep::Draft, PublicationStatus::Active),
            (LifecycleStep::Release, PublicationStatus::Draft),
            (LifecycleStep::Retire, PublicationStatus::Active),
            (LifecycleStep::Withdraw, PublicationStatus::Draft),
            (LifecycleStep::Archive, PublicationStatus::Retired),
        ] {
            for status in [
                PublicationStatus::Draft,
                PublicationStatus::Active,
                PublicationStatus::Retired,
            ] {
                let expected = (status != required).then_some(ErrorKind::Precondition);
                assert_eq!(refusal(step, status, None), expected);
            }
        }
    }

    #[test]
    fn a_packaged_artifact_may_be_copied_or_assessed_but_not_changed() {
        let package = PackageId {
            name: "a.b".parse().unwrap(),
            version: "1.0.0".parse().unwrap(),
        };
        for step in [
            LifecycleStep::Draft,
            LifecycleStep::Clone,
            LifecycleStep::Review,
            LifecycleStep::Approve,
        ] {
            assert_eq!(
                refusal(step, PublicationStatus::Draft, Some(&package)),
                None
            );
        }
        for step in [
            LifecycleStep::Release,
            LifecycleStep::Retire,
            LifecycleStep::Withdraw,
            LifecycleStep::Archive,
        ] {
            assert_eq!(
                refusal(step, PublicationStatus::Draft, Some(&package)),
                Some(ErrorKind::Conflict)
            );
        }
    }
}
