//! No cache gives one caller what is another's.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::terms::*;
use crate::support::{Package, Send, Server};

#[test]
fn private_content_does_not_exist_for_others_however_warm_the_caches_are() {
    let server = Server::with()
        .config("[[packages]]\nmatch = \"acme.*\"\naccess = [\"team:acme\"]")
        .start();
    let insider = server.add_user("ann", &["acme"]);
    let ask = |token: &str, path: &str| {
        server
            .with_token(token, Method::GET, &format!("/fhir/r4/{path}"))
            .reply()
    };
    let outsider = server.add_user("bob", &[]);
    server.publish(&Package::new("old", "1.0.0").resource(&code_system("s", "1", &["public"])));
    server.publish(
        &Package::new("open", "1.0.0")
            .needs("acme.terms", "1.0.0")
            .resource(&value_set("v", "1", all_of("s"))),
    );
    let paths = [
        format!("ValueSet/$expand?url={}", url("hidden")),
        format!(
            "ValueSet/$validate-code?url={}&system={}&code=secret",
            url("v"),
            url("s")
        ),
        format!(
            "ValueSet/$expand?url={}&system-version={}|2",
            url("v"),
            url("s")
        ),
        format!("CodeSystem/$lookup?system={}&code=secret", url("s")),
        "metadata?mode=terminology".to_owned(),
    ];
    let before = paths.each_ref().map(|path| ask(&outsider, path).text());

    server.publish(
        &Package::new("acme.terms", "1.0.0")
            .resource(&code_system("s", "2", &["secret"]))
            .resource(&value_set("hidden", "1", all_of("s"))),
    );
    for (path, before) in paths.iter().zip(before) {
        assert_ne!(ask(&insider, path).expect(200).text(), before);
        assert_eq!(ask(&outsider, path).text(), before);
    }
}

#[test]
fn a_sent_resource_wins_over_a_stored_one_and_lasts_only_for_its_request_or_cache_id() {
    let server = Server::start();
    server.publish(
        &Package::new("a", "1.0.0")
            .resource(&code_system("s", "1", &["stored"]))
            .resource(&value_set("v", "1", all_of("s"))),
    );
    let sending = |code| json!({ "url": url("v"), "tx-resource": code_system("s", "1", &[code]) });
    assert_eq!(
        codes(&server.operate("ValueSet/$expand", sending("once")).json()),
        ["once"]
    );
    assert_eq!(server.expanded("v"), ["stored"]);

    let start = |values: Value| {
        output(
            &server
                .operate("$cache-control?mode=start", values)
                .expect(200)
                .json(),
            "cache-id",
        )
        .as_str()
        .unwrap()
        .to_owned()
    };
    let within = |id: &str, path: &str, values: Value| {
        server
            .request(Method::POST, &format!("/fhir/r4/{path}"))
            .header("X-Cache-Id", id)
            .json(&parameters(values))
    };
    let expand = |id: &str, values: Value| {
        codes(
            &within(id, "ValueSet/$expand", values)
                .reply()
                .expect(200)
                .json(),
        )
        .join("")
    };
    let open = start(json!({ "sealed": false }));
    let sealed = start(sending("sealed"));
    let plain = json!({ "url": url("v") });
    assert_eq!(
        [
            expand(&open, sending("kept")),
            expand(&sealed, sending("passing"))
        ],
        ["kept", "passing"]
    );
    assert_eq!(
        [
            expand(&open, plain.clone()),
            expand(&sealed, plain.clone()),
            server.expanded("v").join("")
        ],
        ["kept", "sealed", "stored"]
    );
    expand(
        &open,
        json!({ "valueSet": value_set("inline", "7", all_of("s")) }),
    );
    assert_eq!(
        expand(
            &open,
            json!({ "url": url("inline"), "valueSetVersion": "7" })
        ),
        "kept"
    );

    within(&open, "ValueSet/$expand", plain.clone())
        .bearer_auth(server.add_user("bob", &[]))
        .reply()
        .expect_error(404, "cache id");
    within(&open, "$cache-control?mode=end", json!({}))
        .reply()
        .expect(200);
    within(&open, "ValueSet/$expand", plain)
        .reply()
        .expect_error(404, "cache id");
}
