//! Rules, and that what a caller may not see does not exist.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Package, Send, Server, StandIn, column};

const RULES: &str = r#"
[fhir]
access = ["team:acme"]
[[packages]]
match = "ACME.*"
access = ["team:Acme", "guest"]
publish = ["team:authors"]
unpublish = ["lead"]
[[packages]]
match = "@acme/*"
access = ["team:acme"]
"#;

/// Stands in the private packages, and in no request.
const MARKER: &str = "very-private";

#[test]
fn rules_give_each_right_to_users_and_teams() {
    let server = Server::with().config(RULES).start();
    let users = [
        ("lead", &["acme", "authors"][..]),
        ("author", &["acme", "authors"]),
        ("guest", &[]),
        ("blind", &["authors"]),
        ("outsider", &[]),
    ];
    let mut tokens = Vec::from(users.map(|(name, teams)| server.add_user(name, teams)));
    tokens.push("wrong".to_owned());
    server.publish(&Package::new("acme.a", "0.1.0"));
    let each = |send: &dyn Fn(usize, &str) -> u16| {
        tokens
            .iter()
            .enumerate()
            .map(|(index, token)| send(index, token))
            .collect::<Vec<_>>()
    };
    let publish = |name: &'static str| {
        each(&|index, token| {
            let envelope = Package::new(name, &format!("1.0.{index}")).envelope("latest");
            server
                .with_token(token, Method::PUT, &format!("/{name}"))
                .json(&envelope)
                .reply()
                .status
        })
    };

    assert_eq!(
        each(&|_, token| server
            .with_token(token, Method::GET, "/Acme.A/0.1.0")
            .reply()
            .status),
        [200, 200, 200, 404, 404, 401]
    );
    assert_eq!(publish("acme.a"), [201, 201, 403, 404, 404, 401]);
    assert_eq!(
        publish("@acme/only-access-is-set"),
        [201, 201, 404, 404, 404, 401]
    );
    assert_eq!(publish("no.rule"), [201, 201, 201, 201, 201, 401]);
    let unpublish = each(&|_, token| {
        server
            .with_token(token, Method::DELETE, "/acme.a/-rev/stale")
            .reply()
            .status
    });
    assert_eq!(unpublish, [409, 403, 403, 404, 404, 401]);
}

#[test]
fn only_what_anyone_may_see_can_be_kept_by_a_shared_cache() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("acme.proxied", "1.0.0"));
    let server = Server::with()
        .config(RULES)
        .uplink("up", &uplink.url, "")
        .start();
    for name in ["acme.a", "open.b"] {
        server.publish(&Package::new(name, "1.0.0").value_set("v"));
    }
    let caching = |path| {
        server
            .as_admin(Method::GET, path)
            .reply()
            .expect(200)
            .header("cache-control")
            .to_owned()
    };
    for path in [
        "/acme.a",
        "/acme.a/1.0.0",
        "/acme.proxied/1.0.0",
        "/catalog",
        "/fhir/r4/ValueSet",
        "/-/api/v1/packages/open.b/1.0.0",
    ] {
        assert!(caching(path).starts_with("private"), "{path}");
    }
    assert!(
        !caching("/open.b").contains("private") && caching("/open.b/1.0.0").starts_with("public")
    );
    assert_eq!(column(&server.json("/catalog"), "/name"), ["open.b"]);
}

/// Every way to fill a route's parameters. One that this test has never heard of gets every value.
fn paths_of(pattern: &str, hashed_id: &str) -> Vec<String> {
    let Some((before, rest)) = pattern.split_once('{') else {
        return vec![pattern.to_owned()];
    };
    let (parameter, after) = rest.split_once('}').unwrap();
    let known = [
        ("name", &["acme.guide", "@acme/guide", "open.guide"][..]),
        ("version", &["1.0.0", "latest"]),
        ("file", &["acme.guide-1.0.0.tgz", "guide-1.0.0.tgz"]),
        ("release", &["r4"]),
        ("type", &["ValueSet"]),
        ("id", &["v", hashed_id]),
        ("vid", &["1", &hashed_id[2..]]),
        ("user", &["acme", "outsider", "admin-token"]),
    ];
    let is_meant = |name: &str| name == parameter.trim_end_matches('*');
    let is_known = known.iter().any(|(name, _)| is_meant(name));
    let values = known
        .iter()
        .filter(|(name, _)| !is_known || is_meant(name))
        .flat_map(|(_, values)| *values);
    values
        .flat_map(|value| {
            paths_of(after, hashed_id)
                .into_iter()
                .map(move |after| format!("{before}{value}{after}"))
        })
        .collect()
}

/// An answer, less its times and digests, which differ between any two servers.
fn answer(server: &Server, token: Option<&str>, method: &str, path: &str) -> (u16, String) {
    let request = server
        .request(method.parse().unwrap(), path)
        .header("accept", "application/json");
    let request = if method == "GET" {
        request
    } else {
        request.json(&json!({ "packages": ["acme.guide", "open.guide"], "evictable": true }))
    };
    let reply = token
        .iter()
        .fold(request, |request, token| request.bearer_auth(token))
        .reply();
    let text = String::from_utf8_lossy(&reply.body);
    let is_steady = |word: &&str| {
        word.parse::<jiff::Timestamp>().is_err()
            && !word.starts_with("fhr_")
            && !word.starts_with("urn:uuid:")
            && word.len() != 16
            && ![
                "/-/v1/done/",
                "/-/web/npm/",
                "/v1/bundles/",
                "/account/tokens/",
                ">fhr_",
                " UTC</time>",
            ]
            .iter()
            .any(|mark| word.contains(mark))
    };
    let mut lines: Vec<String> = text
        .lines()
        .filter(|line| {
            !["\"progress\"", "<id>", "<updated>", "<published>", "Date>"]
                .iter()
                .any(|mark| line.contains(mark))
        })
        .map(|line| line.split('"').filter(is_steady).collect())
        .collect();
    lines.sort();
    (reply.status, lines.join("\n"))
}

#[test]
fn on_every_route_an_outsider_sees_what_they_would_if_the_private_packages_did_not_exist() {
    let [with, without] = [(); 2].map(|()| {
        Server::with()
            .args(&["--public-url", "https://registry.test"])
            .config(RULES)
            .start()
    });
    let outsiders = [&with, &without].map(|server| {
        server.publish(
            &Package::new("open.guide", "1.0.0")
                .needs("acme.guide", "1.0.x")
                .value_set("open"),
        );
        server.add_user("outsider", &["others"])
    });
    for name in ["acme.guide", "@acme/guide"] {
        let resource = json!({ "resourceType": "ValueSet", "id": "v", "url": "https://example.org/v", "title": MARKER });
        let package = Package::new(name, "1.0.0")
            .with("description", MARKER)
            .needs("open.guide", "1.0.0");
        with.publish(
            &package
                .file("v.json", resource.to_string())
                .file(&format!("{MARKER}.json"), "{"),
        );
    }
    let found = with
        .as_admin(Method::GET, "/fhir/r4/ValueSet?url=https://example.org/v")
        .reply()
        .json();
    let hashed_id = found["entry"][0]["resource"]["id"].as_str().unwrap();

    with.put_resource(
        &json!({ "resourceType": "ValueSet", "id": "v", "url": "https://example.org/v", "title": MARKER }),
    )
    .expect(201);
    let routes: Vec<Value> = with.json("/-/api/v1/routes").as_array().unwrap().clone();
    let mut shown_to_the_admin = 0;
    for route in &routes {
        let method = route["method"].as_str().unwrap();
        let queries: &[_] = if method == "GET" {
            &[
                "",
                "?text=guide&dependency=open.guide&url=https://example.org/v",
                "?package=acme.guide&name=guide&q=private&view=used-by",
                "?q=https://example.org/v&from=1.0.0",
            ]
        } else {
            &[""]
        };
        for path in paths_of(route["path"].as_str().unwrap(), hashed_id)
            .iter()
            .flat_map(|path| queries.iter().map(move |query| format!("{path}{query}")))
        {
            // The admin asks first, so that anything which is cached for one caller is there to leak.
            shown_to_the_admin += usize::from(
                method == "GET"
                    && answer(&with, Some(&with.token), method, &path)
                        .1
                        .contains(MARKER),
            );
            (method == "GET").then(|| answer(&without, Some(&without.token), method, &path));
            for tokens in [[None, None], [Some(&*outsiders[0]), Some(&*outsiders[1])]] {
                let seen = answer(&with, tokens[0], method, &path);
                assert!(!seen.1.contains(MARKER), "{method} {path}: {}", seen.1);
                assert_eq!(
                    seen,
                    answer(&without, tokens[1], method, &path),
                    "{method} {path}"
                );
            }
        }
    }
    assert!(
        shown_to_the_admin > 20,
        "the walk should reach the private packages"
    );
}
