//! The page, and the API call, that show what has changed between two versions of a package.

use std::sync::Arc;

use super::comparison::VersionComparison;
use super::package::PackageHeading;
use super::service::Browse;
use crate::error::Result;
use crate::package::{Dependency, Version, VersionSelector};
use crate::registry::{Requester, VersionSummary};
use crate::task::blocking;

/// The page that shows what has changed in a version.
pub struct ChangesView {
    pub heading: PackageHeading,
    /// All versions of the package, to choose another one to compare with.
    pub versions: Vec<VersionSummary>,
    /// `None` if no version was named and no earlier one is stored.
    pub comparison: Option<Arc<VersionComparison>>,
}

impl Browse {
    /// Compares the version `to` with the version `from` of the same package. Either is fetched
    /// from an uplink if it is not stored.
    pub async fn compare(
        self: &Arc<Self>,
        requester: &Requester,
        to: &Dependency,
        from: VersionSelector,
    ) -> Result<Arc<VersionComparison>> {
        let from = Dependency::new(to.name.clone(), from);
        let proxy = &self.services.registry.proxy;
        let old = proxy.ensure_stored(requester, &from).await?;
        let new = proxy.ensure_stored(requester, to).await?;

        let browse = self.clone();
        blocking(move |may_block| {
            let store = browse.services.store.blocking(may_block);
            browse.comparisons.get_or_compare(&store, &old, &new)
        })
        .await
    }

    /// If `from` is not given, the version is compared with the stored one before it.
    pub async fn changes_view(
        self: &Arc<Self>,
        requester: &Requester,
        to: &Dependency,
        mut from: Option<VersionSelector>,
    ) -> Result<ChangesView> {
        let stored = self.version_to_show(requester, to).await?;
        let reports = &self.services.registry.reports;
        let versions = reports.versions(requester, &to.name).await?;

        if from.is_none() && stored.is_held() {
            from = previous_version(&versions, &stored.id().version).map(VersionSelector::from);
        }
        let comparison = match from {
            Some(from) => Some(self.compare(requester, &stored.id().into(), from).await?),
            None => None,
        };
        Ok(ChangesView {
            heading: self.heading(&stored),
            versions,
            comparison,
        })
    }
}

/// The newest stored version before `current`. For a stable version, a stable one is preferred.
/// `versions` has the newest first.
fn previous_version<'a>(versions: &'a [VersionSummary], current: &Version) -> Option<&'a Version> {
    let earlier: Vec<&Version> = versions
        .iter()
        .filter(|row| row.is_held && row.id.version < *current)
        .map(|row| &row.id.version)
        .collect();

    if current.is_stable()
        && let Some(stable) = earlier.iter().find(|version| version.is_stable())
    {
        return Some(stable);
    }
    earlier.first().copied()
}
