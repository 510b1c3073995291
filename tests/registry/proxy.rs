//! Several uplinks as one view.

use reqwest::Method;
use serde_json::json;

use crate::support::{Answer, Package, Send, Server, StandIn, eventually, sha1};

pub fn both_public_registries(settings: &str) -> (StandIn, StandIn, Server) {
    let simplifier = StandIn::simplifier();
    let packages2 = StandIn::packages2();
    let setup = Server::with()
        .uplink("simplifier", &simplifier.url, settings)
        .uplink("packages2", &packages2.url, settings);
    (simplifier, packages2, setup.start())
}

#[test]
fn one_registry_proxies_another_and_serves_what_it_fetched_when_that_is_gone() {
    let mut upstream = Server::start();
    let tarball = upstream.publish(
        &Package::new("@acme/a", "2024.01.05")
            .needs("acme.b", "1.0.0")
            .value_set("v"),
    );
    let mut server = Server::with().args(&["--uplink", &upstream.url]).start();

    let entry = server.get_as_npm("/@acme%2fa").json()["versions"]["2024.1.5"].take();
    assert_eq!(entry["dependencies"], json!({ "acme.b": "1.0.0" }));
    assert_eq!(
        server.download(
            entry["dist"]["tarball"]
                .as_str()
                .unwrap()
                .strip_prefix(&server.url)
                .unwrap()
        ),
        tarball
    );
    assert_eq!(server.json("/fhir/r4/ValueSet")["total"], 1);

    upstream.kill();
    server.restart();
    assert_eq!(server.versions("@acme/a"), ["2024.01.05", "2024.1.5"]);
    assert_eq!(server.download("/@acme/a/2024.01.05"), tarball);
    assert_eq!(server.report("@acme/a/2024.1.5")["origin"], "cached");
}

#[test]
fn version_lists_are_merged_and_a_tarball_comes_from_the_first_uplink_that_has_it() {
    let (simplifier, packages2, server) = both_public_registries("");
    let first = simplifier.add(&Package::new("hl7.a", "1.0.0"));
    packages2.add(&Package::new("hl7.a", "1.0.0").with("built", "elsewhere"));
    let only_second = packages2.add(&Package::new("hl7.a", "1.1.0"));
    packages2.add(&Package::new("hl7.a", "2.0.0-ballot"));

    let document = server.json("/hl7.a");
    assert_eq!(server.versions("hl7.a"), ["1.0.0", "1.1.0", "2.0.0-ballot"]);
    assert_eq!(document["dist-tags"], json!({ "latest": "1.1.0" }));
    assert_eq!(
        document["versions"]["1.0.0"]["dist"]["shasum"],
        sha1(&first)
    );
    assert_eq!(document["versions"]["1.0.0"]["fhirVersion"], "4.0.1");
    assert_eq!(server.download("/hl7.a/1.0.x"), first);
    assert_eq!(server.download("/hl7.a/latest"), only_second);
    assert_eq!(server.report("hl7.a/1.1.0")["uplink"], "packages2");
}

#[test]
fn an_uplinks_own_tags_count_only_if_its_settings_say_so() {
    let upstream = Server::start();
    for (version, tag) in [("2.0.0", "next"), ("1.0.0", "latest")] {
        upstream
            .put_envelope("a.b", &Package::new("a.b", version).envelope(tag))
            .expect(201);
    }
    let tags = |settings| {
        Server::with()
            .uplink("up", &upstream.url, settings)
            .start()
            .json("/a.b")["dist-tags"]
            .take()
    };
    assert_eq!(tags(""), json!({ "latest": "2.0.0" }));
    assert_eq!(
        tags("tags = true"),
        json!({ "latest": "1.0.0", "next": "2.0.0" })
    );
}

#[test]
fn an_unlisted_version_is_reached_only_by_its_number() {
    let uplink = StandIn::simplifier();
    let listed = uplink.add(&Package::new("a.b", "1.0.0"));
    let unlisted = uplink.add(&Package::new("a.b", "1.0.1").with("unlisted", "true"));
    let server = Server::proxying(&uplink.url);
    assert_eq!(
        [
            server.download("/a.b/latest"),
            server.download("/a.b/1.0.x")
        ],
        [listed.clone(), listed]
    );
    assert_eq!(server.download("/a.b/1.0.1"), unlisted);
}

#[test]
fn a_malformed_entry_is_skipped_and_logged() {
    let uplink = StandIn::packages2();
    let tarball = uplink.add(&Package::new("a.b", "1.0.0"));
    uplink.alter_documents(|request, answer| {
        let Ok(mut document) = serde_json::from_slice::<serde_json::Value>(&answer.body) else {
            return answer;
        };
        assert_eq!(request.path(), "/packages/a.b");
        document["versions"]["1.0.0"]["dist"].take();
        document["versions"]["2.0.0"] = "text".into();
        document["versions"]["3.0.0"] = json!({ "name": "other.name" });
        document["versions"]["../4"] = json!({});
        document["dist-tags"] = json!([]);
        Answer::json(&document)
    });
    let server = Server::proxying(&uplink.url);
    assert_eq!(server.versions("a.b"), ["1.0.0"]);
    assert_eq!(server.download("/a.b/1.0.0"), tarball);
    assert!(server.log().contains("skipped 3 malformed entries of a.b"));
}

#[test]
fn a_tarball_of_another_version_is_never_stored_or_served() {
    let uplink = StandIn::packages2();
    let ballot = uplink.add(&Package::new("a.b", "1.0.0-ballot"));
    let server = Server::with()
        .uplink("packages2", &uplink.url, "max_age = \"0s\"")
        .start();
    server.get("/a.b/1.0.0").expect(404);

    uplink.add_tarball(&Package::new("a.b", "1.0.0").manifest, ballot);
    let reply = server.request(Method::HEAD, "/a.b/1.0.0").reply();
    assert_eq!(reply.status, 502);
    assert!(server.log().contains("it is that of a.b@1.0.0-ballot"));
    assert!(!server.holds("a.b/1.0.0") && !server.holds("a.b/1.0.0-ballot"));
}

#[test]
fn the_first_bytes_stay_when_an_uplink_changes_them_or_forgets_the_version() {
    let uplink = StandIn::packages2();
    let first = uplink.add(&Package::new("a.b", "1.0.0"));
    let server = Server::with()
        .uplink("packages2", &uplink.url, "max_age = \"0s\"")
        .start();
    server.download("/a.b/1.0.0");
    assert_eq!(server.report("a.b/1.0.0")["warnings"], json!([]));

    let changed = uplink.add(&Package::new("a.b", "1.0.0").with("rebuilt", true));
    eventually("the change is reported", || {
        server.report("a.b/1.0.0")["warnings"]
            .to_string()
            .contains(&sha1(&changed))
    });
    assert_eq!(
        server.json("/a.b")["versions"]["1.0.0"]["dist"]["shasum"],
        sha1(&first)
    );

    uplink.forget("a.b", "1.0.0");
    eventually("the uplink's answer is taken in", || {
        server.report("a.b/1.0.0")["warnings"] == json!([])
    });
    assert_eq!(server.versions("a.b"), ["1.0.0"]);
    assert_eq!(server.download("/a.b/1.0.0"), first);
}

#[test]
fn a_version_that_came_out_after_the_document_was_cached_is_found_at_once() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.b", "1.0.0"));
    let server = Server::proxying(&uplink.url);
    server.json("/a.b");
    let new = uplink.add(&Package::new("a.b", "1.0.1"));
    assert_eq!(server.download("/a.b/1.0.1"), new);
}

#[test]
fn a_name_with_capitals_is_found_in_lower_case_on_an_uplink_that_matches_exactly() {
    let uplink = StandIn::packages2();
    uplink.add(&Package::new("acme.top", "1.0.0").needs("KBV.Basis", "1.0.0"));
    let old = uplink.add(&Package::new("KBV.Basis", "1.0.0"));
    uplink.add(&Package::new("kbv.basis", "2.0.0"));
    let server = Server::proxying(&uplink.url);
    assert_eq!(
        server.get_as_npm("/acme.top").json()["versions"]["1.0.0"]["dependencies"],
        json!({ "kbv.basis": "1.0.0" })
    );
    assert_eq!(server.versions("kbv.basis"), ["1.0.0", "2.0.0"]);
    assert_eq!(server.download("/kbv.basis/1.0.0"), old);
}

#[test]
fn rules_choose_the_uplinks_and_private_names_reach_none() {
    let simplifier = StandIn::simplifier();
    let packages2 = StandIn::packages2();
    let rules = "[[packages]]\nmatch = \"ACME.*\"\nproxy = []\n[[packages]]\nmatch = \"hl7.*\"\nproxy = [\"packages2\"]";
    let server = Server::with()
        .uplink("simplifier", &simplifier.url, "")
        .uplink("packages2", &packages2.url, "")
        .config(rules)
        .start();
    simplifier.add(&Package::new("acme.secret", "9.0.0"));
    simplifier.add(&Package::new("ours.too", "9.0.0"));
    packages2.add(&Package::new("hl7.a", "1.0.0"));

    server.get("/acme.secret").expect(404);
    server.get("/Acme.Secret/9.0.0").expect(404);
    // npm reads the document before it publishes.
    server
        .get_with("/ours.too", "npm-command", "publish")
        .expect(404);
    server.publish(&Package::new("ours.too", "1.0.0"));
    assert_eq!(server.versions("ours.too"), ["1.0.0"]);
    server.get("/ours.too/9.0.0").expect(404);
    server.json("/hl7.a");
    assert_eq!(
        (simplifier.heard(), packages2.heard()),
        (vec![], vec!["/packages/hl7.a".to_owned()])
    );
}

#[test]
fn a_publish_that_would_hide_the_real_package_is_refused_unless_its_rule_overlays() {
    let uplink = StandIn::simplifier();
    for (name, version) in [
        ("a.b", "1.0.0"),
        ("hl7.over", "1.0.0"),
        ("hl7.over", "2.0.0"),
    ] {
        uplink.add(&Package::new(name, version));
    }
    let server = Server::with()
        .uplink("up", &uplink.url, "")
        .config("[[packages]]\nmatch = \"hl7.over\"\noverlay = true")
        .start();
    server.download("/a.b/1.0.0");
    for name in ["a.b", "HL7.fhir.r4.core"] {
        server
            .post_tarball(Package::new(name, "2.0.0").tarball())
            .expect_error(409, "import");
    }

    let ours = server.publish(&Package::new("hl7.over", "1.0.0").with("patched", true));
    assert_eq!(server.versions("hl7.over"), ["1.0.0", "2.0.0"]);
    assert_eq!(server.json("/hl7.over")["dist-tags"]["latest"], "2.0.0");
    assert_eq!(server.download("/hl7.over/1.0.0"), ours);
    server.download("/hl7.over/2.0.0");
}

#[test]
fn a_tarball_that_is_mislabelled_as_gzip_encoded_is_stored_as_it_came() {
    let uplink = StandIn::packages2();
    let tarball = uplink.add(&Package::new("a.b", "1.0.0"));
    uplink.alter_tarballs(|_, answer| answer.header("content-encoding", "gzip"));
    assert_eq!(
        Server::proxying(&uplink.url).download("/a.b/1.0.0"),
        tarball
    );
}

#[test]
fn versions_that_differ_only_in_build_metadata_keep_their_own_bytes() {
    let uplink = StandIn::simplifier();
    let tarballs = ["1.0.0+b5", "1.0.0"].map(|version| uplink.add(&Package::new("a.b", version)));
    let server = Server::proxying(&uplink.url);
    assert_eq!(server.download("/a.b/1.0.0+b5"), tarballs[0]);
    assert_eq!(
        server.json("/a.b")["versions"]["1.0.0"]["dist"]["shasum"],
        sha1(&tarballs[1])
    );
    assert_eq!(server.download("/a.b/1.0.0"), tarballs[1]);
}

#[test]
fn a_cached_impostor_is_not_latest_once_the_name_is_made_private() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("acme.core", "9.9.9"));
    let mut server = Server::proxying(&uplink.url);
    server.download("/acme.core/9.9.9");
    server.restart_with(|setup| setup.config("[[packages]]\nmatch = \"acme.*\"\nproxy = []"));
    let receipt = server
        .post_tarball(Package::new("acme.core", "1.0.0").tarball())
        .expect(201)
        .json();
    assert!(receipt["warnings"].to_string().contains("purge"));
    assert_eq!(
        [
            &server.json("/acme.core")["dist-tags"]["latest"],
            &server.json("/catalog")[0]["version"]
        ],
        ["1.0.0"; 2]
    );
}
