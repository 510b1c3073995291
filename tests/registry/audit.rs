//! The audit log: who changed what, when and from where.

use reqwest::Method;

use crate::support::{Package, Send, Server, StandIn, column, files_under};

#[test]
fn every_write_is_recorded_with_who_what_when_and_where_and_can_be_filtered() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.cached", "1.0.0"));
    let mut server = Server::proxying(&uplink.url);
    let token = server.add_user("ada", &["acme"]);
    let between = jiff::Timestamp::now().to_string();
    server
        .with_token(&token, Method::POST, "/publish")
        .body(Package::new("a.b", "1.0.0").tarball())
        .reply()
        .expect(201);
    server
        .with_token(&token, Method::PUT, "/-/package/a.b/dist-tags/next")
        .json("1.0.0")
        .reply()
        .expect(200);
    server
        .with_token(&token, Method::GET, "/-/api/v1/audit")
        .reply()
        .expect(403);
    server
        .post_tarball(Package::new("a.b", "1.0.0").tarball())
        .expect(422);
    server.download("/a.cached/1.0.0");
    server.run(&["token", "revoke", &token]).success();
    server.restart();

    let audit = |filter: &[&str]| {
        server
            .run(&[&["audit", "--json"], filter].concat())
            .success()
            .json()
    };
    let all = audit(&[]);
    assert_eq!(
        column(&all, "/action"),
        [
            "add-user",
            "create-token",
            "publish",
            "tag",
            "cache",
            "revoke-token"
        ]
    );
    assert_eq!(
        column(&all, "/user"),
        [
            "admin-token",
            "admin-token",
            "ada",
            "ada",
            "$anonymous",
            "admin-token"
        ]
    );
    assert_eq!(column(&all, "/address"), ["127.0.0.1"; 6]);
    assert_eq!(
        column(&audit(&["--package", "A.B"]), "/detail"),
        ["1.0.0", "next: 1.0.0"]
    );
    assert_eq!(
        column(&audit(&["--user", "ada", "--since", &between]), "/action"),
        ["publish", "tag", "revoke-token"]
    );
    assert_eq!(
        column(&audit(&["--since", "1h", "--until", &between]), "/account"),
        ["ada", "ada"]
    );
    assert_eq!(server.run(&["audit"]).success().out.lines().count(), 7);

    let page = server
        .as_admin(Method::GET, "/-/api/v1/audit?after=2&count=2")
        .reply()
        .json();
    assert_eq!(
        (column(&page["entries"], "/action"), page["next"].as_u64()),
        (vec!["publish".into(), "tag".into()], Some(4))
    );
    let journal: String = files_under(&server.path("storage/journal"))
        .iter()
        .map(|file| std::fs::read_to_string(file).unwrap())
        .collect();
    assert!(
        !journal.contains("argon2")
            && !journal.contains(&token)
            && !journal.contains("\"127.0.0.1\"")
    );
}
