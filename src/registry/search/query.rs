//! The parameters of `/catalog`, with the meanings that the two public registries give them.

use std::str::FromStr;

use crate::error::{Error, Result};
use crate::fhir::ReleaseLabel;
use crate::package::Manifest;
use crate::text::quote;
use crate::uplink::{Question, Row};

#[derive(Clone, Debug, Default)]
pub struct CatalogQuery {
    /// Part of a name. With `#` and part of a version, each version is listed.
    pub name: Option<String>,
    /// The start of the url of a resource.
    pub canonical: Option<String>,
    /// The package's own canonical: all of it, or part of it and then `%`.
    pub package_canonical: Option<String>,
    pub release: Option<ReleaseLabel>,
    /// The name of a dependency, perhaps with the start of its version.
    pub dependency: Option<String>,
    /// Part of a dependency. With a version, each version is listed.
    pub depends_on: Option<String>,
    /// Unset, a prerelease is shown only for a package that has nothing else.
    pub prerelease: Option<bool>,
    pub order: Option<Order>,
}

#[derive(Clone, Copy, Debug)]
pub struct Order {
    column: Column,
    descending: bool,
}

#[derive(Clone, Copy, Debug)]
enum Column {
    Name,
    Version,
    Date,
    FhirVersion,
    Kind,
    Canonical,
}

const VERSION_MARKS: [char; 3] = ['#', '|', '@'];

impl CatalogQuery {
    pub(super) fn lists_versions(&self) -> bool {
        self.name.as_ref().is_some_and(|name| name.contains('#'))
            || self
                .depends_on
                .as_ref()
                .is_some_and(|text| text.trim_start_matches('@').contains(VERSION_MARKS))
    }

    pub(super) fn name_part(&self) -> String {
        self.name
            .as_deref()
            .unwrap_or_default()
            .split('#')
            .next()
            .unwrap_or_default()
            .to_lowercase()
    }

    /// Whether a row passes the parameters that a row can show.
    pub(super) fn admits(&self, row: &Row) -> bool {
        let version_part = self
            .name
            .as_deref()
            .and_then(|name| Some(name.split_once('#')?.1));
        let has_canonical = |wanted: &String| match (wanted.strip_suffix('%'), &row.canonical) {
            (Some(part), Some(canonical)) => canonical.contains(part),
            (_, canonical) => canonical.as_ref() == Some(wanted),
        };
        row.name.key().contains(&self.name_part())
            && version_part.is_none_or(|part| {
                row.version
                    .as_ref()
                    .is_some_and(|version| version.as_str().contains(part))
            })
            && self.package_canonical.as_ref().is_none_or(has_canonical)
            && self
                .release
                .is_none_or(|release| release.is_among(row.fhir_version.as_slice()))
            && (self.prerelease != Some(false)
                || row
                    .version
                    .as_ref()
                    .is_none_or(|version| version.is_stable()))
    }

    /// Simplifier, whose rows have no version, passes over the parameters that it does not know.
    pub(super) fn admits_from_uplink(&self, row: &Row) -> bool {
        self.admits(row)
            && (row.version.is_some() || (self.dependency.is_none() && self.depends_on.is_none()))
    }

    pub(super) fn admits_dependencies(&self, manifest: &Manifest) -> bool {
        let plain = |text: &str| text.to_lowercase().replace(['#', '|'], "@");
        let any = |test: &dyn Fn(&str) -> bool| {
            manifest
                .dependencies()
                .any(|dependency| test(&plain(&dependency.to_string())))
        };
        let has_dependency = |wanted: String| {
            let start = if wanted.trim_start_matches('@').contains('@') {
                wanted
            } else {
                format!("{wanted}@")
            };
            any(&|dependency| dependency.starts_with(&start))
        };
        self.dependency
            .as_deref()
            .map(plain)
            .is_none_or(has_dependency)
            && self
                .depends_on
                .as_deref()
                .map(plain)
                .is_none_or(|part| any(&|dependency| dependency.contains(&part)))
    }

    /// Whatever in the query could be a package's name.
    pub(super) fn words(&self) -> Vec<String> {
        [&self.name, &self.dependency, &self.depends_on]
            .into_iter()
            .flatten()
            .cloned()
            .collect()
    }

    pub(super) fn canonicals(&self) -> Vec<String> {
        [&self.canonical, &self.package_canonical]
            .into_iter()
            .flatten()
            .cloned()
            .collect()
    }

    /// Only what packages2 takes, since it refuses anything else. The rest is applied to the rows.
    pub(super) fn question(&self) -> Question {
        let is_named_alike = |label: &String| matches!(label.as_str(), "R4" | "R4B" | "R5");
        let parameters = [
            ("name", self.name.clone()),
            ("canonical", self.canonical.clone()),
            ("pkgcanonical", self.package_canonical.clone()),
            (
                "fhirversion",
                self.release
                    .map(|release| release.to_string())
                    .filter(is_named_alike),
            ),
            ("dependency", self.dependency.clone()),
            ("dependson", self.depends_on.clone()),
            (
                "prerelease",
                self.prerelease.map(|prerelease| prerelease.to_string()),
            ),
        ];
        Question::Catalog(
            parameters
                .into_iter()
                .filter_map(|(key, value)| Some((key, value?)))
                .collect(),
        )
    }
}

impl Order {
    pub(super) fn sort(self, rows: &mut [Row]) {
        rows.sort_by(|a, b| {
            let ascending = match self.column {
                Column::Name => a.name.cmp(&b.name),
                Column::Version => a.version.cmp(&b.version),
                Column::Date => a.date.cmp(&b.date),
                Column::FhirVersion => a.fhir_version.cmp(&b.fhir_version),
                Column::Kind => a.kind.cmp(&b.kind),
                Column::Canonical => a.canonical.cmp(&b.canonical),
            };
            if self.descending {
                ascending.reverse()
            } else {
                ascending
            }
        });
    }
}

impl FromStr for Order {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let column = match text.trim_start_matches('-').to_ascii_lowercase().as_str() {
            // Downloads are not counted, so every package ties on them.
            "name" | "count" => Column::Name,
            "version" => Column::Version,
            "date" => Column::Date,
            "fhirversion" => Column::FhirVersion,
            "kind" => Column::Kind,
            "canonical" => Column::Canonical,
            _ => {
                let columns = "name, version, date, fhirversion, kind or canonical";
                return Err(Error::invalid(format!(
                    "cannot sort by {}; use {columns}",
                    quote(text)
                )));
            }
        };
        Ok(Self {
            column,
            descending: text.starts_with('-'),
        })
    }
}
