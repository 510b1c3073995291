//! Tests of what `$expand` answers, on resources in memory.

use serde_json::{Value, json};

use super::expand_value_set;
use crate::error::Result;
use crate::fhir::Release;
use crate::terminology::testing::{
    ANIMALS, InMemoryRequest, animals, filtered_codes, flat_code_system, including, listed_codes,
    value_set, whole_system,
};

fn with_animals() -> InMemoryRequest {
    InMemoryRequest::new(&[animals()])
}

fn all_animals() -> Value {
    including(whole_system(ANIMALS))
}

fn only(code: &str) -> Value {
    including(listed_codes(ANIMALS, &[code]))
}

fn try_expand(request: &InMemoryRequest, value_set: &Value) -> Result<Value> {
    let answer = expand_value_set(&request.context(), &request.target(value_set)?)?;
    Ok(serde_json::from_slice(&answer).unwrap())
}

fn expansion(request: &InMemoryRequest, value_set: &Value) -> Value {
    try_expand(request, value_set).unwrap()["expansion"].take()
}

fn first_entry(request: &InMemoryRequest, value_set: &Value) -> Value {
    expansion(request, value_set)["contains"][0].take()
}

/// The codes in an element's `contains`, with nested ones in brackets: `a(b c) d`.
fn code_tree(element: &Value) -> String {
    let mut parts = Vec::new();
    for entry in element["contains"].as_array().into_iter().flatten() {
        let code = entry["code"].as_str().unwrap();
        parts.push(match entry.get("contains") {
            Some(_) => format!("{code}({})", code_tree(entry)),
            None => code.to_owned(),
        });
    }
    parts.join(" ")
}

fn extension_names(element: &Value) -> Vec<&str> {
    let extensions = element["extension"].as_array().unwrap();
    let urls = extensions
        .iter()
        .map(|extension| extension["url"].as_str().unwrap());
    urls.map(|url| url.rsplit('/').next().unwrap()).collect()
}

#[test]
fn entries_are_nested_as_their_code_system_was_written() {
    let expansion = expansion(&with_animals(), &all_animals());

    assert_eq!(
        code_tree(&expansion),
        "animal(mammal(dog cat bat) flier(owl dodo))"
    );
    assert_eq!(expansion["total"], 8);
}

#[test]
fn nesting_passes_over_concepts_that_are_left_out() {
    let request = with_animals().with("excludeNotForUI", "true");

    let expansion = expansion(&request, &all_animals());

    assert_eq!(
        code_tree(&expansion),
        "animal(mammal(dog cat bat) owl dodo)"
    );
}

#[test]
fn a_list_an_exclusion_or_the_request_makes_an_expansion_flat() {
    let mammals = filtered_codes(ANIMALS, "concept", "is-a", "mammal");
    let list = including(listed_codes(ANIMALS, &["mammal", "dog"]));
    let no_bat = json!({ "include": [mammals], "exclude": [listed_codes(ANIMALS, &["bat"])] });
    let no_bat = value_set("urn:vs", no_bat);
    let flat_request = with_animals().with("excludeNested", "true");

    assert_eq!(code_tree(&expansion(&with_animals(), &list)), "mammal dog");
    assert_eq!(
        code_tree(&expansion(&with_animals(), &no_bat)),
        "mammal dog cat"
    );
    assert_eq!(
        code_tree(&expansion(&flat_request, &including(mammals))),
        "mammal dog cat bat"
    );
}

#[test]
fn nesting_starts_again_at_the_top_after_fifty_levels() {
    let mut concept = json!({ "code": "52" });
    for depth in (0..52).rev() {
        concept = json!({ "code": depth.to_string(), "concept": [concept] });
    }
    let mut chain = flat_code_system("urn:chain", "1", &[]);
    chain["concept"] = json!([concept]);
    let request = InMemoryRequest::new(&[chain]);

    let expansion = expansion(&request, &including(whole_system("urn:chain")));

    assert!(code_tree(&expansion).ends_with(") 51(52)"));
}

#[test]
fn a_page_is_flat_and_the_total_counts_all_pages() {
    let page = |offset, count| {
        let request = with_animals().with("offset", offset).with("count", count);
        expansion(&request, &all_animals())
    };

    assert_eq!(code_tree(&page("1", "3")), "mammal dog cat");
    assert_eq!(page("1", "3")["offset"], 1);
    assert_eq!(code_tree(&page("99", "3")), "");
    assert_eq!(page("0", "0")["total"], 8);
}

#[test]
fn more_codes_than_the_limit_fail_unless_a_limited_expansion_is_accepted() {
    let mut request = with_animals();
    request.expansion_limit = 2;

    let error = try_expand(&request, &all_animals()).unwrap_err();
    assert!(
        error
            .to_string()
            .contains("has 8 codes, and the limit is 2")
    );

    let limited = expansion(&request.with("limitedExpansion", "true"), &all_animals());
    assert_eq!(code_tree(&limited), "animal(mammal)");
    assert_eq!(extension_names(&limited), ["valueset-toocostly"]);
}

#[test]
fn a_text_filter_needs_every_word_in_the_code_or_in_one_name() {
    let matching = |text| {
        code_tree(&expansion(
            &with_animals().with("filter", text),
            &all_animals(),
        ))
    };

    assert_eq!(matching("CAT hou"), "cat");
    assert_eq!(matching("hund"), "dog");
    assert_eq!(matching("hund dog"), "");
}

#[test]
fn a_system_can_be_excluded_in_one_version_or_in_all() {
    let without = |system| {
        code_tree(&expansion(
            &with_animals().with("exclude-system", system),
            &only("dog"),
        ))
    };

    assert_eq!(without("urn:animals"), "");
    assert_eq!(without("urn:animals|1"), "");
    assert_eq!(without("urn:animals|2"), "dog");
}

#[test]
fn the_value_sets_display_overrides_the_code_systems() {
    let rule = json!({ "system": ANIMALS, "concept": [{ "code": "dog", "display": "Hound" }] });

    assert_eq!(
        first_entry(&with_animals(), &including(rule))["display"],
        "Hound"
    );
}

#[test]
fn a_display_in_the_wanted_language_changes_places_with_the_usual_one() {
    let request = with_animals()
        .with("displayLanguage", "de")
        .with("includeDesignations", "true");

    let dog = first_entry(&request, &only("dog"));

    assert_eq!(dog["display"], "Hund");
    assert_eq!(dog["designation"][0]["value"], "Dog");
    assert_eq!(dog["designation"][0]["use"]["code"], "preferredForLanguage");
}

#[test]
fn a_display_falls_back_on_another_language_unless_that_is_forbidden() {
    let owl = |languages| {
        first_entry(
            &with_animals().with("displayLanguage", languages),
            &only("owl"),
        )
    };

    assert_eq!(owl("de")["display"], "Owl");
    assert_eq!(owl("de, *;q=0").get("display"), None);
}

#[test]
fn designations_are_chosen_by_language() {
    let dog = |token| first_entry(&with_animals().with("designation", token), &only("dog"));

    assert_eq!(dog("urn:ietf:bcp:47|DE")["designation"][0]["value"], "Hund");
    assert_eq!(dog("fr").get("designation"), None);
}

#[test]
fn requested_properties_are_given_and_declared() {
    let request = with_animals()
        .with("property", "legs")
        .with("property", "parent");

    let expansion = expansion(&request, &only("bat"));

    let values = json!([
        { "code": "legs", "valueInteger": 2 },
        { "code": "parent", "valueCode": "mammal" },
        { "code": "parent", "valueCode": "flier" },
    ]);
    let declarations = json!([
        { "code": "legs" },
        { "code": "parent", "uri": "http://hl7.org/fhir/concept-properties#parent" },
    ]);
    assert_eq!(expansion["contains"][0]["property"], values);
    assert_eq!(expansion["property"], declarations);
}

#[test]
fn a_warning_status_is_always_given_and_before_r5_is_an_extension() {
    let mut request = with_animals();
    request.release = Release::R4;

    let dodo = first_entry(&request, &only("dodo"));

    let parts = json!([
        { "url": "code", "valueCode": "status" },
        { "url": "value", "valueCode": "retired" },
    ]);
    assert_eq!(dodo["inactive"], true);
    assert_eq!(dodo["extension"][0]["extension"], parts);
    assert_eq!(dodo.get("property"), None);
}

#[test]
fn the_parameters_name_the_pins_the_systems_and_what_was_not_checked() {
    let request = with_animals().with("system-version", "urn:animals|1");
    let rules = json!([
        listed_codes(ANIMALS, &["dog"]),
        listed_codes("urn:absent", &["x"])
    ]);

    let expansion = expansion(&request, &value_set("urn:vs", json!({ "include": rules })));

    let expected = json!([
        { "name": "system-version", "valueUri": "urn:animals|1" },
        { "name": "used-codesystem", "valueUri": "urn:animals|1" },
        { "name": "warning-unchecked", "valueUri": "urn:absent" },
    ]);
    assert_eq!(expansion["parameter"], expected);
}

#[test]
fn a_check_pin_refuses_another_version() {
    let request = with_animals().with("check-system-version", "urn:animals|2");
    let first_version = including(json!({ "system": ANIMALS, "version": "1" }));

    let error = try_expand(&request, &first_version).unwrap_err();

    assert!(error.to_string().contains("a check pin demands version 2"));
}

#[test]
fn an_expansion_of_a_fragment_is_unclosed() {
    let mut fragment = animals();
    fragment["content"] = json!("fragment");

    let expansion = expansion(&InMemoryRequest::new(&[fragment]), &all_animals());

    assert_eq!(
        extension_names(&expansion),
        ["valueset-unclosed", "valueset-unclosed-reason"]
    );
}

#[test]
fn an_inactive_code_can_be_shown_in_the_last_version_in_which_it_was_active() {
    let request = InMemoryRequest::new(&[
        animals(),
        flat_code_system(ANIMALS, "0.1", &["dodo"]),
        flat_code_system(ANIMALS, "0.2", &["dodo"]),
        flat_code_system(ANIMALS, "0.3", &["owl"]),
    ]);

    let dodo = first_entry(&request.with("lastActiveVersion", "true"), &only("dodo"));

    assert_eq!(
        dodo,
        json!({ "system": ANIMALS, "version": "0.2", "code": "dodo" })
    );
}

#[test]
fn the_definition_is_repeated_only_on_request() {
    let summary = try_expand(&with_animals(), &only("dog")).unwrap();
    let whole = try_expand(
        &with_animals().with("includeDefinition", "true"),
        &only("dog"),
    )
    .unwrap();

    assert_eq!(summary["url"], "urn:vs");
    assert_eq!(summary.get("compose"), None);
    assert_eq!(whole["compose"], only("dog")["compose"]);
}
