//! The fixed limits of terminology, packaging, the pages and other servers' answers, under the same caps.

use reqwest::Method;
use serde_json::{Value, json};

use super::limits::{CAPS, MEGABYTE, padded, takes_up_to};
use crate::support::artifacts::{library, of_type, related};
use crate::support::terms::*;
use crate::support::{Answer, Mock, Package, Send, Server, StandIn, eventually};

#[test]
fn each_fixed_limit_of_terminology_is_exact() {
    let server = Server::with().after(CAPS).start();
    server.store(&[code_system("s", "1", &["a"]), value_set("v", "1", all_of("s"))]);
    let expand = |includes, resources: Vec<Value>| {
        server.operate(
            "ValueSet/$expand",
            json!({ "valueSet": value_set("root", "1", includes), "tx-resource": resources }),
        )
    };
    takes_up_to(50, (422, "limit of 50"), |depth| {
        let importing = |level: usize| json!([{ "valueSet": [url(&format!("v{level}"))] }]);
        let link = |level| {
            value_set(&format!("v{level}"), "1", if level == depth { all_of("s") } else { importing(level + 1) })
        };
        expand(importing(2), (2..=depth).map(link).collect())
    });
    takes_up_to(16 * 1024, (422, "16 KB"), |length| {
        expand(filtered(&url("long"), "code", "regex", "a*"), vec![code_system("long", "1", &[&"a".repeat(length)])])
    });
    takes_up_to(50, (400, "anguage"), |count| {
        server.operate("ValueSet/$expand", json!({ "url": url("v"), "displayLanguage": vec!["en"; count].join(",") }))
    });
    takes_up_to(100, (422, "limit of 100"), |count| {
        let manifest = |id: &str| of_type(library(id, "1", &[]), "asset-collection");
        let (root, parts) = (format!("m{count}"), Vec::from_iter((0..count).map(|part| format!("m{count}-{part}"))));
        let components = Value::from_iter(parts.iter().map(|part| related("composed-of", part)));
        server.store(&Vec::from_iter(parts.iter().map(|part| manifest(part))));
        server.store(&[with(manifest(&root), json!({ "relatedArtifact": components }))]);
        server.operate("ValueSet/$expand", json!({ "url": url("v"), "manifest": url(&root) }))
    });
    takes_up_to(50_000, (400, "50,000"), |count| {
        let validations = vec![parameters(json!({ "system": url("s"), "code": "a" })); count];
        server.operate("ValueSet/$batch-validate-code", json!({ "url": url("v"), "validation": validations }))
    });
}

#[test]
fn each_fixed_limit_on_lists_and_searches_is_exact() {
    let server = Server::with().after(CAPS).config("[fhir]\nallowed_endpoints = ['http://127.0.0.1:9']").start();
    server.store(&[library("root", "1", &[])]);
    takes_up_to(32, (400, "32 endpoints"), |count| {
        let route = json!({ "name": "artifactEndpointConfiguration", "part": [
            { "name": "artifactRoute", "valueUri": url("other") }, { "name": "endpointUri", "valueUri": "http://127.0.0.1:9" },
        ] });
        let body = json!({ "resourceType": "Parameters", "parameter": vec![route; count] });
        server.request(Method::POST, "/fhir/r4/Library/root-1/$package").json(&body).reply()
    });

    let search = |query: String| server.get(&format!("/-/web/search?q={query}"));
    for (limit, query) in [
        (2048, &(|bytes| "a".repeat(bytes)) as &dyn Fn(usize) -> String),
        (32, &|words| vec!["a"; words].join("+")),
        (100, &|page| format!("a&page={page}")),
    ] {
        assert_eq!([limit, limit + 1].map(|size| search(query(size)).status), [200, 400], "{limit}");
    }

    server.publish(&Package::new("a.b", "1.0.0"));
    server.add_user("ada", &[]);
    takes_up_to(1000, (400, "1,000"), |count| {
        let revision = server.json("/a.b?write=true")["_rev"].clone();
        let document = json!({ "_rev": revision, "maintainers": vec![json!({ "name": "ada" }); count] });
        server.as_admin(Method::PUT, &format!("/a.b/-rev/{}", revision.as_str().unwrap())).json(&document).reply()
    });
    let tag =
        |number| server.as_admin(Method::PUT, &format!("/-/package/a.b/dist-tags/t{number}")).json("1.0.0").reply();
    let taken = (1..=1001).take_while(|number| tag(*number).status == 200).count();
    tag(taken + 1).expect_error(400, "1,000 tags");
    assert_eq!(server.json("/-/package/a.b/dist-tags").as_object().unwrap().len(), 1000);
}

#[test]
fn each_fixed_limit_on_what_other_servers_send_is_exact() {
    let uplink = StandIn::simplifier();
    uplink.alter_documents(|request, answer| {
        let number = || request.path().rsplit('n').next().unwrap().parse::<usize>().unwrap();
        let hop = request.query().get("hop").map_or(0, |hop| hop.parse().unwrap());
        match request.path() {
            path if path.starts_with("/size.") => {
                Answer::bytes(padded(String::from_utf8(answer.body).unwrap(), number()))
            }
            path if path.starts_with("/hops.") && hop < number() => {
                Answer::redirect(&format!("{path}?hop={}", hop + 1))
            }
            _ => answer,
        }
    });
    let server = Server::with().after(CAPS).uplink("up", &uplink.url, "").start();
    for (kind, limit, words) in [("size", 64 * MEGABYTE, "64 MB"), ("hops", 10, "redirects")] {
        takes_up_to(limit, (502, words), |number| {
            uplink.add(&Package::new(&format!("{kind}.n{number}"), "1.0.0"));
            server.get(&format!("/{kind}.n{number}"))
        });
    }

    for size in [64 * MEGABYTE, 64 * MEGABYTE + 1] {
        let feed = Mock::new(move |_| Answer::bytes(padded("<feed xmlns='http://www.w3.org/2005/Atom'/>", size)));
        let follower = Server::with().after(CAPS).config(&format!("[[feeds]]\nurl = {:?}", feed.url)).start();
        let health = || follower.as_admin(Method::GET, "/-/api/v1/feeds").reply().json()["feeds"][0].clone();
        eventually("the feed is read", || !health()["checked"].is_null());
        assert_eq!(health().to_string().contains("64 MB"), size > 64 * MEGABYTE, "{}", health());
    }
}
