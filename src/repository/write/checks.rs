//! The checks on a write that do not depend on an artifact's status: that its resource agrees with
//! its url, that its HTTP preconditions hold, and that it loses no content. None reads the store.

use serde_json::Value;

use super::request::ResourceWrite;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::content::ResourceTree;
use crate::fhir::{Canonical, Release, ResourceCategory, ResourceHead, SUBSETTED, ScannedResource};
use crate::store::ResourceKey;
use crate::text::{closest, quote};

pub fn check_resource_type(release: Release, resource_type: &str) -> Result<()> {
    if release.has_type(resource_type) {
        return Ok(());
    }
    let name = quote(resource_type);
    let message = format!("{name} is not a resource type of FHIR {release}");
    Err(match closest(resource_type, release.types()) {
        Some(suggestion) => Error::invalid(format!("{message}; did you mean {suggestion}?")),
        None => Error::invalid(message),
    })
}

/// Reads the head of the resource to write, and checks that it agrees with the rest of the write.
pub fn read_head(write: &ResourceWrite) -> Result<ResourceHead> {
    if write.resource.is_empty() {
        return Err(Error::invalid(
            "there is no resource to write; send one as JSON",
        ));
    }
    let text = String::from_utf8_lossy(&write.resource);
    let Some(ScannedResource { head, members, .. }) = ScannedResource::scan(&text)? else {
        return Err(Error::invalid("the resource has no resourceType; add it"));
    };
    check_agrees_with_request(&head, write)?;

    if ResourceCategory::of(&head.resource_type) != ResourceCategory::Canonical {
        return Ok(head);
    }
    // The head lacks a value that the text has if that value is empty, too long or not a string.
    for (name, value) in [
        ("url", &head.url),
        ("version", &head.version),
        ("status", &head.status),
    ] {
        if value.is_none() && members.get(name).is_some() {
            return Err(Error::invalid(format!(
                "its {name} must be text of 1 to 2,048 bytes"
            )));
        }
    }
    if head.url.is_none() {
        return Err(Error::new(
            ErrorKind::Refused,
            format!("a {} needs a url; give it one", head.resource_type),
        ));
    }
    Ok(head)
}

/// Checks that a resource has the type, the id and the status that its write names.
fn check_agrees_with_request(head: &ResourceHead, write: &ResourceWrite) -> Result<()> {
    if head.resource_type != write.resource_type {
        return Err(Error::invalid(format!(
            "the resourceType is {}, but the url is for {}; make them agree",
            head.resource_type, write.resource_type
        )));
    }
    if let Some(id) = &write.id
        && head.id.as_ref() != Some(id)
    {
        return Err(Error::invalid(format!(
            "the resource's id must be {id}, as in the url"
        )));
    }
    if let Some(required) = write.required_status
        && head.status() != required
    {
        let message = format!(
            "this operation takes a resource whose status is {}; change it, or use PUT",
            required.code()
        );
        return Err(Error::new(ErrorKind::Precondition, message));
    }
    Ok(())
}

/// Checks `If-None-Match` and `If-Match` against the number of the resource's current version,
/// which is `None` if the resource does not exist.
pub fn check_preconditions(write: &ResourceWrite, current_number: Option<u64>) -> Result<()> {
    if write.must_be_new && current_number.is_some() {
        return Err(Error::new(
            ErrorKind::Precondition,
            "If-None-Match asks for a new resource, and this one exists",
        ));
    }
    if write.if_match.is_empty() {
        return Ok(());
    }

    let Some(number) = current_number else {
        return Err(Error::new(
            ErrorKind::Precondition,
            "If-Match names a version, but there is no such resource",
        ));
    };
    let version_id = number.to_string();
    let mut expected = write.if_match.iter();
    if expected.any(|expected| expected == "*" || *expected == version_id) {
        return Ok(());
    }
    Err(Error::new(
        ErrorKind::Precondition,
        format!("If-Match does not name the current version, which is {number}; read it again"),
    ))
}

/// Refuses to replace a whole resource with one that was read with `_summary` or `_elements`.
pub fn check_not_replaced_by_subset(before: &ResourceTree, after: &ResourceTree) -> Result<()> {
    if is_subsetted(after) && !is_subsetted(before) {
        return Err(Error::new(
            ErrorKind::Refused,
            "it is tagged SUBSETTED, so writing it would lose the rest; \
             read it without _summary or _elements",
        ));
    }
    Ok(())
}

/// Whether a resource has the tag that marks it as incomplete.
pub fn is_subsetted(resource: &ResourceTree) -> bool {
    let Some(Value::Array(tags)) = resource.get("meta").map(|meta| &meta["tag"]) else {
        return false;
    };
    tags.iter().any(|tag| tag["code"] == SUBSETTED)
}

/// The error for a write whose url and version belong to another resource.
pub fn canonical_is_taken(owner: &ResourceKey, canonical: &Canonical) -> Error {
    let message = format!(
        "{owner} already has the url and version {}; update that resource, or raise the version",
        quote(&canonical.to_string())
    );
    Error::new(ErrorKind::Conflict, message)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::fhir::PublicationStatus;

    fn write_of(resource: &Value) -> ResourceWrite {
        ResourceWrite {
            resource_type: "Library".to_owned(),
            resource: resource.to_string().into(),
            ..ResourceWrite::default()
        }
    }

    fn library() -> Value {
        json!({ "resourceType": "Library", "id": "a", "url": "http://a", "status": "draft" })
    }

    #[track_caller]
    fn assert_refused(write: &ResourceWrite, words: &str) {
        let message = read_head(write).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }

    #[test]
    fn an_unknown_type_is_refused_with_a_suggestion() {
        assert!(check_resource_type(Release::R4, "Library").is_ok());
        let error = check_resource_type(Release::R4, "Libary").unwrap_err();
        assert!(error.to_string().ends_with("did you mean Library?"));
    }

    #[test]
    fn a_resource_must_have_the_type_id_and_status_that_its_write_names() {
        let mut write = write_of(&library());
        assert!(read_head(&write).is_ok());

        write.required_status = Some(PublicationStatus::Active);
        assert_refused(&write, "whose status is active");
        write.id = Some("b".to_owned());
        assert_refused(&write, "id must be b");
        write.resource_type = "Measure".to_owned();
        assert_refused(&write, "the url is for Measure");
    }

    #[test]
    fn an_artifact_needs_a_url_and_text_as_its_version() {
        let without_url = json!({ "resourceType": "Library" });
        assert_refused(&write_of(&without_url), "needs a url");

        let mut numbered = library();
        numbered["version"] = json!([1]);
        assert_refused(&write_of(&numbered), "its version must be text");
    }

    #[test]
    fn if_match_must_name_the_current_version_or_be_a_star() {
        let passes = |if_match: &[&str], current| {
            let write = ResourceWrite {
                if_match: if_match.iter().map(|tag| (*tag).to_owned()).collect(),
                ..ResourceWrite::default()
            };
            check_preconditions(&write, current).is_ok()
        };
        assert!(passes(&[], None));
        assert!(passes(&[], Some(2)));
        assert!(passes(&["1", "2"], Some(2)));
        assert!(passes(&["*"], Some(2)));
        assert!(!passes(&["1"], Some(2)));
        assert!(!passes(&["*"], None));
    }

    #[test]
    fn if_none_match_refuses_a_resource_that_exists() {
        let write = ResourceWrite {
            must_be_new: true,
            ..ResourceWrite::default()
        };
        assert!(check_preconditions(&write, None).is_ok());
        assert!(check_preconditions(&write, Some(1)).is_err());
    }

    #[test]
    fn a_subset_may_replace_only_another_subset() {
        let whole = ResourceTree::new();
        let mut subset = ResourceTree::new();
        subset.insert("meta".to_owned(), json!({ "tag": [{ "code": SUBSETTED }] }));

        assert!(check_not_replaced_by_subset(&whole, &subset).is_err());
        assert!(check_not_replaced_by_subset(&subset, &subset).is_ok());
        assert!(check_not_replaced_by_subset(&subset, &whole).is_ok());
    }
}
