//! OpenID Connect issuers, and npm's trusted publishing.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use reqwest::Method;
use serde_json::json;

use crate::support::tools::Workstation;
use crate::support::{
    Answer, Issuer, Mock, Package, Ran, Send, Server, at_once, column, write_file,
};

fn trusting(issuer: &Issuer, more: &str) -> Server {
    let rule =
        "[[packages]]\nmatch = \"acme.*\"\naccess = [\"team:acme\", \"ada\", \"corp:Grace\"]";
    Server::with()
        .config(rule)
        .config(&format!(
            "[[issuers]]\nname = \"corp\"\nurl = {:?}\naudience = \"registry\"\n{more}",
            issuer.mock.url
        ))
        .start()
}

#[test]
fn a_claim_is_mapped_to_teams_and_an_issuers_user_is_never_taken_for_one_of_ours() {
    let issuer = Issuer::start();
    let server = trusting(
        &issuer,
        "teams_claim = \"realm.roles\"\nteams = { \"group 17\" = \"acme\" }",
    );
    assert!(issuer.mock.requests().is_empty());
    server.publish(&Package::new("acme.a", "1.0.0"));
    let read = |claims| {
        server
            .with_token(&issuer.token(claims), Method::GET, "/acme.a")
            .reply()
            .status
    };
    assert_eq!(
        read(json!({ "realm": { "roles": ["other", "group 17"] } })),
        200
    );
    assert_eq!(read(json!({ "realm": { "roles": "acme" } })), 404);
    assert_eq!(
        read(json!({ "sub": "Grace", "aud": ["other", "registry"] })),
        200
    );
    assert_eq!(
        server.whoami(&issuer.token(json!({}))).json()["username"],
        "corp:ada"
    );
    assert_eq!(issuer.mock.requests().len(), 2);
}

#[test]
fn issuer_audience_time_algorithm_and_signature_are_all_checked() {
    let issuer = Issuer::start();
    let other = Issuer::start();
    let server = trusting(&issuer, "algorithms = [\"RS256\"]");
    let now = jiff::Timestamp::now().as_second();
    let good = issuer.token(json!({}));
    let encoded = |value: serde_json::Value| BASE64_URL_SAFE_NO_PAD.encode(value.to_string());
    let parts: Vec<_> = good.split('.').collect();
    let secret = jsonwebtoken::EncodingKey::from_secret(&[7; 64]).unwrap();
    other.rotate();
    for (token, words) in [
        (issuer.token(json!({ "aud": "another" })), "audience"),
        (issuer.token(json!({ "aud": null })), "aud"),
        (issuer.token(json!({ "exp": now - 120 })), "expired"),
        (issuer.token(json!({ "exp": null })), "exp"),
        (issuer.token(json!({ "nbf": now + 120 })), "not valid yet"),
        (
            issuer.token(json!({ "iss": other.mock.url })),
            "not configured",
        ),
        (other.token(json!({ "iss": issuer.mock.url })), "algorithm"),
        (
            jsonwebtoken::encode(
                &jsonwebtoken::Header::default(),
                &issuer.claims(json!({})),
                &secret,
            )
            .unwrap(),
            "algorithm",
        ),
        (
            format!("{}.{}.", encoded(json!({ "alg": "none" })), parts[1]),
            "algorithm",
        ),
        (
            format!(
                "{}.{}.{}",
                parts[0],
                encoded(issuer.claims(json!({ "sub": "Grace" }))),
                parts[2]
            ),
            "signed",
        ),
    ] {
        server.whoami(&token).expect_error(401, words);
    }
    server.whoami(&good).expect(200);
    assert!(other.mock.requests().is_empty());
}

#[test]
fn a_new_key_is_fetched_once_when_a_token_needs_it_and_the_old_one_stops_working() {
    let issuer = Issuer::start();
    let server = trusting(&issuer, "");
    server.whoami(&issuer.token(json!({}))).expect(200);
    let old = issuer.token(json!({ "sub": "late" }));
    issuer.rotate();
    let new: Vec<_> = (0..8)
        .map(|user| issuer.token(json!({ "sub": user.to_string() })))
        .collect();
    at_once(8, |user| server.whoami(&new[user]).expect(200));
    assert_eq!(issuer.mock.requests().len(), 4);
    server.whoami(&old).expect(401);
}

fn trusting_ci(issuer: &Issuer) -> Server {
    let rule = "[[packages]]\nmatch = \"@acme/*\"\naccess = [\"$authenticated\"]\npublish = []\n[[trusted_publishers]]\nmatch = \"@acme/guide*\"";
    let claims = "audience = \"npm:127.0.0.1\"\nclaims = { repository = \"acme/guide\", ref = \"refs/tags/*\" }";
    Server::with()
        .config(&format!("{rule}\nissuer = {:?}\n{claims}", issuer.mock.url))
        .start()
}

fn job(issuer: &Issuer, repository: &str, git_ref: &str) -> String {
    issuer.token(json!({ "aud": "npm:127.0.0.1", "sub": "repo:acme/guide", "repository": repository, "ref": git_ref }))
}

#[test]
fn a_jobs_identity_buys_a_short_token_for_one_package_and_nothing_else() {
    let issuer = Issuer::start();
    let server = trusting_ci(&issuer);
    server.publish(&Package::new("@acme/guide2", "1.0.0"));
    let exchange = |token: &str, name: &str| {
        server
            .with_token(
                token,
                Method::POST,
                &format!("/-/npm/v1/oidc/token/exchange/package/{name}"),
            )
            .reply()
    };
    let trusted = job(&issuer, "acme/guide", "refs/tags/v1");
    exchange(&job(&issuer, "fork/guide", "refs/tags/v1"), "@acme%2fguide").expect(403);
    exchange(
        &job(&issuer, "acme/guide", "refs/heads/main"),
        "@acme%2fguide",
    )
    .expect(403);
    exchange(&trusted, "@acme%2fother").expect(403);
    server
        .with_token(&trusted, Method::GET, "/@acme/guide2")
        .reply()
        .expect(401);

    let bought = exchange(&trusted, "@acme%2fguide").expect(201).json();
    let token = bought["token"].as_str().unwrap();
    let end = bought["expires"]
        .as_str()
        .unwrap()
        .parse::<jiff::Timestamp>()
        .unwrap();
    assert!(end.duration_since(jiff::Timestamp::now()).as_secs() <= 900);
    let publish = |name| {
        server
            .with_token(token, Method::POST, "/publish")
            .body(Package::new(name, "2.0.0").tarball())
            .reply()
            .status
    };
    assert_eq!(
        ["@acme/guide", "@acme/guide2", "no.rule"].map(publish),
        [201, 404, 403]
    );
    server
        .with_token(token, Method::DELETE, "/@acme/guide/-rev/1-0")
        .reply()
        .expect(403);
    server
        .with_token(token, Method::GET, "/-/api/v1/users")
        .reply()
        .expect(403);
}

#[test]
fn a_rule_that_would_trust_every_job_of_an_issuer_stops_the_start() {
    let rule = "[[trusted_publishers]]\nmatch = \"*\"\nissuer = \"http://127.0.0.1:1\"\naudience = \"a\"\nclaims = { sub = \"*/*\", ref = \"refs/tags/*\" }";
    Server::with()
        .config(rule)
        .run_in(&tempfile::tempdir().unwrap())
        .failure(":5: these claims would admit every job");
}

#[test]
#[ignore = "needs npm"]
fn npm_publishes_from_github_actions_with_no_stored_secret() {
    let issuer = Issuer::start();
    let server = trusting_ci(&issuer);
    let identity = job(&issuer, "acme/guide", "refs/tags/v1");
    let runner = Mock::new(move |_| Answer::json(&json!({ "value": identity })));
    let workstation = Workstation::new(&server, "");
    write_file(
        workstation.path("package.tgz"),
        Package::new("@acme/guide", "1.0.0").tarball(),
    );
    let variables = [
        ("GITHUB_ACTIONS", "true"),
        ("ACTIONS_ID_TOKEN_REQUEST_URL", &runner.url),
        ("ACTIONS_ID_TOKEN_REQUEST_TOKEN", "x"),
    ];
    Ran::of(
        workstation
            .command("", "npm publish ./package.tgz")
            .envs(variables),
    )
    .success();
    assert_eq!(runner.requests()[0].query()["audience"], "npm:127.0.0.1");
    assert_eq!(
        column(
            &server
                .run(&["audit", "--json", "--package", "@acme/guide"])
                .json(),
            "/user"
        ),
        ["ci:repo:acme/guide"]
    );
}
