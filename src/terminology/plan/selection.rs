//! A selection: the codes that one `include` or `exclude` takes from one code system.

use std::rc::Rc;
use std::sync::Arc;

use super::filter::{CompiledFilter, FilteredSystem};
use super::missing::MissingContent;
use crate::error::Result;
use crate::fhir::{Canonical, VersionConstraint, version_matches};
use crate::terminology::deadline::Deadline;
use crate::terminology::issues::Issue;
use crate::terminology::model::{CodeSystem, Concept, SystemCodes};
use crate::terminology::resources::CodeSystemSource;

/// The system, list and filters of one rule, with the code system found and the filters compiled.
pub struct SystemSelection {
    /// The rule as the value set has it.
    pub codes: Arc<SystemCodes>,
    /// The version that the rule means once pins are applied.
    pub wanted: VersionConstraint,
    /// In a finished selection this is never [`CodeSystemSource::Upstream`]: what that server said
    /// is kept as a small code system.
    pub source: CodeSystemSource,
    pub is_from_upstream: bool,
    /// The supplements that apply to this system.
    pub supplements: Vec<Arc<CodeSystem>>,
    /// Set if the codes cannot be told. A plain list usually does without its code system.
    pub missing: Option<Rc<MissingContent>>,
    pub(super) filters: Vec<CompiledFilter>,
}

impl SystemSelection {
    /// A selection that has no supplements and no compiled filters yet.
    pub(super) fn new(
        codes: Arc<SystemCodes>,
        wanted: VersionConstraint,
        source: CodeSystemSource,
    ) -> Self {
        Self {
            codes,
            wanted,
            source,
            is_from_upstream: false,
            supplements: Vec::new(),
            missing: None,
            filters: Vec::new(),
        }
    }

    /// A list from a published expansion, which is taken as it is, without its code system.
    pub(super) fn from_published_list(
        list: &Arc<SystemCodes>,
        supplements: &[Arc<CodeSystem>],
    ) -> Self {
        let wanted = VersionConstraint {
            version: list.system.version.clone(),
            ..VersionConstraint::default()
        };
        let mut selection = Self::new(list.clone(), wanted, CodeSystemSource::Missing);
        selection.attach_supplements(supplements);
        selection
    }

    /// Keeps those of the supplements that are for this system and this version.
    pub(super) fn attach_supplements(&mut self, available: &[Arc<CodeSystem>]) {
        for supplement in available {
            if let Some(base) = &supplement.supplement_of
                && self.may_be_system(base)
            {
                self.supplements.push(supplement.clone());
            }
        }
    }

    /// The url of the code system.
    pub fn url(&self) -> &str {
        &self.codes.system.url
    }

    pub fn code_system(&self) -> Option<&CodeSystem> {
        self.source.code_system()
    }

    /// The version of the code system that was found or, if none was, the one that was wanted.
    pub fn version(&self) -> Option<&str> {
        match self.code_system() {
            Some(code_system) => code_system.metadata.version(),
            None => self.wanted.version.as_deref(),
        }
    }

    /// The url with [`Self::version`].
    pub fn system(&self) -> Canonical {
        Canonical::new(self.url(), self.version())
    }

    /// Whether the rule may mean more codes than can be listed, because its system is a fragment.
    pub fn is_open_ended(&self) -> bool {
        self.codes.listed.is_none() && self.code_system().is_some_and(CodeSystem::is_fragment)
    }

    /// Fails if a check pin forbids the version.
    pub fn check_version(&self) -> Result<(), Issue> {
        let is_version_known =
            self.code_system().is_some() || (self.missing.is_none() && self.version().is_some());
        if is_version_known && !self.wanted.allows(self.version()) {
            let allowed = self.wanted.allowed.join(" or ");
            return Err(Issue::version_not_allowed(self.system(), allowed));
        }
        Ok(())
    }

    pub(super) fn filtered_system(&self) -> FilteredSystem<'_> {
        FilteredSystem {
            source: &self.source,
            supplements: &self.supplements,
        }
    }

    /// `concept` is the code's concept in the code system, and is `None` for a grammar.
    pub(super) fn passes_filters(
        &self,
        code: &str,
        concept: Option<Concept<'_>>,
        deadline: &Deadline,
    ) -> Result<bool> {
        for filter in &self.filters {
            deadline.check()?;
            if !filter.passes(self.filtered_system(), code, concept)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether a code may be written in any case. Without its system, it must match exactly.
    pub(super) fn ignores_case(&self) -> bool {
        match &self.source {
            CodeSystemSource::Resource(code_system) => code_system.ignores_case,
            CodeSystemSource::Grammar(grammar) => grammar.ignores_case(),
            CodeSystemSource::Upstream | CodeSystemSource::Missing => false,
        }
    }

    /// Whether a reference may mean this system. Without a resource, the version may be any.
    fn may_be_system(&self, reference: &Canonical) -> bool {
        if reference.url != self.url() {
            return false;
        }
        match (&reference.version, self.code_system()) {
            (Some(version), Some(code_system)) => {
                version_matches(version, code_system.metadata.version())
            }
            _ => true,
        }
    }
}
