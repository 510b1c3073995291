//! All nodes of a cluster give the same answers.

use reqwest::Method;
use serde_json::json;

use crate::operating::backups::{answers, at_one_address, fill};
use crate::support::cluster::Cluster;
use crate::support::terms::{all_of, code_system, codes, output, parameters, url, value_set};
use crate::support::{Package, Send, artifact, at_once, files_under};

#[test]
#[ignore = "needs PostgreSQL and an S3 server"]
fn what_one_node_has_acknowledged_the_next_request_to_another_sees() {
    let cluster = Cluster::on_s3();
    let nodes = cluster.nodes::<3>(|node| node);
    nodes[0].add_user("ada", &[]);
    for round in 0..12 {
        let [a, b, c] = [0, 1, 2].map(|offset| &nodes[(round + offset) % 3]);
        let version = format!("1.0.{round}");
        let tarball = a.publish(&Package::new("a.b", &version).value_set("v"));
        assert_eq!(
            (
                b.download(&format!("/a.b/{version}")),
                c.found("r4/ValueSet").len()
            ),
            (tarball, round + 1)
        );
        b.as_admin(Method::PUT, "/-/package/a.b/dist-tags/next")
            .json(&version)
            .reply()
            .expect(200);
        assert_eq!(c.json("/a.b")["dist-tags"]["next"], version);
        c.store(&[artifact("Library", "l", json!({ "title": version }))]);
        assert_eq!(
            (
                &a.json("/fhir/r4/Library/l")["title"],
                b.found(&format!("r4/Library?title:exact={version}")).len()
            ),
            (&json!(version), 1)
        );
        let token = a.token_for("ada", &[]);
        b.whoami(&token).expect(200);
        c.as_admin(Method::DELETE, &format!("/-/api/v1/tokens/{token}"))
            .reply()
            .expect(200);
        b.whoami(&token).expect(401);
    }
    nodes[0].unpublish("a.b");
    nodes[1].get("/a.b/1.0.0").expect(404);
    assert!(nodes[2].found("r4/ValueSet").is_empty());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn racing_writes_on_several_nodes_are_taken_once_each() {
    let cluster = Cluster::on_folder();
    let nodes = cluster.nodes::<3>(|node| node);
    let count = |statuses: Vec<u16>, status| {
        statuses
            .into_iter()
            .filter(|found| *found == status)
            .count()
    };
    for version in ["1.0.0", "2.0.0", "3.0.0"] {
        let mut statuses = at_once(6, |racer| {
            nodes[racer % 3]
                .post_tarball(
                    Package::new("a.same", version)
                        .with("racer", racer)
                        .tarball(),
                )
                .status
        });
        statuses.sort_unstable();
        assert_eq!(statuses, [201, 422, 422, 422, 422, 422]);
    }
    assert_eq!(
        nodes[0].run(&["gc", "--dry-run", "--json"]).json()["blobs"],
        json!([]),
        "the losers leave nothing"
    );
    at_once(50, |patch| {
        nodes[patch % 3].publish(&Package::new("a.many", &format!("1.0.{patch}")).value_set("v"))
    });
    for node in nodes.iter() {
        assert_eq!(
            (
                node.versions("a.many").len(),
                node.found("r4/ValueSet").len()
            ),
            (50, 50)
        );
    }

    let statuses = at_once(9, |racer| {
        nodes[racer % 3]
            .put_resource(&artifact(
                "Library",
                "l",
                json!({ "title": racer.to_string() }),
            ))
            .status
    });
    assert_eq!((count(statuses.clone(), 201), count(statuses, 200)), (1, 8));
    assert_eq!(
        nodes[0].json("/fhir/r4/Library/l")["meta"]["versionId"],
        "9"
    );
    let create = |racer: usize| {
        let resource = artifact(
            "Library",
            "only",
            json!({ "name": "Only", "version": racer.to_string() }),
        );
        nodes[racer % 3]
            .as_admin(Method::POST, "/fhir/r4/Library")
            .header("if-none-exist", "name=Only")
            .json(&resource)
            .reply()
            .status
    };
    assert_eq!(count(at_once(6, create), 201), 1);
}

#[test]
#[ignore = "needs PostgreSQL and an S3 server"]
fn a_new_node_gives_the_same_answers_and_keeps_its_copies_within_their_room() {
    let cluster = Cluster::on_s3();
    let first = at_one_address(cluster.node()).start();
    let token = fill(&first);
    let large = [1, 2, 9].map(|size| {
        first.publish(&Package::new("a.large", &format!("{size}.0.0")).padded(size << 20))
    });
    let second = at_one_address(cluster.node())
        .config("[cluster]\ncache_size = \"4MB\"")
        .start();
    assert!(answers(&second, &token) == answers(&first, &token));
    for (size, tarball) in [1, 2, 9].into_iter().zip(large) {
        assert!(second.download(&format!("/a.large/{size}.0.0")) == tarball);
    }
    let kept: u64 = files_under(&second.path("storage/copies"))
        .iter()
        .map(|file| file.metadata().unwrap().len())
        .sum();
    assert!((1..=4 << 20).contains(&kept), "{kept}");
    second.run(&["verify"]).success();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn pages_logins_and_cache_ids_go_on_at_any_node() {
    let cluster = Cluster::on_folder();
    let [a, b] = cluster.nodes(|node| node);
    a.publish(
        &Package::new("a.b", "1.0.0")
            .value_set("u")
            .value_set("v")
            .value_set("w"),
    );
    let page = a.json("/fhir/r4/ValueSet?_count=2&_sort=url");
    assert_eq!(
        b.found(a.next_page(&page).unwrap().trim_start_matches("/fhir/")),
        ["w"]
    );

    let begun = a
        .request(Method::POST, "/-/v1/login")
        .json(&json!({}))
        .reply()
        .json();
    let [page, done] =
        ["loginUrl", "doneUrl"].map(|key| begun[key].as_str().unwrap().replace(&a.url, ""));
    let login = b
        .request(Method::POST, "/-/web/login")
        .body(format!("password={}", b.token))
        .reply()
        .expect(303);
    let cookie = login.header("set-cookie").split(';').next().unwrap();
    let form = a.get_with(&page, "cookie", cookie).expect(200).text();
    let guard = form
        .split("name=\"guard\" value=\"")
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap();
    b.request(Method::POST, &page)
        .header("cookie", cookie)
        .body(format!("guard={guard}"))
        .reply()
        .expect(200);
    b.whoami(a.json(&done)["token"].as_str().unwrap())
        .expect(200);
    b.get(&done).expect(202);

    let started = a
        .operate(
            "$cache-control?mode=start",
            json!({ "sealed": false, "tx-resource": code_system("s", "1", &["x"]) }),
        )
        .expect(200);
    let id = output(&started.json(), "cache-id");
    let within = |node: &crate::support::Server, path: &str, values| {
        node.request(Method::POST, &format!("/fhir/r4/{path}"))
            .header("x-cache-id", id.as_str().unwrap())
            .json(&parameters(values))
            .reply()
    };
    let sent = json!({ "url": url("sent"), "tx-resource": value_set("sent", "1", all_of("s")) });
    assert_eq!(
        codes(&within(&b, "ValueSet/$expand", sent).expect(200).json()),
        ["x"]
    );
    assert_eq!(
        codes(
            &within(&a, "ValueSet/$expand", json!({ "url": url("sent") }))
                .expect(200)
                .json()
        ),
        ["x"]
    );
    within(&b, "$cache-control?mode=end", json!({})).expect(200);
    within(&a, "ValueSet/$expand", json!({ "url": url("sent") })).expect_error(404, "cache id");
}
