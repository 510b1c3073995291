//! A request for one page of a feed: its format, its place in the feed, and its filters.

use crate::error::{Error, Result};
use crate::fhir::ReleaseLabel;
use crate::package::NamePattern;
use crate::store::FeedSubject;

const DEFAULT_COUNT: usize = 100;
const MAX_COUNT: usize = 1000;

/// The two feeds that the registry serves.
#[derive(Clone, Copy, PartialEq)]
pub enum FeedFormat {
    /// CRMI's feed, of packages and artifacts.
    Atom,
    /// The feed of packages that HL7's crawler reads.
    Rss,
}

/// The parameters of a request for a feed.
pub struct FeedRequest {
    pub format: FeedFormat,
    /// The URL that links begin with.
    pub base: String,
    /// The id of the last entry of the page before.
    pub before: Option<String>,
    /// The most entries that the page should have.
    pub count: Option<usize>,
    /// A package's name or an artifact's url must match one of these, if there are any.
    pub patterns: Vec<NamePattern>,
    /// An entry must be for one of these FHIR releases, if there are any.
    pub releases: Vec<ReleaseLabel>,
}

impl FeedFormat {
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Atom => "application/atom+xml",
            Self::Rss => "application/rss+xml",
        }
    }

    fn file_name(self) -> &'static str {
        match self {
            Self::Atom => "feed.xml",
            Self::Rss => "package-feed.xml",
        }
    }
}

impl FeedRequest {
    pub(super) fn page_size(&self) -> Result<usize> {
        let count = self.count.unwrap_or(DEFAULT_COUNT);
        if !(1..=MAX_COUNT).contains(&count) {
            let message = format!("the parameter count must be from 1 to {MAX_COUNT}");
            return Err(Error::invalid(message));
        }
        Ok(count)
    }

    /// Whether the package or artifact that an entry is about passes the filters.
    pub(super) fn matches(&self, subject: &FeedSubject) -> bool {
        match subject {
            FeedSubject::Package(package) => {
                self.matches_name(package.id.name.key())
                    && self.matches_release(&package.fhir_versions)
            }
            FeedSubject::Resource(resource) => {
                let fhir_version = resource.key.release.version().to_owned();
                self.matches_name(&resource.canonical.url) && self.matches_release(&[fhir_version])
            }
        }
    }

    /// The URL of the page that begins after the entry `before`, with this request's filters.
    pub(super) fn page_url(&self, before: Option<&str>) -> String {
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        for pattern in &self.patterns {
            query.append_pair("match", &pattern.to_string());
        }
        for release in &self.releases {
            query.append_pair("fhirVersion", &release.to_string());
        }
        if let Some(count) = self.count {
            query.append_pair("count", &count.to_string());
        }
        if let Some(before) = before {
            query.append_pair("before", before);
        }
        let query = query.finish();

        let url = format!("{}/syndication/v1/{}", self.base, self.format.file_name());
        if query.is_empty() {
            url
        } else {
            format!("{url}?{query}")
        }
    }

    fn matches_name(&self, name: &str) -> bool {
        self.patterns.is_empty()
            || self
                .patterns
                .iter()
                .any(|pattern| pattern.matches_text(name))
    }

    fn matches_release(&self, fhir_versions: &[String]) -> bool {
        self.releases.is_empty()
            || self
                .releases
                .iter()
                .any(|release| release.is_among(fhir_versions))
    }
}
