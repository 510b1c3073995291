use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use crate::operating::backups::{answers, at_one_address, fill};
use crate::support::backends::{free_port, unprivileged, wait_for_port};
use crate::support::cluster::Cluster;
use crate::support::{ADMIN_TOKEN, Package, Ran, Server, at_once, binary, snapshot, write_file};

const DATABASE: &str = "FHIR_REGISTRY_DATABASE";

#[test]
#[ignore = "needs PostgreSQL and an S3 server"]
fn a_single_nodes_backup_moves_to_a_cluster_and_back() {
    let single = at_one_address(Server::with()).start();
    let cluster = Cluster::on_s3();
    let token = fill(&single);
    single.run(&["backup", "--output", "b.tar"]).success();
    let restore = || {
        Ran::of(
            single
                .command()
                .args(["restore", "b.tar"])
                .envs(cluster.variables()),
        )
    };
    restore().success();
    restore().failure("the database is not empty");
    let node = at_one_address(cluster.node()).start();
    assert!(answers(&node, &token) == answers(&single, &token));

    node.publish(&Package::new("a.later", "1.0.0").value_set("later"));
    node.run(&["backup", "--output", "b.tar"]).success();
    let folder = tempfile::tempdir().unwrap();
    Ran::of(binary(&folder, &[]).arg("restore").arg(node.path("b.tar"))).success();
    assert!(
        answers(&at_one_address(Server::with()).start_in(folder), &token) == answers(&node, &token)
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_that_is_set_up_wrongly_does_not_start_and_says_why() {
    let cluster = Cluster::on_folder();
    let other = Cluster::on_folder();
    let folder = tempfile::tempdir().unwrap();
    cluster
        .node()
        .start()
        .publish(&Package::new("a.b", "1.0.0"));
    let fails = |name, value: &str, words| {
        cluster
            .node()
            .env(name, value)
            .run_in(&folder)
            .failure(words)
            .err
    };
    fails(ADMIN_TOKEN, "", "set FHIR_REGISTRY_ADMIN_TOKEN");
    fails("FHIR_REGISTRY_BLOBS", "", "give --database and --blobs");
    fails(
        "FHIR_REGISTRY_BLOBS",
        &format!("file://{}", other.folder.path().display()),
        "it is empty, and the database is not",
    );
    fails(
        DATABASE,
        &other.postgres.url(),
        "belongs to a registry in another database",
    );
    assert!(
        !fails(
            DATABASE,
            &cluster.postgres.url().replace("s3cret", "hunter2"),
            "password authentication failed"
        )
        .contains("hunter2")
    );

    let mut single = Server::start();
    single.publish(&Package::new("a.b", "1.0.0"));
    single.kill();
    cluster
        .node()
        .run_in(&single.folder)
        .failure("`backup` and `restore`");
    cluster.sql("UPDATE fhir_registry_head SET format = 2");
    cluster
        .node()
        .run_in(&folder)
        .failure("format 2, which is newer");
}

/// An SQL expression for the line of a record that only a newer release could have written.
fn newer_line(position: u64) -> String {
    let record = serde_json::json!({
        "format": 2,
        "position": position,
        "time": "2026-12-23T00:00:00Z",
        "change": { "signed": {} },
    });
    let record = record.to_string();
    let checksum = crc32fast::hash(record.as_bytes());
    format!("convert_to('{checksum:08x} {record}' || chr(10), 'UTF8')")
}

fn refusal_of_record(position: u64) -> String {
    format!(
        "journal record {position} (kind \"signed\", format 2) was written by a newer \
         fhir-registry; upgrade this one"
    )
}

/// The head's format and position, and a digest of all lines.
fn journal_state(cluster: &Cluster) -> String {
    cluster.sql(
        "SELECT format, position, \
         (SELECT md5(string_agg(line, '' ORDER BY position)) FROM fhir_registry_journal) \
         FROM fhir_registry_head",
    )
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_running_node_halts_at_a_newer_record_and_says_why() {
    let cluster = Cluster::on_folder();
    let mut node = cluster.node().start();
    node.publish(&Package::new("a.b", "1.0.0").value_set("codes"));
    let reads = [
        "/a.b",
        "/a.b/1.0.0",
        "/fhir/r4/ValueSet",
        "/catalog",
        "/fhir/r4/ValueSet/$validate-code?system=s&code=c&url=https://example.org/ValueSet/codes",
        "/-/web/search?q=a.b",
    ];
    for path in reads {
        node.get(path).expect(200);
    }
    node.get("/-/ready").expect(200);

    cluster.sql(&format!(
        "WITH head AS (UPDATE fhir_registry_head SET position = 2) \
         INSERT INTO fhir_registry_journal VALUES (2, {})",
        newer_line(2)
    ));
    let before = journal_state(&cluster);

    for path in reads {
        let answer = node.get(path).expect(503).text();
        assert!(answer.contains("upgrade this one"), "{path}: {answer}");
    }
    node.post_tarball(Package::new("a.b", "2.0.0").tarball())
        .expect(503);
    node.get("/-/ready").expect_error(503, "upgrade this one");
    node.get("/-/health").expect(200);
    let log = node.log();
    assert!(log.contains("this node has stopped serving: journal record 2 "));
    assert!(!log.contains("rebuilding"));

    node.kill();
    cluster
        .node()
        .run_in(&node.folder)
        .failure(&refusal_of_record(2));
    assert_eq!(journal_state(&cluster), before);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_newer_record_stops_a_nodes_start_though_its_catalog_is_past_it() {
    let cluster = Cluster::on_folder();
    let mut node = cluster.node().start();
    node.publish(&Package::new("a.b", "1.0.0"));
    node.publish(&Package::new("a.b", "2.0.0"));
    node.signal("TERM");
    node.wait();

    cluster.sql(&format!(
        "UPDATE fhir_registry_journal SET line = {} WHERE position = 1",
        newer_line(1)
    ));
    let journal_before = journal_state(&cluster);
    let catalog_before = snapshot(&node.path("storage/catalog"));

    cluster
        .node()
        .run_in(&node.folder)
        .failure(&refusal_of_record(1));
    assert_eq!(journal_state(&cluster), journal_before);
    assert!(snapshot(&node.path("storage/catalog")) == catalog_before);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn tls_to_the_database_checks_what_sslmode_says() {
    let cluster = Cluster::on_folder();
    let folder = tempfile::tempdir().unwrap();
    let with = |host, query: &str| {
        cluster.node().env(
            DATABASE,
            &format!(
                "{}?{query}",
                cluster.postgres.url().replace("127.0.0.1", host)
            ),
        )
    };
    with("127.0.0.1", "sslmode=require")
        .run_in(&folder)
        .failure("does not support TLS");

    let [own, foreign] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap());
    let file = |name: &str, pem: String| write_file(cluster.postgres.folder.path().join(name), pem);
    let root = file("data/server.crt", own.cert.pem());
    let other_root = file("foreign.crt", foreign.cert.pem());
    // PostgreSQL takes a key only if it is its own, and nobody else can read it.
    std::fs::set_permissions(
        file("key", own.signing_key.serialize_pem()),
        std::fs::Permissions::from_mode(0o644),
    )
    .unwrap();
    Ran::of(
        unprivileged("install", cluster.postgres.folder.path()).args([
            "-m",
            "600",
            "key",
            "data/server.key",
        ]),
    )
    .success();
    cluster.sql("ALTER SYSTEM SET ssl = on");
    file(
        "data/pg_hba.conf",
        "hostssl all all all scram-sha-256".to_owned(),
    );
    cluster.postgres.control("restart");

    let trusting =
        |mode, root: &std::path::Path| format!("sslmode={mode}&sslrootcert={}", root.display());
    for (host, query) in [
        ("127.0.0.1", String::new()),
        ("127.0.0.1", trusting("verify-ca", &root)),
        ("localhost", trusting("verify-full", &root)),
    ] {
        with(host, &query).start().json("/catalog");
    }
    with("127.0.0.1", &trusting("verify-full", &root))
        .run_in(&folder)
        .failure("not valid for name");
    with("localhost", &trusting("verify-ca", &other_root))
        .run_in(&folder)
        .failure("invalid peer certificate");
    with("localhost", "sslmode=disable")
        .run_in(&folder)
        .failure("no encryption");
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn nodes_work_through_a_pooler_in_transaction_mode() {
    let cluster = Cluster::on_folder();
    let port = free_port();
    let folder = cluster.postgres.folder.path();
    write_file(folder.join("users"), r#""registry" "s3cret""#);
    let settings = format!(
        "listen_addr=127.0.0.1\nlisten_port={port}\nunix_socket_dir=\nauth_type=scram-sha-256\nauth_file=users\npool_mode=transaction\nserver_round_robin=1"
    );
    write_file(
        folder.join("pooler.ini"),
        format!(
            "[databases]\n* = host=127.0.0.1 port={}\n[pgbouncer]\n{settings}",
            cluster.postgres.port
        ),
    );
    let mut pooler = unprivileged("/usr/sbin/pgbouncer", folder)
        .arg("pooler.ini")
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    wait_for_port(port);

    let url = cluster
        .postgres
        .url()
        .replace(&cluster.postgres.port.to_string(), &port.to_string());
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        let nodes = cluster.nodes::<2>(|node| node.env(DATABASE, &url));
        fill(&nodes[0]);
        at_once(10, |patch| {
            nodes[patch % 2].publish(&Package::new("a.many", &format!("1.0.{patch}")))
        });
        nodes[1].run(&["verify"]).success();
        nodes[1].versions("a.many").len()
    }));
    pooler.kill().unwrap();
    pooler.wait().unwrap();
    assert_eq!(outcome.unwrap(), 10);
}
