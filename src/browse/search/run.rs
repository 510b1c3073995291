//! The entry points for searching: in what is stored here, on the uplinks, and by recency.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::query::SiteSearchQuery;
use super::searcher::{SiteSearchResults, SiteSearcher};
use crate::access::Caller;
use crate::browse::directory::{ContentOrigin, PackageCard};
use crate::browse::service::Browse;
use crate::error::Result;
use crate::package::PackageId;
use crate::registry::Requester;
use crate::task::blocking;
use crate::uplink::PackageSearchRow;

impl Browse {
    /// The packages that the caller may read and that have changed most recently.
    pub async fn recent_packages(
        self: &Arc<Self>,
        caller: &Caller,
        count: usize,
    ) -> Result<Vec<Arc<PackageCard>>> {
        let browse = self.clone();
        let caller = caller.clone();
        blocking(move |may_block| {
            let services = &browse.services;
            let cards = browse.directory.read(&services.store.blocking(may_block))?;
            Ok(cards
                .most_recent_first()
                .filter(|card| services.access.may_read(&caller, &card.id.name))
                .take(count)
                .cloned()
                .collect())
        })
        .await
    }

    pub async fn search(
        self: &Arc<Self>,
        requester: &Requester,
        query: SiteSearchQuery,
    ) -> Result<SiteSearchResults> {
        query.check_limits()?;
        if query.origin == Some(ContentOrigin::Uplinks) {
            return self.search_uplinks(requester, &query).await;
        }

        // This waits for the index, so that what has just been stored is found.
        self.services.store.wait_for_index(0).await;
        let browse = self.clone();
        let caller = requester.caller.clone();
        blocking(move |may_block| {
            let store = browse.services.store.blocking(may_block);
            let cards = browse.directory.read(&store)?;
            let searcher = SiteSearcher {
                store: &store,
                access: &browse.services.access,
                cards: &cards,
                caller: &caller,
                query: &query,
            };
            searcher.run()
        })
        .await
    }

    /// The uplinks can be searched only for packages.
    async fn search_uplinks(
        &self,
        requester: &Requester,
        query: &SiteSearchQuery,
    ) -> Result<SiteSearchResults> {
        let registry = &self.services.registry;
        let rows = registry.search.text(requester, &query.text).await?;
        let cards = rows
            .into_iter()
            .filter_map(card_of_uplink_row)
            .filter(|card| query.admits_release_of(card))
            .map(Arc::new);
        Ok(SiteSearchResults {
            packages: Some(query.page_of(cards)),
            ..SiteSearchResults::default()
        })
    }
}

fn card_of_uplink_row(row: PackageSearchRow) -> Option<PackageCard> {
    // If the uplink names no version, the card links to the tag `latest`.
    let version = row.version.or_else(|| "latest".parse().ok())?;
    Some(PackageCard {
        id: PackageId {
            name: row.name,
            version,
        },
        title: None,
        description: row.description,
        fhir_versions: row.fhir_version.into_iter().collect(),
        origin: ContentOrigin::Uplinks,
        changed: row.date,
        search_text: String::new(),
        dependencies: BTreeSet::new(),
    })
}
