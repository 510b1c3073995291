//! Adds test cases to a trace. A test case links to what it tests and not the other way round, so
//! it has to be searched for.

use super::graph::{IncomingLink, Trace};
use crate::error::Result;
use crate::fhir::search::TermCondition;
use crate::fhir::{Canonical, DependencyRole, Link};
use crate::operations::artifact::{Artifact, version_fits};
use crate::repository::Resolver;

/// Adds the best version of each test case for the node `tested`, in the order of their urls.
pub fn add_test_cases(resolver: &Resolver, trace: &mut Trace, tested: usize) -> Result<()> {
    let Some(canonical) = trace.artifact(tested).head().canonical() else {
        return Ok(());
    };

    let mut candidates =
        resolver.candidates_matching([TermCondition::is_test_of(&canonical.url)])?;
    let context = resolver.base_context()?;
    resolver.rank(&mut candidates, &context);

    let mut cases = Artifact::all_stored(resolver, candidates)?;
    cases.retain(|case| is_test_of(case, &canonical));
    // The sort is stable, so the best copy of each url is the one that stays.
    cases.sort_by_cached_key(|case| case.reference().url);
    cases.dedup_by_key(|case| case.reference().url);

    for case in cases {
        let link = Link::to(case.reference()).with_role(DependencyRole::Test);
        trace.add(case, IncomingLink { from: tested, link });
    }
    Ok(())
}

fn is_test_of(case: &Artifact, tested: &Canonical) -> bool {
    case.outline.tests.iter().any(|reference| {
        reference.url == tested.url
            && version_fits(reference.version.as_deref(), tested.version.as_deref())
    })
}
