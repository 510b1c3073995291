//! Notices when a written artifact has the url and version of an active packaged one, but other
//! content.

use serde_json::Value;

use crate::error::Result;
use crate::fhir::content::{self, ResourceTree};
use crate::fhir::search::TermCondition;
use crate::fhir::{PublicationStatus, ResourceHead, json};
use crate::repository::view::CallerView;
use crate::store::{ResourceKey, SearchScope};
use crate::text::quote;

/// Compares an artifact with the last active packaged copy of its url and version that the caller
/// sees. If they differ, it returns a message that says where.
pub fn describe_difference(
    view: &CallerView,
    key: &ResourceKey,
    head: &ResourceHead,
    content: &ResourceTree,
) -> Result<Option<String>> {
    let Some(canonical) = head.canonical() else {
        return Ok(None);
    };
    if canonical.version.is_none() {
        return Ok(None);
    }

    let whole_release = view.with_scope(SearchScope::Release(key.release));
    let copies = whole_release.copies([
        TermCondition::has_canonical(&canonical),
        TermCondition::of_type(&key.resource_type),
    ])?;
    for copy in copies.iter().rev() {
        let Some(package) = copy.holder() else {
            continue;
        };
        if copy.head.status() != PublicationStatus::Active {
            continue;
        }

        let text = view.store.resource_text(copy, &copy.id)?;
        let packaged = match json::parse(&String::from_utf8_lossy(&text)) {
            Ok(Value::Object(packaged)) => packaged,
            _ => ResourceTree::new(),
        };
        let Some(element) = content::first_substantive_change(&packaged, content) else {
            return Ok(None);
        };
        return Ok(Some(format!(
            "it changes {} of the active resource in the package {package}, and keeps its version",
            quote(element)
        )));
    }
    Ok(None)
}
