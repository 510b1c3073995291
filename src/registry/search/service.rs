//! The three searches: the FHIR registries' `/catalog` and `/updates`, and npm's text search.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use jiff::Timestamp;

use super::forwarding::{ForwardedSearch, LocalOnlyPackages};
use super::merge::{RowPer, merge_rows};
use super::query::CatalogQuery;
use crate::access::{Access, Caller};
use crate::error::Result;
use crate::fhir::search::TermCondition;
use crate::package::{DistTag, PackageJson};
use crate::registry::requester::Requester;
use crate::registry::uplinks::CurrentUplinks;
use crate::store::{Package, Store, StoredVersion};
use crate::task::{MayBlock, blocking};
use crate::uplink::{PackageSearchRow, Uplink, UplinkSearchRequest};

/// An uplink that has not answered by now is left out.
const UPLINK_TIMEOUT: Duration = Duration::from_secs(3);

/// Searches the stored packages and the uplinks together.
pub struct PackageSearch {
    pub(in crate::registry) store: Arc<Store>,
    pub(in crate::registry) access: Arc<Access>,
    pub(in crate::registry) uplinks: Arc<CurrentUplinks>,
}

/// What one pass over the catalog found.
#[derive(Default)]
struct CatalogScan {
    /// The rows that match and that the caller may read.
    rows: Vec<PackageSearchRow>,
    local_only: LocalOnlyPackages,
}

impl PackageSearch {
    /// The packages or versions that match the parameters of `/catalog`.
    pub async fn catalog(
        self: &Arc<Self>,
        requester: &Requester,
        query: CatalogQuery,
    ) -> Result<Vec<PackageSearchRow>> {
        let store = self.store.clone();
        let url_prefix = query.canonical.clone();
        let holders = blocking(move |may_block| match url_prefix {
            Some(prefix) => store
                .blocking(may_block)
                .holders_of(&TermCondition::starts_with(&["url", &prefix]))
                .map(Some),
            None => Ok(None),
        })
        .await?;

        let filter = query.clone();
        let matches_stored = move |stored: &StoredVersion, row: &PackageSearchRow| {
            filter.matches_row(row)
                && filter.matches_dependencies(&stored.tarball.manifest)
                && holders
                    .as_ref()
                    .is_none_or(|holders| holders.contains(&stored.id().key()))
        };
        let matches_remote = |row: &PackageSearchRow| query.matches_uplink_row(row);
        let per = query.row_per();
        let mut rows = self
            .find(
                requester,
                per,
                matches_stored,
                query.for_uplinks(),
                matches_remote,
            )
            .await?;

        // Older Java clients take the first row, so an exact match of the name goes first.
        let name = query.name_part();
        rows.sort_by_key(|row| row.name.key() != name);
        if let Some(order) = query.order {
            order.sort(&mut rows);
        }
        Ok(rows)
    }

    /// The versions that were released at or after a time, the newest first.
    pub async fn updates(
        self: &Arc<Self>,
        requester: &Requester,
        since: Timestamp,
    ) -> Result<Vec<PackageSearchRow>> {
        let is_recent =
            move |row: &PackageSearchRow| row.version.is_some() && row.date >= Some(since);
        let matches_stored = move |_: &StoredVersion, row: &PackageSearchRow| is_recent(row);
        let forwarded = ForwardedSearch {
            requests: vec![UplinkSearchRequest::UpdatesSince(since)],
            words: Vec::new(),
            canonicals: Vec::new(),
        };

        let mut rows = self
            .find(
                requester,
                RowPer::Version,
                matches_stored,
                forwarded,
                is_recent,
            )
            .await?;
        rows.sort_by_key(|row| Reverse(row.date));
        Ok(rows)
    }

    /// The packages that have every word in their name, title, description, keywords or canonical.
    pub async fn text(
        self: &Arc<Self>,
        requester: &Requester,
        text: &str,
    ) -> Result<Vec<PackageSearchRow>> {
        let words: Vec<String> = text.split_whitespace().map(str::to_lowercase).collect();

        let wanted_words = words.clone();
        let matches_stored = move |stored: &StoredVersion, row: &PackageSearchRow| {
            has_every_word(
                row,
                &title_and_keywords(&stored.tarball.manifest),
                &wanted_words,
            )
        };
        let matches_remote = |row: &PackageSearchRow| has_every_word(row, "", &words);

        // An uplink without npm's search is asked for the first word as a part of a name.
        let by_text = UplinkSearchRequest::NpmSearch {
            text: words.join(" "),
            from: 0,
        };
        let by_name = CatalogQuery {
            name: words.first().cloned(),
            ..CatalogQuery::default()
        };
        let forwarded = ForwardedSearch {
            requests: vec![by_text, by_name.uplink_request()],
            words: words.clone(),
            canonicals: words.clone(),
        };

        let mut rows = self
            .find(
                requester,
                RowPer::Name,
                matches_stored,
                forwarded,
                matches_remote,
            )
            .await?;
        rows.sort_by_key(|row| {
            let name = row.name.key();
            let is_exact = words == [name];
            let name_has_every_word = words.iter().all(|word| name.contains(word));
            Reverse((is_exact, name_has_every_word))
        });
        Ok(rows)
    }

    /// Merges the stored rows that pass `matches_stored` with the uplinks' rows that pass
    /// `matches_remote`.
    async fn find(
        self: &Arc<Self>,
        requester: &Requester,
        per: RowPer,
        matches_stored: impl Fn(&StoredVersion, &PackageSearchRow) -> bool + Send + 'static,
        forwarded: ForwardedSearch,
        matches_remote: impl Fn(&PackageSearchRow) -> bool,
    ) -> Result<Vec<PackageSearchRow>> {
        let search = self.clone();
        let caller = requester.caller.clone();
        let CatalogScan {
            mut rows,
            local_only,
        } = blocking(move |may_block| search.scan(may_block, &caller, per, matches_stored)).await?;

        let uplinks = self.uplinks.get();
        let requests = uplinks
            .reachable_by(&requester.via_chain)
            .iter()
            .filter(|uplink| forwarded.may_be_sent_to(uplink, &uplinks, &local_only))
            .map(|uplink| self.ask_uplink(requester, uplink, &forwarded, &local_only));
        for answer in join_all(requests).await {
            rows.extend(answer.into_iter().filter(&matches_remote));
        }
        Ok(merge_rows(rows, per))
    }

    /// The rows of one uplink that the caller may read.
    async fn ask_uplink(
        &self,
        requester: &Requester,
        uplink: &Uplink,
        query: &ForwardedSearch,
        local_only: &LocalOnlyPackages,
    ) -> Vec<PackageSearchRow> {
        let request = query.send(uplink, &requester.via_chain);
        let mut rows = tokio::time::timeout(UPLINK_TIMEOUT, request)
            .await
            .unwrap_or_default();

        // A row for a name that would never be fetched from this uplink is an impostor's.
        let uplinks = self.uplinks.get();
        rows.retain(|row| {
            uplinks.may_proxy(uplink, &row.name)
                && !local_only.names.contains(&row.name)
                && self.access.may_read(&requester.caller, &row.name)
        });
        rows
    }

    fn scan(
        &self,
        may_block: MayBlock,
        caller: &Caller,
        per: RowPer,
        matches: impl Fn(&StoredVersion, &PackageSearchRow) -> bool,
    ) -> Result<CatalogScan> {
        let mut scan = CatalogScan::default();
        for found in self.store.blocking(may_block).packages() {
            let (name, package) = found?;

            if self.uplinks.is_local_only(&name, Some(&package)) {
                scan.local_only.names.insert(name.clone());
                for stored in package.versions.values() {
                    if let Some(canonical) = stored.tarball.manifest.text("canonical") {
                        scan.local_only.canonicals.insert(canonical.to_lowercase());
                    }
                }
            }
            if self.access.may_read(caller, &name) {
                scan.rows.extend(matching_rows(&package, per, &matches));
            }
        }
        Ok(scan)
    }
}

/// The rows for the versions of one package that are here and that match.
fn matching_rows(
    package: &Package,
    per: RowPer,
    matches: impl Fn(&StoredVersion, &PackageSearchRow) -> bool,
) -> Vec<PackageSearchRow> {
    let mut rows = Vec::new();
    for stored in package.versions.values().filter(|stored| stored.is_held()) {
        let row = row_of(stored);
        if matches(stored, &row) {
            rows.push(row);
        }
    }

    // The version that is tagged `latest` stands for its name, even if there is a higher one.
    if per == RowPer::Name
        && let Some(latest) = package.head.tags.get(&DistTag::latest())
        && let Some(index) = rows
            .iter()
            .position(|row| row.version.as_ref() == Some(latest))
    {
        return vec![rows.swap_remove(index)];
    }
    merge_rows(rows, per)
}

fn row_of(stored: &StoredVersion) -> PackageSearchRow {
    let package_json = &stored.tarball.manifest;
    let fhir_versions = package_json.fhir_versions().join(", ");
    PackageSearchRow {
        name: package_json.id.name.clone(),
        version: Some(package_json.id.version.clone()),
        description: package_json.text("description").map(str::to_owned),
        fhir_version: (!fhir_versions.is_empty()).then_some(fhir_versions),
        canonical: package_json.text("canonical").map(str::to_owned),
        kind: package_json.text("type").map(str::to_owned),
        date: Some(stored.released()),
    }
}

/// The JSON text of the two searchable members that a row does not have.
fn title_and_keywords(package_json: &PackageJson) -> String {
    ["title", "keywords"]
        .iter()
        .filter_map(|key| package_json.members().get(*key))
        .map(ToString::to_string)
        .collect()
}

/// Whether each of the lower-case words is in the row or in `more_text`.
fn has_every_word(row: &PackageSearchRow, more_text: &str, words: &[String]) -> bool {
    let description = row.description.as_deref().unwrap_or_default();
    let canonical = row.canonical.as_deref().unwrap_or_default();
    let text = format!("{} {description} {canonical} {more_text}", row.name).to_lowercase();
    words.iter().all(|word| text.contains(word))
}
