//! TLS, reloading the settings, and the commands that print them.

use std::fs;
use std::process::Command;

use reqwest::blocking::Client;
use reqwest::{Certificate, Version};
use serde_json::Value;

use crate::support::{
    Package, Ran, Send, Server, StandIn, as_saved_on_windows, binary, client, eventually,
    write_file,
};

const TLS: &str = "[tls]\ncert_file = \"cert.pem\"\nkey_file = \"key.pem\"";

/// Writes a new certificate and its key, and gives a client that trusts only that.
fn issue_certificate(folder: &std::path::Path) -> Client {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned(), "localhost".to_owned()])
        .unwrap();
    write_file(
        folder.join("cert.pem"),
        as_saved_on_windows(&made.cert.pem()),
    );
    write_file(folder.join("key.pem"), made.signing_key.serialize_pem());
    client();
    let trusted = Certificate::from_der(made.cert.der()).unwrap();
    Client::builder()
        .no_proxy()
        .tls_certs_only([trusted])
        .pool_max_idle_per_host(0)
        .build()
        .unwrap()
}

#[track_caller]
fn reload(server: &Server, outcome: &str) {
    let before = server.log().len();
    server.signal("HUP");
    eventually(outcome, || server.log()[before..].contains(outcome));
}

#[test]
fn tls_speaks_http_2_and_takes_a_new_certificate_but_no_bad_one() {
    let folder = tempfile::tempdir().unwrap();
    let first = issue_certificate(folder.path());
    let server = Server::with().config(TLS).start_in(folder);
    let url = server.url.replace("127.0.0.1", "localhost");
    let tarball = Package::new("a.b", "1.0.0").padded(3 << 20).tarball();
    let published = first
        .post(format!("{url}/publish"))
        .bearer_auth(&server.token)
        .body(tarball.clone())
        .send()
        .unwrap();
    assert_eq!(
        (published.status().as_u16(), published.version()),
        (201, Version::HTTP_2)
    );
    let document: Value = first.get(format!("{url}/a.b")).reply().json();
    let link = document["versions"]["1.0.0"]["dist"]["tarball"]
        .as_str()
        .unwrap();
    assert!(link.starts_with("https://localhost:") && first.get(link).reply().body == tarball);
    server.run(&["verify"]).success();
    server
        .run(&["ping", "--registry", &url])
        .failure("SSL_CERT_FILE");
    server
        .run(&["ping", "--registry", &url.replace("https:", "http:")])
        .failure("write https://");

    let works = |client: &Client| client.get(format!("{url}/-/ping")).try_reply().is_some();
    let old_key = fs::read(server.path("key.pem")).unwrap();
    let second = issue_certificate(server.folder.path());
    assert!(!works(&second));
    reload(&server, "reloaded");
    assert!(works(&second));
    write_file(server.path("key.pem"), old_key);
    reload(&server, "does not go with");
    assert!(works(&second));
}

#[test]
fn rules_and_uplinks_are_reloaded_and_a_bad_file_keeps_the_old_ones() {
    let uplinks = ["a.first", "a.second"].map(|name| {
        let uplink = StandIn::simplifier();
        uplink.add(&Package::new(name, "1.0.0"));
        uplink
    });
    let server = Server::proxying(&uplinks[0].url);
    server.publish(&Package::new("acme.a", "1.0.0").value_set("v"));
    let seen = || {
        (
            ["/acme.a", "/acme.a/1.0.0", "/a.first", "/a.second"]
                .map(|path| server.get(path).status),
            server.found("r4/ValueSet").len(),
        )
    };
    assert_eq!(seen(), ([200, 200, 200, 404], 1));

    let file = server.path("fhir-registry.toml");
    let new_uplink = format!("[[uplinks]]\nname = \"new\"\nurl = {:?}\n", uplinks[1].url);
    write_file(
        &file,
        format!("{new_uplink}[[packages]]\nmatch = \"acme.*\"\naccess = [\"$authenticated\"]"),
    );
    reload(&server, "reloaded");
    assert_eq!(seen(), ([401, 401, 404, 200], 0));

    write_file(&file, format!("{new_uplink}token_env = \"UNSET\""));
    reload(&server, "is not set");
    write_file(&file, format!("{new_uplink}[[pakages]]"));
    reload(&server, "fhir-registry.toml:4");
    fs::remove_file(&file).unwrap();
    reload(&server, "has gone");
    assert_eq!(seen(), ([401, 401, 404, 200], 0));
}

#[test]
fn config_prints_the_effective_settings_with_no_secret_and_they_can_be_read_again() {
    let folder = tempfile::tempdir().unwrap();
    let config = |arguments: &[&str]| {
        let secrets = [
            ("FHIR_REGISTRY_ADMIN_TOKEN", "hunter2"),
            ("UPLINK_TOKEN", "hunter2"),
            ("FHIR_REGISTRY_OFFLINE", "false"),
        ];
        Ran::of(
            binary(&folder, &[])
                .arg("config")
                .args(arguments)
                .envs(secrets),
        )
    };
    let file = r#"
        offline = true
        limits.max_file_size = 1234567
        uplinks = [{ name = "up", url = "http://127.0.0.1:1", token_env = "UPLINK_TOKEN" }]
        feeds = [{ url = "http://127.0.0.1:1/feed?key=hunter2" }]
        packages = [{ match = "a.*", proxy = ["up"], access = ["team:a"] }]
        mirrors = [{ interval = "1d", packages = ["a.b@1.x"], fhir_versions = ["R4"] }]
        trusted_publishers = [{ match = "a.b", issuer = "http://127.0.0.1:1", audience = "x", claims = { repository = "a/b*" } }]
    "#;
    write_file(folder.path().join("fhir-registry.toml"), file);
    let flags = [
        "--database",
        "postgres://me:hunter2@127.0.0.1/db?password=hunter2",
        "--blobs",
        "s3://bucket/a",
    ];
    let shown = config(&flags).success().out;
    for line in [
        "offline = false",
        "max_file_size = \"1234567\"",
        "max_age = \"5m\"",
        "database = \"postgres://me:***@127.0.0.1/db\"",
    ] {
        assert!(
            shown.contains(line) && !shown.contains("hunter2"),
            "{line} in {shown}"
        );
    }
    write_file(folder.path().join("fhir-registry.toml"), &shown);
    assert_eq!(config(&[]).success().out, shown);
    assert_eq!(
        config(&["--json"]).success().json()["packages"][0]["match"],
        "a.*"
    );

    assert!(
        !config(&["--database", "mysql://me:hunter2@a"])
            .failure("postgres://USER")
            .err
            .contains("hunter2")
    );
    write_file(folder.path().join("fhir-registry.toml"), TLS);
    config(&[]).failure("cannot read cert.pem");
    assert!(!folder.path().join("storage").exists());
}

#[test]
fn bash_completes_a_command() {
    let folder = tempfile::tempdir().unwrap();
    let script = Ran::of(binary(&folder, &[]).args(["completions", "bash"]))
        .success()
        .out;
    let ask = r#"source "$0"; COMP_WORDS=(fhir-registry veri) COMP_CWORD=1; $(complete -p | grep -o ' _[^ ]*') fhir-registry veri fhir-registry; echo "${COMPREPLY[@]}""#;
    assert_eq!(
        Ran::of(
            Command::new("bash")
                .args(["-c", ask])
                .arg(write_file(folder.path().join("script"), script))
        )
        .out,
        "verify\n"
    );
}
