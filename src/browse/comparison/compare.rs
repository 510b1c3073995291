//! Compares the resources of two stored versions, and orders the changes by how much they matter.

use super::package_json::compare_package_jsons;
use super::pairing::{RowPair, pair_rows};
use super::result::{ResourceChange, ResourceChangeKind, VersionComparison};
use crate::browse::contents::{pack_entries, pack_of};
use crate::browse::summary::ResourceSummary;
use crate::error::Result;
use crate::fhir::SharedJson;
use crate::fhir::changes::{ComparedVersion, Difference, compare_resources};
use crate::store::{BlockingStore, PackEntry, StoredVersion};

const MAX_DIFFERENCES_PER_RESOURCE: usize = 1000;

/// One of the two versions, with the table of its resources.
struct VersionContents<'a> {
    stored: &'a StoredVersion,
    entries: Vec<PackEntry>,
}

pub fn compare_versions(
    store: &BlockingStore,
    old: &StoredVersion,
    new: &StoredVersion,
) -> Result<VersionComparison> {
    let old = VersionContents::read(store, old)?;
    let new = VersionContents::read(store, new)?;

    let mut resources = Vec::new();
    let mut unchanged = 0;
    for pair in pair_rows(&old.entries, &new.entries) {
        match pair {
            RowPair::OnlyOld(row) => {
                resources.push(old.change(row, ResourceChangeKind::Removed, Vec::new()));
            }
            RowPair::OnlyNew(row) => {
                resources.push(new.change(row, ResourceChangeKind::Added, Vec::new()));
            }
            RowPair::Both { old_row, new_row } => {
                let differences = differences(store, &old, old_row, &new, new_row)?;
                if differences.is_empty() {
                    unchanged += 1;
                } else {
                    resources.push(new.change(new_row, ResourceChangeKind::Changed, differences));
                }
            }
        }
    }
    resources.sort_by_cached_key(ChangeOrder::of);

    Ok(VersionComparison {
        name: new.stored.id().name.clone(),
        from: old.stored.id().version.clone(),
        to: new.stored.id().version.clone(),
        package: compare_package_jsons(&old.stored.tarball.manifest, &new.stored.tarball.manifest),
        resources,
        unchanged,
    })
}

fn differences(
    store: &BlockingStore,
    old: &VersionContents<'_>,
    old_row: usize,
    new: &VersionContents<'_>,
    new_row: usize,
) -> Result<Vec<Difference>> {
    if old.entries[old_row].content == new.entries[new_row].content {
        return Ok(Vec::new());
    }
    let old_text = old.text(store, old_row)?;
    let new_text = new.text(store, new_row)?;
    Ok(compare_resources(
        &new.entries[new_row].head.resource_type,
        &old.for_comparison(old_row, &old_text),
        &new.for_comparison(new_row, &new_text),
    ))
}

impl<'a> VersionContents<'a> {
    fn read(store: &BlockingStore, stored: &'a StoredVersion) -> Result<Self> {
        let entries = pack_entries(store, stored)?;
        Ok(Self { stored, entries })
    }

    fn text(&self, store: &BlockingStore, row: usize) -> Result<SharedJson> {
        store
            .pack_resource(&pack_of(self.stored), row, None)
            .map(SharedJson)
    }

    /// A resource with its own version and its package's. A change in those alone does not count.
    fn for_comparison<'t>(&'t self, row: usize, text: &'t SharedJson) -> ComparedVersion<'t> {
        let mut versions = Vec::new();
        if let Some(version) = &self.entries[row].head.version {
            versions.push(version.as_str());
        }
        versions.push(self.stored.id().version.as_str());
        ComparedVersion {
            resource: text.raw().members(),
            versions,
        }
    }

    /// Describes the change of the resource in one row.
    fn change(
        &self,
        row: usize,
        kind: ResourceChangeKind,
        mut differences: Vec<Difference>,
    ) -> ResourceChange {
        let entry = &self.entries[row];
        let summary = ResourceSummary::of_pack_entry(self.stored.id(), entry);

        // Nothing depends on an example, so no change to one is breaking.
        let is_example = entry.is_example || entry.head.canonical().is_none();
        if is_example {
            for difference in &mut differences {
                difference.breaking = false;
            }
        }
        let has_breaking_difference = differences.iter().any(|difference| difference.breaking);
        let is_breaking =
            !is_example && (kind == ResourceChangeKind::Removed || has_breaking_difference);

        let omitted = differences
            .len()
            .saturating_sub(MAX_DIFFERENCES_PER_RESOURCE);
        differences.truncate(MAX_DIFFERENCES_PER_RESOURCE);

        ResourceChange {
            change: kind,
            title: summary.label().to_owned(),
            resource_type: summary.head.resource_type,
            id: summary.head.id,
            url: summary.head.url,
            example: is_example,
            breaking: is_breaking,
            differences,
            omitted_differences: omitted,
            address: Some(summary.address),
        }
    }
}

/// The sort key of a change. The first field counts most, and `false` comes before `true`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ChangeOrder {
    is_compatible: bool,
    is_example: bool,
    /// Whether all that is known is a list of the elements that changed.
    is_minor: bool,
    kind: ResourceChangeKind,
    resource_type: String,
    title: String,
}

impl ChangeOrder {
    fn of(change: &ResourceChange) -> Self {
        let is_minor = match change.differences.as_slice() {
            [only] => only.description.starts_with("changes in"),
            _ => false,
        };
        Self {
            is_compatible: !change.breaking,
            is_example: change.example,
            is_minor,
            kind: change.change,
            resource_type: change.resource_type.clone(),
            title: change.title.clone(),
        }
    }
}
