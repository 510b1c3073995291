//! Slow clients, full queues and too many open files.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use reqwest::Method;

use crate::bad_input::begin_upload;
use crate::support::{Answer, Gate, Mock, Package, Send, Server, at_once, eventually, files_under};

fn connect(server: &Server) -> TcpStream {
    TcpStream::connect(server.url.trim_start_matches("http://")).unwrap()
}

/// All that comes until the server hangs up.
fn rest_of(mut stream: TcpStream) -> Vec<u8> {
    let mut bytes = Vec::new();
    stream
        .set_read_timeout(Some(Duration::from_secs(50)))
        .unwrap();
    let ending = stream.read_to_end(&mut bytes);
    assert!(
        !ending.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock),
        "the server should hang up"
    );
    bytes
}

#[test]
fn clients_that_stall_or_trickle_are_timed_out() {
    let server = Server::with()
        .config("[limits]\nclient_timeout = \"1s\"")
        .start();
    let size = server
        .publish(&Package::new("a.b", "1.0.0").padded(30 << 20))
        .len();
    let [
        silent,
        mut in_headers,
        mut in_later_headers,
        mut not_reading,
    ] = [(); 4].map(|()| connect(&server));
    write!(in_headers, "GET /a.b HTTP/1.1\r\nHo").unwrap();
    write!(
        in_later_headers,
        "GET /-/ping HTTP/1.1\r\nHost: a\r\n\r\nGET /a.b HTTP/1.1\r\nHo"
    )
    .unwrap();
    write!(not_reading, "GET /a.b/1.0.0 HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
    let stalled = begin_upload(&server, 1 << 20);
    let mut trickling = begin_upload(&server, 1 << 20);

    eventually("both uploads are refused", || {
        trickling.write_all(b"x").ok();
        server.log().matches(" 408 ").count() == 2
    });
    stalled.shutdown(std::net::Shutdown::Write).unwrap();
    assert!(rest_of(stalled).starts_with(b"HTTP/1.1 408"));
    assert!(files_under(&server.path("storage/staging")).is_empty());
    for stream in [silent, in_headers, in_later_headers] {
        rest_of(stream);
    }

    let has_blob_open = || {
        std::fs::read_dir(format!("/proc/{}/fd", server.pid()))
            .unwrap()
            .flatten()
            .flat_map(|fd| fd.path().read_link())
            .any(|file| file.to_string_lossy().contains("/blobs/"))
    };
    eventually("the download is given up", || !has_blob_open());
    assert!(rest_of(not_reading).len() < size);
}

#[test]
fn uploads_beyond_the_queue_are_told_to_come_back_while_downloads_go_on() {
    let server = Server::with().config("[limits]\nmax_uploads = 1").start();
    let tarball = server.publish(&Package::new("a.b", "1.0.0"));
    let stalled: Vec<_> = (0..9).map(|_| begin_upload(&server, 1 << 20)).collect();
    eventually("the queue is full", || {
        server.metric("queue_waiting{queue=\"uploads\"}") == 8.0
    });

    let next = Package::new("a.b", "2.0.0");
    assert_eq!(
        server
            .post_tarball(next.tarball())
            .expect_error(503, "too many uploads")
            .header("retry-after"),
        "5"
    );
    assert_eq!(server.metric("queue_refused_total{queue=\"uploads\"}"), 1.0);
    assert_eq!(server.download("/a.b/1.0.0"), tarball);
    drop(stalled);
    eventually("the queue is empty", || {
        server.metric("queue_running{queue=\"uploads\"}") == 0.0
    });
    server.publish(&next);
}

#[test]
fn costly_operations_beyond_the_queue_are_told_to_come_back_while_quick_ones_go_on() {
    let gate = Gate::default();
    let held = gate.clone();
    let uplink = Mock::new(move |_| {
        held.wait();
        Answer::status(404)
    });
    let server = Server::with()
        .config("[limits]\nmax_operations = 1")
        .uplink("up", &uplink.url, "")
        .start();
    server.publish(&Package::new("a.b", "1.0.0").value_set("v"));
    // It holds its turn while it waits for the package.
    let expand = || server.get("/fhir/packages/a.slow/1.0.0/ValueSet/v/$expand");
    at_once(10, |index| {
        if index > 0 {
            return drop(expand().expect(404));
        }
        eventually("the queue is full", || {
            server.metric("queue_waiting{queue=\"operations\"}") == 8.0
        });
        let refused = expand();
        let quick = server.get("/fhir/r4/$versions");
        gate.open();
        assert_eq!(
            refused
                .expect_error(503, "too many operations")
                .header("retry-after"),
            "5"
        );
        quick.expect(200);
    });
}

#[test]
fn running_out_of_file_descriptors_is_survived() {
    let server = Server::with().after("ulimit -n 64").start();
    let tarball = server.publish(&Package::new("a.b", "1.0.0").value_set("v").padded(2 << 20));
    let crowd: Vec<_> = (0..200).map(|_| begin_upload(&server, 1 << 20)).collect();
    eventually("the descriptors are used up", || {
        server.log().contains("too many files")
    });
    drop(crowd);

    let next = Package::new("a.b", "2.0.0").value_set("v").tarball();
    eventually("a publish is taken", || {
        server
            .as_admin(Method::POST, "/publish")
            .body(next.clone())
            .reply()
            .status
            == 201
    });
    assert_eq!(server.download("/a.b/1.0.0"), tarball);
    eventually("it is searchable", || {
        server.found("r4/ValueSet").len() == 2
    });
    server.run(&["verify"]).success();
}
