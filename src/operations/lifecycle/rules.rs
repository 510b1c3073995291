//! Which lifecycle operations an artifact allows, given its status and where it is stored.

use crate::error::{Error, Kind, Result};
use crate::fhir::{Canonical, Status};
use crate::operations::operation::Step;
use crate::package::PackageId;

/// The status that a step starts from, and the words for refusing any other.
struct StatusRule {
    required: Status,
    /// Completes "only what is active is ...".
    participle: &'static str,
    advice: &'static str,
}

/// Returns `None` for a step that leaves its root's status alone, and so allows any artifact.
fn rule_for(step: Step) -> Option<StatusRule> {
    let rule = match step {
        Step::Clone | Step::Review | Step::Approve => return None,
        Step::Draft => StatusRule {
            required: Status::Active,
            participle: "drafted from",
            advice: "revise it if it is a draft, or use $clone",
        },
        Step::Release => StatusRule {
            required: Status::Draft,
            participle: "released",
            advice: "make a new draft with $draft",
        },
        Step::Retire => StatusRule {
            required: Status::Active,
            participle: "retired",
            advice: "a draft is removed with $withdraw",
        },
        Step::Withdraw => StatusRule {
            required: Status::Draft,
            participle: "withdrawn",
            advice: "use $retire, and then $delete",
        },
        Step::Archive => StatusRule {
            required: Status::Retired,
            participle: "archived",
            advice: "use $retire first, or $withdraw for a draft",
        },
    };
    Some(rule)
}

/// `holder` is the package that contains the artifact, or `None` if it was written over FHIR.
pub fn check_step_is_allowed(
    step: Step,
    canonical: &Canonical,
    status: Status,
    holder: Option<&PackageId>,
) -> Result<()> {
    let Some(rule) = rule_for(step) else {
        return Ok(());
    };

    if let Some(package) = holder {
        if step != Step::Draft {
            return Err(part_of_package(step, canonical, package));
        }
        // A draft in a package cannot be revised, so drafting from it is the way to work on it.
        if status == Status::Draft {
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
    Err(Error::new(Kind::Precondition, message))
}

fn part_of_package(step: Step, canonical: &Canonical, package: &PackageId) -> Error {
    let advice = if step == Step::Release {
        "copy it with $clone, or publish a new version of the package".to_owned()
    } else {
        format!("warn its users with `npm deprecate {package} MESSAGE`")
    };
    let message =
        format!("{canonical} is part of the package {package}, and never changes; {advice}");
    Error::new(Kind::Conflict, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(step: Step, status: Status, holder: Option<&PackageId>) -> Option<Kind> {
        let result = check_step_is_allowed(step, &Canonical::parse("urn:a|1"), status, holder);
        result.err().map(|error| error.kind())
    }

    #[test]
    fn each_step_starts_from_one_status() {
        for (step, required) in [
            (Step::Draft, Status::Active),
            (Step::Release, Status::Draft),
            (Step::Retire, Status::Active),
            (Step::Withdraw, Status::Draft),
            (Step::Archive, Status::Retired),
        ] {
            for status in [Status::Draft, Status::Active, Status::Retired] {
                let expected = (status != required).then_some(Kind::Precondition);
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
        for step in [Step::Draft, Step::Clone, Step::Review, Step::Approve] {
            assert_eq!(refusal(step, Status::Draft, Some(&package)), None);
        }
        for step in [Step::Release, Step::Retire, Step::Withdraw, Step::Archive] {
            assert_eq!(
                refusal(step, Status::Draft, Some(&package)),
                Some(Kind::Conflict)
            );
        }
    }
}
