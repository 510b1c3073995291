//! Decides where the search for requirements starts, by the kind of artifact.
//!
//! For a Library or a Measure that has ELM, only what its expressions reach counts. Any other
//! artifact requires everything that it links to.

use std::collections::HashSet;

use bytes::Bytes;

use super::collected::CollectedRequirements;
use super::measure::{MeasureCriterion, MeasureLogic};
use super::walker::{ElmWalker, LibraryId};
use crate::error::{Error, Result};
use crate::fhir::{ArtifactPurpose, Canonical, LinkRelation, RawJson, RawObject, SharedJson};
use crate::operations::artifact::Artifact;
use crate::operations::finder::ArtifactFinder;
use crate::operations::generated::is_module_definition;
use crate::operations::request::OperationRequest;
use crate::operations::target::find_root;
use crate::operations::trace::{ROOT, TraceScope, trace_from};
use crate::text::quote;

/// The elements in which a PlanDefinition states data requirements of its own.
const PLAN_REQUIREMENT_SELECTORS: [&str; 3] = [
    "action+ input",
    "action+ input requirement",
    "action+ trigger data",
];

pub fn run(finder: &mut ArtifactFinder<'_>, request: &OperationRequest) -> Result<Bytes> {
    let mut collected = CollectedRequirements::new(request)?;
    let scope = TraceScope::read(request)?;
    let root = find_root(finder, request)?;
    collected.exclude_root(&root.reference());

    let mut analysis = RequirementsAnalysis {
        walker: ElmWalker::new(finder, &mut collected, scope),
        scope,
        requested_expressions: request.parameters.texts("expression").collect(),
        defined_expressions: HashSet::new(),
        is_approximate: false,
    };
    if analysis.analyse_logic(&root)? == LogicCoverage::Partial {
        analysis.analyse_trace(&root)?;
    }
    analysis.walker.follow_queued()?;
    analysis.check_requested_expressions(&root)?;

    Ok(collected.into_library(&mut finder.report, finder.resolver.release))
}

/// The state of one `$data-requirements` request.
struct RequirementsAnalysis<'w, 'f> {
    walker: ElmWalker<'w, 'f>,
    scope: TraceScope,
    /// The values of `expression`. If there are any, the analysis starts only from them.
    requested_expressions: Vec<&'w str>,
    /// The requested expressions that some library turned out to define.
    defined_expressions: HashSet<&'w str>,
    /// Whether some logic had no ELM, so that what it declares stands in for what it uses.
    is_approximate: bool,
}

/// Whether an artifact's logic has given all of its requirements.
#[derive(PartialEq)]
enum LogicCoverage {
    Complete,
    /// The artifact's links have to be traced as well.
    Partial,
}

impl RequirementsAnalysis<'_, '_> {
    fn analyse_logic(&mut self, root: &Artifact) -> Result<LogicCoverage> {
        let links = &root.outline.links;
        let has_components = links
            .iter()
            .any(|link| link.relation != LinkRelation::Dependency);
        if self.scope.components && has_components {
            Ok(LogicCoverage::Partial)
        } else if is_logic_library(root) {
            self.analyse_library(root)
        } else if root.is("Measure") {
            self.analyse_measure(root)
        } else {
            Ok(LogicCoverage::Partial)
        }
    }

    /// Lists everything that the root links to, and analyses the logic among it.
    fn analyse_trace(&mut self, root: &Artifact) -> Result<()> {
        let trace = trace_from(self.walker.finder, root, self.scope)?;

        // A library that only other logic uses is needed only as far as that logic reaches into it.
        let mut used_as_a_whole = HashSet::from([ROOT]);
        for node in &trace.nodes {
            if !is_logic_library(&node.artifact) && !node.artifact.is("Measure") {
                used_as_a_whole.extend(node.edges.iter().map(|edge| edge.to));
            }
        }

        for (index, node) in trace.nodes.iter().enumerate() {
            let artifact = &node.artifact;
            self.walker.collected.add_artifact(node);
            if artifact.is("Measure") {
                self.analyse_measure(artifact)?;
            } else if artifact.is("Library") && used_as_a_whole.contains(&index) {
                self.analyse_library(artifact)?;
            } else if artifact.is("PlanDefinition") {
                self.analyse_plan(artifact)?;
            }
        }
        for missing in &trace.missing {
            let collected = &mut self.walker.collected;
            collected.add_missing(&missing.reference, missing.expected_type());
        }
        Ok(())
    }

    fn analyse_plan(&mut self, plan: &Artifact) -> Result<()> {
        let text = plan.text(&self.walker.finder.resolver)?;
        let plan = text.raw().members();
        plan.select_any(&PLAN_REQUIREMENT_SELECTORS, &mut |element| {
            // `input` is a DataRequirement up to R4. In R5 it only wraps one, and has no type.
            let element = element.to_value();
            if element["type"].is_string() {
                self.walker.collected.add_data_requirement(element);
            }
        });
        Ok(())
    }

    fn analyse_library(&mut self, artifact: &Artifact) -> Result<LogicCoverage> {
        let id = self.walker.load(artifact)?;
        let library = self.walker.library(id);
        let Some(elm) = library.logic() else {
            self.is_approximate |= is_logic_library(artifact);
            self.walker.add_declarations_transitively(id)?;
            return Ok(LogicCoverage::Partial);
        };

        if self.requested_expressions.is_empty() {
            for expression in &elm.expressions {
                self.walker.start_at(id, expression)?;
            }
        }
        self.start_at_requested_expressions(id)?;
        Ok(LogicCoverage::Complete)
    }

    fn start_at_requested_expressions(&mut self, library: LibraryId) -> Result<()> {
        for &expression in &self.requested_expressions {
            if self.walker.start_at(library, expression)? {
                self.defined_expressions.insert(expression);
            }
        }
        Ok(())
    }

    fn analyse_measure(&mut self, measure: &Artifact) -> Result<LogicCoverage> {
        let text = measure.text(&self.walker.finder.resolver)?;
        let members = text.raw().members();
        let logic = MeasureLogic::read(&members);

        // The Measure's own libraries come first, and then one for each criterion that names one.
        let criteria_libraries = logic.criteria.iter().filter_map(|one| one.library.as_ref());
        let mut libraries = Vec::new();
        let mut all_have_elm = true;
        for reference in logic.libraries.iter().chain(criteria_libraries) {
            match self.walker.load_dependency(reference, measure)? {
                Some(id) => {
                    all_have_elm &= self.walker.library(id).logic().is_some();
                    libraries.push(id);
                }
                None => all_have_elm = false,
            }
        }
        if libraries.is_empty() || !all_have_elm {
            return self.approximate_measure(measure, &members, &libraries);
        }

        if self.requested_expressions.is_empty() {
            let (own_libraries, criteria_libraries) = libraries.split_at(logic.libraries.len());
            let mut criteria_libraries = criteria_libraries.iter();
            for criterion in &logic.criteria {
                let candidates = match criterion.library {
                    Some(_) => criteria_libraries.next().map(std::slice::from_ref),
                    None => None,
                };
                self.start_at_criterion(measure, criterion, candidates.unwrap_or(own_libraries))?;
            }
        }
        for library in libraries {
            self.start_at_requested_expressions(library)?;
        }
        Ok(LogicCoverage::Complete)
    }

    /// Starts at a criterion's expression, in the first of the libraries that defines it.
    fn start_at_criterion(
        &mut self,
        measure: &Artifact,
        criterion: &MeasureCriterion,
        libraries: &[LibraryId],
    ) -> Result<()> {
        for &library in libraries {
            if self.walker.start_at(library, &criterion.expression)? {
                return Ok(());
            }
        }
        self.walker.finder.report.warn(format!(
            "{measure} names the expression {}, which its library lacks",
            quote(&criterion.expression)
        ));
        Ok(())
    }

    /// Without ELM, the requirements that the publisher computed are the best answer. Failing
    /// that, it is what the Measure's libraries declare.
    fn approximate_measure(
        &mut self,
        measure: &Artifact,
        members: &RawObject<'_>,
        libraries: &[LibraryId],
    ) -> Result<LogicCoverage> {
        self.is_approximate = true;
        if let Some(published) = self.published_requirements(measure, members)? {
            self.walker.add_declarations(published, measure)?;
            return Ok(LogicCoverage::Complete);
        }
        for &library in libraries {
            self.walker.add_declarations_transitively(library)?;
        }
        Ok(LogicCoverage::Partial)
    }

    /// Loads the Library in which a Measure's publisher stored its effective data requirements.
    fn published_requirements(
        &mut self,
        measure: &Artifact,
        members: &RawObject<'_>,
    ) -> Result<Option<LibraryId>> {
        let extension = members.extension("-effectiveDataRequirements");
        let mut contained = members.items("contained").into_iter();

        let library = match extension.and_then(RawJson::reference) {
            Some(reference) => {
                let Some(id) = reference.strip_prefix('#') else {
                    let reference = Canonical::parse(&reference);
                    return self.walker.load_dependency(&reference, measure);
                };
                contained.find(|inner| inner.members().text("id").as_deref() == Some(id))
            }
            // Older Measures contain the Library with no extension that points at it.
            None => contained.find(|inner| is_module_definition(&inner.members())),
        };
        let Some(library) = library else {
            return Ok(None);
        };
        match Artifact::inline(SharedJson(library.0.to_owned().into()), None) {
            Ok(library) => self.walker.load(&library).map(Some),
            Err(_) => Ok(None),
        }
    }

    /// Fails if a requested expression is not defined. That can be told only if all logic has ELM.
    fn check_requested_expressions(&mut self, root: &Artifact) -> Result<()> {
        if self.is_approximate {
            if !self.requested_expressions.is_empty() {
                let warning = "the answer was not narrowed to the expressions, \
                    since there is no ELM to analyse";
                self.walker.finder.report.warn(warning.to_owned());
            }
            return Ok(());
        }

        for expression in &self.requested_expressions {
            if !self.defined_expressions.contains(expression) {
                return Err(Error::invalid(format!(
                    "the logic of {root} defines no {}; check the parameter expression",
                    quote(expression)
                )));
            }
        }
        Ok(())
    }
}

fn is_logic_library(artifact: &Artifact) -> bool {
    artifact.outline.purpose == ArtifactPurpose::Logic
}
