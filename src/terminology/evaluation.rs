//! The inputs of the rules for expanding a value set and validating a code.
//!
//! The rules take nothing else, so they can be run on resources in memory, with no store or server.

use std::sync::Arc;

use super::deadline::Deadline;
use super::model::{CodeSystem, Languages, ValueSet};
use super::resources::{LoadedResource, ResourceLoader};
use crate::error::Result;
use crate::fhir::{Canonical, Parameters, Release, VersionConstraint};
use crate::repository::PackageContext;

/// A read-only view of a request whose parameters and pins are settled.
#[derive(Clone, Copy)]
pub struct EvaluationContext<'a> {
    pub resources: ResourceLoader<'a>,
    /// The request's parameters, with the defaults of its manifests and its value set behind them.
    pub parameters: &'a Parameters,
    /// The package context of the base, in which the request's own references are resolved.
    pub base_context: &'a PackageContext,
    /// The url and version of the manifest that the request names.
    pub manifest: Option<&'a Canonical>,
    /// The most codes that one answer of `$expand` may list.
    pub expansion_limit: usize,
    /// The FHIR release that the answer is written in.
    pub release: Release,
}

/// The value set that a request is about.
pub struct TargetValueSet {
    pub value_set: LoadedResource<ValueSet>,
    /// How pins chose its version.
    pub wanted: VersionConstraint,
    /// The languages that displays are wanted in, which default to the value set's own.
    pub languages: Languages,
}

impl<'a> EvaluationContext<'a> {
    pub fn deadline(&self) -> &'a Deadline {
        self.resources.deadline
    }

    /// The value of a boolean parameter that is false by default.
    pub fn is_set(&self, name: &str) -> Result<bool> {
        Ok(self.parameters.flag(name)?.unwrap_or_default())
    }

    /// Loads the supplements that the parameter `useSupplement` names.
    pub fn requested_supplements(&self) -> Result<Vec<Arc<CodeSystem>>> {
        let mut supplements = Vec::new();
        for reference in self.parameters.texts("useSupplement").map(Canonical::parse) {
            supplements.push(
                self.resources
                    .require_supplement(&reference, self.base_context)?,
            );
        }
        Ok(supplements)
    }
}
