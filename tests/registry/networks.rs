//! Credentials, proxies, certificates and links, as a corporate network has them.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};

use reqwest::Method;
use serde_json::json;

use crate::support::{
    Answer, Mock, Package, Send, Server, StandIn, as_saved_on_windows, at_once, write_file,
};

fn listing(link: &str) -> Answer {
    Answer::json(&json!({ "versions": { "1.0.0": { "dist": { "tarball": link } } } }))
}

#[test]
fn an_uplinks_credentials_go_to_its_own_origin_alone_and_a_clients_never_leave() {
    for (settings, header, value) in [
        ("token_env = \"SECRET\"", "authorization", "Bearer s3cret"),
        (
            "username = \"me\"\npassword_env = \"SECRET\"",
            "authorization",
            "Basic bWU6czNjcmV0",
        ),
        (
            "headers_env = { X-Api-Key = \"SECRET\" }",
            "x-api-key",
            "s3cret",
        ),
    ] {
        let tarball = Package::new("a.b", "1.0.0").tarball();
        let elsewhere = Mock::new(move |_| Answer::bytes(tarball.clone()));
        let away = elsewhere.url.clone();
        let uplink = Mock::new(move |request| match request.path() {
            "/a.b" => listing("/first"),
            "/first" => Answer::redirect("second"),
            _ => Answer::redirect(&away),
        });
        let server = Server::with()
            .uplink("up", &uplink.url, settings)
            .env("SECRET", "s3cret\n")
            .start();
        server
            .as_admin(Method::GET, "/a.b/1.0.0")
            .reply()
            .expect(200);

        assert_eq!(
            uplink
                .requests()
                .iter()
                .map(|request| request.header(header).to_owned())
                .collect::<Vec<_>>(),
            [value; 3]
        );
        assert_eq!(elsewhere.requests()[0].header(header), "");
        assert!(
            !format!("{:?}{:?}", uplink.requests(), elsewhere.requests()).contains(&server.token)
        );
        assert!(!server.log().contains("s3cret"));
    }
}

#[test]
fn a_link_or_redirect_to_a_private_address_is_refused_for_a_public_uplink() {
    let inside = Mock::new(|_| Answer::bytes(Package::new("a.b", "1.0.0").tarball()));
    for link in [
        inside.url.clone(),
        inside.url.replace("127.0.0.1", "localhost"),
        inside.url.replace("127.0.0.1", "0x7f.1"),
    ] {
        let uplink = Mock::new(move |request| match request.path() {
            "/a.b" => listing(&link),
            _ => Answer::redirect(&link),
        });
        // This is what an uplink with a public address gets by default.
        let server = Server::with()
            .uplink("up", &uplink.url, "allow_private_links = false")
            .start();
        server
            .get("/a.b/1.0.0")
            .expect_error(502, "allow_private_links");
        server.get("/c.d").expect_error(502, "allow_private_links");
    }
    assert!(inside.requests().is_empty());
}

#[test]
fn http_proxy_is_used_with_its_credentials_unless_no_proxy_names_the_host() {
    let uplink = StandIn::simplifier();
    let proxy = Mock::new(|_| listing("/unused"));
    let setup = Server::with()
        .uplink("up", &uplink.url, "")
        .env("HTTP_PROXY", &proxy.url.replace("//", "//me:s3cret@"));
    setup.clone().start().json("/a.b");
    assert_eq!(proxy.requests()[0].target, format!("{}/a.b", uplink.url));
    assert_eq!(
        proxy.requests()[0].header("proxy-authorization"),
        "Basic bWU6czNjcmV0"
    );

    setup
        .env("NO_PROXY", "127.0.0.1")
        .start()
        .get("/a.b")
        .expect(404);
    assert_eq!((proxy.requests().len(), uplink.heard().len()), (1, 1));
}

#[test]
fn an_uplink_with_its_own_certificate_needs_a_ca_file_and_is_reached_through_https_proxy() {
    let (uplink, certificate) = Mock::with_tls(|_| listing("/unused"));
    Server::proxying(&uplink.url)
        .get("/a.b")
        .expect_error(502, "certificate");

    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy_url = format!("http://me:s3cret@{}", proxy.local_addr().unwrap());
    let uplink_address = uplink.url.replace("https://", "");
    let tunnel = std::thread::spawn(move || {
        let (mut client, _) = proxy.accept().unwrap();
        let head: Vec<_> = BufReader::new(&client)
            .lines()
            .map(Result::unwrap)
            .take_while(|line| !line.is_empty())
            .collect();
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
        let upstream = TcpStream::connect(uplink_address).unwrap();
        for (mut from, mut to) in [
            (client.try_clone().unwrap(), upstream.try_clone().unwrap()),
            (upstream, client),
        ] {
            std::thread::spawn(move || std::io::copy(&mut from, &mut to));
        }
        head.join("\n")
    });
    let folder = tempfile::tempdir().unwrap();
    let ca_file = write_file(
        folder.path().join("ca.pem"),
        as_saved_on_windows(&certificate),
    );
    let server = Server::with()
        .uplink("up", &uplink.url, &format!("ca_file = {ca_file:?}"))
        .env("HTTPS_PROXY", &proxy_url)
        .start();
    assert_eq!(server.versions("a.b"), ["1.0.0"]);
    let head = tunnel.join().unwrap();
    assert!(
        head.starts_with("CONNECT 127.0.0.1:") && head.contains("Basic bWU6czNjcmV0"),
        "{head}"
    );
}

#[test]
fn two_registries_that_are_each_others_uplink_do_not_loop() {
    let mut first = Server::start();
    let second = Server::proxying(&first.url);
    let address = first.url.replace("http://", "");
    first.restart_with(|setup| setup.args(&["--listen", &address, "--uplink", &second.url]));
    let tarballs = [
        first.publish(&Package::new("a.first", "1.0.0")),
        second.publish(&Package::new("a.second", "1.0.0")),
    ];

    at_once(8, |index| {
        [&first, &second][index % 2]
            .get("/a.none/1.0.0")
            .expect(404)
    });
    for server in [&first, &second] {
        assert_eq!(server.json("/catalog").as_array().unwrap().len(), 2);
        assert_eq!(
            [
                server.download("/a.first/1.0.0"),
                server.download("/a.second/1.0.0")
            ],
            tarballs
        );
    }
}
