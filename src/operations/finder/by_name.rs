//! The last resort for a reference to a Library: a Library with the name in which the url ends.
//!
//! Publishers often refer to their Libraries under a canonical base that these do not have.

use std::collections::BTreeSet;

use super::ArtifactFinder;
use crate::error::Result;
use crate::fhir::Canonical;
use crate::fhir::bundle::search_query;
use crate::fhir::search::TermCondition;
use crate::operations::artifact::{Artifact, canonical_base};
use crate::repository::PackageContext;

/// How far a Library is from the artifact that refers to it. The first field counts most.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct LibraryDistance {
    is_outside_package_context: bool,
    has_other_canonical_base: bool,
}

impl ArtifactFinder<'_> {
    /// Finds the nearest Library of the right name, and warns that it was a guess. If Libraries
    /// with several urls are equally near, none is taken.
    pub(super) fn by_library_name(
        &mut self,
        expected_type: Option<&str>,
        reference: &Canonical,
        context: &PackageContext,
        referrer: &Artifact,
    ) -> Result<Option<Artifact>> {
        let Some(name) = library_name(expected_type, reference) else {
            return Ok(None);
        };
        let mut libraries = self.libraries_named(name, reference, referrer)?;
        keep_nearest(&mut libraries, context, referrer);

        let urls: BTreeSet<&str> = libraries.iter().filter_map(Artifact::url).collect();
        let urls: Vec<&str> = urls.into_iter().collect();
        let url = match urls[..] {
            [] => return Ok(None),
            [url] => url,
            _ => {
                self.report.warn(format!(
                    "{reference} may mean any of {}; refer to one by its url",
                    urls.join(", ")
                ));
                return Ok(None);
            }
        };

        // Pins for the Library's real url apply as well.
        let mut corrected = Canonical::new(url, reference.version.as_deref());
        let wanted = self.resolver.wanted_version(&corrected, context);
        corrected.version = wanted.version.clone();

        // A Library that an endpoint gave for its name may not be found there by its url.
        let by_url = self.by_url(Some("Library"), &corrected, context)?;
        let by_name = libraries
            .iter()
            .find(|library| library.has_version_of(&corrected));
        let Some(found) = by_url.or_else(|| by_name.cloned()) else {
            return Ok(None);
        };

        wanted.check(url, found.version())?;
        self.report.warn(format!(
            "{reference} is taken to mean {found}, which has that name"
        ));
        Ok(Some(found))
    }

    /// The stored Libraries with this name and the reference's version. If there are none, those
    /// of the first endpoint that has any.
    fn libraries_named(
        &mut self,
        name: &str,
        reference: &Canonical,
        referrer: &Artifact,
    ) -> Result<Vec<Artifact>> {
        let is_match = |library: &Artifact| {
            library.head().name.as_deref() == Some(name) && library.has_version_of(reference)
        };

        let conditions = [
            TermCondition::has_name(name),
            TermCondition::of_type("Library"),
        ];
        let stored = self.resolver.candidates_matching(conditions)?;
        let mut libraries = Artifact::all_stored(&self.resolver, stored)?;
        libraries.retain(is_match);

        let mut endpoints: Vec<_> = referrer.endpoint().into_iter().collect();
        endpoints.extend(self.endpoints.routed_for(reference));
        endpoints.extend(self.endpoints.without_route());
        for endpoint in endpoints {
            if !libraries.is_empty() {
                break;
            }
            let query = search_query([("name:exact", name)]);
            libraries = self
                .endpoints
                .search(endpoint, Some("Library"), &query, &mut self.report)?
                .unwrap_or_default();
            libraries.retain(is_match);
        }
        Ok(libraries)
    }
}

/// The name to look for, or `None` if nothing suggests that the reference is to a Library.
fn library_name<'a>(expected_type: Option<&str>, reference: &'a Canonical) -> Option<&'a str> {
    match (expected_type, reference.apparent_type_and_name()) {
        (None | Some("Library"), Some(("Library", name))) => Some(name),
        (Some("Library"), _) => reference.url.rsplit('/').next(),
        _ => None,
    }
}

fn keep_nearest(libraries: &mut Vec<Artifact>, context: &PackageContext, referrer: &Artifact) {
    let referrer_base = referrer.url().and_then(canonical_base);
    let distance = |library: &Artifact| LibraryDistance {
        is_outside_package_context: !library.is_stored_in(context),
        has_other_canonical_base: library.url().and_then(canonical_base) != referrer_base,
    };
    if let Some(least) = libraries.iter().map(distance).min() {
        libraries.retain(|library| distance(library) == least);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_reference_that_may_be_to_a_library_is_looked_up_by_name() {
        let typed = Canonical::parse("http://example.org/Library/Common");
        assert_eq!(library_name(None, &typed), Some("Common"));
        assert_eq!(library_name(Some("ValueSet"), &typed), None);

        let untyped = Canonical::parse("http://example.org/cql/Common");
        assert_eq!(library_name(Some("Library"), &untyped), Some("Common"));
        assert_eq!(library_name(None, &untyped), None);
    }
}
