//! FHIR search: parameters, summaries and paging.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Package, Send, Server, StandIn, artifact, column};

const USAGE: &str = "http://terminology.hl7.org/CodeSystem/usage-context-type";

fn coded(system: &str, code: &str) -> Value {
    json!({ "coding": [{ "system": system, "code": code, "display": "Zuckerkrankheit Typ 2" }] })
}

fn samples() -> Vec<Value> {
    let related =
        |kind, url| json!({ "type": kind, "resource": format!("https://example.org/{url}") });
    let years =
        |value| json!({ "value": value, "system": "http://unitsofmeasure.org", "code": "a" });
    let extension = |name, value| json!({ "url": format!("http://hl7.org/fhir/StructureDefinition/{name}"), "valueString": value });
    vec![
        artifact(
            "Library",
            "a",
            json!({
                "meta": { "tag": [{ "system": "https://tags.test", "code": "gold" }], "profile": ["https://example.org/p|1"] },
                "name": "Alpha", "title": "Größe der Ärzte", "publisher": "Société Générale", "status": "active",
                "description": "Counts, among other things, niños", "identifier": [{ "system": "urn:ietf:rfc:3986", "value": "urn:oid:1.2" }],
                "date": "2024-03-15T10:00:00+02:00", "effectivePeriod": { "start": "2024-01-01", "end": "2024-12-31" },
                "jurisdiction": [coded("urn:iso:std:iso:3166", "DE")], "topic": [coded("https://topics.test", "care")],
                "text": { "div": "<div><p class=\"hidden\">Blood <b>pressure</b></p></div>" },
                "useContext": [
                    { "code": { "system": USAGE, "code": "focus" }, "valueCodeableConcept": coded("http://snomed.info/sct", "44054006") },
                    { "code": { "system": USAGE, "code": "age" }, "valueRange": { "low": years(18), "high": years(65) } },
                ],
                "relatedArtifact": [related("composed-of", "b|1.0.0"), related("depends-on", "outer"), related("successor", "next")],
            }),
        ),
        artifact(
            "Library",
            "b",
            json!({
                "name": "Beta", "title": "grosse", "date": "2023", "version": "1.10.0", "effectivePeriod": { "start": "2025" },
                "useContext": [{ "code": { "system": USAGE, "code": "venue" }, "valueCodeableConcept": coded("http://snomed.info/sct", "44054006") }],
                "relatedArtifact": [related("derived-from", "a"), related("predecessor", "a")],
                "extension": [extension("cqf-partOf", "https://example.org/a")],
            }),
        ),
        artifact(
            "Library",
            "c",
            json!({ "url": "https://example.org/b", "version": "1.9.0" }),
        ),
        artifact(
            "Measure",
            "m",
            json!({ "library": ["https://example.org/a|1.0.0"], "name": "AlphaMeasure" }),
        ),
        artifact(
            "ValueSet",
            "outer",
            json!({ "compose": { "include": [{ "valueSet": ["https://example.org/inner"] }] }, "extension": [extension("valueset-keyWord", "Diabetes")] }),
        ),
        artifact(
            "ValueSet",
            "inner",
            json!({ "compose": { "include": [{ "system": "https://example.org/cs", "version": "1.0.0", "concept": [{ "code": "x,y", "display": "Deep red" }] }] } }),
        ),
        artifact(
            "CodeSystem",
            "cs",
            json!({ "concept": [{ "code": "top", "concept": [{ "code": "x,y" }] }] }),
        ),
        artifact(
            "StructureDefinition",
            "sd",
            json!({ "type": "Patient", "kind": "resource", "baseDefinition": "http://hl7.org/fhir/StructureDefinition/Patient" }),
        ),
        artifact(
            "StructureDefinition",
            "profile",
            json!({ "differential": { "element": [{ "type": [{ "profile": ["https://example.org/ext"] }] }] } }),
        ),
        artifact(
            "StructureDefinition",
            "ext",
            json!({ "differential": { "element": [{ "binding": { "valueSet": "https://example.org/inner" } }] } }),
        ),
        json!({ "resourceType": "Medication", "id": "med", "status": "inactive", "extension": [
            extension("artifact-url", "https://example.org/med"), extension("artifact-version", "2"), extension("artifact-status", "active"),
        ] }),
    ]
}

const SEARCHES: &[(&str, &str)] = &[
    ("Library?url=https://example.org/b", "b c"),
    ("Library?url=https://example.org/b&version=1.9.0,7", "c"),
    ("Library?url:below=https://example.org/a", "a"),
    ("Library?identifier=urn:oid:1.2", "a"),
    ("Library?identifier=urn:ietf:rfc:3986|", "a"),
    ("Library?identifier=|urn:oid:1.2", ""),
    ("Library?title=GROSSE", "a b"),
    ("Library?title=arzte", ""),
    ("Library?title:contains=ARZTE", "a"),
    ("Library?title:exact=grosse", "b"),
    ("Library?title:exact=Grosse", ""),
    ("Library?title:missing=true", "c"),
    ("Library?description:text=ninos counts", "a"),
    ("Library?publisher=societe gen", "a"),
    ("Library?name=al,be", "a b"),
    ("Library?name=al&name=be", ""),
    (
        "Library?status=http://hl7.org/fhir/publication-status|active",
        "a",
    ),
    ("Library?status=http://wrong|active", ""),
    ("Library?name:text=---", ""),
    ("Library?date=le9999-12-31T23:59:59Z", "a b"),
    ("ValueSet?artifact=https://example.org/profile", "inner"),
    ("Library?status:not=active", "b c"),
    ("Library?date=2024-03", "a"),
    ("Library?date=2023-06", ""),
    ("Library?date=ge2023-06&date=lt2024-03-15T08:00:00Z", "b"),
    ("Library?date=2024-03-15T10:00:00+02:00", "a"),
    ("Library?effective=2024", "a"),
    ("Library?effective=gt2030", "b"),
    ("Library?effective=eb2025", "a"),
    (
        "Library?jurisdiction=urn:iso:std:iso:3166|DE&topic=care",
        "a",
    ),
    ("Library?context=44054006", "a b"),
    ("Library?context:text=zucker", "a b"),
    ("Library?context-type=venue", "b"),
    (
        "Library?context-type-value=focus$http://snomed.info/sct|44054006",
        "a",
    ),
    ("Library?context-type-value=age$44054006", ""),
    (
        "Library?context-type-quantity=age$40|http://unitsofmeasure.org|a",
        "a",
    ),
    ("Library?context-type-quantity=age$gt65", ""),
    ("Library?context-quantity=le18||a", "a"),
    ("Library?composed-of=https://example.org/b", "a"),
    ("Library?composed-of=https://example.org/b|2.0.0", ""),
    (
        "Library?derived-from=https://example.org/a&predecessor=https://example.org/a&part-of=https://example.org/a",
        "b",
    ),
    (
        "Library?successor=https://example.org/next&depends-on=https://example.org/outer",
        "a",
    ),
    (
        "Library?_tag=https://tags.test|gold&_profile=https://example.org/p",
        "a",
    ),
    ("Library?_text=blood pressure", "a"),
    ("Library?_text=hidden", ""),
    ("Library?_lastUpdated=gt2020", "a b c"),
    ("Library?_lastUpdated=lt2020", ""),
    ("Measure?depends-on=https://example.org/a|1.0.0", "m"),
    ("?name=alpha", "a m"),
    ("?_type=Measure,ValueSet&status=draft", "inner m outer"),
    (
        "Medication?url=https://example.org/med&version=2&status=active",
        "med",
    ),
    (
        "StructureDefinition?type=Patient&kind=resource&base=http://hl7.org/fhir/StructureDefinition/Patient",
        "sd",
    ),
    (r"CodeSystem?code=x\,y", "cs"),
    (
        r"ValueSet?code=https://example.org/cs|x\,y&code:text=red&_content=deep",
        "inner",
    ),
    ("ValueSet?keyword=diab", "outer"),
    ("ValueSet?codesystem=https://example.org/cs", "inner"),
    ("ValueSet?valueset=https://example.org/inner", "outer"),
    ("ValueSet?valueset=https://example.org/outer", "inner"),
    ("ValueSet?library=https://example.org/a", "outer"),
    ("ValueSet?artifact=https://example.org/m", "inner outer"),
    ("ValueSet?artifact=https://example.org/cs", "inner outer"),
    ("CodeSystem?valueset=https://example.org/inner", "cs"),
    ("CodeSystem?library=https://example.org/a", ""),
    ("CodeSystem?artifact=https://example.org/m|1.0.0", "cs"),
];

#[test]
fn every_search_finds_the_same_whether_resources_were_packaged_or_written() {
    let packaged = Server::start();
    let written = Server::start();
    packaged.publish(
        &samples()
            .iter()
            .fold(Package::new("a.b", "1.0.0"), Package::resource),
    );
    for resource in samples().iter() {
        written.put_resource(resource).expect(201);
    }
    for server in [&packaged, &written] {
        for (search, expected) in SEARCHES {
            let mut found = server.found(&format!("r4/{search}"));
            found.sort();
            assert_eq!(found.join(" "), *expected, "{search}");
        }
        assert_eq!(
            server.found("r4/Library?_sort=url,-version"),
            ["a", "b", "c"]
        );
        assert_eq!(server.found("r4/Library?_sort=date"), ["b", "a", "c"]);
        assert_eq!(server.found("r4/Library?_sort=-name"), ["b", "a", "c"]);
    }
    assert_eq!(
        packaged.found("r4/Measure?package=A.B|1.0.0&package=a.b"),
        ["m"]
    );
    assert!(packaged.found("r4/Measure?package=a.b|2.0.0,a").is_empty());
    assert_eq!(written.found("r4/Library?_id=b,none"), ["b"]);
    let posted = written
        .request(Method::POST, "/fhir/r4/Library/_search?status=draft")
        .body("title=gr%C3%B6%C3%9Fe")
        .reply()
        .json();
    assert_eq!(column(&posted["entry"], "/resource/id"), ["b"]);
}

#[test]
fn a_malformed_value_names_its_parameter_and_an_unknown_one_is_refused_only_when_strict() {
    let server = Server::start();
    for (name, value) in [
        ("date", "2024-13"),
        ("_sort", "colour"),
        ("_summary", "maybe"),
        ("name:above", "x"),
        ("context-type-value", "focus"),
        ("_after", "x"),
        ("package", "a.b|latest"),
        ("_total", "bogus"),
        ("identifier", "a|b|c"),
    ] {
        server
            .get(&format!("/fhir/r4/Library?{name}={value}"))
            .expect_error(400, name);
    }
    server
        .get("/fhir/r4?_type=Library,Bogus")
        .expect_error(400, "_type");
    server
        .get_with("/fhir/r4/Library?titel=x", "prefer", "handling=strict")
        .expect_error(400, "did you mean title?");
    server
        .get(&format!("/fhir/r4/Library?name={}", "a,".repeat(1001)))
        .expect_error(400, "1,000");
}

#[test]
fn summaries_keep_what_fhir_says_and_are_tagged() {
    let server = Server::start();
    let members = json!({ "name": "A", "purpose": "p", "type": { "text": "t" }, "text": { "div": "<div/>" }, "content": [{ "contentType": "text/cql", "data": "AAAA" }] });
    server
        .put_resource(&artifact("Library", "a", members))
        .expect(201);
    let keys = |resource: &Value| {
        resource
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect::<Vec<_>>()
            .join(" ")
    };
    let shaped =
        |query| server.json(&format!("/fhir/r4/Library?{query}"))["entry"][0]["resource"].take();
    assert_eq!(
        keys(&shaped("_elements=name")),
        "resourceType id meta status name type"
    );
    assert_eq!(
        keys(&shaped("_summary=text")),
        "resourceType id meta status type text"
    );
    assert_eq!(
        keys(&shaped("_summary=data")),
        "resourceType id meta url version status name purpose type content"
    );
    let summary = server.json("/fhir/r4/Library/a?_summary=true");
    assert_eq!(summary, shaped("_summary=true"));
    assert_eq!(
        [&summary["content"], &summary["meta"]["tag"][0]["code"]],
        [&json!([{ "contentType": "text/cql" }]), &json!("SUBSETTED")]
    );
    server.put_resource(&summary).expect_error(422, "SUBSETTED");
    assert_eq!(
        keys(&server.json("/fhir/r4/Library?_summary=count")),
        "resourceType type total link"
    );
}

#[test]
fn paging_neither_skips_nor_repeats_while_others_publish() {
    for order in ["", "&_sort=-url", "&_sort=status,_lastUpdated"] {
        let server = Server::start();
        let publish = |version: usize, ids: std::ops::Range<usize>| {
            let resources = ids.map(|index| artifact("ValueSet", &format!("v{index}"), json!({})));
            server.publish(&resources.fold(
                Package::new("a.b", &format!("{version}.0.0")),
                |package, resource| package.resource(&resource),
            ))
        };
        publish(0, 0..30);
        let mut seen = Vec::new();
        let mut next = Some(format!("/fhir/r4/ValueSet?_count=7{order}"));
        let mut version = 0;
        while let Some(path) = next {
            let page = server.json(&path);
            seen.extend(column(&page["entry"], "/resource/url"));
            next = server.next_page(&page);
            version += 1;
            publish(version, 25..30 + version);
        }
        assert!(
            (0..30).all(|index| seen
                .iter()
                .filter(|url| url.ends_with(&format!("/v{index}")))
                .count()
                == 1),
            "{order}: {seen:?}"
        );
    }
}

#[test]
fn each_result_says_which_packages_hold_it_and_changing_an_active_resource_is_warned_of_or_refused()
{
    let mut server = Server::start();
    let package = |version, members| {
        Package::new("a.b", version).resource(&artifact("ValueSet", "v", members))
    };
    let original = json!({ "status": "active", "title": "First" });
    server.publish(&package("1.0.0", original.clone()));
    server.publish(&package("1.1.0", original));
    let receipt = server
        .post_tarball(package("2.0.0", json!({ "status": "active", "title": "Second" })).tarball())
        .expect(201)
        .json();
    assert!(
        receipt["warnings"][0]
            .as_str()
            .unwrap()
            .contains("\"title\" differs from the one in a.b@1.1.0")
    );
    assert_eq!(
        [
            &server.report("a.b/2.0.0")["warnings"],
            &server.report("a.b/1.1.0")["warnings"]
        ],
        [&receipt["warnings"], &json!([])]
    );
    assert_eq!(
        server.report("a.b/2.0.0")["advice"]
            .as_array()
            .unwrap()
            .len(),
        2
    );

    let entries = server
        .json("/fhir/r4/ValueSet?url=https://example.org/v&version=1.0.0&_sort=title")["entry"]
        .take();
    let holders = |entry: &Value| {
        column(&entry["link"], "/url")
            .iter()
            .map(|url| url.split('/').nth(6).unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        [holders(&entries[0]), holders(&entries[1])],
        [vec!["1.0.0", "1.1.0"], vec!["2.0.0"]]
    );
    assert_eq!(
        server.json(&column(&entries[1]["link"], "/url")[0].replace(&server.url, ""))["title"],
        "Second"
    );
    assert_eq!(
        column(
            &server.json("/-/api/v1/canonicals?url=https://example.org/v")["holders"],
            "/package/version"
        ),
        ["1.0.0", "1.1.0", "2.0.0"]
    );

    server.restart_with(|setup| setup.config("[fhir]\nrefuse_changed_resources = true"));
    server
        .post_tarball(package("3.0.0", json!({ "status": "active", "title": "Third" })).tarball())
        .expect_error(422, "https://example.org/v|1.0.0");
    server.publish(&package(
        "3.0.0",
        json!({ "title": "Second", "status": "active", "date": "2025", "text": { "div": "<div/>" } }),
    ));
}

#[test]
fn a_package_base_sees_its_package_first_and_then_its_dependencies_which_it_fetches() {
    let uplink = StandIn::simplifier();
    let example = r#"{"resourceType": "Patient", "id": "p"}"#;
    let shadowed = artifact("ValueSet", "same", json!({ "title": "Theirs" }));
    uplink.add(
        &Package::new("a.base", "1.0.0")
            .value_set("deep")
            .resource(&shadowed)
            .file("example/p.json", example),
    );
    uplink.add(&Package::new("a.base", "2.0.0").value_set("newer"));
    uplink.add(
        &Package::new("a.top", "1.0.0")
            .needs("a.base", "1.0.x")
            .needs("a.gone", "1.0.0")
            .value_set("same"),
    );
    let server = Server::proxying(&uplink.url);
    let base = "/fhir/packages/a.top/1.0.0";

    assert!(
        server
            .json(&format!("{base}/ValueSet/same"))
            .get("title")
            .is_none()
    );
    assert_eq!(uplink.downloads(), 1);
    assert_eq!(
        server.json(&format!("{base}/ValueSet/deep"))["version"],
        "1.0.0"
    );
    server.get(&format!("{base}/Patient/p")).expect(404);
    server.download("/a.base/2.0.0");
    let entries = server.json(&format!("{base}/ValueSet"))["entry"].take();
    assert_eq!(
        (
            entries.as_array().unwrap().len(),
            &entries[0]["resource"]["id"]
        ),
        (3, &json!("same"))
    );
    for entry in entries.as_array().unwrap() {
        assert_eq!(
            server.json(&entry["fullUrl"].as_str().unwrap().replace(&server.url, "")),
            entry["resource"]
        );
    }
}
