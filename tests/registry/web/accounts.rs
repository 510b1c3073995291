//! Logging in to the web pages, and the account page.

use std::collections::HashMap;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use reqwest::Method;
use serde_json::json;

use super::{Session, attributes, words};
use crate::support::{Answer, Issuer, Mock, Package, Send, Server, eventually, sha256};

const PRIVATE: &str = "[[packages]]\nmatch = \"acme.*\"\naccess = [\"team:acme\"]";

#[test]
fn a_session_sees_private_pages_until_it_logs_out() {
    let server = Server::with().config(PRIVATE).start();
    server.add_user("ada", &["acme"]);
    server.publish(&Package::new("acme.a", "1.0.0"));
    let path = "/-/web/packages/acme.a/1.0.0";
    let stranger = Session {
        server: &server,
        cookie: String::new(),
    };
    assert!(
        stranger
            .get(path)
            .expect(401)
            .header("www-authenticate")
            .is_empty()
    );
    assert!(
        words(
            &stranger
                .send(
                    "/-/web/login",
                    &[("username", "ada"), ("password", "wrong")]
                )
                .expect(401)
                .text()
        )
        .contains("password is wrong")
    );
    for next in [
        "//elsewhere.test",
        "https://elsewhere.test",
        "/\\elsewhere.test",
    ] {
        let login = stranger.send(
            "/-/web/login",
            &[
                ("username", "ada"),
                ("password", "ada-password"),
                ("next", next),
            ],
        );
        assert_eq!(login.header("location"), "/-/web/account");
    }
    let session = Session::open(&server, "ada", "ada-password");
    for path in [path, "/acme.a/-/acme.a-1.0.0.tgz"] {
        session.get(path).expect(200);
    }
    session.get("/-/web/admin").expect(403);
    session.submit("/-/web/logout", &[]).expect(303);
    session.get(path).expect(401);
}

#[test]
fn tokens_are_made_and_revoked_on_the_account_page() {
    let server = Server::start();
    server.add_user("ada", &[]);
    let session = Session::open(&server, "ada", "ada-password");
    let token = session.make_token(&[("name", "Laptop"), ("read-only", "on"), ("expires", "30d")]);
    assert_eq!(server.whoami(&token).json()["username"], "ada");
    server
        .with_token(&token, Method::POST, "/publish")
        .body(Package::new("a.b", "1.0.0").tarball())
        .reply()
        .expect(403);

    let limited = Session {
        server: &server,
        cookie: format!("fhir_registry_session={token}"),
    };
    limited.submit("/-/web/account/tokens", &[]).expect(403);
    limited
        .send("/-/web/login", &[("username", "ada"), ("password", &token)])
        .expect(401);
    let page = session.get("/-/web/account").text();
    assert!(!page.contains(&token));
    session
        .submit(
            attributes(&page, "action")
                .iter()
                .find(|action| action.ends_with("/revoke"))
                .unwrap(),
            &[],
        )
        .expect(303);
    server.whoami(&token).expect(401);
}

#[test]
fn a_form_from_another_site_changes_nothing() {
    let server = Server::start();
    let session = Session::open(&server, "", &server.token);
    let body = format!("guard={}&password={}", session.guard(), server.token);
    session
        .send("/-/web/account/tokens", &[("guard", "guessed")])
        .expect(403);
    for path in ["/-/web/account/tokens", "/-/web/login"] {
        for (header, value) in [
            ("sec-fetch-site", "cross-site"),
            ("sec-fetch-site", "same-site"),
            ("origin", "https://elsewhere.test"),
            ("origin", "null"),
        ] {
            session
                .request(Method::POST, path)
                .header(header, value)
                .body(body.clone())
                .reply()
                .expect(403);
        }
    }
    session
        .request(Method::POST, "/publish")
        .body(Package::new("a.b", "1.0.0").tarball())
        .reply()
        .expect(401);
    assert_eq!(
        server
            .run(&["token", "list", "--json"])
            .json()
            .as_array()
            .unwrap()
            .len(),
        1
    );
}

#[test]
fn a_session_of_the_admin_token_ends_when_that_is_replaced() {
    let mut server = Server::start();
    let cookie = Session::open(&server, "", &server.token).cookie;
    server.restart();
    server
        .get_with("/-/web/admin", "cookie", &cookie)
        .expect(200);
    server.restart_with(|setup| {
        setup.env(
            "FHIR_REGISTRY_ADMIN_TOKEN",
            "another-admin-token-that-is-long",
        )
    });
    server
        .get_with("/-/web/admin", "cookie", &cookie)
        .expect(401);
}

#[test]
fn a_tarball_is_uploaded_by_a_form() {
    let server = Server::start();
    let session = Session::open(&server, "", &server.token);
    let tarball = Package::new("a.b", "1.0.0").padded(300_000).tarball();
    let upload = |guard: &str| {
        let head = format!(
            "--cut\r\ncontent-disposition: form-data; name=\"guard\"\r\n\r\n{guard}\r\n--cut\r\ncontent-disposition: form-data; name=\"tarball\"; filename=\"p.tgz\"\r\n\r\n"
        );
        let request = session
            .request(Method::POST, "/-/web/account/upload")
            .header("content-type", "multipart/form-data; boundary=cut");
        request
            .body([head.as_bytes(), &tarball, b"\r\n--cut--\r\n"].concat())
            .reply()
    };
    upload("guessed").expect(403);
    assert_eq!(
        upload(&session.guard()).expect(303).header("location"),
        "/-/web/packages/a.b/1.0.0"
    );
    assert_eq!(server.download("/a.b/1.0.0"), tarball);
    assert!(words(&upload(&session.guard()).expect(422).text()).contains("raise the version"));
}

#[test]
fn npm_gets_one_token_once_a_user_has_approved() {
    let server = Server::start();
    server.add_user("ada", &[]);
    let begun = server
        .request(Method::POST, "/-/v1/login")
        .json(&json!({}))
        .reply()
        .expect(200)
        .json();
    let [page, done] =
        ["loginUrl", "doneUrl"].map(|key| begun[key].as_str().unwrap().replace(&server.url, ""));
    assert!(
        server
            .get(&page)
            .expect(303)
            .header("location")
            .starts_with("/-/web/login?next=")
    );
    let session = Session::open(&server, "ada", "ada-password");
    session.get(&page).expect(200);
    assert_eq!(server.get(&done).expect(202).header("retry-after"), "1");
    session.submit(&page, &[]).expect(200);
    assert_eq!(
        server
            .whoami(server.json(&done)["token"].as_str().unwrap())
            .json()["username"],
        "ada"
    );
    server.get(&done).expect(202);
    server.get("/-/v1/done/1-expired").expect(404);
}

#[test]
fn an_issuers_user_logs_in_by_the_code_flow_with_pkce() {
    let issuer = Issuer::start();
    let settings = format!(
        "[[issuers]]\nname = \"corp\"\nurl = {:?}\naudience = \"registry\"\nteams_claim = \"groups\"\nclient_id = \"pages\"\nclient_secret_env = \"SECRET\"",
        issuer.mock.url
    );
    let server = Server::with()
        .config(PRIVATE)
        .config(&settings)
        .env("SECRET", "s3cret")
        .start();
    server.publish(&Package::new("acme.a", "1.0.0"));
    let link = attributes(
        &server.get("/-/web/login?next=/-/web/search").text(),
        "href",
    )
    .into_iter()
    .find(|link| link.contains("/with/corp"))
    .unwrap();
    let begun = server.get(&link).expect(303);
    let asked: HashMap<_, _> = url::Url::parse(begun.header("location"))
        .unwrap()
        .query_pairs()
        .into_owned()
        .collect();
    let come_back = |state: &str, claims| {
        // The stand-in gives back its code as the identity token.
        let claims = crate::support::terms::with(
            json!({ "aud": "pages", "nonce": asked["nonce"], "groups": ["acme"] }),
            claims,
        );
        Session::of(&server, &begun).get(&format!(
            "/-/web/login/callback?state={state}&code={}",
            issuer.token(claims)
        ))
    };
    come_back("another", json!({})).expect(401);
    come_back(&asked["state"], json!({ "nonce": "another" })).expect(401);
    come_back(&asked["state"], json!({ "aud": "registry" })).expect(401);
    let login = come_back(&asked["state"], json!({})).expect(303);
    assert_eq!(login.header("location"), "/-/web/search");

    let redemption = issuer
        .mock
        .requests()
        .into_iter()
        .rfind(|request| request.path() == "/token")
        .unwrap();
    let sent: HashMap<_, _> = url::form_urlencoded::parse(redemption.body.as_bytes())
        .into_owned()
        .collect();
    assert_eq!(
        hex::encode(
            BASE64_URL_SAFE_NO_PAD
                .decode(&asked["code_challenge"])
                .unwrap()
        ),
        sha256(sent["code_verifier"].as_bytes())
    );
    assert_eq!(
        (&sent["redirect_uri"], redemption.header("authorization")),
        (&asked["redirect_uri"], "Basic cGFnZXM6czNjcmV0")
    );
    let cookie = login
        .headers
        .get_all("set-cookie")
        .iter()
        .map(|value| value.to_str().unwrap())
        .find(|value| value.contains("session"))
        .unwrap();
    let session = Session {
        server: &server,
        cookie: cookie.split(';').next().unwrap().to_owned(),
    };
    let token = session.make_token(&[]);
    assert_eq!(server.whoami(&token).json()["username"], "corp:ada");
    server
        .with_token(&token, Method::GET, "/acme.a")
        .reply()
        .expect(200);
    assert!(
        !words(&session.get("/-/web/account").text()).contains("never"),
        "their tokens always expire"
    );
}

#[test]
fn an_administrator_sees_health_users_and_the_audit_log() {
    let upstream = Server::start();
    let broken = Mock::new(|_| Answer::status(403));
    upstream.publish(&Package::new("public.a", "1.0.0"));
    let feed = format!("[[feeds]]\nname = \"partner\"\nurl = {:?}", broken.url);
    let server = Server::with()
        .uplink("good", &upstream.url, "")
        .uplink("bad", &broken.url, "")
        .config(&feed)
        .start();
    server.run(&["mirror", "public.a@1.0.0"]).success();
    server.add_user("ada", &["acme"]);
    let session = Session::open(&server, "", &server.token);
    let read = |path: &str| {
        words(
            &session
                .get(&format!("/-/web/admin{path}"))
                .expect(200)
                .text(),
        )
    };
    eventually("the feed has been tried", || {
        read("").contains("partner failing")
    });
    for phrase in [
        "good up",
        "bad failing",
        "answered 403",
        "public.a@1.0.0",
        "1 of 1",
        "Cached 1 versions",
        "blobs/",
    ] {
        assert!(
            read("").replace(" /", "/").contains(phrase),
            "{phrase} in {}",
            read("")
        );
    }
    assert!(read("/users").contains("ada acme"));
    assert!(
        read("/audit?package=public.a").contains("cache public.a 1.0.0 from good")
            && !read("/audit?package=public.a").contains("ada")
    );

    let writes = (0..150)
        .map(|_| json!({ "request": { "method": "POST", "url": "Basic" }, "resource": { "resourceType": "Basic" } }));
    server.post_bundle("batch", writes.collect()).expect(200);
    let newest = session.get("/-/web/admin/audit").text();
    let earlier = attributes(&newest, "href")
        .into_iter()
        .find(|link| link.contains("before="))
        .unwrap();
    assert_eq!(
        [newest, session.get(&earlier).text()].map(|page| page.matches("write-resources").count()),
        [100, 50]
    );
}
