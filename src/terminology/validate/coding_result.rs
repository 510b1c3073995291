//! The result of validating one coding, which the checks fill in as they go.

use std::rc::Rc;

use super::input::CodingLocation;
use crate::terminology::issues::Issue;
use crate::terminology::model::{CanonicalMetadata, Coding};
use crate::terminology::plan::MissingContent;

/// Whether a coding is in the value set or the code system. Its issues can still make it invalid.
#[derive(Clone, Copy, PartialEq)]
pub enum CodingStatus {
    Included,
    NotIncluded,
    /// The answer depends on content that is missing.
    Undetermined,
}

/// How much a missing code system or value set matters to a result.
#[derive(Clone, Copy, PartialEq)]
pub enum MissingImpact {
    /// With the content, the result might have been another.
    Decisive,
    /// The result stands without it, but less could be checked.
    Incidental,
}

/// Everything that was found out about one coding.
pub struct CodingResult {
    /// The coding as it was given, with the system filled in if that was left to the server.
    pub coding: Coding,
    pub location: CodingLocation,
    pub status: CodingStatus,
    pub issues: Vec<Issue>,
    /// The version of the code system that the code was checked against.
    pub version: Option<String>,
    pub display: Option<String>,
    /// The code as its system writes it, if it was given in another case.
    pub normalized_code: Option<String>,
    pub is_inactive: bool,
    /// The concept's status, if it is one that warns against using it.
    pub concept_status: Option<&'static str>,
    /// The content that the code could not be checked against.
    pub missing: Option<Rc<MissingContent>>,
    pub missing_impact: MissingImpact,
}

impl CodingResult {
    /// A result that has no findings yet, and so is not included.
    pub fn new(coding: Coding, location: CodingLocation) -> Self {
        Self {
            coding,
            location,
            status: CodingStatus::NotIncluded,
            issues: Vec::new(),
            version: None,
            display: None,
            normalized_code: None,
            is_inactive: false,
            concept_status: None,
            missing: None,
            missing_impact: MissingImpact::Incidental,
        }
    }

    pub fn is_included(&self) -> bool {
        self.status == CodingStatus::Included
    }

    /// Adds an issue about one element of the coding, such as `code` or `display`.
    pub fn report(&mut self, element: &str, issue: Issue) {
        self.issues.push(issue.at(self.location.path_of(element)));
    }

    /// Adds an issue about the coding as a whole.
    pub fn report_on_coding(&mut self, issue: Issue) {
        self.issues.push(issue.at(self.location.path()));
    }

    pub fn report_missing(&mut self, missing: &Rc<MissingContent>, impact: MissingImpact) {
        let issue = missing.validation_issue.clone();
        if missing.system.is_some() {
            self.report("system", issue);
        } else {
            self.issues.push(issue);
        }
        self.missing = Some(missing.clone());
        self.missing_impact = impact;
    }

    /// Adds an issue if `resource`, a "code system" or a "value set", has a status to warn of.
    pub fn report_resource_status(
        &mut self,
        kind: &str,
        resource: &CanonicalMetadata,
        used_by: &CanonicalMetadata,
    ) {
        if let Some(warning) = resource.status_warning(used_by) {
            self.issues.push(Issue::resource_status(
                warning,
                format_args!("{kind} {resource}"),
            ));
        }
    }
}
