//! What is amiss with a result that is given all the same.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::error::{Error, Kind, Label, Result};
use crate::fhir::{CORE_DEFINITIONS, Canonical, Edit, outcome};

/// Of the faults that a refusal lists.
const MAX_FAULTS_TOLD: usize = 20;

#[derive(Clone, Default)]
pub struct Report {
    /// Each with the reason why it was sought.
    #[deprecated(note = "use unresolved_references()")]
    pub unresolved: Vec<(Canonical, String)>,
    pub warnings: Vec<String>,
    seen: HashSet<String>,
}

#[allow(deprecated)]
impl Report {
    /// The references that could not be resolved, in the order in which they were met.
    pub fn unresolved_references(&self) -> impl Iterator<Item = &Canonical> {
        self.unresolved.iter().map(|(reference, _)| reference)
    }

    /// `why` goes on from "it is needed".
    pub(super) fn miss(&mut self, reference: &Canonical, why: impl FnOnce() -> String) {
        if self.seen.insert(reference.to_string()) {
            self.unresolved.push((reference.clone(), why()));
        }
    }

    pub(super) fn absorb(&mut self, other: Self) {
        other
            .unresolved
            .into_iter()
            .for_each(|(reference, why)| self.miss(&reference, || why));
        other
            .warnings
            .into_iter()
            .for_each(|warning| self.warn(warning));
    }

    pub fn warn(&mut self, warning: String) {
        self.warnings
            .extend(self.seen.insert(warning.clone()).then_some(warning));
    }

    /// An OperationOutcome, unless there is nothing to say.
    pub fn outcome(&self) -> Option<Value> {
        let issue = |code, text: &str| outcome::issue("warning", Label::of(code), text, None);
        let missing = |(reference, why): &(_, _)| {
            issue(
                "not-found",
                &format!("{reference} cannot be resolved; it is needed {why}"),
            )
        };
        let warnings = self
            .warnings
            .iter()
            .map(|warning| issue("processing", warning));
        let issues: Vec<_> = self
            .unresolved
            .iter()
            .map(missing)
            .chain(warnings)
            .collect();
        (!issues.is_empty()).then(|| json!({ "resourceType": "OperationOutcome", "issue": issues }))
    }
}

/// Fails if there are any faults, with the rule that they break.
pub fn refuse_all(rule: &str, mut faults: Vec<String>, advice: &str) -> Result<()> {
    if faults.is_empty() {
        return Ok(());
    }
    let untold = faults.split_off(faults.len().min(MAX_FAULTS_TOLD)).len();
    faults.extend((untold > 0).then(|| format!("and {untold} more")));
    Err(Error::new(
        Kind::Refused,
        format!("{rule}: {}; {advice}", faults.join("; ")),
    ))
}

/// Contains `inner` in a resource, under the core extension of this name. It replaces an earlier one.
pub fn attach(resource: &mut Edit<'_>, extension: &str, inner: &str) {
    let (url, id) = (
        format!("{CORE_DEFINITIONS}{extension}"),
        extension.trim_start_matches("cqf-"),
    );
    let mut inner = Edit::of(crate::fhir::Raw(inner).members());
    inner.set("id", Value::from(id));
    resource.remove_items("contained", |old| {
        old.text("id").is_some_and(|old| old == id)
    });
    resource.remove_items("extension", |old| {
        old.text("url").is_some_and(|old| old == url)
    });
    resource.push("contained", inner.finish());
    resource.push(
        "extension",
        json!({ "url": url, "valueReference": { "reference": format!("#{id}") } }),
    );
}
