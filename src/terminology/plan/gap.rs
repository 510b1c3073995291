//! Why a question cannot be answered with what is here.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::rc::Rc;

use crate::error::Result;
use crate::fhir::{Canonical, Coverage};
use crate::repository::PackageContext;
use crate::terminology::issues::Issue;
use crate::terminology::library::Library;
use crate::terminology::model::CodeSystem;

pub struct Gap {
    pub in_validation: Issue,
    pub in_expansion: Issue,
    /// The code system that is lacking, if it is one.
    pub system: Option<Canonical>,
    /// Whether other versions of it are held.
    pub has_other_versions: bool,
}

impl Gap {
    pub fn of_value_set(in_validation: Issue, in_expansion: Issue) -> Rc<Self> {
        Rc::new(Self {
            in_validation,
            in_expansion,
            system: None,
            has_other_versions: false,
        })
    }

    /// `reason` goes on from "the code system X".
    pub fn in_system(system: &Canonical, reason: impl Display) -> Rc<Self> {
        let (in_validation, in_expansion) = (
            Issue::unknown_system(system, &reason),
            Issue::missing_system(system, &reason),
        );
        Rc::new(Self {
            in_validation,
            in_expansion,
            system: Some(system.clone()),
            has_other_versions: false,
        })
    }

    pub fn missing_system(
        library: &Library<'_>,
        system: &Canonical,
        around: &PackageContext,
    ) -> Result<Rc<Self>> {
        let copies = library.origins::<CodeSystem>(&system.url, None, around)?;
        let heads = || copies.iter().map(|copy| copy.head());
        let held: BTreeSet<_> = heads()
            .filter(|head| head.coverage.has_codes())
            .map(|head| head.version.as_deref().unwrap_or("(none)"))
            .collect();
        let has_other_versions = !held.is_empty();
        let reason = if has_other_versions {
            format!(
                "is not held here; the versions that are held are {}",
                Vec::from_iter(held).join(", ")
            )
        } else if heads().any(|head| head.coverage == Coverage::Supplement) {
            "is a supplement, which defines no codes; name the code system that it supplements"
                .to_owned()
        } else {
            let state = if copies.is_empty() {
                "is not held here"
            } else {
                "is held here only as a stub, without its codes"
            };
            format!(
                "{state}; publish it in full, or have the operator name an upstream terminology server"
            )
        };
        let (in_validation, in_expansion) = match (&system.version, has_other_versions) {
            (None, _) => return Ok(Self::in_system(system, reason)),
            (Some(_), true) => (
                Issue::unknown_version(system, &reason),
                Issue::missing_version(system, &reason),
            ),
            (Some(_), false) => (
                Issue::unknown_in_any_version(system, &reason),
                Issue::missing_version(system, &reason),
            ),
        };
        Ok(Rc::new(Self {
            in_validation,
            in_expansion,
            system: Some(system.clone()),
            has_other_versions,
        }))
    }
}
