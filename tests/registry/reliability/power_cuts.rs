//! A kill leaves the page cache as it is, so these look at the system calls.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use reqwest::Method;
use serde_json::json;

use crate::support::{Package, Reply, Send, Server, StandIn, artifact, eventually};

const CALLS: &str = "trace=write,writev,pwrite64,sendto,sendmsg,fsync,fdatasync,rename,renameat,renameat2,mkdir,mkdirat,openat";

/// Follows a trace of `strace -y`, and finds the first moment at which a power cut could break a promise.
fn first_risk<'a>(calls: impl Iterator<Item = &'a str>, storage: &Path) -> Option<String> {
    let blobs = storage.join("blobs");
    let journal = storage.join("journal");
    let mut unsynced = BTreeSet::<PathBuf>::new();
    let is_truth = |path: &Path| path.starts_with(&blobs) || path.starts_with(&journal);
    for call in calls {
        let Some((name, arguments)) = call.split_once('(') else {
            continue;
        };
        let file = || PathBuf::from(arguments.split(['<', '>']).nth(1).unwrap());
        let named = |index: usize| {
            storage
                .parent()
                .unwrap()
                .join(arguments.split('"').nth(2 * index + 1).unwrap())
        };
        let at_risk = match name.rsplit(' ').next()? {
            _ if arguments.contains("\"HTTP/1.1 20") => unsynced
                .iter()
                .find(|path| is_truth(path) || *path == storage)
                .cloned(),
            "write" | "writev" | "pwrite64" => {
                unsynced.insert(file());
                unsynced
                    .iter()
                    .find(|path| file().starts_with(&journal) && path.starts_with(&blobs))
                    .cloned()
            }
            "fsync" | "fdatasync" => unsynced.take(&file()).and(None),
            "rename" | "renameat" | "renameat2" if is_truth(&named(1)) => {
                unsynced.insert(named(1).parent()?.to_owned());
                unsynced.take(&named(0))
            }
            made @ ("mkdir" | "mkdirat" | "openat")
                if (made != "openat" || arguments.contains("O_CREAT")) && is_truth(&named(0)) =>
            {
                unsynced.insert(named(0).parent()?.to_owned());
                None
            }
            _ => None,
        };
        if let Some(path) = at_risk {
            return Some(format!("{} is not synced at {call}", path.display()));
        }
    }
    None
}

fn tag(server: &Server, tag: &str) -> Reply {
    server
        .as_admin(Method::PUT, &format!("/-/package/a.b/dist-tags/{tag}"))
        .json("1.0.0")
        .reply()
}

#[test]
#[ignore = "needs strace"]
fn a_blob_is_synced_before_its_record_and_that_before_the_answer_and_no_sync_can_be_spared() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.proxied", "1.0.0"));
    let strace = [
        "strace",
        "-D",
        "-f",
        "-y",
        "-z",
        "-qq",
        "-e",
        "signal=none",
        "-e",
        CALLS,
        "-o",
        "trace",
    ];
    let server = Server::with()
        .within(&strace)
        .uplink("up", &uplink.url, "")
        .start();
    server.json("/-/ping");
    server.publish(&Package::new("a.b", "1.0.0").value_set("v"));
    // These fill a segment of the journal.
    for patch in 0..5 {
        server.publish(
            &Package::new("a.long", &format!("1.0.{patch}")).with("note", "x".repeat(900_000)),
        );
    }
    tag(&server, "next").expect(200);
    server
        .request(Method::HEAD, "/a.proxied/1.0.0")
        .reply()
        .expect(200);
    server
        .put_resource(&artifact("Library", "l", json!({})))
        .expect(201);
    server.add_user("ada", &[]);
    server.unpublish("a.b");
    server.get("/-/the-end").expect(404);
    eventually("the trace is whole", || {
        fs::read_to_string(server.path("trace"))
            .unwrap()
            .contains("HTTP/1.1 404")
    });

    let trace = fs::read_to_string(server.path("trace")).unwrap();
    let storage = server.path("storage").canonicalize().unwrap();
    assert!(
        trace.contains("journal/00000000000000000007.log"),
        "a new segment should have been begun"
    );
    assert_eq!(first_risk(trace.lines(), &storage), None);

    // A change with two blobs syncs their folder twice, and either would do, so they are left out together.
    let mut answers = 0;
    let calls: Vec<_> = trace
        .lines()
        .map(|call| {
            answers += usize::from(call.contains("\"HTTP/1.1 20"));
            let is_needed = |file: &&str| {
                ["/blobs", "/journal", "/staging"]
                    .iter()
                    .any(|part| file.contains(part))
            };
            let synced = if answers > 0 && call.contains("sync(") {
                call.split(['<', '>']).nth(1).filter(is_needed)
            } else {
                None
            };
            (call, synced.map(|file| (answers, file)))
        })
        .collect();
    let syncs: BTreeSet<_> = calls.iter().filter_map(|(_, sync)| *sync).collect();
    assert!(syncs.len() > 30);
    for left_out in syncs {
        let rest = calls
            .iter()
            .filter(|(_, sync)| *sync != Some(left_out))
            .map(|(call, _)| *call);
        assert!(
            first_risk(rest, &storage).is_some(),
            "nothing was missed without {left_out:?}"
        );
    }
}

#[test]
#[ignore = "needs strace, and the right to trace"]
fn a_failed_sync_is_never_acknowledged_and_changes_nothing() {
    let mut server = Server::start();
    server.publish(&Package::new("a.b", "1.0.0"));
    let mut strace = Command::new("strace");
    strace.args([
        "-f",
        "-e",
        "trace=fsync,fdatasync",
        "-e",
        "inject=fsync,fdatasync:error=EIO",
        "-o",
        "/dev/null",
        "-p",
        &server.pid().to_string(),
    ]);
    let mut strace = strace
        .stderr(fs::File::create(server.path("strace")).unwrap())
        .spawn()
        .unwrap();
    eventually("strace is attached", || {
        fs::read_to_string(server.path("strace"))
            .unwrap()
            .contains("attached")
    });

    server
        .post_tarball(Package::new("a.b", "2.0.0").tarball())
        .expect(500);
    tag(&server, "refused").expect(500);
    server.download("/a.b/1.0.0");
    strace.kill().unwrap();
    strace.wait().unwrap();

    tag(&server, "taken").expect(200);
    for _ in 0..2 {
        assert_eq!(
            server.json("/a.b")["dist-tags"],
            json!({ "latest": "1.0.0", "taken": "1.0.0" })
        );
        server.restart();
    }
}
