//! Picks the entries of one page of a feed, the newest first.
//!
//! A page begins after an entry and not at an offset, so new entries move nothing.

use std::sync::Arc;

use jiff::Timestamp;

use super::contents::{FeedContents, FeedLink};
use super::request::{FeedFormat, FeedRequest};
use super::service::Syndication;
use super::{atom, rss};
use crate::access::Caller;
use crate::error::{Error, Result};
use crate::store::{BlockingStore, FeedAction, FeedEntry, FeedScope, FeedSubject};
use crate::task::blocking;

/// One page of a feed, written as XML.
pub struct FeedPage {
    pub text: Vec<u8>,
    pub updated: Timestamp,
}

impl Syndication {
    /// The page that a request asks for, with only the entries that the caller may see.
    pub async fn page(self: &Arc<Self>, caller: &Caller, request: FeedRequest) -> Result<FeedPage> {
        let service = self.clone();
        let caller = caller.clone();
        blocking(move |may_block| {
            let store = service.store.blocking(may_block);
            let contents = service.select_entries(&store, &caller, &request)?;
            let text = match request.format {
                FeedFormat::Atom => atom::write(&contents)?,
                FeedFormat::Rss => rss::write(&contents)?,
            };
            Ok(FeedPage {
                text,
                updated: contents.updated,
            })
        })
        .await
    }

    fn select_entries<'a>(
        &'a self,
        store: &BlockingStore,
        caller: &Caller,
        request: &'a FeedRequest,
    ) -> Result<FeedContents<'a>> {
        let page_size = request.page_size()?;
        let before = request.before.as_deref();
        if let Some(before) = before {
            let previous = store.feed_entry(before)?;
            if !previous.is_some_and(|entry| self.is_visible(caller, &entry)) {
                return Err(no_such_page_error());
            }
        }

        let scope = match request.format {
            FeedFormat::Atom => FeedScope::Everything,
            FeedFormat::Rss => FeedScope::Packages,
        };
        let mut entries = Vec::new();
        let mut updated = None;
        for entry in store
            .feed_entries(before, scope)?
            .ok_or_else(no_such_page_error)?
        {
            let entry = entry?;
            if !self.is_visible(caller, &entry) || !request.matches(&entry.subject) {
                continue;
            }
            // An unpublish changes the RSS feed without being in it.
            updated.get_or_insert(entry.time);
            if request.format == FeedFormat::Atom || belongs_in_rss(store, &entry)? {
                entries.push(entry);
            }
            // One entry too many shows that there is another page.
            if entries.len() > page_size {
                break;
            }
        }

        let has_more = entries.len() > page_size;
        entries.truncate(page_size);
        let mut links = vec![
            page_link(request, "self", before),
            page_link(request, "first", None),
        ];
        if has_more && let Some(last) = entries.last() {
            links.push(page_link(request, "next", Some(&last.id)));
        }

        Ok(FeedContents {
            feed_id: &self.feed_id,
            request,
            updated: updated.unwrap_or_default(),
            entries,
            links,
        })
    }
}

/// HL7's crawler takes whatever is listed, so it gets only the FHIR packages that are published
/// here and are meant for publication.
fn belongs_in_rss(store: &BlockingStore, entry: &FeedEntry) -> Result<bool> {
    let FeedSubject::Package(package) = &entry.subject else {
        return Ok(false);
    };
    let Some(stored) = store.version(&package.id)? else {
        return Ok(false);
    };

    // A version that was unpublished and published again is listed once.
    let is_current_publish =
        entry.action == FeedAction::Published && stored.stored_at <= entry.time;
    Ok(is_current_publish
        && stored.is_published()
        && stored.tarball.is_fhir()
        && !stored.tarball.manifest.is_not_for_publication())
}

fn page_link(request: &FeedRequest, relation: &'static str, before: Option<&str>) -> FeedLink {
    FeedLink {
        relation,
        url: request.page_url(before),
    }
}

fn no_such_page_error() -> Error {
    Error::not_found("this feed has no such page; begin at its first, and follow the next links")
}
