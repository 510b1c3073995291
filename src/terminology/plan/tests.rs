//! Tests of which codes a value set has, on resources in memory.

use std::rc::Rc;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::{SelectionPurpose, ValueSetPlan, ValueSetPlanner, find_membership, list_members};
use crate::error::Result;
use crate::terminology::testing::{
    ANIMALS, InMemoryRequest, animals, filtered_codes, flat_code_system, including, listed_codes,
    value_set, whole_system,
};

const ALL_ANIMALS: [&str; 8] = [
    "animal", "mammal", "dog", "cat", "bat", "flier", "owl", "dodo",
];

/// The answer to whether a value set has a code.
#[derive(Debug, PartialEq)]
enum HasCode {
    Yes,
    No,
    CannotTell,
}

fn with_animals() -> InMemoryRequest {
    InMemoryRequest::new(&[animals()])
}

fn plan(request: &InMemoryRequest, value_set: &Value) -> Result<Rc<ValueSetPlan>> {
    let target = request.target(value_set)?;
    ValueSetPlanner::new(&request.context(), SelectionPurpose::Expansion)?.plan(&target.value_set)
}

fn try_codes(request: &InMemoryRequest, value_set: &Value) -> Result<Vec<String>> {
    let plan = plan(request, value_set)?;
    let members = list_members(&plan, request.context().deadline())?;
    Ok(members
        .iter()
        .map(|member| member.code().to_owned())
        .collect())
}

fn codes(request: &InMemoryRequest, value_set: &Value) -> Vec<String> {
    try_codes(request, value_set).unwrap()
}

#[track_caller]
fn assert_fails(request: &InMemoryRequest, value_set: &Value, expected: &str) {
    let message = try_codes(request, value_set).unwrap_err().to_string();
    assert!(message.contains(expected), "{message}");
}

fn has_code(request: &InMemoryRequest, value_set: &Value, system: &str, code: &str) -> HasCode {
    let plan = plan(request, value_set).unwrap();
    let membership = find_membership(&plan, system, code, request.context().deadline()).unwrap();
    if membership.is_yes() {
        HasCode::Yes
    } else if membership.missing.is_some() {
        HasCode::CannotTell
    } else {
        HasCode::No
    }
}

fn filtered_animals(property: &str, operator: &str, value: &str) -> Vec<String> {
    let rule = filtered_codes(ANIMALS, property, operator, value);
    codes(&with_animals(), &including(rule))
}

mod filters {
    use super::*;

    #[test]
    fn each_hierarchy_operator_selects_its_part_of_the_tree() {
        let related = |operator, code| filtered_animals("concept", operator, code);

        assert_eq!(related("is-a", "mammal"), ["mammal", "dog", "cat", "bat"]);
        assert_eq!(related("descendent-of", "mammal"), ["dog", "cat", "bat"]);
        assert_eq!(
            related("is-not-a", "mammal"),
            ["animal", "flier", "owl", "dodo"]
        );
        assert_eq!(related("child-of", "animal"), ["mammal", "flier"]);
        assert_eq!(
            related("descendent-leaf", "animal"),
            ["dog", "cat", "bat", "owl", "dodo"]
        );
        assert_eq!(related("generalizes", "dog"), ["animal", "mammal", "dog"]);
    }

    #[test]
    fn a_parent_property_counts_like_nesting() {
        assert_eq!(
            filtered_animals("concept", "descendent-of", "flier"),
            ["bat", "owl", "dodo"]
        );
        assert_eq!(filtered_animals("child", "=", "bat"), ["mammal", "flier"]);
    }

    #[test]
    fn a_property_is_compared_with_one_value_or_a_list() {
        assert_eq!(filtered_animals("legs", "=", "4"), ["dog", "cat"]);
        assert_eq!(filtered_animals("legs", "in", "2, 6"), ["bat", "owl"]);
    }

    #[test]
    fn a_concept_without_the_property_passes_only_negative_filters() {
        let without_legs = ["animal", "mammal", "flier", "dodo"];

        assert_eq!(filtered_animals("legs", "not-in", "2,4"), without_legs);
        assert_eq!(filtered_animals("legs", "exists", "false"), without_legs);
        assert_eq!(
            filtered_animals("legs", "exists", "true"),
            ["dog", "cat", "bat", "owl"]
        );
    }

    #[test]
    fn the_properties_that_every_system_has_need_no_declaration() {
        assert_eq!(filtered_animals("display", "=", "House cat"), ["cat"]);
        assert_eq!(filtered_animals("designation", "=", "Hund"), ["dog"]);
        assert_eq!(filtered_animals("inactive", "=", "true"), ["dodo"]);
        assert_eq!(filtered_animals("abstract", "=", "true"), ["flier"]);
    }

    #[test]
    fn a_regex_must_match_the_whole_value() {
        assert_eq!(filtered_animals("code", "regex", ".at|do"), ["cat", "bat"]);
    }

    #[test]
    fn a_code_in_a_filter_may_be_in_another_case() {
        assert_eq!(filtered_animals("concept", "=", "DOG"), ["dog"]);
    }

    #[test]
    fn a_code_must_pass_all_the_filters_of_its_rule() {
        let rule = json!({
            "system": ANIMALS,
            "filter": [
                { "property": "concept", "op": "is-a", "value": "mammal" },
                { "property": "legs", "op": "=", "value": "2" },
            ],
        });

        assert_eq!(codes(&with_animals(), &including(rule)), ["bat"]);
    }

    #[test]
    fn a_filter_that_cannot_be_applied_says_why() {
        let request = with_animals();
        let filter = |property, operator, value| {
            including(filtered_codes(ANIMALS, property, operator, value))
        };

        assert_fails(&request, &filter("wings", "=", "2"), "has no such property");
        assert_fails(
            &request,
            &filter("legs", ">", "2"),
            "use one of the operators",
        );
        assert_fails(&request, &filter("legs", "=", ""), "needs a value");
        assert_fails(
            &request,
            &filter("legs", "exists", "maybe"),
            "must be true or false",
        );
        assert_fails(
            &request,
            &filter("code", "regex", "a)|(b"),
            "its regex is refused",
        );
        assert_fails(
            &request,
            &filter("concept", "is-a", "fish"),
            "without the code 'fish'",
        );
    }

    #[test]
    fn a_hierarchy_with_a_cycle_can_be_listed_but_not_filtered() {
        let mut cyclic = animals();
        cyclic["concept"][0]["property"] = json!([{ "code": "parent", "valueCode": "dog" }]);
        let request = InMemoryRequest::new(&[cyclic]);

        assert_eq!(
            codes(&request, &including(whole_system(ANIMALS))),
            ALL_ANIMALS
        );
        let mammals = including(filtered_codes(ANIMALS, "concept", "is-a", "mammal"));
        assert_fails(&request, &mammals, "is its own ancestor");
    }

    #[test]
    fn a_filter_sees_the_properties_of_a_supplement() {
        let supplement = json!({
            "resourceType": "CodeSystem",
            "url": "urn:pets",
            "content": "supplement",
            "supplements": ANIMALS,
            "concept": [{ "code": "cat", "property": [{ "code": "pet", "valueBoolean": true }] }],
        });
        let request =
            InMemoryRequest::new(&[animals(), supplement]).with("useSupplement", "urn:pets");

        let pets = including(filtered_codes(ANIMALS, "pet", "=", "true"));
        assert_eq!(codes(&request, &pets), ["cat"]);
    }

    #[test]
    fn a_grammar_can_be_tested_but_not_listed() {
        const LANGUAGES: &str = "urn:ietf:bcp:47";
        let request = InMemoryRequest::new(&[]);
        let swiss = including(filtered_codes(LANGUAGES, "region", "=", "CH"));

        assert_eq!(has_code(&request, &swiss, LANGUAGES, "de-CH"), HasCode::Yes);
        assert_eq!(has_code(&request, &swiss, LANGUAGES, "de-DE"), HasCode::No);
        assert_fails(&request, &swiss, "cannot be listed");
    }
}

mod composition {
    use super::*;

    #[test]
    fn a_whole_system_is_listed_in_the_order_in_which_it_was_written() {
        assert_eq!(
            codes(&with_animals(), &including(whole_system(ANIMALS))),
            ALL_ANIMALS
        );
    }

    #[test]
    fn a_list_keeps_its_order_and_loses_unknown_and_repeated_codes() {
        let rule = listed_codes(ANIMALS, &["owl", "fish", "DOG", "dog"]);

        assert_eq!(codes(&with_animals(), &including(rule)), ["owl", "dog"]);
    }

    #[test]
    fn a_code_that_two_rules_include_is_listed_where_it_comes_first() {
        let fliers = filtered_codes(ANIMALS, "concept", "child-of", "flier");
        let mammals = filtered_codes(ANIMALS, "concept", "child-of", "mammal");
        let both = value_set("urn:vs", json!({ "include": [fliers, mammals] }));

        assert_eq!(
            codes(&with_animals(), &both),
            ["bat", "owl", "dodo", "dog", "cat"]
        );
    }

    #[test]
    fn an_exclusion_beats_an_inclusion() {
        let compose = json!({
            "include": [listed_codes(ANIMALS, &["dog", "bat", "owl"])],
            "exclude": [filtered_codes(ANIMALS, "concept", "is-a", "flier")],
        });

        assert_eq!(
            codes(&with_animals(), &value_set("urn:vs", compose)),
            ["dog"]
        );
    }

    #[test]
    fn the_value_set_or_the_request_can_leave_out_inactive_codes() {
        let birds = listed_codes(ANIMALS, &["owl", "dodo"]);
        let active = value_set("urn:vs", json!({ "inactive": false, "include": [birds] }));
        let all = including(birds);

        assert_eq!(codes(&with_animals(), &all), ["owl", "dodo"]);
        assert_eq!(codes(&with_animals(), &active), ["owl"]);
        assert_eq!(
            codes(&with_animals().with("activeOnly", "true"), &all),
            ["owl"]
        );
    }

    #[test]
    fn the_parts_of_one_rule_are_intersected() {
        let subtree = |url, code| {
            let rule = filtered_codes(ANIMALS, "concept", "is-a", code);
            value_set(url, json!({ "include": [rule] }))
        };
        let request = InMemoryRequest::new(&[
            animals(),
            subtree("urn:mammals", "mammal"),
            subtree("urn:fliers", "flier"),
        ]);

        let two_imports = json!({ "valueSet": ["urn:mammals", "urn:fliers"] });
        assert_eq!(codes(&request, &including(two_imports)), ["bat"]);

        let mut list_and_import = listed_codes(ANIMALS, &["owl", "cat"]);
        list_and_import["valueSet"] = json!(["urn:mammals"]);
        assert_eq!(codes(&request, &including(list_and_import)), ["cat"]);
    }

    #[test]
    fn a_contained_value_set_is_imported_by_its_id() {
        let mut outer = including(json!({ "valueSet": ["#inner"] }));
        outer["contained"] = json!([{
            "resourceType": "ValueSet",
            "id": "inner",
            "compose": { "include": [listed_codes(ANIMALS, &["cat"])] },
        }]);

        assert_eq!(codes(&with_animals(), &outer), ["cat"]);
    }

    #[test]
    fn imports_in_a_cycle_are_refused() {
        let importing =
            |url, other| value_set(url, json!({ "include": [{ "valueSet": [other] }] }));
        let first = importing("urn:a", "urn:b");
        let request = InMemoryRequest::new(&[first.clone(), importing("urn:b", "urn:a")]);

        assert_fails(&request, &first, "urn:a imports urn:b imports urn:a");
    }
}

mod versions {
    use super::*;

    const LETTERS: &str = "urn:letters";

    fn with_two_versions() -> InMemoryRequest {
        InMemoryRequest::new(&[
            flat_code_system(LETTERS, "1", &["a", "b"]),
            flat_code_system(LETTERS, "2", &["b", "c"]),
        ])
    }

    fn letters_in(version: &str) -> Value {
        json!({ "system": LETTERS, "version": version })
    }

    #[test]
    fn a_rule_without_a_version_takes_the_pinned_one_or_else_the_latest() {
        let letters = including(whole_system(LETTERS));
        let pinned = with_two_versions().with("system-version", "urn:letters|1");

        assert_eq!(codes(&with_two_versions(), &letters), ["b", "c"]);
        assert_eq!(codes(&pinned, &letters), ["a", "b"]);
    }

    #[test]
    fn only_a_force_pin_overrides_the_version_of_a_rule() {
        let first = including(letters_in("1"));
        let pinned = |name| with_two_versions().with(name, "urn:letters|2");

        assert_eq!(codes(&pinned("system-version"), &first), ["a", "b"]);
        assert_eq!(codes(&pinned("force-system-version"), &first), ["b", "c"]);
    }

    #[test]
    fn a_code_comes_once_for_each_included_version_unless_versions_match() {
        let both = value_set(
            "urn:vs",
            json!({ "include": [letters_in("1"), letters_in("2")] }),
        );
        let matching = with_two_versions().with("versionsMatch", "true");

        assert_eq!(codes(&with_two_versions(), &both), ["b", "c", "a", "b"]);
        assert_eq!(codes(&matching, &both), ["b", "c", "a"]);
    }

    #[test]
    fn excluding_another_version_removes_its_codes_unless_versions_do_not_match() {
        let compose = json!({ "include": [letters_in("2")], "exclude": [letters_in("1")] });
        let added = value_set("urn:vs", compose);
        let distinct = with_two_versions().with("versionsMatch", "false");

        assert_eq!(codes(&with_two_versions(), &added), ["c"]);
        assert_eq!(codes(&distinct, &added), ["b", "c"]);
    }

    #[test]
    fn a_missing_version_is_reported_with_those_that_there_are() {
        assert_fails(
            &with_two_versions(),
            &including(letters_in("3")),
            "are held are 1, 2",
        );
    }
}

mod missing_content {
    use super::*;

    const ABSENT: &str = "urn:absent";

    #[test]
    fn a_list_does_without_its_code_system() {
        let request = InMemoryRequest::new(&[]);
        let list = including(listed_codes(ABSENT, &["x"]));

        assert_eq!(codes(&request, &list), ["x"]);
        assert_eq!(has_code(&request, &list, ABSENT, "y"), HasCode::No);
    }

    #[test]
    fn a_missing_system_stops_an_expansion_but_not_the_test_of_another_system() {
        let request = with_animals();
        let compose = json!({ "include": [whole_system(ABSENT), whole_system(ANIMALS)] });
        let both = value_set("urn:vs", compose);

        assert_fails(&request, &both, "urn:absent is not held here");
        assert_eq!(has_code(&request, &both, ABSENT, "x"), HasCode::CannotTell);
        assert_eq!(has_code(&request, &both, ANIMALS, "dog"), HasCode::Yes);
        assert_eq!(has_code(&request, &both, ANIMALS, "fish"), HasCode::No);
    }

    #[test]
    fn a_missing_exclusion_leaves_only_the_included_codes_in_doubt() {
        let request = with_animals();
        let compose = json!({
            "include": [listed_codes(ANIMALS, &["dog"])],
            "exclude": [{ "valueSet": [ABSENT] }],
        });
        let doubtful = value_set("urn:vs", compose);

        assert_eq!(
            has_code(&request, &doubtful, ANIMALS, "dog"),
            HasCode::CannotTell
        );
        assert_eq!(has_code(&request, &doubtful, ANIMALS, "cat"), HasCode::No);
        assert_fails(&request, &doubtful, "urn:absent is not held here");
    }

    #[test]
    fn a_code_that_a_fragment_lacks_is_included_and_no_filter_excludes_it() {
        let mut fragment = animals();
        fragment["content"] = json!("fragment");
        let request = InMemoryRequest::new(&[fragment]);
        let compose = json!({
            "include": [whole_system(ANIMALS)],
            "exclude": [filtered_codes(ANIMALS, "concept", "is-a", "mammal")],
        });
        let others = value_set("urn:vs", compose);

        assert_eq!(has_code(&request, &others, ANIMALS, "fish"), HasCode::Yes);
        assert_eq!(has_code(&request, &others, ANIMALS, "dog"), HasCode::No);
    }

    #[test]
    fn a_published_expansion_is_used_only_when_the_definition_cannot_be() {
        let mut published = including(filtered_codes(ANIMALS, "legs", "=", "4"));
        published["expansion"] = json!({ "contains": [{ "system": ANIMALS, "code": "old" }] });

        assert_eq!(codes(&with_animals(), &published), ["dog", "cat"]);
        assert_eq!(codes(&InMemoryRequest::new(&[]), &published), ["old"]);
    }

    #[test]
    fn a_partial_published_expansion_cannot_rule_a_code_out() {
        let request = InMemoryRequest::new(&[]);
        let mut partial = including(whole_system(ABSENT));
        partial["expansion"] =
            json!({ "total": 2, "contains": [{ "system": ABSENT, "code": "x" }] });

        assert_eq!(has_code(&request, &partial, ABSENT, "x"), HasCode::Yes);
        assert_eq!(
            has_code(&request, &partial, ABSENT, "y"),
            HasCode::CannotTell
        );
    }

    #[test]
    fn a_value_set_without_a_definition_is_unknown_and_not_empty() {
        let undefined = value_set("urn:vs", json!({}));

        assert_eq!(
            has_code(&with_animals(), &undefined, ANIMALS, "dog"),
            HasCode::CannotTell
        );
        assert_fails(&with_animals(), &undefined, "it has no definition");
    }
}

fn any_rule() -> impl Strategy<Value = Value> {
    let operators = [
        "=",
        "is-a",
        "is-not-a",
        "descendent-of",
        "descendent-leaf",
        "child-of",
        "generalizes",
    ];
    let operator = prop::sample::select(operators.to_vec());
    let code = prop::sample::select(ALL_ANIMALS.to_vec());
    let list = prop::sample::subsequence(ALL_ANIMALS.to_vec(), 1..4);
    prop_oneof![
        (operator, code).prop_map(|(op, code)| filtered_codes(ANIMALS, "concept", op, code)),
        list.prop_map(|codes| listed_codes(ANIMALS, &codes)),
    ]
}

proptest! {
    #![proptest_config(crate::seeded_cases())]

    #[test]
    fn the_listed_codes_are_exactly_those_that_pass_the_test_of_membership(
        mut includes in prop::collection::vec(any_rule(), 1..4),
        excludes in prop::collection::vec(any_rule(), 0..3),
        imported in any_rule(),
        includes_inactive in any::<bool>(),
    ) {
        let imported = value_set("urn:imported", json!({ "include": [imported] }));
        let request = InMemoryRequest::new(&[animals(), imported]);
        includes[0]["valueSet"] = json!(["urn:imported"]);
        let compose =
            json!({ "inactive": includes_inactive, "include": includes, "exclude": excludes });
        let composed = value_set("urn:vs", compose);

        let listed = codes(&request, &composed);

        for code in ALL_ANIMALS {
            let is_member = has_code(&request, &composed, ANIMALS, code) == HasCode::Yes;
            let occurrences = listed.iter().filter(|other| *other == code).count();
            prop_assert_eq!(occurrences, usize::from(is_member), "{}", code);
        }
    }
}
