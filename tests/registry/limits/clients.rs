//! How long the server waits for a client, and lets one wait.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Stdio;
use std::time::Duration;

use super::{MINUTE, SECOND, answer_after, capped_with};
use crate::bad_input::begin_upload;
use crate::support::backends::{free_port, wait_for_port};
use crate::support::{Clock, Package, Send, Server, client, eventually, replace_with_pipe};

/// Empty if the server hangs up without a word.
fn status_on(stream: TcpStream) -> String {
    stream.set_read_timeout(Some(MINUTE)).unwrap();
    let mut start = String::new();
    let ending = stream.take(12).read_to_string(&mut start);
    assert!(
        !ending.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock),
        "the server should be done"
    );
    start.replace("HTTP/1.1 ", "")
}

fn await_uploads(server: &Server, state: &str, count: u8) {
    let series = format!("queue_{state}{{queue=\"uploads\"}}");
    eventually("the uploads have come", || {
        server.metric(&series) == f64::from(count)
    });
}

#[test]
fn headers_get_thirty_seconds_and_a_stalled_body_sixty() {
    let clock = Clock::stopped();
    let server = capped_with(&clock).start();
    let mut in_headers = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
    write!(in_headers, "GET /a.b HTTP/1.1\r\nHo").unwrap();
    assert_eq!(
        answer_after(
            30 * SECOND,
            &clock,
            || status_on(in_headers),
            || drop(server.get("/-/ping"))
        ),
        "408"
    );
    let stalled = begin_upload(&server, 1 << 20);
    assert_eq!(
        answer_after(
            MINUTE,
            &clock,
            || status_on(stalled),
            || await_uploads(&server, "running", 1)
        ),
        "408"
    );
}

#[test]
fn a_body_may_come_at_a_kilobyte_a_second_and_no_slower() {
    let clock = Clock::stopped();
    let server = capped_with(&clock)
        .config("[limits]\nclient_timeout = '10s'")
        .start();
    let tarball = Package::new("a.b", "1.0.0").padded(35_000).tarball();
    let mut uploads = [1024, 950].map(|rate| {
        (
            begin_upload(&server, tarball.len() as u64),
            tarball.chunks(9 * rate),
        )
    });
    await_uploads(&server, "running", 2);
    while uploads.iter().any(|(_, chunks)| chunks.len() > 0) {
        clock.pass(Duration::ZERO);
        clock.pass(9 * SECOND);
        for (stream, chunks) in &mut uploads {
            stream.write_all(chunks.next().unwrap_or_default()).ok();
        }
    }
    assert_eq!(uploads.map(|(stream, _)| status_on(stream)), ["201", "408"]);
}

#[test]
fn a_turn_is_waited_for_twenty_seconds_and_open_requests_at_a_stop_for_sixty() {
    let clock = Clock::stopped();
    let server = capped_with(&clock)
        .config("[limits]\nmax_uploads = 1\nclient_timeout = '10m'")
        .start();
    let stalled = begin_upload(&server, 1 << 20);
    await_uploads(&server, "running", 1);
    let publish = || server.post_tarball(Package::new("a.b", "1.0.0").tarball());
    answer_after(20 * SECOND, &clock, publish, || {
        await_uploads(&server, "waiting", 1);
    })
    .expect_error(503, "uploads");

    let stop = || {
        server.signal("TERM");
        eventually("it is stopping", || server.log().contains("stopping"));
    };
    assert_eq!(
        answer_after(MINUTE, &clock, || status_on(stalled), stop),
        ""
    );
}

#[test]
fn a_request_waits_thirty_seconds_for_a_start() {
    let clock = Clock::stopped();
    let mut server = Server::start();
    let port = free_port();
    let blob = server.blob_of(&server.publish(&Package::new("a.b", "1.0.0").value_set("v")));
    server.kill();
    // The rebuild waits for the tarball for ever.
    for part in ["storage/index", "storage/packs"] {
        fs::remove_dir_all(server.path(part)).unwrap();
    }
    replace_with_pipe(&blob);

    let mut start = capped_with(&clock)
        .args(&["--listen", &format!("127.0.0.1:{port}")])
        .command(&server.folder);
    server.adopt(
        start
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    wait_for_port(port);
    let get = |path| {
        client()
            .get(format!("http://127.0.0.1:{port}{path}"))
            .reply()
    };
    answer_after(
        30 * SECOND,
        &clock,
        || get("/a.b"),
        || drop(get("/-/health")),
    )
    .expect_error(503, "building");
}
