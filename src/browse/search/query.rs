//! What a visitor searches for, and the limits on it.

use std::ops::Range;

use crate::browse::directory::{ContentOrigin, PackageCard};
use crate::browse::paging::{Paged, page_range};
use crate::error::{Error, Result};
use crate::fhir::{Release, ReleaseLabel};

const RESULTS_PER_PAGE: usize = 10;
const MAX_TEXT_BYTES: usize = 2048;
const MAX_WORDS: usize = 32;
const MAX_PAGES: usize = 100;

/// The fields of the search form.
#[derive(Clone, Default)]
pub struct SiteSearchQuery {
    pub text: String,
    pub release: Option<Release>,
    /// `package`, `code`, or a resource type. With `None`, all three lists are searched.
    pub kind: Option<String>,
    pub origin: Option<ContentOrigin>,
    pub page: usize,
}

impl SiteSearchQuery {
    pub(super) fn check_limits(&self) -> Result<()> {
        if self.text.len() > MAX_TEXT_BYTES
            || self.text.split_whitespace().count() > MAX_WORDS
            || self.page > MAX_PAGES
        {
            return Err(Error::invalid(
                "a search takes up to 2,048 bytes, 32 words and 100 pages; narrow it",
            ));
        }
        Ok(())
    }

    pub(super) fn wants_packages(&self) -> bool {
        matches!(self.kind.as_deref(), None | Some("package"))
    }

    /// With no text, resources are listed only if a type is chosen.
    pub(super) fn wants_resources(&self) -> bool {
        self.resource_type().is_some() || (self.kind.is_none() && self.has_text())
    }

    pub(super) fn wants_codes(&self) -> bool {
        matches!(self.kind.as_deref(), None | Some("code")) && self.has_text()
    }

    fn has_text(&self) -> bool {
        !self.text.trim().is_empty()
    }

    pub(super) fn resource_type(&self) -> Option<&str> {
        match self.kind.as_deref() {
            Some("package" | "code") => None,
            resource_type => resource_type,
        }
    }

    /// Whether the package is for the chosen FHIR release, if one is chosen.
    pub(super) fn admits_release_of(&self, card: &PackageCard) -> bool {
        let label = self
            .release
            .and_then(|release| ReleaseLabel::of(release.name()));
        label.is_none_or(|label| label.is_among(&card.fhir_versions))
    }

    /// The positions of the results that the requested page shows.
    pub(super) fn shown_range(&self) -> Range<usize> {
        page_range(self.page, RESULTS_PER_PAGE)
    }

    /// How many results it takes to fill the page, and to tell whether another page follows.
    pub(super) fn results_needed(&self) -> usize {
        self.shown_range().end + 1
    }

    /// Picks the requested page from results that begin with the first.
    pub(super) fn page_of<T>(&self, results: impl IntoIterator<Item = T>) -> Paged<T> {
        Paged::uncounted(results, self.page, RESULTS_PER_PAGE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lists_for(text: &str, kind: Option<&str>) -> Vec<&'static str> {
        let query = SiteSearchQuery {
            text: text.to_owned(),
            kind: kind.map(str::to_owned),
            ..SiteSearchQuery::default()
        };
        let mut lists = Vec::new();
        if query.wants_packages() {
            lists.push("packages");
        }
        if query.wants_resources() {
            lists.push("resources");
        }
        if query.wants_codes() {
            lists.push("codes");
        }
        lists
    }

    #[test]
    fn text_is_searched_for_in_every_list_unless_one_is_chosen() {
        assert_eq!(lists_for("blood", None), ["packages", "resources", "codes"]);
        assert_eq!(lists_for("blood", Some("code")), ["codes"]);
        assert_eq!(lists_for("blood", Some("ValueSet")), ["resources"]);
    }

    #[test]
    fn with_no_text_packages_or_one_resource_type_can_be_browsed() {
        assert_eq!(lists_for(" ", None), ["packages"]);
        assert_eq!(lists_for("", Some("ValueSet")), ["resources"]);
        assert!(lists_for("", Some("code")).is_empty());
    }
}
