//! Finds the active resources whose content a package changes while keeping their url and version.

use std::collections::HashSet;
use std::sync::Arc;

use crate::access::{Access, Caller};
use crate::error::Result;
use crate::fhir::search::TermCondition;
use crate::fhir::{Canonical, PublicationStatus, Release, content, json};
use crate::store::{BlockingStore, Hit, HitSource, PackLocation, SearchScope, Store, Tarball};
use crate::task::blocking;
use crate::text::quote;

/// Naming a change takes reading two resources, and a few are enough to show what went wrong.
const MAX_CHANGES_NAMED: usize = 20;

/// Compares a package's resources with the copies that were stored before it.
pub struct ChangedResourceFinder {
    store: Arc<Store>,
    access: Arc<Access>,
}

/// The stored copies that a package is compared with.
struct EarlierCopies {
    /// Only copies that this caller may see count.
    caller: Caller,
    /// Only copies in one of these FHIR releases count.
    releases: Vec<Release>,
    /// Only copies from records before this position count.
    before: u64,
}

impl ChangedResourceFinder {
    pub fn new(store: Arc<Store>, access: Arc<Access>) -> Self {
        Self { store, access }
    }

    /// One message for each active resource, stored before the record at `position`, to whose url
    /// and version this package gives other content.
    pub async fn find(
        self: &Arc<Self>,
        caller: &Caller,
        tarball: &Tarball,
        pack: PackLocation,
        position: u64,
    ) -> Result<Vec<String>> {
        self.store.wait_for_index(0).await;
        let finder = self.clone();
        let earlier = EarlierCopies {
            caller: caller.clone(),
            releases: tarball.manifest.releases(),
            before: position,
        };
        blocking(move |may_block| {
            finder.compare(&finder.store.blocking(may_block), &pack, &earlier)
        })
        .await
    }

    fn compare(
        &self,
        store: &BlockingStore,
        pack: &PackLocation,
        earlier: &EarlierCopies,
    ) -> Result<Vec<String>> {
        let table = store.pack_table(pack)?;
        let own_contents: HashSet<_> = table.iter().map(|entry| entry.content).collect();

        let mut changes = Vec::new();
        for (row, entry) in table.iter().enumerate() {
            if entry.is_example {
                continue;
            }
            let canonical = entry.head.canonical();
            let Some(canonical) = canonical.filter(|canonical| canonical.version.is_some()) else {
                continue;
            };

            // The newest copy counts, unless the package still has that content too.
            let resource_type = &entry.head.resource_type;
            if let Some(newest) = self.newest_copy(store, earlier, resource_type, &canonical)?
                && !own_contents.contains(&newest.identity)
                && let Some(element) = first_difference(store, &newest, pack, row)?
            {
                changes.push(describe_change(&canonical, &element, &newest));
            }
            if changes.len() == MAX_CHANGES_NAMED {
                break;
            }
        }
        Ok(changes)
    }

    /// The last active copy of an artifact that is not an example.
    fn newest_copy(
        &self,
        store: &BlockingStore,
        earlier: &EarlierCopies,
        resource_type: &str,
        canonical: &Canonical,
    ) -> Result<Option<Hit>> {
        let condition = TermCondition::AllOf(vec![
            TermCondition::has_canonical(canonical),
            TermCondition::of_type(resource_type),
        ]);
        let copies = store.all_hits(&SearchScope::Everywhere, &condition, &|holder| {
            self.access.may_see(&earlier.caller, holder)
        })?;
        Ok(copies.into_iter().rfind(|copy| earlier.includes(copy)))
    }
}

impl EarlierCopies {
    fn includes(&self, copy: &Hit) -> bool {
        let is_example = matches!(
            copy.source,
            HitSource::Packaged {
                is_example: true,
                ..
            }
        );
        copy.position < self.before
            && copy.head.status() == PublicationStatus::Active
            && copy
                .releases
                .iter()
                .any(|release| self.releases.contains(release))
            && !is_example
    }
}

/// The quoted name of the first element in which a row of the pack differs from a stored copy.
fn first_difference(
    store: &BlockingStore,
    copy: &Hit,
    pack: &PackLocation,
    row: usize,
) -> Result<Option<String>> {
    let before = store.resource_text(copy, &copy.id)?;
    let after = store.pack_resource(pack, row, None)?;

    let before = json::parse(&String::from_utf8_lossy(&before)).unwrap_or_default();
    let after = json::parse(&String::from_utf8_lossy(&after)).unwrap_or_default();
    let Some(before) = before.as_object() else {
        return Ok(None);
    };
    let Some(after) = after.as_object() else {
        return Ok(None);
    };
    Ok(content::first_substantive_change(before, after).map(quote))
}

fn describe_change(canonical: &Canonical, element: &str, earlier: &Hit) -> String {
    let original = match earlier.holder() {
        Some(holder) => format!("the one in {holder}"),
        None => "the one written over FHIR".to_owned(),
    };
    format!(
        "it changes the active resource {}, whose {element} differs from {original}, and keeps \
         its version",
        quote(&canonical.to_string())
    )
}
