//! Real clients, and a real Verdaccio.

use std::fs;

use serde_json::json;

use crate::support::tools::{Verdaccio, Workstation, build_with_sushi, fetched, manifest_of};
use crate::support::{Package, Server, Setup, StandIn, column, write_file};

pub const NPM_AND_ITS_KIN: [(&str, &str); 4] = [
    ("npm publish ./package.tgz", "npm install"),
    ("pnpm publish ./package.tgz --no-git-checks", "pnpm add"),
    ("yarn publish ./package.tgz --non-interactive", "yarn add"),
    ("bun publish ./package.tgz", "bun add"),
];
pub const PRIVATE_SCOPES: &str =
    "[[packages]]\nmatch = \"@*\"\naccess = [\"$authenticated\"]\nproxy = []";

pub fn with_proxied_dependencies() -> (StandIn, impl Fn(Setup) -> Setup) {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("hl7.proxied", "1.0.3").needs("HL7.Deeper", "1.0.0"));
    uplink.add(&Package::new("HL7.Deeper", "1.0.0"));
    let url = uplink.url.clone();
    (uplink, move |setup: Setup| {
        setup
            .config("[cache]\nfetch_dependencies = false")
            .uplink("up", &url, "")
            .config(PRIVATE_SCOPES)
    })
}

fn publishes_and_installs((publish, install): (&str, &str)) {
    let (_uplink, configure) = with_proxied_dependencies();
    publishes_and_installs_on(&configure(Server::with()).start(), publish, install);
}

/// The client publishes a private, scoped package, and installs it with a published and a proxied dependency.
pub fn publishes_and_installs_on(server: &Server, publish: &str, install: &str) {
    server.publish(&Package::new("@acme/base", "1.0.0"));
    let package = Package::new("@acme/guide", "1.0.0")
        .needs("@acme/base", "1.0.0")
        .needs("hl7.proxied", "1.0.x")
        .value_set("v");

    let workstation = Workstation::new(server, &server.token);
    write_file(workstation.path("guide/package.tgz"), package.tarball());
    // yarn takes the name and version from here, whatever the tarball says.
    write_file(
        workstation.path("guide/package.json"),
        package.manifest.to_string(),
    );
    workstation.run("guide", publish).success();
    assert!(!workstation.run("guide", publish).succeeded);

    write_file(workstation.path("app/package.json"), "{}");
    workstation
        .run("app", &format!("{install} @acme/guide"))
        .success();
    let guide = workstation
        .path("app/node_modules/@acme/guide")
        .canonicalize()
        .unwrap();
    assert!(guide.join("ValueSet-v.json").is_file());
    // yarn names a folder as the package spells itself, and the others as its dependant's document does.
    let script = "from=(name,path)=>require.resolve(name+'/package.json',{paths:[path]});\
                  from('@acme/base','.');proxied=from('hl7.proxied','.');\
                  try{from('hl7.deeper',proxied)}catch{from('HL7.Deeper',proxied)}";
    workstation
        .run(guide.to_str().unwrap(), &format!("node -e {script}"))
        .success();
}

#[test]
#[ignore = "needs npm"]
fn npm_publishes_and_installs() {
    publishes_and_installs(NPM_AND_ITS_KIN[0]);
}

#[test]
#[ignore = "needs pnpm"]
fn pnpm_publishes_and_installs() {
    publishes_and_installs(NPM_AND_ITS_KIN[1]);
}

#[test]
#[ignore = "needs yarn"]
fn yarn_publishes_and_installs() {
    publishes_and_installs(NPM_AND_ITS_KIN[2]);
}

#[test]
#[ignore = "needs bun"]
fn bun_publishes_and_installs() {
    publishes_and_installs(NPM_AND_ITS_KIN[3]);
}

#[test]
#[ignore = "needs npm"]
fn npm_installs_aliases_ci_builds_and_respelled_versions_and_searches() {
    let server = Server::start();
    let workstation = Workstation::new(&server, &server.token);
    server.publish(&Package::new("us.core", "3.1.1"));
    server.publish(&Package::new("us.core", "6.1.0"));
    let package = Package::new("a.top", "2024.01.05")
        .needs("us.core", "6.1.0")
        .needs("v3@npm:us.core", "3.1.1")
        .needs("a.ci", "current");
    write_file(
        workstation.path("package.tgz"),
        package.with("description", "Blood pressure").tarball(),
    );
    workstation.run("", "npm publish ./package.tgz").success();

    workstation
        .run("app", "npm install --prefix . a.top")
        .success();
    assert_eq!(workstation.locked("app"), ["a.top", "us.core", "v3"]);
    assert!(
        workstation
            .run("", "npm search pressure")
            .success()
            .out
            .contains("a.top")
    );
}

#[test]
#[ignore = "needs npm"]
fn npm_shows_why_a_large_publish_was_refused_and_runs_the_greetings_command() {
    let server = Server::start();
    let workstation = Workstation::new(&server, "wrong");
    workstation
        .run(
            "",
            &format!(
                "npm publish {}",
                fetched("hl7.fhir.r5.core-5.0.0.tgz").display()
            ),
        )
        .failure("token");

    server.run(&["example"]).success();
    server.run(&["publish", "examples/package"]).success();
    workstation
        .run("", server.greeting.lines().last().unwrap().trim())
        .success();
    assert!(
        workstation
            .path("demo/node_modules/@example/fhir.base/package.json")
            .is_file()
    );
}

pub fn with_core(settings: &'static str) -> (StandIn, impl Fn(Setup) -> Setup) {
    let uplink = StandIn::packages2();
    let core = fs::read(fetched("hl7.fhir.r5.core-5.0.0.tgz")).unwrap();
    uplink.add_tarball(&manifest_of(&core), core);
    let url = uplink.url.clone();
    (uplink, move |setup: Setup| {
        setup.uplink("up", &url, "").config(settings)
    })
}

fn publish_example(server: &Server) {
    server.run(&["example"]).success();
    server.run(&["publish", "examples/package"]).success();
}

#[test]
#[ignore = "needs SUSHI"]
fn sushi_builds_the_example_from_a_private_package_and_a_proxied_core() {
    let (_uplink, configure) = with_core(PRIVATE_SCOPES);
    builds_the_example(&configure(Server::with()).start());
}

pub fn builds_the_example(server: &Server) {
    publish_example(server);
    build_with_sushi(server, &server.token, &server.path("examples"));
    let profile = fs::read_to_string(
        server.path("examples/fsh-generated/resources/StructureDefinition-AllergyFlag.json"),
    )
    .unwrap();
    assert!(profile.contains("StructureDefinition/example-flag"));
    assert_eq!(server.report("hl7.fhir.r5.core/5.0.0")["origin"], "cached");
}

#[test]
#[ignore = "needs SUSHI"]
fn sushi_builds_against_an_offline_server_after_the_project_was_mirrored() {
    let (_uplink, configure) = with_core("");
    let mut server = configure(Server::with()).start();
    publish_example(&server);
    server.run(&["mirror", "--project", "examples"]).success();
    server.restart_with(|setup| setup.args(&["--offline"]));
    build_with_sushi(&server, "", &server.path("examples"));
}

#[test]
#[ignore = "needs Verdaccio"]
fn verdaccio_serves_as_an_uplink_and_its_storage_can_be_imported() {
    let public = Server::start();
    public.publish(&Package::new("public.base", "1.0.0"));
    let verdaccio = Verdaccio::start(&public.url);
    let packages = ["1.0.0", "2.0.0-beta"]
        .map(|version| Package::new("@acme/own", version).needs("public.base", "1.0.0"));
    verdaccio.publish(&packages[0], "latest");
    verdaccio.publish(&packages[1], "beta");

    let server = Server::with()
        .uplink("verdaccio", &verdaccio.url, "tags = true")
        .start();
    assert_eq!(server.download("/@acme/own/beta"), packages[1].tarball());
    let workstation = Workstation::new(&server, "");
    workstation
        .run("app", "npm install --prefix . @acme/own")
        .success();
    assert_eq!(workstation.locked("app"), ["@acme/own", "public.base"]);
    server.get("/a.none").expect(404);

    let fresh = Server::proxying(&verdaccio.url);
    assert_eq!(
        column(
            &fresh.json("/-/v1/search?text=own")["objects"],
            "/package/name"
        ),
        ["@acme/own"]
    );
    fresh.run(&["mirror", "--all"]).success();
    assert!(fresh.holds("@acme/own/1.0.0") && fresh.holds("@acme/own/2.0.0-beta"));

    let heir = Server::start();
    heir.run(&["import".as_ref(), verdaccio.storage().as_os_str()])
        .success();
    assert_eq!(
        heir.json("/@acme/own")["dist-tags"],
        json!({ "beta": "2.0.0-beta", "latest": "1.0.0" })
    );
    assert_eq!(
        [
            &heir.report("@acme/own/1.0.0")["origin"],
            &heir.report("public.base/1.0.0")["origin"]
        ],
        ["published", "cached"]
    );
}
