//! The `sort` parameter of `/catalog`.

use std::cmp::Ordering;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::text::quote;
use crate::uplink::PackageSearchRow;

/// A column to sort by. A leading `-` reverses the order.
#[derive(Clone, Copy, Debug)]
pub struct CatalogOrder {
    column: CatalogColumn,
    descending: bool,
}

#[derive(Clone, Copy, Debug)]
enum CatalogColumn {
    Name,
    Version,
    Date,
    FhirVersion,
    Kind,
    Canonical,
}

impl CatalogOrder {
    /// Sorts the rows, and keeps those that tie in the order that they have.
    pub(super) fn sort(self, rows: &mut [PackageSearchRow]) {
        if self.descending {
            rows.sort_by(|a, b| self.column.compare(b, a));
        } else {
            rows.sort_by(|a, b| self.column.compare(a, b));
        }
    }
}

impl CatalogColumn {
    fn compare(self, a: &PackageSearchRow, b: &PackageSearchRow) -> Ordering {
        match self {
            Self::Name => a.name.cmp(&b.name),
            Self::Version => a.version.cmp(&b.version),
            Self::Date => a.date.cmp(&b.date),
            Self::FhirVersion => a.fhir_version.cmp(&b.fhir_version),
            Self::Kind => a.kind.cmp(&b.kind),
            Self::Canonical => a.canonical.cmp(&b.canonical),
        }
    }
}

impl FromStr for CatalogOrder {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let column = match text.trim_start_matches('-').to_ascii_lowercase().as_str() {
            // Rows have no download count, so every package ties on `count`.
            "name" | "count" => CatalogColumn::Name,
            "version" => CatalogColumn::Version,
            "date" => CatalogColumn::Date,
            "fhirversion" => CatalogColumn::FhirVersion,
            "kind" => CatalogColumn::Kind,
            "canonical" => CatalogColumn::Canonical,
            _ => {
                return Err(Error::invalid(format!(
                    "cannot sort by {}; use name, version, date, fhirversion, kind or canonical",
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
