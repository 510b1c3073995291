//! Which references are followed.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::artifacts::*;
use crate::support::terms::{url, with};
use crate::support::{Send, Server, artifact};

/// A line has the type that refers, the type that is referred to, and the path to the reference. `[]` marks an array,
/// `[key=value]` an array whose item has that member, and `core:name` an extension.
const PATHS: &str = "
    NamingSystem StructureDefinition meta profile[]
    Library Measure relatedArtifact[type=depends-on] resource
    PlanDefinition Library library[]
    ValueSet Library core:artifact-relatedArtifact valueRelatedArtifact{type=composed-of} resource
    GraphDefinition Library cpg:cpg-relatedArtifact valueRelatedArtifact{type=depends-on} resource
    Questionnaire Library core:cqf-library valueCanonical
    Library CodeSystem cqfm:cqfm-directReferenceCode valueCoding system
    StructureDefinition StructureDefinition baseDefinition
    StructureDefinition StructureDefinition extension[] url
    StructureDefinition StructureDefinition modifierExtension[] url
    StructureDefinition StructureDefinition differential element[] extension[] url
    StructureDefinition StructureDefinition differential element[] modifierExtension[] url
    StructureDefinition StructureDefinition differential element[] type[] code
    StructureDefinition StructureDefinition differential element[] type[] profile[]
    StructureDefinition StructureDefinition differential element[] type[] targetProfile[]
    StructureDefinition ValueSet differential element[] binding valueSet
    StructureDefinition ValueSet differential element[] binding additional[] valueSet
    StructureDefinition Library cpg:cpg-inferenceExpression valueExpression reference
    StructureDefinition Library cpg:cpg-assertionExpression valueExpression reference
    StructureDefinition Library cpg:cpg-featureExpression valueExpression reference
    StructureMap StructureDefinition structure[] url
    StructureMap StructureMap import[]
    StructureMap ValueSet group[] rule[] rule[] source[] defaultValueCanonical
    StructureMap ValueSet group[] rule[] source[] defaultValueReference reference
    StructureMap ValueSet group[] rule[] source[] defaultValueUri
    ValueSet CodeSystem compose include[] system
    ValueSet CodeSystem compose exclude[] system
    ValueSet ValueSet compose include[] valueSet[]
    ValueSet ValueSet compose exclude[] valueSet[]
    CodeSystem CodeSystem supplements
    ConceptMap ValueSet sourceCanonical
    ConceptMap ValueSet targetScopeCanonical
    ConceptMap CodeSystem group[] source
    ConceptMap CodeSystem group[] target
    ConceptMap CodeSystem group[] element[] target[] dependsOn[] system
    ConceptMap ValueSet group[] element[] target[] dependsOn[] valueSet
    ConceptMap CodeSystem group[] element[] target[] product[] system
    ConceptMap ValueSet group[] element[] target[] product[] valueSet
    ConceptMap ConceptMap group[] unmapped url
    ConceptMap ConceptMap group[] unmapped otherMap
    ConceptMap ValueSet group[] unmapped valueSet
    Questionnaire Questionnaire derivedFrom[]
    Questionnaire Library core:variable valueExpression reference
    Questionnaire StructureDefinition item[] item[] item[] definition
    Questionnaire ValueSet item[] item[] answerValueSet
    Questionnaire ValueSet item[] options reference
    Questionnaire ValueSet item[] item[] core:questionnaire-unitValueSet valueCanonical
    Questionnaire StructureDefinition item[] core:questionnaire-referenceProfile valueCanonical
    Questionnaire Questionnaire item[] sdc:sdc-questionnaire-lookupQuestionnaire valueCanonical
    Questionnaire Questionnaire item[] sdc:sdc-questionnaire-subQuestionnaire valueCanonical
    Questionnaire Library item[] core:variable valueExpression reference
    Questionnaire Library item[] core:cqf-expression valueExpression reference
    Questionnaire Library item[] core:cqf-calculatedValue valueExpression reference
    Questionnaire Library item[] sdc:sdc-questionnaire-initialExpression valueExpression reference
    Questionnaire Library item[] sdc:sdc-questionnaire-calculatedExpression valueExpression reference
    Questionnaire Library item[] sdc:sdc-questionnaire-candidateExpression valueExpression reference
    Questionnaire Binary item[] sdc:sdc-questionnaire-itemMedia valueAttachment url
    Questionnaire Binary item[] sdc:sdc-questionnaire-itemAnswerMedia valueAttachment url
    Questionnaire Binary item[] answerOption[] sdc:sdc-questionnaire-itemAnswerMedia valueAttachment url
    ActivityDefinition StructureDefinition profile
    ActivityDefinition StructureMap transform
    ActivityDefinition Location location reference reference
    ActivityDefinition Medication productReference reference
    ActivityDefinition SpecimenDefinition specimenRequirement[] reference
    ActivityDefinition ObservationDefinition observationRequirement[] reference
    ActivityDefinition ObservationDefinition observationResultRequirement[] reference
    ActivityDefinition Questionnaire cpg:cpg-collectWith valueCanonical
    ActivityDefinition PlanDefinition cpg:cpg-enrollIn valueCanonical
    ActivityDefinition Measure cpg:cpg-reportWith valueCanonical
    PlanDefinition PlanDefinition cpg:cpg-partOf valueCanonical
    PlanDefinition ActivityDefinition action[] action[] definitionCanonical
    PlanDefinition ActivityDefinition action[] definition reference
    PlanDefinition Library action[] action[] condition[] expression reference
    PlanDefinition Library action[] dynamicValue[] expression reference
    PlanDefinition StructureDefinition action[] trigger[] data[] profile[]
    PlanDefinition ValueSet action[] trigger[] data[] codeFilter[] valueSet
    PlanDefinition StructureDefinition action[] input[] profile[]
    PlanDefinition ValueSet action[] input[] codeFilter[] valueSet
    PlanDefinition StructureDefinition action[] output[] profile[]
    PlanDefinition ValueSet action[] output[] codeFilter[] valueSet
    PlanDefinition StructureDefinition action[] input[] requirement profile[]
    PlanDefinition ValueSet action[] input[] requirement codeFilter[] valueSet
    PlanDefinition StructureDefinition action[] output[] requirement profile[]
    PlanDefinition ValueSet action[] output[] requirement codeFilter[] valueSet
    Library StructureDefinition dataRequirement[] profile[]
    Library ValueSet dataRequirement[] codeFilter[] valueSet
    Measure Library group[] library[]
    Measure Library group[] population[] criteria reference
    Measure Library group[] stratifier[] criteria reference
    Measure Library group[] stratifier[] component[] criteria reference
    Measure Library supplementalData[] criteria reference
    Measure Measure cqfm:cqfm-component valueRelatedArtifact{type=composed-of} resource
    Measure Measure group[] cqfm:cqfm-component valueRelatedArtifact{type=composed-of} resource
    Measure Parameters cqfm:cqfm-inputParameters valueReference reference
    Measure Parameters core:cqf-expansionParameters valueReference reference
    Measure Parameters core:cqf-cqlOptions valueReference reference
    Measure Library crmi:crmi-effectiveDataRequirements valueCanonical
    ImplementationGuide Patient definition resource[] reference reference
    Medication Organization manufacturer reference
    Medication Organization marketingAuthorizationHolder reference
    Medication Substance ingredient[] itemReference reference
    MedicationKnowledge MedicationKnowledge relatedMedicationKnowledge[] reference[] reference
    MedicationKnowledge DocumentReference monograph[] source reference
    MedicationKnowledge Substance ingredient[] itemReference reference
    MedicationKnowledge Substance definitional ingredient[] item reference reference
    MedicationKnowledge Organization regulatory[] regulatoryAuthority reference
    Substance Substance ingredient[] substanceReference reference
    Ingredient MedicinalProductDefinition for[] reference
    Parameters Library parameter[] resource{resourceType=Measure} library[]";

const WITH_URL: [&str; 13] = [
    "ActivityDefinition",
    "CodeSystem",
    "ConceptMap",
    "GraphDefinition",
    "ImplementationGuide",
    "Library",
    "Measure",
    "NamingSystem",
    "PlanDefinition",
    "Questionnaire",
    "StructureDefinition",
    "StructureMap",
    "ValueSet",
];

fn wrapped(inner: Value, step: &&str) -> Value {
    if let Some((guide, name)) = step.split_once(':') {
        let guide = match guide {
            "core" => String::new(),
            "cqfm" => "us/cqfmeasures/".to_owned(),
            _ => format!("uv/{guide}/"),
        };
        return json!({ "extension": [with(inner, json!({ "url": format!("http://hl7.org/fhir/{guide}StructureDefinition/{name}") }))] });
    }
    let (name, member) = step
        .trim_end_matches([']', '}'])
        .split_once(['[', '{'])
        .unwrap_or((step, ""));
    let inner = member
        .split_once('=')
        .into_iter()
        .fold(inner, |inner, (key, value)| {
            with(inner, json!({ key: value }))
        });
    json!({ name: if step.ends_with(']') { json!([inner]) } else { inner } })
}

#[test]
fn each_path_of_the_table_brings_what_it_refers_to() {
    let server = Server::start();
    let lines: Vec<_> = PATHS.trim().lines().collect();
    assert_eq!(
        lines.len(),
        include_str!("../../../src/fhir/links/table.rs")
            .matches("\n    row(")
            .count()
    );
    let blank = |resource_type: &str, id: &str| {
        if WITH_URL.contains(&resource_type) {
            artifact(resource_type, id, json!({}))
        } else {
            json!({ "resourceType": resource_type, "id": id })
        }
    };
    let mut entries = Vec::new();
    let mut cases = Vec::new();
    for (number, line) in lines.iter().enumerate() {
        let words: Vec<_> = line.split_whitespace().collect();
        let target = blank(words[1], &format!("to{number}"));
        let reference = target
            .get("url")
            .cloned()
            .unwrap_or(format!("{}/to{number}", words[1]).into());
        let root = with(
            blank(words[0], &format!("from{number}")),
            words[2..].iter().rev().fold(reference, wrapped),
        );
        cases.push((
            format!("/fhir/r5/{}/from{number}/$package", words[0]),
            [label(&root), label(&target)],
            line,
        ));
        entries.extend([root, target].map(|resource| {
            let path = format!("{}/{}", resource["resourceType"], resource["id"]).replace('"', "");
            json!({ "resource": resource, "request": { "method": "PUT", "url": path } })
        }));
    }
    let bundle = json!({ "resourceType": "Bundle", "type": "transaction", "entry": entries });
    server
        .as_admin(Method::POST, "/fhir/r5")
        .json(&bundle)
        .reply()
        .expect(200);
    for (path, expected, line) in cases {
        assert_eq!(labels(&server.json(&path)), expected, "{line}");
    }
}

#[test]
fn snapshots_citations_and_predecessors_are_not_followed() {
    let server = Server::start();
    let others = ["predecessor", "citation", "derived-from", "documentation"]
        .map(|relation| related(relation, "other"));
    let snapshot = json!({ "element": [{ "type": [{ "profile": [url("other")] }] }] });
    server.store(&[
        artifact("StructureDefinition", "other", json!({})),
        artifact(
            "StructureDefinition",
            "root",
            json!({ "relatedArtifact": others, "snapshot": snapshot }),
        ),
    ]);
    assert_eq!(server.packaged("root"), ["root|1.0.0"]);
}

#[test]
fn a_cycle_ends_and_two_versions_of_one_url_both_come() {
    let server = Server::start();
    server.store(&[
        library("a", "1", &["b|1", "b|2#part"]),
        library("b", "1", &["a"]),
        library("b", "2", &["b|1"]),
    ]);
    assert_eq!(server.packaged("a"), ["a|1", "b|1", "b|2"]);
}

#[test]
fn a_contained_resource_is_traced_and_gets_no_entry() {
    let server = Server::start();
    let inner = json!({ "resourceType": "ValueSet", "id": "inner", "compose": { "include": [{ "system": "urn:oid:1.2" }] } });
    server.store(&[
        artifact(
            "Questionnaire",
            "form",
            json!({ "contained": [inner], "item": [{ "answerValueSet": "#inner" }] }),
        ),
        artifact("CodeSystem", "codes", json!({ "url": "urn:oid:1.2" })),
    ]);
    assert_eq!(server.packaged("form"), ["form|1.0.0", "urn:oid:1.2|1.0.0"]);
}

#[test]
fn an_extension_is_followed_only_if_its_definition_asks_for_it() {
    let server = Server::start();
    let mark =
        json!([{ "url": format!("{CORE}/cqf-shouldTraceDependency"), "valueBoolean": true }]);
    let uses = |definition, id| json!({ "url": url(definition), "valueCanonical": url(id) });
    server.store(&[
        artifact(
            "StructureDefinition",
            "traced",
            json!({ "type": "Extension", "extension": mark }),
        ),
        artifact(
            "StructureDefinition",
            "plain",
            json!({ "type": "Extension" }),
        ),
        artifact(
            "Measure",
            "root",
            json!({ "group": [{ "extension": [uses("traced", "a"), uses("plain", "b")] }] }),
        ),
        library("a", "1", &[]),
        library("b", "1", &[]),
    ]);
    assert_eq!(server.packaged("root"), ["root|1.0.0", "a|1"]);
}

#[test]
fn a_library_under_another_base_is_found_by_its_name_unless_that_is_ambiguous() {
    let server = Server::start();
    let named = |id: &str| with(library(id, "1", &[]), json!({ "name": "Helpers" }));
    server.store(&[
        artifact(
            "Measure",
            "root",
            json!({ "library": ["https://elsewhere.example/Library/Helpers|1"] }),
        ),
        named("one"),
    ]);
    let reply = server.package("root");
    assert_eq!(labels(&reply.json()), ["root|1.0.0", "one|1"]);
    assert!(
        reply
            .header("fhir-registry-warnings")
            .contains("is taken to mean https://example.org/one|1")
    );

    server.store(&[named("two")]);
    let reply = server.package("root");
    assert_eq!(labels(&reply.json()), ["root|1.0.0"]);
    assert!(
        reply
            .header("fhir-registry-warnings")
            .contains("may mean any of")
    );
}
