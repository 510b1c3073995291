//! Holds a package's resources against CRMI's rules on urls and versions.

use std::collections::HashSet;
use std::sync::Arc;

use super::Registry;
use crate::access::Caller;
use crate::error::Result;
use crate::fhir::search::Condition;
use crate::fhir::{Status, content, json};
use crate::package::Manifest;
use crate::store::{Hit, Pack, PackEntry, Scope, Source, Tarball};
use crate::task::blocking;
use crate::text::quote;

/// Each takes reading two resources, and a few are enough to show what went wrong.
const MAX_CHANGES_NAMED: usize = 20;

impl Registry {
    /// Active resources from before the record at `position`, whose url and version this package gives other content.
    pub(super) async fn changed_resources(
        self: &Arc<Self>,
        caller: &Caller,
        tarball: &Arc<Tarball>,
        pack: Pack,
        position: u64,
    ) -> Result<Vec<String>> {
        self.store.searchable(0).await;
        let (registry, caller, releases) =
            (self.clone(), caller.clone(), tarball.manifest.releases());
        blocking(move |_| {
            let (store, mut changes) = (&registry.store, Vec::new());
            let table = store.packs.table(&pack)?;
            let own: HashSet<_> = table.iter().map(|entry| entry.content).collect();
            for (row, entry) in table.iter().enumerate().filter(|(_, entry)| !entry.is_example) {
                let Some(canonical) = entry.head.canonical().filter(|canonical| canonical.version.is_some()) else { continue };
                let condition = Condition::AllOf(vec![Condition::is_named(&canonical), Condition::of_type(&entry.head.resource_type)]);
                let mut earlier = store.index.copies(&Scope::Everywhere, &condition, &|holder| registry.access.may_see(&caller, holder))?;
                earlier.retain(|hit| {
                    hit.position < position
                        && hit.head.status() == Status::Active
                        && hit.releases.iter().any(|release| releases.contains(release))
                        && !matches!(hit.source, Source::Packaged { is_example: true, .. })
                });
                // The last one counts, unless the package still has that one too.
                if let Some(last) = earlier.last().filter(|last| !own.contains(&last.identity))
                    && let Some(element) = registry.first_difference(last, &pack, row)?
                {
                    let place = last.holder().map_or("the one written over FHIR".to_owned(), |holder| format!("the one in {holder}"));
                    let canonical = quote(&canonical.to_string());
                    changes.push(format!("it changes the active resource {canonical}, whose {element} differs from {place}, and keeps its version"));
                }
                if changes.len() == MAX_CHANGES_NAMED {
                    break;
                }
            }
            Ok(changes)
        })
        .await
    }

    fn first_difference(&self, earlier: &Hit, pack: &Pack, row: usize) -> Result<Option<String>> {
        let texts = [
            self.store.text_of(earlier, &earlier.id)?,
            self.store.packs.resource(pack, row, None)?,
        ];
        let [before, after] =
            texts.map(|text| json::parse(&String::from_utf8_lossy(&text)).unwrap_or_default());
        let (Some(before), Some(after)) = (before.as_object(), after.as_object()) else {
            return Ok(None);
        };
        Ok(content::first_real_change(before, after).map(quote))
    }
}

/// The members of a package should share its canonical base and its version, and that should be semver.
pub(super) fn advice(manifest: &Manifest, table: &[PackEntry]) -> Vec<String> {
    let (version, base) = (manifest.id.version.as_str(), manifest.text("canonical"));
    let artifacts: Vec<_> = table
        .iter()
        .filter(|entry| !entry.is_example)
        .filter_map(|entry| entry.head.canonical())
        .collect();
    let other_version = artifacts
        .iter()
        .filter(|artifact| artifact.version.as_deref() != Some(version))
        .count();
    let other_base = artifacts
        .iter()
        .filter(|artifact| base.is_some_and(|base| !artifact.url.starts_with(base)))
        .count();
    [
        semver::Version::parse(version)
            .is_err()
            .then(|| "its version is not semver".to_owned()),
        (other_version > 0)
            .then(|| format!("{other_version} of its artifacts do not have its version")),
        (other_base > 0).then(|| {
            format!("{other_base} of its artifacts have a url outside its canonical base")
        }),
    ]
    .into_iter()
    .flatten()
    .collect()
}
