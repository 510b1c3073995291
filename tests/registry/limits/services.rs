//! The fixed limits of terminology, packaging and searches.

use reqwest::Method;
use serde_json::{Value, json};

use super::{MEGABYTE, MINUTE, SECOND, capped, capped_with, holds_up_to, takes_up_to};
use crate::support::artifacts::{attachment, library, of_type, related, resources};
use crate::support::terms::*;
use crate::support::{Clock, Package, Reply, Send, Server, eventually};

#[test]
fn each_fixed_limit_of_terminology_is_exact() {
    let server = capped().start();
    server.store(&[
        code_system("s", "1", &["a"]),
        value_set("v", "1", all_of("s")),
    ]);
    let expand = |includes, resources: Vec<Value>| {
        server.operate(
            "ValueSet/$expand",
            json!({ "valueSet": value_set("root", "1", includes), "tx-resource": resources }),
        )
    };
    takes_up_to(50, (422, "limit of 50"), |depth| {
        let importing = |level: usize| json!([{ "valueSet": [url(&format!("v{level}"))] }]);
        let link = |level| {
            value_set(
                &format!("v{level}"),
                "1",
                if level == depth {
                    all_of("s")
                } else {
                    importing(level + 1)
                },
            )
        };
        expand(importing(2), (2..=depth).map(link).collect())
    });
    takes_up_to(16 * 1024, (422, "16 KB"), |length| {
        expand(
            filtered(&url("long"), "code", "regex", "a*"),
            vec![code_system("long", "1", &[&"a".repeat(length)])],
        )
    });
    // A state of the compiled regex takes 32 bytes, and the anchors need a few.
    let repeating = |times: usize| {
        expand(
            filtered(&url("s"), "code", "regex", &format!("a{{{times}}}")),
            Vec::new(),
        )
    };
    repeating(2048 - 8).expect(200);
    repeating(2048).expect_error(422, "regex is refused");
    takes_up_to(50, (400, "anguage"), |count| {
        server.operate(
            "ValueSet/$expand",
            json!({ "url": url("v"), "displayLanguage": vec!["en"; count].join(",") }),
        )
    });
    takes_up_to(100, (422, "limit of 100"), |count| {
        let manifest = |id: &str| of_type(library(id, "1", &[]), "asset-collection");
        let root = format!("m{count}");
        let parts: Vec<_> = (0..count).map(|part| format!("m{count}-{part}")).collect();
        let components: Value = parts
            .iter()
            .map(|part| related("composed-of", part))
            .collect();
        server.store(&parts.iter().map(|part| manifest(part)).collect::<Vec<_>>());
        server.store(&[with(
            manifest(&root),
            json!({ "relatedArtifact": components }),
        )]);
        server.operate(
            "ValueSet/$expand",
            json!({ "url": url("v"), "manifest": url(&root) }),
        )
    });
    takes_up_to(50_000, (400, "50,000"), |count| {
        let validations = vec![parameters(json!({ "system": url("s"), "code": "a" })); count];
        server.operate(
            "ValueSet/$batch-validate-code",
            json!({ "url": url("v"), "validation": validations }),
        )
    });
}

#[test]
fn each_fixed_limit_on_lists_and_searches_is_exact() {
    let server = capped().allowing(&["http://127.0.0.1:9"]).start();
    server.store(&[library("root", "1", &[])]);
    takes_up_to(32, (400, "32 endpoints"), |count| {
        let route = json!({ "name": "artifactEndpointConfiguration", "part": [
            { "name": "artifactRoute", "valueUri": url("other") }, { "name": "endpointUri", "valueUri": "http://127.0.0.1:9" },
        ] });
        let body = json!({ "resourceType": "Parameters", "parameter": vec![route; count] });
        server
            .request(Method::POST, "/fhir/r4/Library/root-1/$package")
            .json(&body)
            .reply()
    });

    let search = |query: String| server.get(&format!("/-/web/search?q={query}"));
    for (limit, query) in [
        (
            2048,
            &(|bytes| "a".repeat(bytes)) as &dyn Fn(usize) -> String,
        ),
        (32, &|words| vec!["a"; words].join("+")),
        (100, &|page| format!("a&page={page}")),
    ] {
        assert_eq!(
            [limit, limit + 1].map(|size| search(query(size)).status),
            [200, 400],
            "{limit}"
        );
    }

    server.publish(&Package::new("a.b", "1.0.0"));
    server.add_user("ada", &[]);
    takes_up_to(1000, (400, "1,000"), |count| {
        let revision = server.json("/a.b?write=true")["_rev"].clone();
        let document =
            json!({ "_rev": revision, "maintainers": vec![json!({ "name": "ada" }); count] });
        server
            .as_admin(
                Method::PUT,
                &format!("/a.b/-rev/{}", revision.as_str().unwrap()),
            )
            .json(&document)
            .reply()
    });
    let tag = |number| {
        server
            .as_admin(Method::PUT, &format!("/-/package/a.b/dist-tags/t{number}"))
            .json("1.0.0")
            .reply()
    };
    let taken = (1..=1001)
        .take_while(|number| tag(*number).status == 200)
        .count();
    tag(taken + 1).expect_error(400, "1,000 tags");
    assert_eq!(
        server
            .json("/-/package/a.b/dist-tags")
            .as_object()
            .unwrap()
            .len(),
        1000
    );
}

#[test]
fn a_page_is_cut_at_its_limit() {
    let server = capped().start();
    server.store(
        &(0..1001)
            .map(|number| library(&format!("l{number}"), "1", &[]))
            .collect::<Vec<_>>(),
    );
    holds_up_to(1000, |count| {
        resources(&server.json(&format!("/fhir/r4/Library?_count={count}"))).len() == count
    });
    takes_up_to(1000, (400, "1000"), |count| {
        server.get(&format!("/syndication/v1/feed.xml?count={count}"))
    });
    for number in 0..251 {
        server.publish(&Package::plain(&format!("a.n{number}"), "1.0.0"));
    }
    holds_up_to(250, |size| {
        server.json(&format!("/-/v1/search?text=a.n&size={size}"))["objects"]
            .as_array()
            .unwrap()
            .len()
            == size
    });
}

#[test]
fn each_limit_on_what_an_artifact_leads_to_is_exact() {
    let server = capped().config("[limits]\nmax_bundle_entries = 50").start();
    let needing = |count: usize| {
        let id = format!("root{count}");
        let needs: Vec<_> = (0..count).map(|number| format!("n{number}")).collect();
        server.store(&[library(
            &id,
            "1",
            &needs.iter().map(String::as_str).collect::<Vec<_>>(),
        )]);
        id
    };
    takes_up_to(50, (413, "max_bundle_entries"), |count| {
        server.package(&needing(count - 1))
    });
    takes_up_to(10_000, (422, "10,000"), |count| {
        server.get(&format!(
            "/fhir/r4/CodeSystem?artifact={}",
            url(&needing(count))
        ))
    });

    let link = |level: usize, version| {
        library(
            &format!("l{level}"),
            version,
            &[&format!("l{}|{version}", level + 1)],
        )
    };
    for level in 0..=17 {
        server.store(&[link(level, "1"), link(level, "2")]);
    }
    let diff = server
        .operate(
            "$artifact-diff",
            json!({ "source": url("l0|1"), "target": url("l0|2") }),
        )
        .expect(200);
    holds_up_to(16, |depth| {
        (1..=depth)
            .fold(diff.json(), |patch, level| {
                output(&patch, &url(&format!("l{level}")))
            })
            .is_object()
    });
}

/// The ELM is as dense as a compiler writes it, since its tree takes many times its size.
#[test]
fn the_limit_on_elm_is_exact() {
    let server = capped().start();
    let literal =
        json!({ "localId": "1", "type": "Literal", "valueType": "Integer", "value": "1" })
            .to_string();
    let retrieve = json!({ "type": "Retrieve", "dataType": "Goal" });
    let elements = format!("{literal},").repeat(32 * MEGABYTE / (literal.len() + 1) - 8);
    let elm = format!(
        r#"{{"library":{{"statements":{{"def":[{{"name":"A","expression":{{"element":[{elements}{retrieve}]}}}}]}}}}}}"#
    );
    holds_up_to(32 * MEGABYTE, |size| {
        let content = [attachment(
            "application/elm+json",
            format!("{elm}{}", " ".repeat(size - elm.len())),
        )];
        server.store(&[with(
            library(&format!("l{size}"), "1", &[]),
            json!({ "content": content }),
        )]);
        let answer = server
            .get(&format!("/fhir/r4/Library/l{size}-1/$data-requirements"))
            .expect(200)
            .text();
        assert_eq!(
            answer.contains("Goal"),
            !answer.contains("limit of 32 MB"),
            "{answer:.500}"
        );
        answer.contains("Goal")
    });
}

/// Starts a cache id that holds one resource of about this size.
fn start_cache(server: &Server, size: usize) -> Reply {
    let resource = with(code_system("s", "1", &["a"]), json!({ "description": "" }));
    let description = "a".repeat(size - resource.to_string().len());
    let given =
        parameters(json!({ "tx-resource": with(resource, json!({ "description": description })) }));
    server
        .as_admin(Method::POST, "/fhir/r4/$cache-control?mode=start")
        .json(&given)
        .reply()
}

fn is_open(server: &Server, started: &Value) -> bool {
    let request = server.as_admin(
        Method::GET,
        &format!("/fhir/r4/CodeSystem/$lookup?system={}&code=a", url("s")),
    );
    request
        .header("x-cache-id", output(started, "cache-id").as_str().unwrap())
        .reply()
        .status
        == 200
}

#[test]
fn one_cache_id_holds_64_megabytes_and_all_hold_170() {
    let server = capped().start();
    start_cache(&server, 64 * MEGABYTE).expect_error(413, "64 MB");
    let start = |size| start_cache(&server, size).expect(200).json();
    let started = [64 * MEGABYTE - 1024, 64 * MEGABYTE - 1024, 42 * MEGABYTE].map(start);
    // The cache makes room in batches, after 64 uses.
    assert!((0..64).all(|_| started.iter().all(|one| is_open(&server, one))));
    let newest = start(MEGABYTE);
    eventually("an older one gives way", || {
        !started.iter().all(|one| is_open(&server, one))
    });
    assert!(is_open(&server, &newest));
}

#[test]
fn a_cache_id_ends_after_thirty_idle_minutes() {
    let clock = Clock::stopped();
    let server = capped_with(&clock).start();
    let started = start_cache(&server, 1024).expect(200).json();
    let is_open_after = |idle| {
        clock.advance(idle);
        is_open(&server, &started)
    };
    assert_eq!(
        [
            30 * MINUTE - SECOND,
            30 * MINUTE - SECOND,
            30 * MINUTE + SECOND
        ]
        .map(is_open_after),
        [true, true, false]
    );
}
