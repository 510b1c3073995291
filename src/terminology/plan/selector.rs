//! Makes selections: chooses the version of a rule's code system, finds it, and compiles filters.

use std::rc::Rc;
use std::sync::Arc;

use super::filter::{CheckedFilter, CompiledFilter, FilterCompilation};
use super::missing::MissingContent;
use super::selection::SystemSelection;
use crate::error::Result;
use crate::fhir::{Canonical, version_matches};
use crate::repository::PackageContext;
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::model::{CodeSystem, Coding, SystemCodes};
use crate::terminology::resources::CodeSystemSource;

/// What selections are made for.
///
/// It decides what an upstream server is asked, and which version a reference without one takes.
#[derive(Clone, Copy)]
pub enum SelectionPurpose<'a> {
    /// Any of the codes may be needed.
    Expansion,
    /// Only this coding will be tested.
    Validation(&'a Coding),
}

/// Makes the selections for one expansion, or for the validation of one coding.
pub struct CodeSelector<'a> {
    pub(super) context: &'a EvaluationContext<'a>,
    purpose: SelectionPurpose<'a>,
    /// The supplements that the request names, and those that its value sets have named so far.
    pub(super) supplements: Vec<Arc<CodeSystem>>,
}

impl<'a> CodeSelector<'a> {
    /// Fails if the request names a supplement that is missing.
    pub fn new(context: &'a EvaluationContext<'a>, purpose: SelectionPurpose<'a>) -> Result<Self> {
        let supplements = context.requested_supplements()?;
        Ok(Self {
            context,
            purpose,
            supplements,
        })
    }

    /// Applies a supplement to the selections that are made from here on.
    pub(super) fn add_supplement(&mut self, supplement: Arc<CodeSystem>) {
        let canonical = &supplement.metadata.canonical;
        if self
            .supplements
            .iter()
            .all(|known| known.metadata.canonical != *canonical)
        {
            self.supplements.push(supplement);
        }
    }

    /// Selects the codes of one rule of a value set, whose package context is `referrer`.
    pub(super) fn select(
        &self,
        codes: &Arc<SystemCodes>,
        referrer: &PackageContext,
    ) -> Result<Rc<SystemSelection>> {
        self.context.deadline().check()?;
        let resources = &self.context.resources;
        let url = &codes.system.url;

        let wanted = resources.apply_pins(&codes.system, referrer);
        let mut system = Canonical {
            url: url.clone(),
            version: wanted.version.clone(),
        };
        let mut source = resources.find_code_system(url, system.version.as_deref(), referrer)?;

        if let Some(version) = self.version_chosen_by_coding(&system) {
            let in_that_version = resources.find_code_system(url, Some(version), referrer)?;
            if matches!(
                in_that_version,
                CodeSystemSource::Resource(_) | CodeSystemSource::Upstream
            ) {
                source = in_that_version;
                system.version = Some(version.to_owned());
            }
        }
        self.finish(
            SystemSelection::new(codes.clone(), wanted, source),
            &system,
            referrer,
        )
    }

    /// Selects every code of a system that the request itself names.
    ///
    /// No pin changes a version that is named here, though a check pin can still forbid it.
    /// `called_on` is the CodeSystem resource that the operation is called on, if any.
    pub fn select_whole_system(
        &self,
        system: &Canonical,
        called_on: Option<&Arc<CodeSystem>>,
    ) -> Result<Rc<SystemSelection>> {
        let resources = &self.context.resources;
        let referrer = self.context.base_context;

        let mut wanted = resources.apply_pins(system, referrer);
        if system.version.is_some() {
            wanted.version = system.version.clone();
            wanted.pin = None;
        }
        let source = if let Some(code_system) = called_on
            && code_system.coverage.has_codes()
            && code_system.metadata.canonical == *system
        {
            CodeSystemSource::Resource(code_system.clone())
        } else {
            resources.find_code_system(&system.url, wanted.version.as_deref(), referrer)?
        };

        let codes = Arc::new(SystemCodes::all(system.clone()));
        let pinned = Canonical {
            url: system.url.clone(),
            version: wanted.version.clone(),
        };
        self.finish(
            SystemSelection::new(codes, wanted, source),
            &pinned,
            referrer,
        )
    }

    /// The version of the coding that is being validated, if the rule leaves room to choose it: the
    /// rule names no version, or a wildcard that the coding's version matches.
    fn version_chosen_by_coding(&self, system: &Canonical) -> Option<&'a str> {
        let SelectionPurpose::Validation(coding) = self.purpose else {
            return None;
        };
        if coding.system_url() != system.url {
            return None;
        }
        let version = coding.version.as_deref()?;
        let is_open = match &system.version {
            Some(wanted) => wanted != version && version_matches(wanted, Some(version)),
            None => true,
        };
        is_open.then_some(version)
    }

    /// Deals with a system that is upstream or missing, and adds the supplements and the filters.
    fn finish(
        &self,
        mut selection: SystemSelection,
        system: &Canonical,
        referrer: &PackageContext,
    ) -> Result<Rc<SystemSelection>> {
        // A malformed filter is an error even where its system is missing or upstream.
        for filter in &selection.codes.filters {
            CheckedFilter::new(filter, system)?;
        }

        match selection.source {
            CodeSystemSource::Upstream => {
                selection.source = CodeSystemSource::Missing;
                if let Err(error) = self.fetch_from_upstream(&mut selection, system)
                    && !selection.codes.is_plain_list()
                {
                    let reason = format!("is not held here, and {error}");
                    selection.missing = Some(MissingContent::code_system(system, reason));
                }
                selection.attach_supplements(&self.supplements);
            }
            CodeSystemSource::Missing => {
                selection.missing = self.diagnose_missing_system(&selection, system, referrer)?;
                selection.attach_supplements(&self.supplements);
            }
            CodeSystemSource::Resource(_) | CodeSystemSource::Grammar(_) => {
                // The supplements come first, since a filter may test one of their properties.
                selection.attach_supplements(&self.supplements);
                compile_filters(&mut selection, system)?;
            }
        }
        Ok(Rc::new(selection))
    }

    /// Returns `None` if the selection can do without its code system.
    ///
    /// A plain list can, unless a pin forces a version that is missing while others are available.
    fn diagnose_missing_system(
        &self,
        selection: &SystemSelection,
        system: &Canonical,
        referrer: &PackageContext,
    ) -> Result<Option<Rc<MissingContent>>> {
        let is_plain_list = selection.codes.is_plain_list();
        if is_plain_list && !selection.wanted.is_forced() {
            return Ok(None);
        }
        let resources = &self.context.resources;
        let missing = MissingContent::diagnose_code_system(resources, system, referrer)?;
        if is_plain_list && !missing.has_other_versions {
            return Ok(None);
        }
        Ok(Some(missing))
    }

    /// Gives the selection what the upstream server says as its code system, if it needs that.
    ///
    /// The server is sent the system, the filters and the one code that is being validated. A
    /// value set's list of codes is never sent.
    fn fetch_from_upstream(
        &self,
        selection: &mut SystemSelection,
        system: &Canonical,
    ) -> Result<()> {
        let Some(upstream) = self.context.resources.upstream else {
            return Ok(());
        };
        let filters = &selection.codes.filters;

        let code_system = match self.purpose {
            SelectionPurpose::Expansion => {
                if selection.codes.is_plain_list() {
                    return Ok(());
                }
                let text_filter = self.context.parameters.text("filter");
                let max_codes = self.context.expansion_limit;
                upstream.fetch_matching_concepts(system, filters, text_filter, max_codes)?
            }
            SelectionPurpose::Validation(coding) => {
                if coding.system_url() != system.url {
                    return Ok(());
                }
                let code_system = upstream.fetch_concept(system, &coding.code)?;
                if !filters.is_empty() && code_system.concepts.len() > 0 {
                    let passes = upstream.passes_filters(system, filters, &coding.code)?;
                    selection
                        .filters
                        .push(CompiledFilter::DecidedUpstream { passes });
                }
                code_system
            }
        };
        selection.source = CodeSystemSource::Resource(Arc::new(code_system));
        selection.is_from_upstream = true;
        Ok(())
    }
}

fn compile_filters(selection: &mut SystemSelection, system: &Canonical) -> Result<()> {
    for definition in &selection.codes.filters {
        let filter = CheckedFilter::new(definition, system)?;
        match filter.compile(selection.filtered_system())? {
            FilterCompilation::Compiled(compiled) => selection.filters.push(compiled),
            FilterCompilation::Missing(missing) => selection.missing = Some(missing),
        }
    }
    Ok(())
}
