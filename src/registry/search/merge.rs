//! Merges search results from several sources into one row for each name or version.

use std::collections::btree_map::{BTreeMap, Entry};

use crate::package::{PackageName, Version};
use crate::uplink::PackageSearchRow;

/// What each row of a result stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum RowPer {
    Version,
    /// The latest stable version stands for its name.
    Name,
    /// The highest version stands for its name, even if it is a prerelease.
    NameWithPrereleases,
}

/// Rows with the same key are merged into one.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RowMergeKey {
    name: PackageName,
    version: Option<Version>,
}

/// Of rows with the same key, the one with the highest rank is kept.
#[derive(PartialEq, PartialOrd)]
struct RowRank<'a> {
    is_preferred: bool,
    version: &'a Version,
}

/// One row for each name or version, in their order. Of rows that rank alike, the first is kept.
pub fn merge_rows(
    rows: impl IntoIterator<Item = PackageSearchRow>,
    per: RowPer,
) -> Vec<PackageSearchRow> {
    let mut merged = BTreeMap::new();
    for row in rows {
        match merged.entry(per.key(&row)) {
            Entry::Vacant(free) => {
                free.insert(row);
            }
            Entry::Occupied(mut kept) => {
                if per.rank(&row) > per.rank(kept.get()) {
                    kept.insert(row);
                }
            }
        }
    }
    merged.into_values().collect()
}

impl RowPer {
    fn key(self, row: &PackageSearchRow) -> RowMergeKey {
        let version = match self {
            Self::Version => row.version.clone(),
            Self::Name | Self::NameWithPrereleases => None,
        };
        RowMergeKey {
            name: row.name.clone(),
            version,
        }
    }

    /// A row without a version, as Simplifier sends, ranks below all others.
    fn rank(self, row: &PackageSearchRow) -> Option<RowRank<'_>> {
        let version = row.version.as_ref()?;
        Some(RowRank {
            is_preferred: self == Self::Name && version.is_stable(),
            version,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Merges rows that are given as `name@version`, and names each winner by its index.
    fn winners(rows: &[&str], per: RowPer) -> Vec<usize> {
        let rows = rows.iter().enumerate().map(|(index, text)| {
            let (name, version) = text.split_once('@').unwrap();
            PackageSearchRow {
                name: name.parse().unwrap(),
                version: version.parse().ok(),
                description: Some(index.to_string()),
                fhir_version: None,
                canonical: None,
                kind: None,
                date: None,
            }
        });
        let merged = merge_rows(rows, per).into_iter();
        merged
            .map(|row| row.description.unwrap().parse().unwrap())
            .collect()
    }

    #[test]
    fn a_prerelease_stands_for_its_name_only_if_prereleases_are_wanted() {
        let rows = ["a.b@1.0.0", "a.b@2.0.0-ballot"];

        assert_eq!(winners(&rows, RowPer::Name), [0]);
        assert_eq!(winners(&rows, RowPer::NameWithPrereleases), [1]);
    }

    #[test]
    fn the_first_source_of_a_version_is_kept_and_rows_are_sorted() {
        let rows = ["c.d@1.0.0", "a.b@2.0.0", "a.b@1.0.0", "a.b@2.0.0"];

        assert_eq!(winners(&rows, RowPer::Version), [2, 1, 0]);
    }

    #[test]
    fn a_row_without_a_version_yields_to_any_other() {
        assert_eq!(winners(&["a.b@", "a.b@0.1.0-draft"], RowPer::Name), [1]);
    }
}
