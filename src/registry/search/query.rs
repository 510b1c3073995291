//! The parameters of `/catalog`, with the meanings that the two public registries give them.

use super::forwarding::ForwardedSearch;
use super::merge::RowPer;
use super::sort::CatalogOrder;
use crate::fhir::ReleaseLabel;
use crate::package::PackageJson;
use crate::uplink::{PackageSearchRow, UplinkSearchRequest};

/// The characters that may stand between a name and a version.
const VERSION_SEPARATORS: [char; 3] = ['#', '|', '@'];
/// The FHIR releases that all the public registries call as we do.
const RELEASES_NAMED_ALIKE: [&str; 3] = ["R4", "R4B", "R5"];

/// A search of `/catalog`. A package must match every parameter that is set.
#[derive(Clone, Debug, Default)]
pub struct CatalogQuery {
    /// Part of a name. With `#` and part of a version, each version is listed.
    pub name: Option<String>,
    /// The start of the url of a resource in the package.
    pub canonical: Option<String>,
    /// The package's own canonical: all of it, or part of it and then `%`.
    pub package_canonical: Option<String>,
    pub release: Option<ReleaseLabel>,
    /// The name of a dependency, perhaps with the start of its version.
    pub dependency: Option<String>,
    /// Part of a dependency. With a version, each version is listed.
    pub depends_on: Option<String>,
    /// If this is not set, a prerelease is shown only for a package that has nothing else.
    pub prerelease: Option<bool>,
    pub order: Option<CatalogOrder>,
}

impl CatalogQuery {
    /// What each row of the result stands for.
    pub(super) fn row_per(&self) -> RowPer {
        let depends_on = self.depends_on.as_deref().unwrap_or_default();
        let depends_on_version = depends_on
            .trim_start_matches('@')
            .contains(VERSION_SEPARATORS);

        if self.version_part().is_some() || depends_on_version {
            RowPer::Version
        } else if self.prerelease == Some(true) {
            RowPer::NameWithPrereleases
        } else {
            RowPer::Name
        }
    }

    /// What `name` has before any `#`, in lower case.
    pub(super) fn name_part(&self) -> String {
        let name = self.name.as_deref().unwrap_or_default();
        name.split('#').next().unwrap_or_default().to_lowercase()
    }

    /// Whether a row passes the parameters that a row can show.
    pub(super) fn matches_row(&self, row: &PackageSearchRow) -> bool {
        let fhir_versions = row.fhir_version.as_slice();
        row.name.key().contains(&self.name_part())
            && self.matches_version(row)
            && self.matches_package_canonical(row)
            && self
                .release
                .is_none_or(|release| release.is_among(fhir_versions))
    }

    /// Like [`Self::matches_row`]. Simplifier, whose rows have no version, ignores the parameters
    /// on dependencies, so its rows do not count when one is set.
    pub(super) fn matches_uplink_row(&self, row: &PackageSearchRow) -> bool {
        let asks_for_dependency = self.dependency.is_some() || self.depends_on.is_some();
        if row.version.is_none() && asks_for_dependency {
            return false;
        }
        self.matches_row(row)
    }

    /// Whether a `package.json` passes `dependency` and `depends_on`.
    pub(super) fn matches_dependencies(&self, package_json: &PackageJson) -> bool {
        if let Some(wanted) = &self.dependency {
            let mut start = normalize_dependency(wanted);
            let has_version = start.trim_start_matches('@').contains('@');
            if !has_version {
                start.push('@');
            }
            if !dependency_texts(package_json).any(|text| text.starts_with(&start)) {
                return false;
            }
        }
        if let Some(wanted) = &self.depends_on {
            let part = normalize_dependency(wanted);
            return dependency_texts(package_json).any(|text| text.contains(&part));
        }
        true
    }

    pub(super) fn for_uplinks(&self) -> ForwardedSearch {
        let words = [&self.name, &self.dependency, &self.depends_on];
        let canonicals = [&self.canonical, &self.package_canonical];
        ForwardedSearch {
            requests: vec![self.uplink_request()],
            words: words.into_iter().flatten().cloned().collect(),
            canonicals: canonicals.into_iter().flatten().cloned().collect(),
        }
    }

    /// The query with only what packages2.fhir.org takes, since it refuses anything else. The rest
    /// is applied to the rows that come back.
    pub(super) fn uplink_request(&self) -> UplinkSearchRequest {
        let release = self
            .release
            .map(|release| release.to_string())
            .filter(|label| RELEASES_NAMED_ALIKE.contains(&label.as_str()));
        let prerelease = self.prerelease.map(|prerelease| prerelease.to_string());

        let mut parameters = Vec::new();
        for (key, value) in [
            ("name", self.name.clone()),
            ("canonical", self.canonical.clone()),
            ("pkgcanonical", self.package_canonical.clone()),
            ("fhirversion", release),
            ("dependency", self.dependency.clone()),
            ("dependson", self.depends_on.clone()),
            ("prerelease", prerelease),
        ] {
            if let Some(value) = value {
                parameters.push((key, value));
            }
        }
        UplinkSearchRequest::Catalog(parameters)
    }

    /// What `name` has after a `#`.
    fn version_part(&self) -> Option<&str> {
        let (_, version) = self.name.as_deref()?.split_once('#')?;
        Some(version)
    }

    fn matches_version(&self, row: &PackageSearchRow) -> bool {
        let Some(version) = &row.version else {
            return self.version_part().is_none();
        };
        if self.prerelease == Some(false) && !version.is_stable() {
            return false;
        }
        self.version_part()
            .is_none_or(|part| version.as_str().contains(part))
    }

    fn matches_package_canonical(&self, row: &PackageSearchRow) -> bool {
        let Some(wanted) = &self.package_canonical else {
            return true;
        };
        let Some(canonical) = &row.canonical else {
            return false;
        };
        match wanted.strip_suffix('%') {
            Some(part) => canonical.contains(part),
            None => canonical == wanted,
        }
    }
}

/// Each dependency as `name@version`, in lower case.
fn dependency_texts(package_json: &PackageJson) -> impl Iterator<Item = String> {
    package_json
        .dependencies()
        .map(|dependency| normalize_dependency(&dependency.to_string()))
}

fn normalize_dependency(text: &str) -> String {
    text.to_lowercase().replace(['#', '|'], "@")
}
