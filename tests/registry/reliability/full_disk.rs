//! A server whose disk is full.

use std::fs;

use serde_json::json;

use crate::support::{ADMIN_TOKEN, Package, Server, artifact, eventually, files_under};

#[test]
#[ignore = "needs user namespaces, for a small disk"]
fn a_full_disk_refuses_writes_serves_reads_and_is_outlived() {
    let mount = "mkdir storage; mount -t tmpfs -o size=32m none storage; exec \"$@\"";
    let server = Server::with()
        .within(&["unshare", "-Urm", "sh", "-ec", mount, "sh"])
        .env(ADMIN_TOKEN, "token")
        .start();
    let disk = std::path::PathBuf::from(format!("/proc/{}/cwd/storage", server.pid()));
    server
        .post_tarball(Package::new("a.huge", "1.0.0").padded(34 << 20).tarball())
        .expect_error(507, "disk is full");

    for round in 0..3 {
        let version = format!("1.0.{round}");
        let tarball = server.publish(&Package::new("a.b", &version).value_set("v"));
        // At once, so that the catalog still has something to write, and fails.
        assert!(fs::write(disk.join("filler"), vec![0; 32 << 20]).is_err());
        for _ in 0..10 {
            server
                .post_tarball(Package::new("a.refused", "1.0.0").tarball())
                .expect(507);
            server
                .put_resource(&artifact("Library", "l", json!({})))
                .expect(507);
            assert_eq!(server.download(&format!("/a.b/{version}")), tarball);
            assert_eq!(
                (
                    server.versions("a.b").len(),
                    server.found("r4/ValueSet").len()
                ),
                (round + 1, round + 1)
            );
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
        assert!(files_under(&disk.join("staging")).is_empty());
        fs::remove_file(disk.join("filler")).unwrap();
    }
    server.get("/a.refused").expect(404);
    server
        .put_resource(&artifact("Library", "l", json!({})))
        .expect(201);
    eventually("the catalog is on the disk", || {
        !files_under(&disk.join("catalog")).is_empty()
    });
    server
        .run(&["verify", "--registry", &server.url, "--token", "token"])
        .success();
}

#[test]
fn a_limit_on_the_size_of_files_counts_as_a_full_disk() {
    let server = Server::with().after("ulimit -f 4096").start();
    server
        .post_tarball(Package::new("a.b", "1.0.0").padded(5 << 20).tarball())
        .expect_error(507, "disk is full");
    server.publish(&Package::new("a.b", "1.0.0"));
}
