//! Input that would never end, or is broken.

use serde_json::{Value, json};

use crate::support::terms::*;
use crate::support::{Reply, Server};

fn expand(server: &Server, includes: Value, resources: Value) -> Reply {
    server.operate(
        "ValueSet/$expand",
        json!({ "valueSet": value_set("root", "1", includes), "tx-resource": resources }),
    )
}

fn importing(ids: &[&str]) -> Value {
    ids.iter()
        .map(|id| json!({ "valueSet": [url(id)] }))
        .collect()
}

#[test]
fn circles_end_with_an_error_that_names_them() {
    let server = Server::start();
    expand(
        &server,
        importing(&["a"]),
        json!([value_set("a", "1", importing(&["root"]))]),
    )
    .expect_error(422, "root|1 imports https://example.org/a|1 imports");
    let inner = json!({ "resourceType": "ValueSet", "id": "self", "compose": { "include": [{ "valueSet": ["#self"] }] } });
    let container = with(
        value_set("root", "1", inner["compose"]["include"].clone()),
        json!({ "contained": [inner] }),
    );
    server
        .operate("ValueSet/$expand", json!({ "valueSet": container }))
        .expect_error(422, "circle");

    let below = |code, parent| json!({ "code": code, "property": [{ "code": "parent", "valueCode": parent }] });
    let circular = with(
        code_system("s", "1", &[]),
        json!({ "concept": [below("a", "b"), below("b", "a")] }),
    );
    expand(
        &server,
        filtered(&url("s"), "concept", "is-a", "a"),
        json!([circular]),
    )
    .expect_error(422, "is its own ancestor");
    server
        .operate(
            "CodeSystem/$subsumes",
            json!({ "codeSystem": circular, "codeA": "a", "codeB": "b" }),
        )
        .expect_error(422, "circular");
}

#[test]
fn imports_along_countless_paths_are_worked_out_once_and_only_so_deep() {
    let server = Server::start();
    let ladder = |rungs: usize| -> Value {
        let rung = |at: usize| {
            value_set(
                &format!("v{at}"),
                "1",
                importing(&[format!("v{}", at + 1).as_str(); 2]),
            )
        };
        (0..rungs)
            .map(rung)
            .chain([
                value_set(&format!("v{rungs}"), "1", all_of("s")),
                code_system("s", "1", &["a"]),
            ])
            .collect()
    };
    assert_eq!(
        codes(
            &expand(&server, importing(&["v0"]), ladder(45))
                .expect(200)
                .json()
        ),
        ["a"]
    );
    let request =
        json!({ "url": url("v0"), "system": url("s"), "code": "b", "tx-resource": ladder(45) });
    assert_eq!(
        output(
            &server
                .operate("ValueSet/$validate-code", request)
                .expect(200)
                .json(),
            "result"
        ),
        false
    );
    expand(&server, importing(&["v0"]), ladder(60)).expect_error(422, "limit of 50");
}

#[test]
fn a_hostile_regex_is_matched_without_backtracking_or_is_refused() {
    let server = Server::start();
    let system = json!([code_system(
        "s",
        "1",
        &[&format!("{}!", "a".repeat(200)), "aa"]
    )]);
    let matching = |pattern| {
        expand(
            &server,
            filtered(&url("s"), "code", "regex", pattern),
            system.clone(),
        )
    };
    assert_eq!(codes(&matching("((a+)+)+").expect(200).json()), ["aa"]);
    for refused in ["((a{100}){100}){100}", "a)|(b", r"(a)\1"] {
        matching(refused).expect_error(422, "regex is refused");
    }
}

#[test]
fn an_expansion_over_the_limit_is_refused_while_its_pages_work() {
    let server = Server::with()
        .config("[terminology]\nmax_expansion_size = 3")
        .start();
    server
        .put_resource(&code_system("s", "1", &["a", "b", "c", "d"]))
        .expect(201);
    server
        .put_resource(&value_set("v", "1", all_of("s")))
        .expect(201);
    let path = format!("/fhir/r4/ValueSet/$expand?url={}", url("v"));
    let refusal = server
        .get_with(&path, "X-TOO-COSTLY-THRESHOLD", "100")
        .expect_error(422, "4 codes, and the limit is 3");
    assert_eq!(refusal.json()["issue"][0]["code"], "too-costly");
    server.get(&format!("{path}&count=4")).expect(422);
    assert_eq!(server.expanded("v&offset=1&count=99"), ["b", "c", "d"]);
    assert_eq!(server.expanded("v&limitedExpansion=true"), ["a", "b", "c"]);
}

#[test]
fn a_broken_resource_fails_only_the_requests_that_use_it() {
    let server = Server::start();
    let broken = with(
        code_system("broken", "1", &[]),
        json!({ "concept": [{ "display": "No code" }] }),
    );
    let modified = with(
        code_system("modified", "1", &["a"]),
        json!({ "modifierExtension": [{ "url": "urn:x", "valueBoolean": true }] }),
    );
    let resources =
        json!([broken, modified, code_system("s", "1", &["a"]), { "resourceType": "Patient" }]);
    expand(&server, all_of("s"), resources.clone()).expect(200);
    expand(&server, all_of("broken"), resources.clone()).expect_error(422, "has no code");
    expand(&server, all_of("modified"), resources.clone()).expect_error(422, "modifier extension");
    expand(
        &server,
        json!([{ "concept": [{ "code": "a" }] }]),
        resources,
    )
    .expect_error(422, "include[0]");
    server
        .operate(
            "ValueSet/$validate-code",
            json!({ "valueSet": value_set("v", "1", all_of("s")), "code": "a" }),
        )
        .expect_error(400, "inferSystem");
}
