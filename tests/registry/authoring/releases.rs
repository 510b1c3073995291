//! `$release`: the versions that it pins, and what it refuses.

use reqwest::Method;
use serde_json::{Value, json};

use super::{family, related_to};
use crate::support::artifacts::{attached, library, of_type, related, resources};
use crate::support::terms::{all_of, code_system, url, value_set, with};
use crate::support::{Package, Send, Server, artifact, at_once};

/// A library that needs a value set, which takes all of a code system. No reference has a version.
fn dependencies(version: &str, codes: &[&str]) -> Package {
    let all = [
        library("logic", version, &["colours"]),
        value_set("colours", version, all_of("paint")),
        code_system("paint", version, codes),
    ];
    all.iter()
        .fold(Package::new("acme.base", version), Package::resource)
}

fn manifest(needs: &[&str]) -> Value {
    let needs: Value = needs.iter().map(|id| related("depends-on", id)).collect();
    of_type(
        artifact(
            "Library",
            "root",
            json!({ "version": "1.0.0-draft", "relatedArtifact": needs }),
        ),
        "asset-collection",
    )
}

#[test]
fn newer_dependencies_change_nothing_under_a_released_manifest() {
    let server = Server::start();
    server.publish(&dependencies("1.0.0", &["red"]));
    server.store(&[manifest(&["logic"])]);
    server
        .author("Library/root/$release", json!({}))
        .expect(200);
    let root = server.json("/fhir/r4/Library/root");
    assert_eq!(
        related_to(&root, "depends-on"),
        ["logic|1.0.0", "colours|1.0.0", "paint|1.0.0"].map(url)
    );
    let under_the_manifest = || {
        let expansion = server.expanded(&format!("colours&manifest={}", url("root|1.0.0")));
        (
            server.package("root").expect(200).text(),
            server.packaged("logic&manifest=~root"),
            expansion,
        )
    };
    let before = under_the_manifest();

    server.publish(&dependencies("2.0.0", &["red", "blue"]));
    server.store(&[code_system("paint", "3.0.0", &["green"])]);
    assert_eq!(under_the_manifest(), before);
    assert_eq!(before.2, ["red"]);
    assert_ne!(
        server.expanded("colours"),
        ["red"],
        "without the manifest, the newer versions count"
    );
}

#[test]
fn a_new_draft_forgets_the_pins_of_the_release_and_the_next_takes_newer_versions() {
    let server = Server::start();
    server.publish(&dependencies("1.0.0", &["red"]));
    server.store(&[manifest(&["logic"])]);
    server
        .author("Library/root/$release", json!({ "releaseLabel": "First" }))
        .expect(200);
    server.publish(&dependencies("2.0.0", &["blue"]));

    let draft = server
        .author("Library/root/$draft", json!({ "version": "1.1.0" }))
        .expect(200)
        .json();
    let draft = resources(&draft)[0];
    assert_eq!(related_to(draft, "depends-on"), [url("logic")]);
    assert!(
        attached(draft, "cqf-expansionParameters").is_null()
            && !draft.to_string().contains("First"),
        "{draft}"
    );
    server
        .author(
            "Library/$release",
            json!({ "url": url("root|1.1.0-draft") }),
        )
        .expect(200);
    assert_eq!(
        server.packaged("root|1.1.0"),
        ["root|1.1.0", "logic|2.0.0", "colours|2.0.0", "paint|2.0.0"]
    );
    assert_eq!(
        server.packaged("root|1.0.0"),
        ["root|1.0.0", "logic|1.0.0", "colours|1.0.0", "paint|1.0.0"]
    );
}

#[test]
fn a_release_can_demand_exact_active_and_settled_dependencies() {
    let server = Server::start();
    let shaky = with(
        library("logic", "1.0.0", &[]),
        json!({ "status": "draft", "experimental": true }),
    );
    server.store(&[shaky, manifest(&["logic", "absent"])]);
    let release = |values| server.author("Library/root/$release", values);
    release(json!({ "requireVersionSpecificReferences": true }))
        .expect_error(422, "no exact version");
    release(json!({ "requireActiveReferences": true }))
        .expect_error(422, "logic|1.0.0 has the status draft");
    release(json!({ "experimentalBehavior": "error" })).expect_error(422, "is experimental");
    release(json!({ "latestFromTxServer": true })).expect_error(422, "allowed_endpoints");
    let reply =
        release(json!({ "experimentalBehavior": "warn", "releaseDate": "2026-01-31" })).expect(200);
    assert!(
        reply
            .header("fhir-registry-warnings")
            .contains("experimental")
            && reply.header("fhir-registry-unresolved").contains("absent")
    );
    assert_eq!(resources(&reply.json())[0]["date"], "2026-01-31");
}

#[test]
fn the_newest_version_of_a_value_set_can_come_from_its_source() {
    let source = Server::start();
    source.store(&[value_set("colours", "2.0.0", all_of("paint"))]);
    let server = Server::with().allowing(&[&source.url]).start();
    let pointer = json!([{ "url": "http://hl7.org/fhir/StructureDefinition/valueset-authoritativeSource", "valueUri": format!("{}/fhir/r4", source.url) }]);
    server.store(&[
        with(
            value_set("colours", "1.0.0", all_of("paint")),
            json!({ "extension": pointer }),
        ),
        manifest(&["colours"]),
    ]);
    let answer = server
        .author(
            "Library/root/$release",
            json!({ "latestFromTxServer": true }),
        )
        .expect(200)
        .json();
    assert_eq!(
        related_to(resources(&answer)[0], "depends-on")[0],
        url("colours|2.0.0")
    );
}

#[test]
fn approval_is_needed_only_where_the_operator_asks_for_it() {
    let server = Server::with()
        .config("[fhir]\nrequire_approval = true")
        .start();
    server.store(&family("draft"));
    server
        .author("Library/root/$release", json!({}))
        .expect_error(412, "call $approve");
    server
        .author("Library/root/$approve", json!({}))
        .expect(200);
    server
        .author("Library/root/$release", json!({}))
        .expect(200);
}

#[test]
fn a_release_whose_component_clashes_with_a_stored_version_changes_nothing() {
    let server = Server::start();
    server.store(&family("draft"));
    server.store(&[with(
        family("active")[2].clone(),
        json!({ "id": "taken", "version": "0.5.0" }),
    )]);
    server
        .author(
            "Library/root/$release",
            json!({ "version": "0.5.0", "versionBehavior": "force" }),
        )
        .expect(409);
    assert_eq!(server.json("/fhir/r4/Library?status=draft")["total"], 2);
}

#[test]
fn of_racing_releases_one_wins() {
    let server = Server::start();
    server.store(&family("draft"));
    let release = |index| {
        server
            .author(
                "Library/root/$release",
                json!({ "version": format!("2.0.{index}"), "versionBehavior": "force" }),
            )
            .status
    };
    let statuses = at_once(8, release);
    let winners: Vec<_> = (0..8).filter(|index| statuses[*index] == 200).collect();
    assert!(
        winners.len() == 1
            && statuses
                .iter()
                .all(|status| [200, 409, 412].contains(status)),
        "{statuses:?}"
    );
    assert_eq!(
        server.json("/fhir/r4/ValueSet/leaf")["version"],
        format!("2.0.{}", winners[0])
    );
}

#[test]
fn a_release_that_races_an_edit_never_loses_it() {
    let server = Server::start();
    for round in 0..20 {
        let id = format!("r{round}");
        let path = format!("/fhir/r4/Library/r{round}");
        server.store(&[artifact("Library", &id, json!({}))]);
        let [released, edited] = at_once(2, |thread| match thread {
            0 => {
                server
                    .as_admin(Method::POST, &format!("{path}/$release"))
                    .reply()
                    .status
            }
            _ => {
                server
                    .put_resource(&artifact("Library", &id, json!({ "title": "Edited" })))
                    .status
            }
        })[..] else {
            unreachable!()
        };
        let stored = server.json(&path);
        assert!(
            [released, edited]
                .iter()
                .all(|status| [200, 409, 412, 422].contains(status))
                && released.min(edited) == 200
        );
        assert_eq!(
            (stored["status"] == "active", stored["title"] == "Edited"),
            (released == 200, edited == 200)
        );
    }
}
