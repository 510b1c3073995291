//! Asking an uplink what it has: `/catalog`, `/updates` and npm's search.

use jiff::Timestamp;
use serde_json::Value;

use super::client::Document;
use super::{Uplink, ViaChain};
use crate::config::Moment;
use crate::error::{Error, Result};
use crate::package::{PackageName, Version};
use crate::task::blocking;

/// The most that npm's search gives at once.
const SEARCH_PAGE: usize = 250;
/// Where paging through a search ends, should the uplink never say that it has no more.
const MAX_SEARCH_PAGES: usize = 400;

#[derive(Clone, Debug)]
pub enum Question {
    Catalog(Vec<(&'static str, String)>),
    UpdatesSince(Timestamp),
    Search { text: String, from: usize },
}

/// A package or a version that a search found. Simplifier gives neither version nor canonical.
#[derive(Clone, Debug)]
pub struct Row {
    pub name: PackageName,
    pub version: Option<Version>,
    pub description: Option<String>,
    pub fhir_version: Option<String>,
    pub canonical: Option<String>,
    pub kind: Option<String>,
    pub date: Option<Timestamp>,
}

impl Uplink {
    /// The rows that the uplink answers with, or `None` if it has no such route.
    pub async fn rows(
        &self,
        question: &Question,
        via_chain: &ViaChain,
    ) -> Result<Option<Vec<Row>>> {
        let (path, parameters): (&[&str], _) = match question {
            Question::Catalog(parameters) => (&["catalog"], parameters.clone()),
            Question::UpdatesSince(time) => {
                let date = time.strftime("%Y-%m-%d").to_string();
                (
                    &["updates"],
                    vec![("dateType", "absolute".to_owned()), ("dateValue", date)],
                )
            }
            Question::Search { text, from } => (
                &["-", "v1", "search"],
                vec![
                    ("text", text.clone()),
                    ("size", SEARCH_PAGE.to_string()),
                    ("from", from.to_string()),
                ],
            ),
        };
        let mut url = self.settings.url.with_segments(path.iter().copied());
        if !parameters.is_empty() {
            url.query_pairs_mut().extend_pairs(parameters);
        }
        let Document::Text { text, .. } = self.search_result(&url, via_chain).await? else {
            return Ok(None);
        };
        let rows = blocking(move |_| {
            let answer: Value = serde_json::from_str(&text).map_err(Error::internal)?;
            // An npm registry takes `/catalog` for the name of a package, and may well have one.
            let rows = answer
                .as_array()
                .or_else(|| answer.get("objects")?.as_array());
            Ok(rows.map(|rows| rows.iter().filter_map(Row::parse).collect()))
        });
        rows.await
            .map_err(|error| self.fault(format_args!("sent a list that cannot be read: {error}")))
    }

    /// Every name that the uplink lists.
    pub async fn names(&self) -> Result<Vec<PackageName>> {
        let via_chain = ViaChain::default();
        let everything = Question::Catalog(vec![("prerelease", "true".to_owned())]);
        let rows = match self.rows(&everything, &via_chain).await? {
            Some(mut rows) => {
                // Not every registry has this route, and it only adds what a catalog may leave out.
                let updates = self
                    .rows(&Question::UpdatesSince(Timestamp::UNIX_EPOCH), &via_chain)
                    .await;
                rows.extend(updates.ok().flatten().unwrap_or_default());
                rows
            }
            None => self.search_everything(&via_chain).await?,
        };
        Ok(rows.into_iter().map(|row| row.name).collect())
    }

    async fn search_everything(&self, via_chain: &ViaChain) -> Result<Vec<Row>> {
        let mut all = Vec::new();
        for _ in 0..MAX_SEARCH_PAGES {
            let page = self
                .rows(
                    &Question::Search {
                        text: String::new(),
                        from: all.len(),
                    },
                    via_chain,
                )
                .await?;
            let page = page.ok_or_else(|| {
                self.fault("has neither /catalog nor /-/v1/search; name the packages")
            })?;
            let is_repeat = |row: &Row| all.iter().any(|earlier: &Row| earlier.name == row.name);
            if page.last().is_none_or(is_repeat) {
                break;
            }
            all.extend(page);
        }
        Ok(all)
    }
}

impl Row {
    fn parse(row: &Value) -> Option<Self> {
        let members = row.get("package").unwrap_or(row).as_object()?;
        let text = |wanted: &str| {
            let value = members
                .iter()
                .find(|(key, _)| key.eq_ignore_ascii_case(wanted))?
                .1;
            value
                .as_str()
                .map(str::trim)
                .filter(|text| !text.is_empty() && *text != "None.")
                .map(str::to_owned)
        };
        Some(Self {
            name: text("name")?.parse().ok()?,
            version: text("version").and_then(|version| version.parse().ok()),
            description: text("description"),
            fhir_version: text("fhirVersion"),
            canonical: text("canonical"),
            kind: text("kind"),
            date: text("date").as_deref().and_then(Moment::absolute),
        })
    }
}
