//! Runs the examples in the docs.

use std::path::Path;

use crate::support::tools::Workstation;
use crate::support::{Ran, Server};

/// Runs each `sh` block. The lines of a `text` block that follows must be in what it printed.
fn follow(page: &str) {
    let server = Server::start();
    let binary = Path::new(env!("CARGO_BIN_EXE_fhir-registry"));
    let workstation = Workstation::new(&server, &server.token);
    let mut printed = String::new();
    let mut checked = 0;
    for (language, block) in page
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'))
    {
        if language == "sh" {
            let mut shell = workstation.command("", "bash -euo pipefail -c");
            shell.arg(format!(
                "PATH={:?}:$PATH\nexec 2>&1\n{block}",
                binary.parent().unwrap()
            ));
            shell
                .env("TOKEN", &server.token)
                .env("BASE", format!("{}/fhir/r4", server.url));
            shell
                .env("FHIR_REGISTRY_URL", &server.url)
                .env("FHIR_REGISTRY_TOKEN", &server.token);
            printed = Ran::of(&mut shell).success().out;
        }
        if language == "text" {
            for line in block.lines() {
                assert!(
                    printed.contains(line.trim()),
                    "{line:?} should be in {printed:?}"
                );
                checked += 1;
            }
        }
    }
    assert!(checked > 0);
}

#[test]
#[ignore = "needs curl"]
fn the_example_of_packaging_works_as_written() {
    follow(include_str!("../../docs/packaging.md"));
}

#[test]
#[ignore = "needs curl and jq"]
fn an_artifact_lives_as_the_authoring_page_says() {
    follow(include_str!("../../docs/authoring.md"));
}
