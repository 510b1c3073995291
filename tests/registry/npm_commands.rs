//! The rest of npm's commands, each run with the real client.

use std::io::{Read, Write};
use std::process::Stdio;

use crate::support::tools::Workstation;
use crate::support::{Package, Server, write_file};

const PRIVATE: &str = "[[packages]]\nmatch = \"@acme/*\"\naccess = [\"team:acme\"]";

/// Types each answer when its prompt appears.
fn converse(workstation: &Workstation, line: &str, dialogue: &[(&str, &str)]) -> bool {
    let mut npm = workstation
        .command("", line)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut keyboard = npm.stdin.take().unwrap();
    let mut screen = npm.stdout.take().unwrap();
    let mut shown = Vec::new();
    for (prompt, answer) in dialogue {
        while !String::from_utf8_lossy(&shown).contains(prompt) {
            let mut byte = [0];
            screen.read_exact(&mut byte).unwrap();
            shown.extend(byte);
        }
        writeln!(keyboard, "{answer}").unwrap();
    }
    drop(keyboard);
    screen.read_to_end(&mut shown).unwrap();
    npm.wait().unwrap().success()
}

#[test]
#[ignore = "needs npm"]
fn npm_logs_in_and_out_and_manages_its_tokens() {
    logs_in_and_out(&Server::with().config(OPEN_TO_NEW_USERS).start());
}

pub const OPEN_TO_NEW_USERS: &str = "[auth]\nself_registration = true";

pub fn logs_in_and_out(server: &Server) {
    server.add_user("ada", &["acme"]);
    let workstation = Workstation::new(server, "");
    let npm = |line: &str| workstation.run("", &format!("npm {line}"));
    npm("ping").success();
    assert!(!converse(
        &workstation,
        "npm login --auth-type=legacy",
        &[("Username", "ada"), ("Password", "wrong")]
    ));
    assert!(converse(
        &workstation,
        "npm login --auth-type=legacy",
        &[("Username", "ada"), ("Password", "ada-password")]
    ));
    assert_eq!(npm("whoami").success().out, "ada\n");
    assert_eq!(npm("profile get name").success().out, "ada\n");
    assert!(npm("profile get").success().out.contains("acme"));

    let limits = "--name ci --scopes acme --expires 7 --packages-and-scopes-permission read-only";
    let made = npm(&format!("token create --password ada-password {limits}"))
        .success()
        .out;
    let token = made
        .split_whitespace()
        .find(|word| word.starts_with("fhr_"))
        .unwrap();
    let listed = npm("token list --json").success().json()[2].take();
    assert_eq!([&listed["name"], &listed["match"][0]], ["ci", "@acme/*"]);
    assert!(listed["readonly"] == true && listed["expires"].is_string());
    server.whoami(token).expect(200);
    npm(&format!("token revoke {}", listed["id"].as_str().unwrap())).success();
    server.whoami(token).expect(401);

    let npmrc = std::fs::read_to_string(workstation.path(".npmrc")).unwrap();
    let login = npmrc
        .lines()
        .find_map(|line| line.split_once("_authToken="))
        .unwrap()
        .1;
    npm("logout").success();
    server.whoami(login).expect(401);
    assert!(!server.log().contains(login));

    assert!(converse(
        &workstation,
        "npm adduser",
        &[
            ("Username", "bob"),
            ("Password", "secret"),
            ("Email", "bob@example.org")
        ]
    ));
    assert_eq!(npm("whoami").success().out, "bob\n");
}

#[test]
#[ignore = "needs npm"]
fn npm_views_tags_deprecates_installs_and_unpublishes_a_private_package() {
    let server = Server::with().config(PRIVATE).start();
    let workstation = Workstation::new(&server, &server.add_user("ada", &["acme"]));
    let outsider = Workstation::new(&server, &server.add_user("bob", &[]));
    let npm = |line: &str| workstation.run("app", &format!("npm {line}"));
    write_file(workstation.path("app/package.json"), "{}");
    for version in ["1.0.0", "1.1.0", "2.0.0"] {
        write_file(
            workstation.path("package.tgz"),
            Package::new("@acme/guide", version)
                .value_set("v")
                .tarball(),
        );
        npm("publish ../package.tgz").success();
    }
    assert!(
        npm("view @acme/guide")
            .success()
            .out
            .contains("@acme/guide@2.0.0")
    );
    assert!(npm("search guide").success().out.contains("@acme/guide"));
    assert_eq!(
        npm("access list packages").success().out,
        "@acme/guide: read-write\n"
    );
    outsider.run("", "npm view @acme/guide").failure("E404");
    assert!(
        !outsider
            .run("", "npm search guide")
            .success()
            .out
            .contains("@acme")
    );

    npm("dist-tag add @acme/guide@1.1.0 stable").success();
    assert_eq!(
        npm("dist-tag ls @acme/guide").success().out,
        "latest: 2.0.0\nstable: 1.1.0\n"
    );
    npm("dist-tag rm @acme/guide stable").success();
    npm("owner add bob @acme/guide").success();
    npm("owner rm ada @acme/guide").success();
    assert_eq!(npm("owner ls @acme/guide").success().out, "bob <>\n");

    npm("deprecate @acme/guide@1.x outdated").success();
    assert!(
        npm("install @acme/guide@1.0.0")
            .success()
            .err
            .contains("deprecated @acme/guide@1.0.0: outdated")
    );
    npm("ci").success();
    assert!(
        workstation
            .path("app/node_modules/@acme/guide/ValueSet-v.json")
            .is_file()
    );
    npm("audit").success();

    server.publish(&Package::new("@acme/guide", "0.1"));
    npm("unpublish @acme/guide@2.0.0").success();
    assert_eq!(npm("view @acme/guide version").success().out, "1.1.0\n");
    npm("unpublish @acme/guide --force").success();
    npm("view @acme/guide").failure("E404");
}
