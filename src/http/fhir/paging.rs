//! The links between the pages of a search or a history.

use serde_json::{Value, json};
use url::form_urlencoded;

use crate::repository::CURSOR_PARAMETER;

/// The value of `Bundle.link`: `self`, and then `next` and `first` where there are such pages.
///
/// `applied` has the parameters that gave this page, with its cursor if it is not the first.
pub fn links(url: &str, applied: &[(String, String)], next_cursor: Option<String>) -> Vec<Value> {
    let mut first_page = applied.to_vec();
    first_page.retain(|(name, _)| name != CURSOR_PARAMETER);

    let mut links = vec![link("self", url, applied)];
    if let Some(cursor) = next_cursor {
        let mut next_page = first_page.clone();
        next_page.push((CURSOR_PARAMETER.to_owned(), cursor));
        links.push(link("next", url, &next_page));
    }
    if first_page.len() < applied.len() {
        links.push(link("first", url, &first_page));
    }
    links
}

fn link(relation: &str, url: &str, parameters: &[(String, String)]) -> Value {
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(parameters)
        .finish();
    let url = format!("{url}?{query}");
    json!({ "relation": relation, "url": url.trim_end_matches('?') })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sole_page_links_only_to_itself() {
        let expected = json!({ "relation": "self", "url": "/Library" });
        assert_eq!(links("/Library", &[], None), [expected]);
    }

    #[test]
    fn the_next_page_has_only_the_new_cursor_and_the_first_has_none() {
        let applied = [(CURSOR_PARAMETER.to_owned(), "1".to_owned())];
        let links = links("/Library", &applied, Some("2".to_owned()));
        assert_eq!(links[1]["url"], format!("/Library?{CURSOR_PARAMETER}=2"));
        assert_eq!(links[2], json!({ "relation": "first", "url": "/Library" }));
    }
}
