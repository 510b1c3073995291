//! Searches an uplink: the FHIR registries' `/catalog` and `/updates`, and npm's `/-/v1/search`.

use jiff::Timestamp;
use serde_json::{Map, Value};
use url::Url;

use super::client::Uplink;
use super::listing::{NO_DESCRIPTION, non_blank_text};
use super::response::FetchedDocument;
use super::via_chain::ViaChain;
use crate::config::{BaseUrl, Moment};
use crate::error::{Error, Result};
use crate::package::{PackageName, Version};
use crate::task::blocking;

/// The most results that npm's search gives at once.
const NPM_PAGE_SIZE: usize = 250;
/// Paging through a search ends here, should the uplink never say that it has no more.
const MAX_NPM_PAGES: usize = 400;

/// A request to one of an uplink's search routes.
#[derive(Clone, Debug)]
pub enum UplinkSearchRequest {
    /// `/catalog`, with these query parameters.
    Catalog(Vec<(&'static str, String)>),
    /// `/updates`, for the versions that came out on this day or later.
    UpdatesSince(Timestamp),
    /// One page of `/-/v1/search`, beginning at the offset `from`.
    NpmSearch { text: String, from: usize },
}

/// A package or a version that a search found. Simplifier gives neither version nor canonical.
#[derive(Clone, Debug)]
pub struct PackageSearchRow {
    pub name: PackageName,
    pub version: Option<Version>,
    pub description: Option<String>,
    pub fhir_version: Option<String>,
    pub canonical: Option<String>,
    /// The type of package, such as `IG`.
    pub kind: Option<String>,
    pub date: Option<Timestamp>,
}

impl Uplink {
    /// The rows that the uplink answers with, or `None` if it does not have the query's route.
    pub async fn search(
        &self,
        query: &UplinkSearchRequest,
        via_chain: &ViaChain,
    ) -> Result<Option<Vec<PackageSearchRow>>> {
        let url = query.url(&self.settings.url);
        let FetchedDocument::Text { text, .. } = self.fetch_search_results(&url, via_chain).await?
        else {
            return Ok(None);
        };
        blocking(move |_| parse_rows(&text))
            .await
            .map_err(|error| self.error(format_args!("sent a list that cannot be read: {error}")))
    }

    /// Every name that the uplink lists. A name may occur more than once.
    pub async fn all_package_names(&self) -> Result<Vec<PackageName>> {
        let via_chain = ViaChain::default();
        let whole_catalog = UplinkSearchRequest::Catalog(vec![("prerelease", "true".to_owned())]);
        let rows = match self.search(&whole_catalog, &via_chain).await? {
            Some(mut rows) => {
                // Not every registry has `/updates`, and it only adds what a catalog may leave out.
                let all_updates = UplinkSearchRequest::UpdatesSince(Timestamp::UNIX_EPOCH);
                if let Ok(Some(updates)) = self.search(&all_updates, &via_chain).await {
                    rows.extend(updates);
                }
                rows
            }
            None => self.all_npm_search_rows(&via_chain).await?,
        };
        Ok(rows.into_iter().map(|row| row.name).collect())
    }

    /// Pages through npm's search for the empty text.
    async fn all_npm_search_rows(&self, via_chain: &ViaChain) -> Result<Vec<PackageSearchRow>> {
        let mut rows: Vec<PackageSearchRow> = Vec::new();
        for _ in 0..MAX_NPM_PAGES {
            let query = UplinkSearchRequest::NpmSearch {
                text: String::new(),
                from: rows.len(),
            };
            let Some(page) = self.search(&query, via_chain).await? else {
                return Err(self.error("has neither /catalog nor /-/v1/search; name the packages"));
            };

            let Some(last) = page.last() else {
                break;
            };
            // An uplink that ignores `from` sends the same page again.
            if rows.iter().any(|earlier| earlier.name == last.name) {
                break;
            }
            rows.extend(page);
        }
        Ok(rows)
    }
}

impl UplinkSearchRequest {
    fn url(&self, base: &BaseUrl) -> Url {
        match self {
            Self::Catalog(parameters) => {
                let mut url = base.with_segments(["catalog"]);
                if !parameters.is_empty() {
                    url.query_pairs_mut().extend_pairs(parameters);
                }
                url
            }
            Self::UpdatesSince(time) => {
                let mut url = base.with_segments(["updates"]);
                url.query_pairs_mut()
                    .append_pair("dateType", "absolute")
                    .append_pair("dateValue", &time.strftime("%Y-%m-%d").to_string());
                url
            }
            Self::NpmSearch { text, from } => {
                let mut url = base.with_segments(["-", "v1", "search"]);
                url.query_pairs_mut()
                    .append_pair("text", text)
                    .append_pair("size", &NPM_PAGE_SIZE.to_string())
                    .append_pair("from", &from.to_string());
                url
            }
        }
    }
}

/// Reads a FHIR registry's array, or npm's `objects`. Any other JSON gives `None`: an npm registry
/// takes `/catalog` for the name of a package, and may well have one.
fn parse_rows(text: &str) -> Result<Option<Vec<PackageSearchRow>>> {
    let response: Value = serde_json::from_str(text).map_err(Error::internal)?;
    let list = response.get("objects").unwrap_or(&response);
    let Some(rows) = list.as_array() else {
        return Ok(None);
    };
    Ok(Some(
        rows.iter().filter_map(PackageSearchRow::parse).collect(),
    ))
}

impl PackageSearchRow {
    /// Gives `None` for a row without a valid name.
    fn parse(row: &Value) -> Option<Self> {
        // npm nests the members in `package`.
        let members = row.get("package").unwrap_or(row).as_object()?;
        Some(Self {
            name: member_text(members, "name")?.parse().ok()?,
            version: member_text(members, "version").and_then(|version| version.parse().ok()),
            description: member_text(members, "description").map(str::to_owned),
            fhir_version: member_text(members, "fhirVersion").map(str::to_owned),
            canonical: member_text(members, "canonical").map(str::to_owned),
            kind: member_text(members, "kind").map(str::to_owned),
            date: member_text(members, "date").and_then(Moment::parse_absolute),
        })
    }
}

/// A member's text. The case of its name is ignored, since registries differ in it.
fn member_text<'a>(members: &'a Map<String, Value>, name: &str) -> Option<&'a str> {
    let (_, value) = members
        .iter()
        .find(|(key, _)| key.eq_ignore_ascii_case(name))?;
    non_blank_text(value).filter(|text| *text != NO_DESCRIPTION)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_read_in_the_dialects_of_simplifier_and_npm() {
        for response in [
            r#"[{"Name": "a.b", "Description": "None."}, {"Name": ""}]"#,
            r#"{"objects": [{"package": {"name": "a.b"}}]}"#,
        ] {
            let rows = parse_rows(response).unwrap().unwrap();
            assert_eq!(rows.len(), 1, "{response}");
            assert_eq!(rows[0].name.as_str(), "a.b");
            assert_eq!(rows[0].description, None);
        }
    }

    #[test]
    fn an_npm_package_called_catalog_is_not_a_catalog() {
        let rows = parse_rows(r#"{"name": "catalog", "versions": {}}"#).unwrap();
        assert!(rows.is_none());
    }
}
