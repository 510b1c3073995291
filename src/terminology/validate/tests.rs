//! Tests of what `$validate-code` answers, on resources in memory.

use serde_json::{Value, json};

use super::input::ValidationInput;
use super::operation::validate_input;
use super::target::{TargetCodeSystem, ValidationTarget};
use crate::fhir::{Canonical, Parameters, SharedJson};
use crate::terminology::model::Languages;
use crate::terminology::request::ValidationType;
use crate::terminology::testing::{
    ANIMALS, InMemoryRequest, animals, filtered_codes, flat_code_system, including, value_set,
    whole_system,
};

fn with_animals() -> InMemoryRequest {
    InMemoryRequest::new(&[animals()])
}

fn asking_for(code: &str) -> InMemoryRequest {
    with_animals().with("system", ANIMALS).with("code", code)
}

fn all_animals() -> Value {
    including(whole_system(ANIMALS))
}

fn mammals() -> Value {
    including(filtered_codes(ANIMALS, "concept", "is-a", "mammal"))
}

fn in_value_set(request: &InMemoryRequest, value_set: &Value) -> Parameters {
    let context = request.context();
    let input = ValidationInput::read(context.parameters, ValidationType::ValueSet).unwrap();
    let found = request.target(value_set).unwrap();
    let target = ValidationTarget::ValueSet(found.value_set);
    let answer = validate_input(&context, input, &target, &found.languages).unwrap();
    Parameters::read(&SharedJson(answer)).unwrap()
}

fn in_code_system(request: &InMemoryRequest, url: &str) -> Parameters {
    let context = request.context();
    let input = ValidationInput::read(context.parameters, ValidationType::CodeSystem).unwrap();
    let named = Some(Canonical::parse(url));
    let target = ValidationTarget::CodeSystem(TargetCodeSystem {
        named,
        instance: None,
    });
    let answer = validate_input(&context, input, &target, &Languages::default()).unwrap();
    Parameters::read(&SharedJson(answer)).unwrap()
}

fn is_valid(answer: &Parameters) -> bool {
    answer.flag("result").unwrap().unwrap()
}

/// Each issue as its severity and HL7's type for it, such as `error not-in-vs`.
fn issues(answer: &Parameters) -> Vec<String> {
    let Some(outcome) = answer.json("issues").unwrap() else {
        return Vec::new();
    };
    let mut summaries = Vec::new();
    for issue in outcome.raw().to_value()["issue"].as_array().unwrap() {
        let severity = issue["severity"].as_str().unwrap();
        let issue_type = issue["details"]["coding"][0]["code"].as_str().unwrap();
        summaries.push(format!("{severity} {issue_type}"));
    }
    summaries
}

#[test]
fn a_member_is_valid_and_is_described() {
    let answer = in_value_set(&asking_for("dog"), &mammals());

    assert!(is_valid(&answer));
    assert_eq!(answer.text("display"), Some("Dog"));
    assert_eq!(answer.text("version"), Some("1"));
    assert!(issues(&answer).is_empty());
}

#[test]
fn a_code_outside_the_value_set_is_told_from_one_that_does_not_exist() {
    let owl = in_value_set(&asking_for("owl"), &mammals());
    let fish = in_value_set(&asking_for("fish"), &mammals());

    assert!(!is_valid(&owl));
    assert_eq!(issues(&owl), ["error not-in-vs"]);
    assert_eq!(issues(&fish), ["error not-in-vs", "error invalid-code"]);
}

#[test]
fn a_code_in_another_case_is_valid_and_is_normalised() {
    let answer = in_value_set(&asking_for("DOG"), &mammals());

    assert!(is_valid(&answer));
    assert_eq!(answer.text("normalized-code"), Some("dog"));
}

#[test]
fn an_inactive_code_is_a_warning_unless_only_active_ones_are_allowed() {
    let allowed = in_value_set(&asking_for("dodo"), &all_animals());
    let forbidden = in_value_set(
        &asking_for("dodo").with("activeOnly", "true"),
        &all_animals(),
    );

    assert!(is_valid(&allowed));
    assert_eq!(issues(&allowed), ["warning code-comment"]);
    assert_eq!(allowed.text("status"), Some("retired"));
    assert!(!is_valid(&forbidden));
}

#[test]
fn an_abstract_code_is_valid_unless_the_request_forbids_it() {
    let forbidding = asking_for("flier").with("abstract", "false");

    assert!(is_valid(&in_value_set(
        &asking_for("flier"),
        &all_animals()
    )));
    assert!(!is_valid(&in_value_set(&forbidding, &all_animals())));
}

#[test]
fn a_display_may_be_any_name_of_the_code_in_any_case() {
    let dog_called =
        |display| in_value_set(&asking_for("dog").with("display", display), &mammals());

    assert!(is_valid(&dog_called("DOG")));
    assert!(is_valid(&dog_called("Hund")));
    assert_eq!(issues(&dog_called("Wolf")), ["error invalid-display"]);
}

#[test]
fn a_wrong_display_can_be_made_a_warning_or_left_unchecked() {
    let with_option = |name| {
        in_value_set(
            &asking_for("dog").with("display", "Wolf").with(name, "true"),
            &mammals(),
        )
    };

    assert_eq!(
        issues(&with_option("lenient-display-validation")),
        ["warning invalid-display"]
    );
    assert!(issues(&with_option("valueset-membership-only")).is_empty());
}

#[test]
fn a_display_must_be_in_the_wanted_language_if_the_code_has_one_in_it() {
    let in_german = |code, display| {
        let request = asking_for(code)
            .with("display", display)
            .with("displayLanguage", "de");
        in_value_set(&request, &mammals())
    };

    assert_eq!(issues(&in_german("dog", "Dog")), ["error invalid-display"]);
    assert_eq!(
        issues(&in_german("bat", "Bat")),
        ["information invalid-display"]
    );
}

#[test]
fn a_missing_system_is_named_as_the_cause_only_if_the_value_set_uses_it() {
    let request = with_animals()
        .with("system", "urn:absent")
        .with("code", "x");

    let used = in_value_set(&request, &including(whole_system("urn:absent")));
    let unused = in_value_set(&request, &mammals());

    assert_eq!(issues(&used), ["error not-found"]);
    assert_eq!(used.text("x-caused-by-unknown-system"), Some("urn:absent"));
    assert_eq!(issues(&unused), ["error not-in-vs", "error not-found"]);
    assert_eq!(unused.text("x-unknown-system"), Some("urn:absent"));
}

#[test]
fn one_good_coding_makes_a_codeable_concept_valid_though_another_cannot_be_checked() {
    let concept = json!({
        "coding": [{ "system": "urn:absent", "code": "x" }, { "system": ANIMALS, "code": "cat" }],
    });

    let answer = in_value_set(
        &with_animals().with_json("codeableConcept", &concept),
        &mammals(),
    );

    assert!(is_valid(&answer));
    assert_eq!(answer.text("code"), Some("cat"));
    assert_eq!(
        issues(&answer),
        ["information this-code-not-in-vs", "warning not-found"]
    );
}

#[test]
fn a_system_is_inferred_only_if_exactly_one_has_the_code() {
    let rules = json!([whole_system(ANIMALS), whole_system("urn:tools")]);
    let both = value_set("urn:vs", json!({ "include": rules }));
    let infer = |code| {
        let tools = flat_code_system("urn:tools", "1", &["bat", "saw"]);
        let request = InMemoryRequest::new(&[animals(), tools]).with("inferSystem", "true");
        in_value_set(&request.with("code", code), &both)
    };

    assert_eq!(infer("saw").text("system"), Some("urn:tools"));
    assert_eq!(
        issues(&infer("bat")),
        ["error not-in-vs", "error cannot-infer"]
    );
    assert_eq!(
        issues(&infer("fish")),
        ["error not-in-vs", "error cannot-infer"]
    );
}

#[test]
fn a_coding_chooses_its_version_unless_the_value_set_names_another() {
    let request = InMemoryRequest::new(&[animals(), flat_code_system(ANIMALS, "2", &["dog"])])
        .with_json(
            "coding",
            &json!({ "system": ANIMALS, "version": "1", "code": "dog" }),
        );

    let open = in_value_set(&request, &all_animals());
    let fixed = in_value_set(
        &request,
        &including(json!({ "system": ANIMALS, "version": "2" })),
    );

    assert!(is_valid(&open));
    assert_eq!(open.text("version"), Some("1"));
    assert_eq!(issues(&fixed), ["error vs-invalid"]);
}

#[test]
fn a_code_system_or_a_grammar_validates_its_own_codes() {
    const UCUM: &str = "http://unitsofmeasure.org";
    let has = |system, code| is_valid(&in_code_system(&with_animals().with("code", code), system));

    assert!(has(ANIMALS, "owl"));
    assert!(!has(ANIMALS, "fish"));
    assert!(has(UCUM, "mg/dL"));
    assert!(!has(UCUM, "furlongs"));
}
