//! `mirror` and `export`.

use serde_json::{Value, json};

use crate::proxy::both_public_registries;
use crate::support::{
    Answer, Package, Server, StandIn, as_saved_on_windows, column, eventually, write_file,
};

pub fn ids(summary: &Value) -> Vec<String> {
    let versions = column(&summary["packages"], "/version");
    column(&summary["packages"], "/name")
        .iter()
        .zip(versions)
        .map(|(name, version)| format!("{name}@{version}"))
        .collect()
}

#[test]
fn mirror_fetches_a_package_with_its_dependencies_and_lists_what_it_cannot_get() {
    let uplink = StandIn::simplifier();
    uplink.add(
        &Package::new("a.top", "1.0.0")
            .needs("A.Loop", "1.0.x")
            .needs("a.ci", "current"),
    );
    uplink.add(&Package::new("a.loop", "1.0.2").needs("a.top", "1.0.0"));
    uplink.add(&Package::new("a.loop", "1.1.0").needs("a.gone", "1.0.0"));
    let server = Server::proxying(&uplink.url);

    let ran = server.run(&["mirror", "a.top", "--json"]).success();
    assert_eq!(ids(&ran.json()), ["a.loop@1.0.2", "a.top@1.0.0"]);
    assert!(ran.err.contains("a.ci@current"));
    let ran = server
        .run(&["mirror", "a.loop#1.1.0"])
        .failure("a.gone@1.0.0");
    assert!(ran.out.contains("fetched a.loop@1.1.0"));
    server
        .run(&["mirror", "a.top", "--token", "wrong"])
        .failure("token");
}

#[test]
fn mirror_all_copies_every_version_that_passes_its_filters_and_resumes() {
    let (simplifier, packages2, server) = both_public_registries("");
    simplifier.add(&Package::new("us.draft", "0.1.0-ballot"));
    simplifier.add(&Package::new("us.core", "1.0.0").with("fhirVersions", json!(["3.0.2"])));
    simplifier.add(&Package::new("us.core", "2.0.0"));
    packages2.add(&Package::new("us.core", "2.0.0"));
    packages2.add(&Package::new("DE.Basis", "1.0.0"));
    packages2.add(&Package::new("de.flaky", "1.0.0"));
    let downloads = || simplifier.downloads() + packages2.downloads();

    let filtered = server
        .run(&[
            "mirror",
            "--all",
            "--match",
            "US.*",
            "--fhir-version",
            "4.0.1",
            "--json",
        ])
        .success();
    assert_eq!(
        ids(&filtered.json()),
        ["us.core@2.0.0", "us.draft@0.1.0-ballot"]
    );

    packages2.alter_tarballs(|request, answer| {
        if request.path().contains("flaky") {
            Answer::status(403)
        } else {
            answer
        }
    });
    let partial = server
        .run(&["mirror", "--all", "--json"])
        .failure("de.flaky@1.0.0");
    assert_eq!((ids(&partial.json()).len(), downloads()), (4, 5));

    packages2.recover();
    assert!(
        server
            .run(&["mirror", "--all"])
            .success()
            .out
            .contains("1 fetched, 4 already here, 0 failed")
    );
    assert!(
        server
            .run(&["mirror", "--all"])
            .success()
            .out
            .contains("0 fetched, 5 already here")
    );
    assert_eq!(downloads(), 6);
}

#[test]
fn a_mirror_in_the_configuration_runs_again_and_again() {
    let uplink = StandIn::packages2();
    uplink.add(&Package::new("a.b", "1.0.0"));
    uplink.add(&Package::new("other.name", "1.0.0"));
    let server = Server::with()
        .uplink("up", &uplink.url, "")
        .config("[[mirrors]]\ninterval = \"100ms\"\nall = true\nmatch = [\"a.*\"]")
        .start();
    eventually("the first run is done", || server.holds("a.b/1.0.0"));
    uplink.add(&Package::new("a.b", "2.0.0"));
    eventually("a later run is done", || server.holds("a.b/2.0.0"));
    assert_eq!(uplink.downloads(), 2);
}

#[test]
fn a_project_gets_what_it_names_and_what_the_tools_load_unasked() {
    let uplink = StandIn::packages2();
    let shared = [
        "a.base@1.0.0",
        "hl7.fhir.r4.core@4.0.1",
        "hl7.fhir.uv.extensions.r4@5.2.0",
        "hl7.terminology.r4@7.0.1",
    ];
    for (name, version) in shared
        .iter()
        .chain(&["own.template@1.0.0"])
        .filter_map(|id| id.split_once('@'))
    {
        uplink.add(&Package::new(name, version));
    }
    let server = Server::proxying(&uplink.url);
    let write = |path: &str, text: &str| write_file(server.path(path), as_saved_on_windows(text));
    write(
        "sushi/sushi-config.yaml",
        "fhirVersion: 4.0.1\ndependencies:\n  a.base: 1.0.x\n  a.ci: current\n",
    );
    write(
        "sushi/IG.ini",
        "[IG]\nig = fsh-generated/guide.json\ntemplate = own.template#1.0.0 \n#template = other\n",
    );
    write(
        "xml/ig.ini",
        "[IG]\nig=input\\guide.xml\ntemplate=\ntemplate=./local\ntemplate=fhir.base.template#current ; the usual one\n",
    );
    let depends_on = "<dependsOn><packageId value='a.base'/><version value='1.0.0'/></dependsOn>";
    write(
        "xml/input/guide.xml",
        &format!(
            "<ImplementationGuide><fhirVersion value='4.0.1'/>{depends_on}</ImplementationGuide>"
        ),
    );
    write(
        "npm/package.json",
        r#"{"dependencies": {"hl7.fhir.r4.core": "4.0.1", "a.base": "1.0.0"}}"#,
    );

    let ran = server
        .run(&["mirror", "--project", "sushi", "--json"])
        .success();
    assert_eq!(
        ids(&ran.json()),
        [&shared[..], &["own.template@1.0.0"]].concat()
    );
    assert!(
        ran.err.contains("a.ci@current") && ran.err.contains("hl7.fhir.uv.tools.r4"),
        "{}",
        ran.err
    );
    let ran = server
        .run(&[
            "export",
            "--project",
            "xml",
            "--output",
            "out.tar",
            "--json",
        ])
        .success();
    assert_eq!(ids(&ran.json()), shared);
    assert!(ran.err.contains("fhir.base.template@current"));
    assert_eq!(
        ids(&server
            .run(&["mirror", "--project", "npm", "--json"])
            .success()
            .json()),
        shared
    );
    server
        .run(&["mirror", "--project", "storage"])
        .failure("has no sushi-config.yaml");
}

#[test]
fn an_export_carries_packages_to_a_server_with_no_uplinks() {
    let uplink = StandIn::simplifier();
    let base = uplink.add(
        &Package::new("hl7.base", "1.0.0")
            .value_set("v")
            .padded(20_000),
    );
    let outside = Server::proxying(&uplink.url);
    let inside = Server::start();
    let top = outside.publish(
        &Package::new("@acme/top", "1.0.0")
            .needs("hl7.base", "1.0.x")
            .needs("a.gone", "1.0.0"),
    );
    let archive = inside.path("carried.tar");
    outside
        .run(&[
            "export",
            "@acme/top@1.0.0",
            "--output",
            archive.to_str().unwrap(),
        ])
        .failure("a.gone@1.0.0");

    let mut damaged = std::fs::read(&archive).unwrap();
    write_file(inside.path("short.tar"), &damaged[..15_000]);
    damaged[10_000] ^= 1;
    write_file(inside.path("damaged.tar"), damaged);
    inside
        .run(&["import", "damaged.tar"])
        .failure("hl7.base@1.0.0 does not match");
    inside.run(&["import", "short.tar"]).failure("cut short");
    assert_eq!(inside.json("/catalog"), json!([]));

    inside.run(&["import", "carried.tar"]).success();
    assert_eq!(
        [
            inside.download("/@acme/top/1.0.0"),
            inside.download("/hl7.base/1.0.0")
        ],
        [top, base]
    );
    assert_eq!(inside.json("/fhir/r4/ValueSet")["total"], 1);
    let journal = || {
        crate::support::files_under(&inside.path("storage/journal"))
            .into_iter()
            .map(|file| std::fs::read(file).unwrap())
            .collect::<Vec<_>>()
    };
    let before = journal();
    assert!(
        inside
            .run(&["import", "carried.tar"])
            .success()
            .out
            .contains("hl7.base@1.0.0 is there already")
    );
    assert_eq!(journal(), before);
}
