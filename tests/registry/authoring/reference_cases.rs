//! What the reference implementation's tests assert. Where a case is marked `differs`, our ruling is expected.

use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::{Value, json};

use super::{family, related_to};
use crate::support::artifacts::{CORE, attached, label, resources};
use crate::support::tools::corpus_json;
use crate::support::{Reply, Send, Server, at_once, column};

struct Outcome<'a> {
    server: &'a Server,
    reply: Reply,
    body: Value,
}

fn expectation(case: &Value) -> Value {
    match case["id"].as_str().unwrap() {
        _ if case.get("differs").is_none() => case["expect"].clone(),
        "package-offset-4" => json!({ "entries": 2, "type": "collection" }),
        "package-force-absent-version" => json!({ "unresolved": case["expect"]["contains"][0] }),
        "draft-unpins-grouper-members" => {
            json!({ "keepsPinOf": case["expect"]["unversionedReferenceTo"] })
        }
        "release-unapproved" => json!({ "fails": false }),
        other => panic!("there is no ruling for {other}"),
    }
}

#[test]
#[ignore = "needs the corpus"]
fn every_lifecycle_case_in_the_corpus_comes_out_as_expected() {
    let all = corpus_json("artifacts/lifecycle/expected.json");
    let failures = at_once(2, |thread| {
        let mut failures = Vec::new();
        for case in all["cases"]
            .as_array()
            .unwrap()
            .iter()
            .skip(thread)
            .step_by(2)
        {
            let server = Server::start();
            for file in case["load"].as_array().unwrap() {
                let resource =
                    corpus_json(&format!("artifacts/lifecycle/{}", file.as_str().unwrap()));
                let load = || {
                    server
                        .as_admin(Method::POST, "/fhir/r4")
                        .json(&resource)
                        .reply()
                };
                let reply = if resource["resourceType"] == "Bundle" {
                    load()
                } else {
                    server.put_resource(&resource)
                };
                assert!(reply.status < 300, "{file}: {}", reply.text());
            }
            let path = format!("{}/{}", case["target"], case["operation"]).replace('"', "");
            let reply = server.author(&path, case["parameters"].clone());
            let outcome = Outcome {
                server: &server,
                body: reply.json(),
                reply,
            };
            let expected = expectation(case);
            let may_fail = expected
                .get("httpStatus")
                .or(expected.get("fails"))
                .is_some();
            for (key, value) in expected.as_object().unwrap() {
                if !((may_fail || outcome.reply.status == 200)
                    && outcome.has(key, value, &expected))
                {
                    failures.push(format!(
                        "{}: {key} should be {value}, in {:.300}",
                        case["id"],
                        outcome.reply.text()
                    ));
                }
            }
        }
        failures
    });
    assert!(
        failures.concat().is_empty(),
        "{}",
        failures.concat().join("\n")
    );
}

#[test]
#[ignore = "needs the corpus"]
fn the_versions_that_the_corpus_lists_are_taken_or_refused() {
    let all = corpus_json("artifacts/lifecycle/expected.json");
    let server = Server::start();
    server.store(&family("active"));
    for (list, status) in [("versionsRejectedWith422", 422), ("versionsAccepted", 200)] {
        for version in all[list].as_array().unwrap() {
            server
                .author("Library/root/$draft", json!({ "version": version }))
                .expect(status);
        }
    }
}

fn set_of(list: &Value) -> BTreeSet<String> {
    column(list, "").into_iter().collect::<BTreeSet<_>>()
}

fn counts<'a>(types: impl Iterator<Item = &'a str>) -> Value {
    let mut counts = json!({});
    for name in types {
        counts[name] = (counts[name].as_u64().unwrap_or_default() + 1).into();
    }
    counts
}

fn has_extension(resource: &Value, name: &str) -> bool {
    resource["extension"]
        .as_array()
        .into_iter()
        .flatten()
        .any(|extension| extension["url"] == format!("{CORE}/{name}"))
}

impl Outcome<'_> {
    #[expect(
        clippy::too_many_lines,
        reason = "one arm for each thing that a case can expect"
    )]
    fn has(&self, key: &str, value: &Value, expected: &Value) -> bool {
        let all = resources(&self.body);
        let entries = self.body["entry"].as_array().cloned().unwrap_or_default();
        let root = all.first().copied().unwrap_or(&Value::Null);
        let text = value.as_str().unwrap_or_default();
        let count = |extension| {
            attached(root, extension)["parameter"]
                .as_array()
                .map_or(0, Vec::len)
        };
        let gone = entries
            .iter()
            .filter_map(|entry| entry["response"]["location"].as_str());
        let gone = gone.filter(|place| self.server.get(&format!("/fhir/r4/{place}")).status == 410);
        match key {
            "httpStatus" => *value == self.reply.status,
            "fails" => *value == (self.reply.status != 200),
            "type" | "total" => self.body[key] == *value,
            "entries" | "written" => *value == all.len(),
            "hasTotal" => *value == self.body.get("total").is_some(),
            "hasRequests" => *value == entries.iter().any(|entry| entry.get("request").is_some()),
            "urls" => {
                root["url"] == value[0]
                    && column(&self.body["entry"], "/resource/url")
                        .into_iter()
                        .collect::<BTreeSet<_>>()
                        == set_of(value)
            }
            "ifNoneExist" => entries.iter().all(|entry| {
                let own = |key: &str| entry["resource"][key].as_str().unwrap();
                entry["request"][key]
                    == text
                        .replace("{url}", own("url"))
                        .replace("{version}", own("version"))
            }),
            "unresolved" => {
                self.reply.header("fhir-registry-unresolved").contains(text)
                    && all.iter().all(|one| label(one) != text)
            }
            "rootVersion" => root["version"] == *value,
            "rootStatus" => root["status"] == *value,
            "rootLacks" => set_of(value)
                .iter()
                .all(|name| root.get(name).is_none() && !has_extension(root, name)),
            "ownedReferencesVersion" => {
                let references = all.iter().flat_map(|one| related_to(one, "composed-of"));
                let owned: Vec<_> = references
                    .filter(|to| {
                        all.iter()
                            .any(|one| one["url"] == to.split('|').next().unwrap())
                    })
                    .collect();
                owned.len() == all.len() - 1
                    && owned.iter().all(|to| to.ends_with(&format!("|{text}")))
            }
            "keepsPinOf" => root.to_string().contains(&format!("{text}|")),
            "composedOf" => {
                related_to(root, "composed-of")
                    .into_iter()
                    .collect::<BTreeSet<_>>()
                    == set_of(value)
            }
            "dependsOn" => {
                related_to(root, "depends-on")
                    .into_iter()
                    .collect::<BTreeSet<_>>()
                    == set_of(value)
            }
            "dependsOnContains" => related_to(root, "depends-on")
                .into_iter()
                .collect::<BTreeSet<_>>()
                .is_superset(&set_of(value)),
            "releaseLabel" => {
                has_extension(root, "artifact-releaseLabel")
                    && root["extension"].to_string().contains(text)
            }
            "resource" => {
                let entries = &self.server.json(&format!("/fhir/r4/{text}"))["relatedArtifact"];
                json!(column(entries, "/type")) == expected["relatedArtifactTypes"]
            }
            "relatedArtifactTypes" => expected.get("resource").is_some(),
            "inputParameters" => *value == count("cqf-inputParameters"),
            "expansionParameters" => *value == count("cqf-expansionParameters"),
            "afterDraft" => {
                let path = format!("Library/{}/$draft", root["id"].as_str().unwrap());
                let draft = self
                    .server
                    .author(&path, json!({ "version": value["version"] }))
                    .json();
                let draft = resources(&draft)[0];
                let pins = attached(draft, "cqf-expansionParameters")["parameter"]
                    .as_array()
                    .into_iter()
                    .flatten();
                let pins = pins.filter_map(|pin| {
                    pin.as_object()?
                        .iter()
                        .find(|(key, _)| key.starts_with("value"))
                });
                value["hasInputParameters"] == has_extension(draft, "cqf-inputParameters")
                    && value["expansionParameterValues"]
                        == pins.map(|(_, pin)| pin.clone()).collect::<Value>()
            }
            "effectivePeriodStart" => all
                .iter()
                .filter(|one| one.get("url").is_some())
                .all(|one| one.to_string().contains(&format!("\"start\":\"{text}"))),
            "warnsAbout" => set_of(value)
                .iter()
                .all(|url| entries[0]["response"]["outcome"].to_string().contains(url)),
            "creates" => all
                .last()
                .is_some_and(|record| record["resourceType"] == *value),
            "approvalDateNotBeforeDate" => {
                root["approvalDate"].as_str() >= root["date"].as_str().map(|date| &date[..10])
            }
            "retired" => {
                *value
                    == counts(
                        all.iter()
                            .filter(|one| one["status"] == "retired")
                            .filter_map(|one| one["resourceType"].as_str()),
                    )
            }
            "deleted" if value.is_number() => *value == gone.count(),
            "deleted" => *value == counts(gone.filter_map(|place| place.split('/').next())),
            other => panic!("{other} is not known"),
        }
    }
}
