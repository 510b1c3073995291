//! What a start prints, and the mistakes that stop it.

use std::os::unix::fs::PermissionsExt;

use reqwest::Method;

use crate::support::{Package, Send, Server, StandIn, as_saved_on_windows, write_file};

#[test]
fn the_first_start_says_how_to_publish_the_example_and_that_works_in_an_empty_folder() {
    let server = Server::start();
    assert!(
        server.greeting.contains("storage/admin-token") && !server.greeting.contains(&server.token)
    );
    assert_eq!(
        server
            .path("storage/admin-token")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    let commands = server
        .greeting
        .lines()
        .filter(|line| line.starts_with("  ") && !line.contains("npm install"));
    for command in commands {
        server
            .run(&command.split_whitespace().skip(1).collect::<Vec<_>>())
            .success();
    }
    assert_eq!(
        server.json("/fhir/packages/@example/fhir.base/1.0.0/StructureDefinition/example-flag")["type"],
        "Flag"
    );
    server.run(&["ping"]).success();
    for probe in ["/-/ping", "/-/health", "/-/ready"] {
        server.json(probe);
    }
}

#[test]
fn starting_asks_no_uplink() {
    let uplink = StandIn::simplifier();
    let mut server = Server::proxying(&uplink.url);
    server.json("/-/ready");
    server.signal("TERM");
    assert!(server.wait().success());
    assert!(uplink.heard().is_empty());
}

#[test]
fn a_wrong_setting_stops_the_start_with_its_file_line_and_a_suggestion() {
    let folder = tempfile::tempdir().unwrap();
    for (config, words) in [
        (
            "[[packages]]\nmatch = \"a.*,b.*\"",
            ":2: \"a.*,b.*\" is not a name pattern",
        ),
        ("[fhir]\nwrite = [\"teams:core\"]", "write team:NAME"),
        (
            "\nofline = true",
            "fhir-registry.toml:2: unknown setting `ofline`; did you mean `offline`?",
        ),
        (
            "[limits]\n\nmax_file_size = \"big\"",
            "fhir-registry.toml:3: \"big\" is not a size; write one like",
        ),
        (
            "[[packages]]\nmatch = \"a.*\"\nproxy = [\"simplifer\"]",
            ":3: no uplink is named \"simplifer\"; did you mean `simplifier`?",
        ),
        (
            "[[uplinks]]\nname = \"a\"\nurl = \"http://127.0.0.1:1\"\ntoken_env = \"UNSET\"",
            "\"UNSET\" is not set",
        ),
    ] {
        Server::with().config(config).run_in(&folder).failure(words);
    }
    Server::with()
        .env("FHIR_REGISTRY_STORGE", "x")
        .run_in(&folder)
        .failure("did you mean FHIR_REGISTRY_STORAGE?");
    let ran = Server::with()
        .args(&["--uplink", "http://me:hunter2@127.0.0.1:1"])
        .run_in(&folder)
        .failure("credentials");
    assert!(!ran.err.contains("hunter2"));
}

#[test]
fn a_port_or_a_storage_folder_in_use_stops_the_start() {
    let first = Server::start();
    let folder = tempfile::tempdir().unwrap();
    Server::with()
        .args(&["--listen", first.url.trim_start_matches("http://")])
        .run_in(&folder)
        .failure("--listen");
    Server::with()
        .run_in(&first.folder)
        .failure("in use by another fhir-registry");
    first.run(&["ping"]).success();
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = write_file(
        folder.path().join("c.toml"),
        as_saved_on_windows("# Größe\npublic_url = \"https://file.test\"\n"),
    );
    let setup = Server::with().args(&["serve", "--config", file.to_str().unwrap()]);
    assert!(setup.clone().start().greeting.contains("https://file.test"));
    let setup = setup.env("FHIR_REGISTRY_PUBLIC_URL", "https://variable.test");
    assert!(
        setup
            .clone()
            .start()
            .greeting
            .contains("https://variable.test")
    );
    assert!(
        setup
            .args(&["--public-url", "https://flag.test"])
            .start()
            .greeting
            .contains("https://flag.test")
    );
}

#[test]
fn an_admin_token_from_the_environment_is_used_and_not_written_down() {
    let server = Server::with()
        .env("FHIR_REGISTRY_ADMIN_TOKEN", "from-the-vault")
        .start();
    let tarball = Package::new("acme.a", "1.0.0").tarball();
    server
        .request(Method::POST, "/publish")
        .bearer_auth("from-the-vault")
        .body(tarball)
        .reply()
        .expect(201);
    assert!(!server.path("storage/admin-token").exists());
}
