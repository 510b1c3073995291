//! The searches `valueset`, `library` and `artifact`, which go by what another resource refers to.

use std::collections::{BTreeSet, HashSet};

use super::View;
use crate::error::{Error, Kind, Result};
use crate::fhir::Canonical;
use crate::fhir::search::Condition;

/// Ten times the largest real manifest.
const MAX_REACHED: usize = 10_000;

impl View {
    /// A value set also matches by referring to the named resource, as a code system cannot.
    pub(super) fn related(
        &self,
        parameter: &str,
        value: &str,
        is_for_value_sets: bool,
    ) -> Result<Condition> {
        let start = Canonical::parse(value);
        let (forwards, backwards) = match parameter {
            "valueset" => (
                self.dependencies(&start, Some("ValueSet"))?,
                BTreeSet::from([start]),
            ),
            "library" => (self.dependencies(&start, Some("Library"))?, BTreeSet::new()),
            _ if is_for_value_sets => {
                let dependants = reach(&start, |next| self.dependants(next))?;
                (
                    reach(&start, |next| self.dependencies(next, None))?,
                    dependants.into_iter().chain([start]).collect(),
                )
            }
            _ => (
                reach(&start, |next| self.dependencies(next, None))?,
                BTreeSet::new(),
            ),
        };
        let referring = backwards
            .iter()
            .filter(|_| is_for_value_sets)
            .map(Condition::depends_on);
        Ok(Condition::AnyOf(
            forwards
                .iter()
                .map(Condition::is_named)
                .chain(referring)
                .collect(),
        ))
    }

    fn dependencies(
        &self,
        of: &Canonical,
        resource_type: Option<&str>,
    ) -> Result<BTreeSet<Canonical>> {
        let (mut found, mut read) = (BTreeSet::new(), HashSet::new());
        for hit in self.copies(
            [Condition::is_named(of)]
                .into_iter()
                .chain(resource_type.map(Condition::of_type)),
        )? {
            if read.insert(hit.identity) {
                found.extend(self.store.outline_of(&hit)?.dependencies().cloned());
            }
        }
        Ok(found)
    }

    fn dependants(&self, of: &Canonical) -> Result<BTreeSet<Canonical>> {
        Ok(self
            .copies([Condition::depends_on(of)])?
            .iter()
            .filter_map(|hit| hit.head.canonical())
            .collect())
    }
}

fn reach(
    start: &Canonical,
    step: impl Fn(&Canonical) -> Result<BTreeSet<Canonical>>,
) -> Result<BTreeSet<Canonical>> {
    let (mut reached, mut open) = (BTreeSet::new(), vec![start.clone()]);
    while let Some(next) = open.pop() {
        open.extend(
            step(&next)?
                .into_iter()
                .filter(|found| reached.insert(found.clone())),
        );
        if reached.len() > MAX_REACHED {
            return Err(Error::new(
                Kind::Refused,
                "it leads to more than the limit of 10,000 resources; name a version, or a narrower artifact",
            ));
        }
    }
    Ok(reached)
}
