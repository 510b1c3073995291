//! Which links a trace follows.

use crate::error::Result;
use crate::fhir::{Link, LinkRelation};
use crate::operations::request::OperationRequest;

/// The kinds of related artifacts that a trace includes.
#[derive(Clone, Copy)]
pub struct TraceScope {
    pub components: bool,
    pub dependencies: bool,
    /// The test cases of the root and of its components.
    pub tests: bool,
    /// The examples of a root that is a profile.
    pub examples: bool,
}

impl TraceScope {
    /// Follows every link, and adds neither tests nor examples.
    pub const ALL_LINKS: Self = Self {
        components: true,
        dependencies: true,
        tests: false,
        examples: false,
    };

    /// Reads `include-components` and `include-dependencies`, which are true by default.
    pub fn read(request: &OperationRequest) -> Result<Self> {
        let parameters = &request.parameters;
        Ok(Self {
            components: parameters.flag("include-components")?.unwrap_or(true),
            dependencies: parameters.flag("include-dependencies")?.unwrap_or(true),
            ..Self::ALL_LINKS
        })
    }

    pub fn follows(self, link: &Link) -> bool {
        match link.relation {
            LinkRelation::Dependency => self.dependencies,
            LinkRelation::Component | LinkRelation::Owned | LinkRelation::Listed => self.components,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fhir::Canonical;
    use crate::operations::testing::request;

    const COMPONENTS: [LinkRelation; 3] = [
        LinkRelation::Component,
        LinkRelation::Owned,
        LinkRelation::Listed,
    ];

    fn follows(parameters: &[(&str, &str)], relation: LinkRelation) -> bool {
        let mut link = Link::to(Canonical::parse("urn:a"));
        link.relation = relation;
        let scope = TraceScope::read(&request(parameters)).unwrap();
        scope.follows(&link)
    }

    #[test]
    fn every_link_is_followed_by_default() {
        assert!(follows(&[], LinkRelation::Dependency));
        for relation in COMPONENTS {
            assert!(follows(&[], relation));
        }
    }

    #[test]
    fn components_and_dependencies_are_turned_off_separately() {
        let no_components = [("include-components", "false")];
        let no_dependencies = [("include-dependencies", "false")];

        assert!(follows(&no_components, LinkRelation::Dependency));
        assert!(!follows(&no_dependencies, LinkRelation::Dependency));
        for relation in COMPONENTS {
            assert!(!follows(&no_components, relation));
            assert!(follows(&no_dependencies, relation));
        }
    }
}
