//! The searches of conditional writes. They look only at what was written over FHIR, since a
//! packaged copy may be evicted, or be private.

use crate::error::{Error, ErrorContext, Result};
use crate::fhir::search::split_values;
use crate::fhir::{Canonical, ResourceCategory};
use crate::repository::search::{SearchPlan, SearchRequest};
use crate::repository::view::CallerView;
use crate::store::ResourceQuery;
use crate::text::quote;

/// The most matches that a condition's search returns. A write needs to know only whether there are
/// several, once those that its own transaction deletes are left out.
const MAX_MATCHES: usize = 8;

/// A condition on nothing but url and version. It is the usual kind, and the catalog answers it
/// with no wait for the index.
#[derive(Debug, PartialEq)]
pub enum UrlCondition {
    AnyVersion(String),
    /// A canonical without a version matches only a resource that has none.
    Exactly(Canonical),
}

impl UrlCondition {
    /// Returns `None` for any other kind of condition, which [`search_index`] has to answer.
    pub fn parse(resource_type: &str, parameters: &[(String, String)]) -> Option<Self> {
        let (urls, others): (Vec<_>, Vec<_>) =
            parameters.iter().partition(|(name, _)| name == "url");
        let [(_, url)] = urls[..] else {
            return None;
        };
        let url = single_value(url)?;
        if url.contains('|') || ResourceCategory::of(resource_type) == ResourceCategory::Other {
            return None;
        }

        match others[..] {
            [] => Some(Self::AnyVersion(url)),
            [(name, version)] if name == "version" => {
                let version = single_value(version)?;
                Some(Self::Exactly(Canonical::new(&url, Some(&version))))
            }
            [(name, value)] if name == "version:missing" && value == "true" => {
                Some(Self::Exactly(Canonical::new(&url, None)))
            }
            _ => None,
        }
    }
}

/// Returns a parameter's value if it is neither empty nor a list.
fn single_value(value: &str) -> Option<String> {
    let mut values = split_values(value, ',');
    if values.len() != 1 {
        return None;
    }
    values.pop().filter(|only| !only.is_empty())
}

/// Returns the ids of the resources that match a condition, up to [`MAX_MATCHES`] of them.
pub fn search_index(
    view: &CallerView,
    resource_type: &str,
    parameters: &[(String, String)],
) -> Result<Vec<String>> {
    // A search ignores a parameter with no value. Here that would widen the condition, and the
    // write would hit the wrong resource.
    for (name, value) in parameters {
        if value.trim().is_empty() {
            return Err(Error::invalid(format!(
                "its condition has no value for {}; give one, or leave it out",
                quote(name)
            )));
        }
    }

    let request = SearchRequest {
        resource_type: Some(resource_type.to_owned()),
        parameters: parameters.to_vec(),
        is_strict: true,
    };
    let condition = SearchPlan::parse(view, &request)
        .and_then(SearchPlan::into_write_condition)
        .context(|| "its condition")?;

    let page = view.search(&ResourceQuery {
        condition,
        order: Vec::new(),
        count: MAX_MATCHES,
        after: None,
    })?;
    Ok(page.hits.into_iter().map(|hit| hit.id).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(resource_type: &str, query: &str) -> Option<UrlCondition> {
        let parameters: Vec<_> = url::form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect();
        UrlCondition::parse(resource_type, &parameters)
    }

    #[test]
    fn a_url_with_or_without_a_version_needs_no_index() {
        assert_eq!(
            parse("Library", "url=http://a"),
            Some(UrlCondition::AnyVersion("http://a".to_owned()))
        );
        assert_eq!(
            parse("Library", "version=1&url=http://a"),
            Some(UrlCondition::Exactly(Canonical::parse("http://a|1")))
        );
        assert_eq!(
            parse("Library", "url=http://a&version:missing=true"),
            Some(UrlCondition::Exactly(Canonical::parse("http://a")))
        );
    }

    #[test]
    fn any_other_condition_is_left_to_the_index() {
        for query in [
            "name=a",
            "url=",
            "url=http://a,http://b",
            "url=http://a&url=http://b",
            "url=http://a|1",
            "url=http://a&version=1,2",
            "url=http://a&version:missing=false",
            "url=http://a&status=draft",
        ] {
            assert_eq!(parse("Library", query), None, "{query}");
        }
        assert_eq!(parse("Patient", "url=http://a"), None);
    }
}
