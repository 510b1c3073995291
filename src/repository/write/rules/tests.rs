//! Tests of the status rules, on resources that are written out as JSON.

use serde_json::json;

use super::*;
use crate::fhir::ScannedResource;

fn library(status: &str) -> Value {
    json!({
        "resourceType": "Library",
        "url": "http://a",
        "version": "1.0.0",
        "name": "A",
        "status": status,
        "date": "2020-01-01",
    })
}

fn with(mut resource: Value, name: &str, value: impl Into<Value>) -> Value {
    resource[name] = value.into();
    resource
}

/// An active Library whose version policy is given as `value[x]`, under the name `value_name`.
fn with_policy(value_name: &str, value: Value) -> Value {
    let url = "http://hl7.org/fhir/StructureDefinition/artifact-versionPolicy";
    let extension = with(json!({ "url": url }), value_name, value);
    with(library("active"), "extension", json!([extension]))
}

/// A resource that is not canonical, but is made an artifact by extensions.
fn medication(status: &str, date: &str) -> Value {
    let base = "http://hl7.org/fhir/StructureDefinition";
    json!({
        "resourceType": "Medication",
        "status": "active",
        "extension": [
            { "url": format!("{base}/artifact-url"), "valueUri": "http://m" },
            { "url": format!("{base}/artifact-status"), "valueCode": status },
            { "url": format!("{base}/artifact-date"), "valueDateTime": date },
        ],
    })
}

fn head(resource: &Value) -> ResourceHead {
    let text = resource.to_string();
    ScannedResource::scan(&text).unwrap().unwrap().head
}

fn update(before: &Value, after: &Value) -> Result<()> {
    check_update(
        ResourceState {
            head: &head(before),
            content: before.as_object().unwrap(),
        },
        ResourceState {
            head: &head(after),
            content: after.as_object().unwrap(),
        },
    )
}

#[track_caller]
fn assert_refused(before: &Value, after: &Value, words: &str) {
    let error = update(before, after).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Refused);
    assert!(error.to_string().contains(words), "{error}");
}

#[test]
fn a_draft_may_change_freely_and_become_active() {
    for status in ["draft", "active"] {
        let changed = with(library(status), "name", "B");
        update(&library("draft"), &changed).unwrap();
    }
}

#[test]
fn a_draft_cannot_be_retired() {
    assert_refused(&library("draft"), &library("retired"), "is a draft");
}

#[test]
fn an_unknown_status_counts_as_a_draft() {
    update(&library("unknown"), &with(library("active"), "name", "B")).unwrap();
    assert_refused(&library("active"), &library("unknown"), "earlier status");
}

#[test]
fn a_status_never_goes_back() {
    assert_refused(&library("active"), &library("draft"), "earlier status");
    assert_refused(&library("retired"), &library("draft"), "earlier status");
    assert_refused(&library("retired"), &library("active"), "earlier status");
}

#[test]
fn the_content_of_an_active_or_retired_artifact_never_changes() {
    for status in ["active", "retired"] {
        let changed = with(library(status), "title", "B");
        let words = format!("is {status}, so its content never changes, but this changes title;");
        assert_refused(&library(status), &changed, &words);
    }
}

#[test]
fn meta_may_change_in_any_status() {
    for status in ["draft", "active", "retired"] {
        let tagged = with(library(status), "meta", json!({ "tag": [{ "code": "x" }] }));
        update(&library(status), &tagged).unwrap();
    }
}

#[test]
fn retiring_may_change_the_date_and_nothing_else() {
    let active = library("active");
    update(&active, &library("retired")).unwrap();
    update(&active, &with(library("retired"), "date", "2021")).unwrap();
    assert_refused(&active, &with(library("retired"), "name", "B"), "not name");
}

#[test]
fn a_refusal_names_at_most_five_elements() {
    let mut changed = library("active");
    for name in ["a", "b", "c", "d", "e", "f"] {
        changed[name] = json!(1);
    }
    assert_refused(&library("active"), &changed, "changes a, b, c, d, e;");
}

#[test]
fn the_metadata_policy_is_read_from_a_code_a_coding_or_a_concept() {
    let coding = json!({ "code": "metadata" });
    for before in [
        with_policy("valueCode", json!("metadata")),
        with_policy("valueCoding", coding.clone()),
        with_policy("valueCodeableConcept", json!({ "coding": [coding] })),
    ] {
        let retitled = with(before.clone(), "title", "B");
        update(&before, &with(retitled, "date", "2020-01-02")).unwrap();
    }
}

#[test]
fn metadata_changes_only_with_a_later_date() {
    let before = with_policy("valueCode", json!("metadata"));
    let retitled = with(before.clone(), "title", "B");
    assert_refused(&before, &retitled, "later date");
    assert_refused(&before, &with(retitled, "date", "2019"), "later date");
}

#[test]
fn the_metadata_policy_frees_only_metadata_and_only_while_active() {
    let active = with_policy("valueCode", json!("metadata"));
    let later = with(active.clone(), "date", "2021");
    assert_refused(&active, &with(later.clone(), "name", "B"), "is active");

    let retired = with(active, "status", "retired");
    assert_refused(&retired, &with(later, "status", "retired"), "is retired");
}

#[test]
fn another_policy_or_one_that_the_update_adds_frees_nothing() {
    let strict = with_policy("valueCode", json!("strict"));
    assert_refused(&strict, &with(strict.clone(), "date", "2021"), "is active");

    let with_metadata_policy = with(with_policy("valueCode", json!("metadata")), "date", "2021");
    assert_refused(&library("active"), &with_metadata_policy, "is active");
}

#[test]
fn an_artifact_by_extension_has_its_status_and_date_in_extensions() {
    let active = medication("active", "2020");
    update(&active, &medication("retired", "2021")).unwrap();
    assert_refused(&active, &medication("draft", "2020"), "earlier status");

    let inactive = with(active.clone(), "status", "inactive");
    assert_refused(&active, &inactive, "changes status");
}

#[test]
fn a_resource_that_is_no_artifact_is_bound_by_no_rule() {
    let before = json!({ "resourceType": "Flag", "status": "active" });
    let after = with(before.clone(), "status", "retired");
    update(&before, &with(before.clone(), "status", "draft")).unwrap();
    check_delete(&head(&before)).unwrap();
    assert!(!is_retirement(&head(&before), &head(&after)));
    assert!(warnings(&head(&before)).is_empty());
}

#[test]
fn only_an_active_artifact_cannot_be_deleted() {
    check_delete(&head(&library("draft"))).unwrap();
    check_delete(&head(&library("retired"))).unwrap();
    let error = check_delete(&head(&library("active"))).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Conflict);
}

#[test]
fn a_revision_goes_from_a_stored_draft_to_a_draft() {
    let draft = head(&library("draft"));
    let active = head(&library("active"));
    let refusal = |before, after| check_revision(before, after).unwrap_err().kind();

    check_revision(Some(&draft), &draft).unwrap();
    assert_eq!(refusal(None, &draft), ErrorKind::NotFound);
    assert_eq!(refusal(Some(&draft), &active), ErrorKind::Precondition);
    assert_eq!(refusal(Some(&active), &draft), ErrorKind::Precondition);
}

#[test]
fn only_going_from_active_to_retired_is_a_retirement() {
    let retired = head(&library("retired"));
    assert!(is_retirement(&head(&library("active")), &retired));
    assert!(!is_retirement(&head(&library("draft")), &retired));
    assert!(!is_retirement(&retired, &retired));
}

#[test]
fn a_component_follows_an_owner_of_its_own_status_and_a_draft_a_retired_one_too() {
    for status in [
        PublicationStatus::Draft,
        PublicationStatus::Active,
        PublicationStatus::Retired,
    ] {
        assert!(follows_owner(status, status));
    }
    assert!(follows_owner(
        PublicationStatus::Draft,
        PublicationStatus::Retired
    ));
    assert!(!follows_owner(
        PublicationStatus::Draft,
        PublicationStatus::Active
    ));
    assert!(!follows_owner(
        PublicationStatus::Active,
        PublicationStatus::Draft
    ));
    assert!(!follows_owner(
        PublicationStatus::Active,
        PublicationStatus::Retired
    ));
    assert!(!follows_owner(
        PublicationStatus::Retired,
        PublicationStatus::Active
    ));
}

#[test]
fn what_an_artifact_lacks_is_a_warning() {
    assert!(warnings(&head(&library("active"))).is_empty());

    let dated = with(library("active"), "version", "20200101");
    assert_eq!(warnings(&head(&dated)), ["its version is not semver"]);

    let bare = warnings(&head(
        &json!({ "resourceType": "Library", "url": "http://a" }),
    ));
    assert_eq!(bare.len(), 3);
    assert!(bare[0].starts_with("it has no version"));
    assert!(bare[1].starts_with("its status is not"));
    assert_eq!(bare[2], "it has no name or title");
}
