//! Users, passwords and tokens.

use std::fs::{self, File};

use reqwest::Method;
use serde_json::json;

use crate::support::{
    Package, Ran, Reply, Send, Server, as_saved_on_windows, at_once, column, eventually,
    files_under, write_file,
};

fn run_with_input(server: &Server, arguments: &[&str], input: impl AsRef<[u8]>) -> Ran {
    Ran::of(
        server
            .command()
            .args(arguments)
            .stdin(File::open(write_file(server.path("input"), input)).unwrap()),
    )
}

fn with_password(server: &Server, user: &str, password: &str) -> reqwest::blocking::RequestBuilder {
    server
        .request(Method::GET, "/-/whoami")
        .basic_auth(user, Some(password))
}

fn log_in(server: &Server, user: &str, body: serde_json::Value) -> Reply {
    server
        .request(Method::PUT, &format!("/-/user/org.couchdb.user:{user}"))
        .json(&body)
        .reply()
}

fn stored_text(server: &Server) -> String {
    let files = files_under(&server.path("storage"))
        .into_iter()
        .filter_map(|file| fs::read(file).ok());
    files
        .map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
        .collect()
}

#[test]
fn users_are_added_listed_changed_and_removed_with_effect_on_the_next_request() {
    let mut server = Server::start();
    run_with_input(
        &server,
        &[
            "user",
            "add",
            "Ada",
            "--password-stdin",
            "--team",
            "A",
            "--team",
            "b",
        ],
        as_saved_on_windows("größe \n"),
    )
    .success();
    server
        .run(&["user", "add", "ada"])
        .failure("already exists");
    assert_eq!(
        with_password(&server, "ADA", "größe ")
            .reply()
            .expect(200)
            .json()["username"],
        "ada"
    );
    let token = server.token_for("ada", &[]);

    run_with_input(
        &server,
        &[
            "user",
            "change",
            "ada",
            "--password-stdin",
            "--remove-team",
            "a",
            "--team",
            "c",
        ],
        "second\n",
    )
    .success();
    with_password(&server, "ada", "größe ").reply().expect(401);
    fs::remove_dir_all(server.path("storage/catalog")).unwrap();
    server.restart();
    with_password(&server, "ada", "second").reply().expect(200);
    assert_eq!(
        server.run(&["user", "list", "--json"]).success().json()[0]["teams"],
        json!(["b", "c"])
    );
    server
        .run(&["user", "list", "--token", &token])
        .failure("administrators");

    let stored = stored_text(&server);
    assert_eq!(
        stored.matches("$argon2id$").count(),
        1,
        "the old hash should be erased"
    );
    assert!(
        !stored.contains("second") && !stored.contains(&token) && !server.log().contains(&token)
    );

    server.run(&["user", "remove", "ada"]).success();
    with_password(&server, "ada", "second").reply().expect(401);
    server.run(&["user", "add", "ada"]).success();
    server.whoami(&token).expect(401);
    assert!(!stored_text(&server).contains("$argon2id$"));
}

#[test]
fn a_token_is_taken_in_three_forms_until_it_is_revoked_or_expires() {
    let mut server = Server::start();
    let token = server.add_user("ada", &[]);
    server.restart();
    server.whoami(&token).expect(200);
    with_password(&server, "anything", &token)
        .reply()
        .expect(200);
    server.get_with("/-/whoami", "api-key", &token).expect(200);

    let listed = server.run(&["token", "list", "--json"]).success();
    assert!(!listed.out.contains(&token));
    server
        .run(&["token", "revoke", &column(&listed.json(), "/key")[0]])
        .success();
    server.whoami(&token).expect_error(401, "revoked");
    server.restart();
    server.whoami(&token).expect(401);

    let brief = server.token_for("ada", &["--expires", "1h"]);
    server.whoami(&brief).expect(200);
    server
        .run(&["token", "change", &brief, "--expires", "50ms"])
        .success();
    eventually("the token ends", || server.whoami(&brief).status == 401);
    server.whoami(&brief).expect_error(401, "expired");
    server
        .request(Method::PUT, &format!("/-/user/token/{brief}"))
        .reply()
        .expect(405);
    server
        .request(Method::DELETE, &format!("/-/npm/v1/tokens/token/{brief}"))
        .reply()
        .expect(401);
    assert!(!server.log().contains(&brief));
}

#[test]
fn a_limited_token_does_no_more_than_its_limits_even_for_an_administrator() {
    let server = Server::with()
        .config("[[packages]]\nmatch = \"acme.*\"\naccess = []")
        .start();
    server.run(&["user", "add", "root", "--admin"]).success();
    for name in ["acme.a", "acme.b", "open.c"] {
        server.publish(&Package::new(name, "1.0.0"));
    }
    let reader = server.token_for("root", &["--read-only"]);
    let narrow = server.token_for("root", &["--match", "ACME.a"]);
    let read = |token, name| {
        server
            .with_token(token, Method::GET, &format!("/{name}"))
            .reply()
            .status
    };
    let write = |token, name| {
        server
            .with_token(token, Method::POST, "/publish")
            .body(Package::new(name, "2.0.0").tarball())
            .reply()
            .status
    };

    assert_eq!(
        ["acme.a", "acme.b", "open.c"].map(|name| read(&narrow, name)),
        [200, 404, 200]
    );
    assert_eq!(
        ["acme.a", "acme.b", "open.c"].map(|name| write(&narrow, name)),
        [201, 404, 403]
    );
    assert_eq!(
        (read(&reader, "acme.b"), write(&reader, "acme.b")),
        (200, 403)
    );
    for token in [&reader, &narrow] {
        server
            .run(&["token", "create", "--user", "root", "--token", token])
            .failure("token");
    }
    server
        .run(&["token", "revoke", &narrow, "--token", &reader])
        .failure("read-only");
    server
        .run(&["token", "revoke", &reader, "--token", &narrow])
        .failure("limited");
}

#[test]
fn nobody_can_register_unless_the_settings_allow_it_and_never_under_a_name_in_a_rule() {
    let mut server = Server::with()
        .config("[[packages]]\nmatch = \"a.*\"\naccess = [\"boss\"]")
        .start();
    let newcomer = json!({ "password": "p", "email": "new@example.org" });
    log_in(&server, "new", newcomer.clone()).expect_error(401, "ask an administrator");

    server.restart_with(|setup| setup.config("[auth]\nself_registration = true"));
    log_in(&server, "typo", json!({ "password": "p" })).expect(401);
    log_in(&server, "boss", newcomer.clone()).expect(401);
    let token = log_in(&server, "new", newcomer).expect(201).json()["token"].take();
    assert_eq!(
        server.whoami(token.as_str().unwrap()).json()["username"],
        "new"
    );
    log_in(
        &server,
        "new",
        json!({ "password": "another", "email": "thief@example.org" }),
    )
    .expect(401);
}

#[test]
fn an_htpasswd_file_is_imported_and_its_hashes_become_argon2_at_the_first_login() {
    let server = Server::start();
    let hash = bcrypt::hash_with_result("old", 4).unwrap();
    let [verdaccio, apache] = [bcrypt::Version::TwoA, bcrypt::Version::TwoY]
        .map(|version| hash.format_for_version(version));
    let lines = format!(
        "# users\nAda:{verdaccio}:autocreated 2024-01-01T10:00:00.000Z\n\n bob:{apache} \neve:{{SHA}}abc=\n"
    );
    write_file(server.path("htpasswd"), as_saved_on_windows(&lines));
    server
        .run(&["user", "import", "htpasswd", "--team", "old"])
        .failure("line 5: eve: the password's hash is not bcrypt");
    assert_eq!(
        column(&server.run(&["user", "list", "--json"]).json(), "/teams/0"),
        ["old", "old"]
    );

    with_password(&server, "ada", "wrong").reply().expect(401);
    assert!(server.log().contains("401 for 127.0.0.1"));
    log_in(&server, "ada", json!({ "password": "old" })).expect(201);
    assert!(!stored_text(&server).contains(&verdaccio));
    for user in ["ada", "bob"] {
        with_password(&server, user, "old").reply().expect(200);
    }
}

#[test]
fn guessing_is_limited_for_each_account_and_address_and_tokens_go_on_working() {
    let server = Server::with()
        .config("[auth]\ntrusted_proxies = [\"127.0.0.0/8\"]")
        .start();
    let token = server.add_user("ada", &[]);
    server.add_user("bob", &[]);
    let attempt = |user: &str, password: &str, host: usize| {
        with_password(&server, user, password)
            .header("x-forwarded-for", format!("198.51.100.99, 192.0.2.{host}"))
            .reply()
    };
    assert_eq!(
        at_once(40, |_| attempt("ada", "ada-password", 1).status),
        [200; 40]
    );

    let guesses = at_once(14, |guess| attempt("ada", &guess.to_string(), 1).status);
    assert!(guesses.contains(&429) && guesses.iter().all(|status| [401, 429].contains(status)));
    assert_ne!(
        attempt("ada", "ada-password", 1)
            .expect(429)
            .header("retry-after"),
        ""
    );
    attempt("bob", "bob-password", 1).expect(200);
    attempt("ada", "ada-password", 2).expect(200);

    for host in 10..30 {
        attempt("ada", "guess", host);
    }
    attempt("ada", "ada-password", 3).expect(429);
    for stranger in 0..30 {
        attempt(&format!("user{stranger}"), "guess", 4);
    }
    attempt("bob", "bob-password", 4).expect(429);
    server.whoami(&token).expect(200);
}

#[test]
fn forwarding_headers_count_only_from_a_trusted_proxy() {
    let mut server = Server::start();
    let forwarded = |server: &Server, version| {
        let headers = [
            ("x-forwarded-for", "192.0.2.7"),
            ("x-forwarded-proto", "https"),
            ("x-forwarded-host", "registry.test"),
        ];
        let send = |request| {
            headers
                .iter()
                .fold(
                    request,
                    |request: reqwest::blocking::RequestBuilder, (name, value)| {
                        request.header(*name, *value)
                    },
                )
                .reply()
        };
        send(
            server
                .as_admin(Method::POST, "/publish")
                .body(Package::new("a.b", version).tarball()),
        )
        .expect(201);
        let link = send(server.request(Method::GET, "/a.b")).json()["versions"][version]["url"]
            .as_str()
            .unwrap()
            .to_owned();
        (
            column(&server.run(&["audit", "--json"]).json(), "/address")
                .pop()
                .unwrap(),
            link.starts_with("https://registry.test/"),
        )
    };
    assert_eq!(forwarded(&server, "1.0.0"), ("127.0.0.1".to_owned(), false));
    server.restart_with(|setup| setup.config("[auth]\ntrusted_proxies = [\"127.0.0.1\"]"));
    assert_eq!(forwarded(&server, "2.0.0"), ("192.0.2.7".to_owned(), true));
}
