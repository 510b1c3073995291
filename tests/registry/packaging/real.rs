//! The publishers' own answers, and every artifact of the real packages.

use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::artifacts::*;
use crate::support::tools::{corpus, corpus_json};
use crate::support::{Send, Server, at_once, column, files_under};

fn texts(list: &Value) -> BTreeSet<String> {
    let items = list.as_array().into_iter().flatten();
    items
        .map(|item| item.as_str().map_or(item.to_string(), str::to_owned))
        .collect()
}

fn loaded(base: &str, bundle: &Value) -> Server {
    let server = Server::start();
    server
        .as_admin(Method::POST, base)
        .json(bundle)
        .reply()
        .expect(200);
    server
}

/// The same must come of packaging the package, once it is loaded elsewhere.
fn check_package(server: &Server, base: &str, root: &Value, expected: &Value) {
    let path = format!("{base}/$package?url={}", root.as_str().unwrap());
    let bundle = server.json(&path);
    for found in [labels(&bundle), labels(&loaded(base, &bundle).json(&path))] {
        assert_eq!(
            (&json!(found[0]), &json!(found.len())),
            (root, &expected["entries"])
        );
        assert_eq!(
            found.into_iter().collect::<BTreeSet<_>>(),
            texts(&expected["canonicals"])
        );
    }
}

#[test]
#[ignore = "needs the corpus"]
fn the_chains_in_the_corpus_are_packaged_as_their_publishers_do() {
    for case in corpus_json("artifacts/chains/expected.json")
        .as_array()
        .unwrap()
    {
        let file = case["bundle"].as_str().unwrap();
        let base = if file.contains(".r5.") {
            "/fhir/r5"
        } else {
            "/fhir/r4"
        };
        check_package(
            &loaded(base, &corpus_json(&format!("artifacts/chains/{file}"))),
            base,
            &case["root"],
            case,
        );
    }
}

#[test]
#[ignore = "needs the corpus"]
fn the_measures_in_the_corpus_give_their_publishers_answers_from_elm_alone() {
    for (name, case) in corpus_json("artifacts/measures/expected.json")
        .as_object()
        .unwrap()
    {
        let mut bundle = corpus_json(&format!("artifacts/measures/{name}.bundle.json"));
        check_package(
            &loaded("/fhir/r4", &bundle),
            "/fhir/r4",
            &case["root"],
            &case["package"],
        );
        let entries = bundle["entry"]
            .as_array_mut()
            .unwrap()
            .iter_mut()
            .map(|entry| &mut entry["resource"]);
        for measure in entries.filter(|resource| resource["resourceType"] == "Measure") {
            measure
                .as_object_mut()
                .unwrap()
                .retain(|key, _| key != "contained" && key != "extension");
        }
        let path = format!(
            "/fhir/r4/Measure/$data-requirements?url={}",
            case["root"].as_str().unwrap()
        );
        check_requirements(name, &loaded("/fhir/r4", &bundle).json(&path), case);
    }
}

fn check_requirements(name: &str, answer: &Value, case: &Value) {
    let items = |key: &str| answer[key].as_array().into_iter().flatten();
    let unversioned = |reference: &Value| Some(reference.as_str()?.split('|').next()?.to_owned());
    let of_kind = |kind: &'static str| {
        items("relatedArtifact")
            .filter(move |entry| entry["display"].as_str().unwrap().starts_with(kind))
    };
    let urls = |kind| {
        of_kind(kind)
            .filter_map(|entry| unversioned(&entry["resource"]))
            .collect::<BTreeSet<_>>()
    };
    let codes = items("extension").filter_map(|extension| extension.get("valueCoding"));
    let inputs = items("parameter").filter(|parameter| parameter["use"] == "in");
    let pairs = items("dataRequirement").map(|needed| {
        json!([
            needed["type"],
            unversioned(&needed["codeFilter"][0]["valueSet"])
        ])
        .to_string()
    });
    for (key, found) in [
        ("valueSets", urls("Value set")),
        ("codeSystems", urls("Code system")),
        (
            "directReferenceCodes",
            codes
                .map(|code| format!("{}#{}", code["system"], code["code"]).replace('"', ""))
                .collect(),
        ),
        ("typeAndValueSet", pairs.collect()),
        (
            "inParameters",
            inputs
                .filter_map(|parameter| unversioned(&parameter["name"]))
                .collect(),
        ),
    ] {
        let expected = texts(&case["dataRequirements"][key]);
        assert_eq!(
            &found - &(&texts(&case["allowedExtras"][key]) - &expected),
            expected,
            "{key} of {name}"
        );
    }
    let last_segment = |reference: &str| reference.rsplit('/').next().unwrap().to_owned();
    // The primary library comes first, and publishers leave it out.
    let libraries: BTreeSet<_> = of_kind("Library")
        .skip(1)
        .map(|entry| last_segment(entry["resource"].as_str().unwrap()))
        .collect();
    assert_eq!(
        libraries,
        texts(&case["dataRequirements"]["libraries"])
            .iter()
            .map(|url| last_segment(url))
            .collect(),
        "{name}"
    );
}

/// Every resource takes too long for a debug build, so this takes a sample unless `E2E_EXHAUSTIVE` is set.
#[test]
#[ignore = "needs the corpus"]
fn all_three_operations_answer_for_the_canonical_resources_in_the_corpus() {
    let server = Server::start();
    let files = files_under(&corpus("packages"));
    server.post_files(&files);
    let mut paths = Vec::new();
    for release in ["r4", "r4b", "r5"] {
        let mut next = Some(format!(
            "/fhir/{release}?url:missing=false&_elements=url&_count=200"
        ));
        while let Some(page) = next.map(|path| server.json(&path)) {
            paths.extend(
                column(&page["entry"], "/fullUrl")
                    .iter()
                    .map(|full| full.replace(&server.url, "")),
            );
            next = server.next_page(&page);
        }
    }
    assert!(paths.len() > 1000, "{}", paths.len());
    let stride = if std::env::var_os("E2E_EXHAUSTIVE").is_some() {
        2
    } else {
        150
    };
    at_once(2, |thread| {
        for path in paths.iter().skip(thread).step_by(stride) {
            for (operation, result) in [
                ("package", "Bundle"),
                ("data-requirements", "Library"),
                ("license-requirements", "Parameters"),
            ] {
                let reply = server.get(&format!("{path}/${operation}"));
                assert!(
                    reply.status == 200
                        && reply
                            .text()
                            .starts_with(&format!(r#"{{"resourceType":"{result}""#)),
                    "{path}/${operation}: {:.300}",
                    reply.text()
                );
            }
        }
    });
}
