//! Picks the entries of one page, the newest first. A page begins below an entry and not at an offset, so new entries
//! move nothing.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Syndication, atom, rss};
use crate::access::Caller;
use crate::error::{Error, Result};
use crate::fhir::ReleaseLabel;
use crate::package::NamePattern;
use crate::store::{Deed, News, NewsOfPackage, Subject};
use crate::task::blocking;

const DEFAULT_COUNT: usize = 100;
const MAX_COUNT: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Atom,
    /// What HL7's crawler reads.
    Rss,
}

pub struct FeedRequest {
    pub format: Format,
    /// What links begin with.
    pub base: String,
    /// The id of the last entry of the page before.
    pub before: Option<String>,
    pub count: Option<usize>,
    /// For a package's name, or for an artifact's url.
    pub patterns: Vec<NamePattern>,
    pub releases: Vec<ReleaseLabel>,
}

pub struct FeedPage {
    pub text: Vec<u8>,
    pub updated: Timestamp,
}

/// What a page is written from.
pub(super) struct Contents<'a> {
    pub feed_id: &'a str,
    pub request: &'a FeedRequest,
    pub updated: Timestamp,
    pub entries: Vec<News>,
    /// Each with its relation.
    pub links: Vec<(&'static str, String)>,
}

impl Format {
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Atom => "application/atom+xml",
            Self::Rss => "application/rss+xml",
        }
    }
}

impl Syndication {
    pub async fn page(self: &Arc<Self>, caller: &Caller, request: FeedRequest) -> Result<FeedPage> {
        let (service, caller) = (self.clone(), caller.clone());
        blocking(move |_| {
            let contents = service.contents(&caller, &request)?;
            let text = if request.format == Format::Atom {
                atom::write(&contents)
            } else {
                rss::write(&contents)
            }?;
            Ok(FeedPage {
                text,
                updated: contents.updated,
            })
        })
        .await
    }

    fn contents<'a>(&'a self, caller: &Caller, request: &'a FeedRequest) -> Result<Contents<'a>> {
        let count = request.count.unwrap_or(DEFAULT_COUNT);
        if !(1..=MAX_COUNT).contains(&count) {
            return Err(Error::invalid(format!(
                "the parameter count must be from 1 to {MAX_COUNT}"
            )));
        }
        let no_page = || {
            Error::not_found(
                "this feed has no such page; begin at its first, and follow the next links",
            )
        };
        let (catalog, before) = (&self.store.catalog, request.before.as_deref());
        if let Some(before) = before {
            catalog
                .news_item(before)?
                .filter(|news| self.shows(caller, news))
                .ok_or_else(no_page)?;
        }
        let (mut entries, mut updated) = (Vec::new(), None);
        for news in catalog
            .news(before, request.format == Format::Rss)?
            .ok_or_else(no_page)?
        {
            let news = news?;
            if self.shows(caller, &news) && request.admits(&news.subject) {
                // An unpublish changes the RSS feed without being in it.
                updated.get_or_insert(news.time);
                entries.extend(
                    (request.format == Format::Atom || self.is_listed(&news)?).then_some(news),
                );
            }
            if entries.len() > count {
                break;
            }
        }
        let has_more = entries.len() > count;
        entries.truncate(count);
        let mut links = vec![
            ("self", request.link(before)),
            ("first", request.link(None)),
        ];
        links.extend(
            entries
                .last()
                .filter(|_| has_more)
                .map(|last| ("next", request.link(Some(&last.id)))),
        );
        Ok(Contents {
            feed_id: &self.id,
            request,
            updated: updated.unwrap_or_default(),
            entries,
            links,
        })
    }

    /// The crawler takes whatever is listed, so it gets only FHIR packages that are ours and are meant for it.
    fn is_listed(&self, news: &News) -> Result<bool> {
        let Subject::Package(NewsOfPackage { id, .. }) = &news.subject else {
            return Ok(false);
        };
        let stored = self
            .store
            .catalog
            .version(id)?
            .filter(|_| news.deed == Deed::Published);
        Ok(stored.is_some_and(|stored| {
            // A version that was unpublished and published again is listed once.
            stored.is_published()
                && stored.stored <= news.time
                && stored.tarball.is_fhir()
                && !stored.tarball.manifest.is_not_for_publication()
        }))
    }
}

impl FeedRequest {
    fn admits(&self, subject: &Subject) -> bool {
        let (name, versions) = match subject {
            Subject::Package(package) => (package.id.name.key(), package.fhir_versions.clone()),
            Subject::Resource(resource) => (
                resource.canonical.url.as_str(),
                vec![resource.key.release.version().to_owned()],
            ),
        };
        (self.patterns.is_empty()
            || self
                .patterns
                .iter()
                .any(|pattern| pattern.matches_text(name)))
            && (self.releases.is_empty()
                || self
                    .releases
                    .iter()
                    .any(|release| release.is_among(&versions)))
    }

    fn link(&self, before: Option<&str>) -> String {
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(
            self.patterns
                .iter()
                .map(|pattern| ("match", pattern.to_string())),
        );
        query.extend_pairs(
            self.releases
                .iter()
                .map(|release| ("fhirVersion", release.to_string())),
        );
        query.extend_pairs(self.count.map(|count| ("count", count.to_string())));
        query.extend_pairs(before.map(|before| ("before", before)));
        let file = if self.format == Format::Atom {
            "feed.xml"
        } else {
            "package-feed.xml"
        };
        format!("{}/syndication/v1/{file}?{}", self.base, query.finish())
            .trim_end_matches('?')
            .to_owned()
    }
}
