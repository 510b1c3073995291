//! Metrics and the log.

use std::fs;
use std::process::{Command, Stdio};

use reqwest::Method;
use serde_json::Value;

use crate::support::backends::{free_port, wait_for_port};
use crate::support::tools::fetched;
use crate::support::{
    Package, Ran, Send, Server, StandIn, client, eventually, replace_with_pipe, write_file,
};

#[test]
fn metrics_count_requests_by_route_and_caches_and_uplinks_and_name_no_package() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("secret.proxied", "1.0.0"));
    let server = Server::with().uplink("up", &uplink.url, "").start();
    server.publish(&Package::new("secret.own", "1.0.0"));
    for _ in 0..3 {
        server.download("/secret.proxied/1.0.0");
    }
    server.get("/-/secret").expect(404);

    for (series, value) in [
        (
            r#"http_requests_total{method="GET",route="/{name}/{version}",status="200"}"#,
            3.0,
        ),
        (
            r#"http_request_duration_seconds_count{method="POST",route="/publish"}"#,
            1.0,
        ),
        (r#"cache_hits_total{cache="tarballs"}"#, 2.0),
        (r#"cache_misses_total{cache="tarballs"}"#, 1.0),
        (
            r#"uplink_requests_total{uplink="up",outcome="answered"}"#,
            2.0,
        ),
        ("journal_position", 2.0),
    ] {
        assert_eq!(server.metric(series), value, "{series}");
    }
    assert!(
        server.metric(r#"storage_bytes{part="blobs"}"#) > 0.0
            && server.metric("storage_free_bytes") > 0.0
    );
    assert!(!server.get("/-/metrics").text().contains("secret"));

    let closed = Server::with()
        .config("[fhir]\naccess = [\"$authenticated\"]")
        .start();
    assert_eq!(
        [
            closed.get("/-/metrics").status,
            closed.as_admin(Method::GET, "/-/metrics").reply().status
        ],
        [401, 200]
    );
}

#[test]
fn an_unpublished_tarball_is_not_kept_in_memory() {
    let server = Server::start();
    let package = Package::new("a.b", "1.0.0");
    let reads_from_disk = || {
        let misses = || server.metric(r#"cache_misses_total{cache="blobs_in_memory"}"#);
        let before = misses();
        server.download("/a.b/1.0.0");
        misses() - before
    };
    server.publish(&package);
    assert_eq!([reads_from_disk(), reads_from_disk()], [1.0, 0.0]);

    server.unpublish("a.b");
    server.publish(&package);
    assert_eq!(reads_from_disk(), 1.0);
}

#[test]
#[ignore = "needs Prometheus's Python client"]
fn prometheus_reads_both_forms_of_the_metrics() {
    let server = Server::with()
        .uplink("odd \"name\\", "http://127.0.0.1:1", "")
        .start();
    server.publish(&Package::new("a.b", "1.0.0"));
    for (accept, module) in [
        ("text/plain", "parser"),
        ("application/openmetrics-text", "openmetrics.parser"),
    ] {
        let file = write_file(
            server.path("metrics"),
            server
                .get_with("/-/metrics", "accept", accept)
                .expect(200)
                .body,
        );
        let script = format!(
            "import sys; from prometheus_client.{module} import text_string_to_metric_families as read; print(*{{family.type for family in read(sys.stdin.read())}})"
        );
        let ran = Ran::of(
            Command::new(fetched("python/bin/python"))
                .args(["-c", &script])
                .stdin(fs::File::open(file).unwrap()),
        )
        .success();
        let mut types: Vec<_> = ran.out.split_whitespace().collect();
        types.sort_unstable();
        assert_eq!(types, ["counter", "gauge", "histogram"]);
    }
}

#[test]
fn each_line_of_the_log_has_the_id_of_its_request() {
    let server = Server::with()
        .args(&["--log-format", "json"])
        .env("FHIR_REGISTRY_LOG", "debug")
        .start();
    let made = server
        .post_tarball(Package::new("a.b", "1.0.0").tarball())
        .expect(201)
        .header("x-request-id")
        .to_owned();
    assert_eq!(
        server
            .get_with("/a.b", "x-request-id", "from-a-proxy")
            .header("x-request-id"),
        "from-a-proxy"
    );
    assert_eq!(
        server
            .get_with("/a.b", "x-request-id", "not] plain")
            .header("x-request-id")
            .len(),
        16
    );

    let lines: Vec<_> = server
        .log()
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
        .collect();
    let id_of = |words| {
        lines
            .iter()
            .find(|line| line["message"].as_str().unwrap().contains(words))
            .unwrap()["request_id"]
            .clone()
    };
    assert_eq!(
        [id_of("published a.b@1.0.0"), id_of("GET \"/a.b\" 200")],
        [&*made, "from-a-proxy"]
    );

    let plain = Server::start();
    let refused = plain
        .post_tarball(Vec::new())
        .expect(400)
        .header("x-request-id")
        .to_owned();
    plain.json("/-/ping");
    assert!(
        plain.log().contains(&format!("INFO [{refused}] POST")) && !plain.log().contains("/-/ping")
    );
}

#[test]
fn a_server_is_alive_and_not_ready_while_it_rebuilds() {
    let mut server = Server::start();
    let tarball = server.publish(&Package::new("a.b", "1.0.0").value_set("v"));
    server.kill();
    // The rebuild waits for the tarball for as long as this test likes.
    for part in ["storage/index", "storage/packs"] {
        fs::remove_dir_all(server.path(part)).unwrap();
    }
    let blob = server.blob_of(&tarball);
    replace_with_pipe(&blob);

    let port = free_port();
    let mut start = Server::with()
        .args(&["--listen", &format!("127.0.0.1:{port}")])
        .command(&server.folder);
    let mut process = start
        .stdout(Stdio::null())
        .stderr(fs::File::create(server.path("log")).unwrap())
        .spawn()
        .unwrap();
    wait_for_port(port);
    let status = |path| {
        client()
            .get(format!("http://127.0.0.1:{port}{path}"))
            .reply()
            .status
    };
    let during = [status("/-/health"), status("/-/ready")];
    fs::write(&blob, tarball).unwrap();
    let search = status("/fhir/packages/a.b/1.0.0/ValueSet/v");
    eventually("it is ready", || status("/-/ready") == 200);
    process.kill().unwrap();
    process.wait().unwrap();
    assert_eq!((during, search), ([200, 503], 200));
    assert!(server.log().contains("indexing 1 package versions"));
}
