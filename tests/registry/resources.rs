//! Reading the resources of packages, on release bases and package bases.

use serde_json::json;

use crate::support::{Package, Server, as_saved_on_windows, column};

const OBSERVATION: &str =
    r#"{"resourceType": "Observation", "id": "weight", "valueQuantity": {"value": 214.00}}"#;

#[test]
fn each_release_base_serves_its_own_packages_by_url_and_by_id() {
    let server = Server::start();
    let releases = [
        ("r3", "3.0.2"),
        ("r4", "4.0.1"),
        ("r4b", "4.3.0"),
        ("r5", "5.0.0"),
    ];
    for (release, number) in releases {
        server.publish(
            &Package::new(&format!("acme.{release}"), number)
                .with("fhirVersions", json!([number]))
                .value_set("v"),
        );
    }
    for (release, number) in releases {
        let search = |version| {
            server.json(&format!(
                "/fhir/{release}/ValueSet?url=https://example.org/ValueSet/v&version={version}"
            ))
        };
        let bundle = search(number);
        assert_eq!(column(&bundle["entry"], "/resource/version"), [number]);
        let read = server.get(
            bundle["entry"][0]["fullUrl"]
                .as_str()
                .unwrap()
                .strip_prefix(&server.url)
                .unwrap(),
        );
        assert!(
            read.header("content-type")
                .starts_with("application/fhir+json")
        );
        assert_eq!(read.json(), bundle["entry"][0]["resource"]);
        assert!(search("0.0.0").get("entry").is_none());
    }
}

#[test]
fn a_package_base_gives_the_resource_as_written_and_only_it_has_examples() {
    let server = Server::start();
    server.publish(
        &Package::new("@acme/a", "1.0.0")
            .value_set("v")
            .file("example/weight.json", OBSERVATION),
    );
    server.publish(&Package::new("@acme/a", "2.0.0").value_set("v"));
    assert_eq!(
        server
            .get("/fhir/packages/@acme/a/1.0.0/Observation/weight")
            .text(),
        OBSERVATION
    );
    assert!(
        server
            .get("/fhir/packages/@acme%2fa/1.0.0/Observation")
            .text()
            .contains("214.00")
    );
    assert_eq!(
        server.json("/fhir/packages/@acme/a/1.0.0/ValueSet/v")["version"],
        "1.0.0"
    );
    assert_eq!(
        server.json("/fhir/packages/@acme/a/latest/ValueSet/v")["version"],
        "2.0.0"
    );
    assert_eq!(server.json("/fhir/r4/Observation")["total"], 0);
}

#[test]
fn identical_copies_count_once_and_colliding_ids_can_all_be_read() {
    let server = Server::start();
    server.publish(&Package::new("acme.a", "1.0.0").value_set("v"));
    let twin = r#"{"resourceType":"ValueSet","id":"v","name":"Twin"}"#;
    server.publish(
        &Package::new("acme.b", "1.0.0")
            .file("a.json", twin)
            .file("b.json", r#"{"resourceType":"ValueSet"}"#)
            .value_set("v"),
    );
    assert_eq!(
        server.json("/fhir/r4/ValueSet?url=https://example.org/ValueSet/v|1.0.0")["total"],
        1
    );

    let base = "/fhir/packages/acme.b/1.0.0/ValueSet";
    assert_eq!(
        server.json(&format!("{base}/v"))["url"],
        "https://example.org/ValueSet/v"
    );
    let ids = column(&server.json(base)["entry"], "/resource/id");
    assert_eq!(ids.len(), 3);
    for id in ids.iter() {
        assert_eq!(server.json(&format!("{base}/{id}"))["id"], *id);
    }
}

#[test]
fn paging_reaches_every_match_once() {
    let server = Server::start();
    server.publish(
        &(0..25).fold(Package::new("acme.a", "1.0.0"), |package, index| {
            package.value_set(&format!("v{index}"))
        }),
    );
    let mut urls = Vec::new();
    let mut next = Some("/fhir/r4/ValueSet?_count=10".to_owned());
    while let Some(path) = next {
        let page = server.json(&path);
        urls.extend(column(&page["entry"], "/resource/url"));
        next = server.next_page(&page);
    }
    assert_eq!(
        (
            urls.len(),
            urls.iter().collect::<std::collections::HashSet<_>>().len()
        ),
        (25, 25)
    );
}

#[test]
fn faults_on_a_fhir_base_are_operation_outcomes_and_unknown_parameters_are_reported() {
    let server = Server::start();
    for (path, status, words) in [
        ("/fhir/r4/ValueSet/none", 404, "search by url"),
        ("/fhir/r9/ValueSet", 404, "/fhir/r4"),
        ("/fhir/r4/valueset", 404, "search a type"),
        ("/fhir/r4/ValueSets", 404, "like ValueSet"),
        ("/fhir/packages/acme.none/1.0.0/ValueSet", 404, "acme.none"),
        ("/fhir/r4/ValueSet?_count=many", 400, "_count"),
        ("/fhir/r4/ValueSet?version=1", 400, "url"),
    ] {
        assert_eq!(
            server.get(path).expect_error(status, words).json()["resourceType"],
            "OperationOutcome"
        );
    }
    let bundle = server.json("/fhir/r4/ValueSet?colour=red");
    assert_eq!(column(&bundle["entry"], "/search/mode"), ["outcome"]);
    assert!(!bundle["link"].to_string().contains("colour"));
}

#[test]
fn files_saved_on_windows_are_read_and_unreadable_ones_are_skipped_with_a_reason() {
    let server = Server::start();
    let mut package = Package::new("acme.a", "1.0.0");
    let manifest = as_saved_on_windows(&format!("{:#}", package.manifest.take()));
    let package = package
        .file("UTF16.JSON", as_saved_on_windows(OBSERVATION))
        .file(
            "marked.json",
            "\u{feff}{\"resourceType\": \"Patient\", \"id\": \"p\"}",
        )
        .file("comma.json", "{\"resourceType\": \"Patient\",}")
        .file(
            "latin1.json",
            b"{\"resourceType\": \"Patient\", \"x\": \"\xe9\"}",
        )
        .file("package.json", manifest);
    server.publish(&package);

    let report = server.report("acme.a/1.0.0");
    assert_eq!(report["resources"], 2);
    assert_eq!(
        column(&report["skipped"], "/path"),
        ["package/comma.json", "package/latin1.json"]
    );
    assert!(column(&report["skipped"], "/reason")[1].contains("not UTF-8"));
    assert_eq!(
        server
            .get("/fhir/packages/acme.a/1.0.0/Observation/weight")
            .text(),
        OBSERVATION
    );
}
