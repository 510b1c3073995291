//! Searching for packages, here and on the uplinks.

use serde_json::json;

use crate::proxy::both_public_registries;
use crate::support::{Gate, Package, Server, StandIn, column};

fn found(server: &Server, query: &str) -> Vec<String> {
    let rows = server.json(query);
    column(&rows, "/name")
        .iter()
        .zip(column(&rows, "/version"))
        .map(|(name, version)| format!("{name}@{version}"))
        .collect()
}

#[test]
fn the_catalog_takes_the_parameters_of_both_public_registries() {
    let server = Server::start();
    server.publish(&Package::new("a.core", "1.0.0").value_set("old"));
    server.publish(&Package::new("a.core", "1.1.0").value_set("colours"));
    server.publish(&Package::new("a.core", "2.0.0-ballot"));
    server.publish(
        &Package::new("b.old", "1.0.0")
            .with("fhirVersions", json!(["3.0.1"]))
            .needs("A.Core", "1.0.0"),
    );
    server.publish(&Package::new("c.draft", "0.1.0-ci").needs("a.core.more", "1.0.0"));
    for (query, expected) in [
        ("", &["a.core@1.1.0", "b.old@1.0.0", "c.draft@0.1.0-ci"][..]),
        ("name=CORE&canonical=&fhirversion=", &["a.core@1.1.0"]),
        ("name=a.core%231.", &["a.core@1.0.0", "a.core@1.1.0"]),
        (
            "prerelease=true&fhirversion=R4",
            &["a.core@2.0.0-ballot", "c.draft@0.1.0-ci"],
        ),
        (
            "prerelease=False&sort=-name",
            &["b.old@1.0.0", "a.core@1.1.0"],
        ),
        ("fhirversion=stu3", &["b.old@1.0.0"]),
        (
            "canonical=https://example.org/ValueSet/old",
            &["a.core@1.0.0"],
        ),
        ("canonical=https://example.org/ValueSet/", &["a.core@1.1.0"]),
        ("pkgcanonical=https://example.org/b", &[]),
        ("pkgcanonical=https://example.org/b%25", &["b.old@1.0.0"]),
        ("dependency=a.core", &["b.old@1.0.0"]),
        ("dependency=a.core%232", &[]),
        ("dependson=a.core", &["b.old@1.0.0", "c.draft@0.1.0-ci"]),
    ] {
        assert_eq!(
            found(&server, &format!("/catalog?{query}")),
            expected,
            "{query}"
        );
    }
    assert_eq!(
        server.json("/catalog?name=b.old&objWrapper=true")["objects"][0]["package"]["name"],
        "b.old"
    );
    server
        .get("/catalog?fhirversion=R99")
        .expect_error(400, "fhirversion");
}

#[test]
fn searches_merge_what_is_here_with_what_the_uplinks_answer() {
    let (simplifier, packages2, server) = both_public_registries("");
    simplifier.add(&Package::new("guide.both", "1.0.0"));
    simplifier.add(&Package::new("guide.simplifier", "1.0.0"));
    packages2.add(&Package::new("guide.both", "1.0.0"));
    server.publish(&Package::new("guide.ours", "1.0.0").with("description", "Blood pressure"));

    assert_eq!(
        found(&server, "/catalog?name=guide"),
        ["guide.both@1.0.0", "guide.ours@1.0.0", "guide.simplifier@"]
    );
    assert!(
        column(&server.json("/catalog"), "/url")
            .iter()
            .all(|url| url.starts_with(&server.url))
    );
    assert_eq!(
        found(
            &server,
            "/catalog?pkgcanonical=https://example.org/guide.both"
        ),
        ["guide.both@1.0.0"]
    );
    assert_eq!(
        found(&server, "/updates?dateType=absolute&dateValue=2024-01-01"),
        ["guide.ours@1.0.0", "guide.both@1.0.0"]
    );
    assert_eq!(
        found(&server, "/updates?dateType=relative&daysValue=1"),
        ["guide.ours@1.0.0"]
    );

    let page = server.json("/-/v1/search?text=guide&size=1&from=1");
    assert_eq!(
        (&page["total"], column(&page["objects"], "/package/name")),
        (&json!(3), vec!["guide.ours".to_owned()])
    );
    assert_eq!(
        server.json("/-/v1/search?text=pressure+BLOOD")["objects"][0]["package"]["maintainers"],
        json!([])
    );

    let never = Gate::default();
    simplifier.alter_documents(move |_, answer| answer.paused_after(0, &never));
    packages2.go_down();
    assert_eq!(found(&server, "/catalog?name=guide"), ["guide.ours@1.0.0"]);
}

#[test]
fn a_search_neither_leaks_a_private_name_nor_lists_an_impostor() {
    let uplink = StandIn::packages2();
    for name in ["acme.secret", "ours.guide", "public.guide"] {
        uplink.add(&Package::new(name, "9.0.0"));
    }
    let server = Server::with()
        .uplink("up", &uplink.url, "")
        .config("[[packages]]\nmatch = \"acme.*\"\nproxy = []")
        .start();
    server.publish(&Package::new("ours.guide", "1.0.0"));
    for query in [
        "/catalog?name=acme.secret",
        "/catalog?name=Acme",
        "/catalog?name=ours.guide%25",
        "/catalog?pkgcanonical=example.org/ours.guide%25",
        "/-/v1/search?text=%22acme.secret*%22,",
        "/-/v1/search?text=scope:acme",
        "/catalog?name=ours.guide%231",
        "/catalog?dependency=acme.secret|1.0.0",
        "/catalog?canonical=https://example.org/ours.guide/ValueSet/v",
        "/-/v1/search?text=guide+ours.guide@1.0.0",
    ] {
        server.json(query);
    }
    assert_eq!(uplink.heard(), [""; 0]);
    assert_eq!(
        found(&server, "/catalog"),
        ["ours.guide@1.0.0", "public.guide@9.0.0"]
    );
    assert_eq!(
        found(&server, "/updates?dateValue=2020-01-01"),
        ["ours.guide@1.0.0", "public.guide@9.0.0"]
    );
}
