//! That a patch turns its source into its target is a property test beside the code.

use serde_json::{Value, json};

use crate::support::Server;
use crate::support::artifacts::library;
use crate::support::terms::{code_system, output, outputs, url, value_set, with};

/// Each as its type and its path.
fn operations(patch: &Value) -> Vec<String> {
    outputs(patch, "operation")
        .iter()
        .map(|parts| {
            format!("{} {}", output(parts, "type"), output(parts, "path")).replace('"', "")
        })
        .collect()
}

fn two_versions() -> Server {
    let server = Server::start();
    server.store(&[code_system("paint", "1.0.0", &["red", "blue"])]);
    for (version, code) in [("1.0.0", "red"), ("2.0.0", "blue")] {
        let colours = value_set(
            "colours",
            version,
            json!([{ "system": url("paint"), "concept": [{ "code": code }] }]),
        );
        let root = with(
            library("root", version, &[&format!("colours|{version}")]),
            json!({ "title": (code == "blue").then_some("New") }),
        );
        server.store(&[root, with(colours, json!({ "id": code }))]);
    }
    server
}

#[test]
fn a_diff_has_the_patch_of_the_artifact_and_those_of_its_dependencies() {
    let server = two_versions();
    let diff = |more: Value| {
        server.operate(
            "$artifact-diff",
            with(
                json!({ "source": url("root|1.0.0"), "target": url("root|2.0.0") }),
                more,
            ),
        )
    };
    let patch = diff(json!({})).expect(200).json();
    for expected in [
        "replace Library.version",
        "replace Library.relatedArtifact[0].resource",
        "add Library",
    ] {
        assert!(
            operations(&patch).contains(&expected.to_owned()),
            "{expected} in {patch}"
        );
    }
    let touches = |more, element: &str| {
        output(&diff(more).expect(200).json(), &url("colours"))
            .to_string()
            .contains(element)
    };
    assert!(
        touches(json!({}), "compose") && !touches(json!({ "compareComputable": false }), "compose")
    );
    assert!(
        !touches(json!({}), "expansion")
            && touches(json!({ "compareExecutable": true }), "expansion")
    );

    assert!(
        diff(json!({ "target": url("root|1.0.0") }))
            .expect(200)
            .json()
            .get("parameter")
            .is_none()
    );
    diff(json!({ "target": url("colours") })).expect_error(422, "two of one type");
    diff(json!({ "target": url("absent") })).expect_error(404, "no target");
    server
        .get(&format!(
            "/fhir/r4/Library/$artifact-diff?source={}",
            url("root")
        ))
        .expect_error(400, "target is missing");
}
