//! The web pages of real packages.

use std::fs;

use super::attributes;
use crate::support::tools::corpus;
use crate::support::{Server, at_once, files_under};

/// Of each package's resources, unless `E2E_EXHAUSTIVE` is set.
const SAMPLED: usize = 2;

#[test]
#[ignore = "needs the corpus"]
fn no_page_of_the_corpus_fails_or_has_a_broken_link() {
    let server = Server::start();
    let files = files_under(&corpus("packages"));
    let publish = |file| {
        let receipt = server
            .post_tarball(fs::read(file).unwrap())
            .expect(201)
            .json();
        let version = percent_encoding::utf8_percent_encode(
            receipt["version"].as_str().unwrap(),
            percent_encoding::CONTROLS,
        );
        format!(
            "/-/web/packages/{}/{}",
            receipt["name"].as_str().unwrap(),
            version
                .to_string()
                .replace(' ', "%20")
                .replace('(', "%28")
                .replace(')', "%29")
        )
    };
    let shares = at_once(2, |thread| {
        files
            .iter()
            .skip(thread)
            .step_by(2)
            .map(publish)
            .collect::<Vec<_>>()
    });
    at_once(2, |thread| {
        for package in &shares[thread] {
            let listed = attributes(
                &server
                    .get(&format!("{package}/resources"))
                    .expect(200)
                    .text(),
                "href",
            );
            let resources: Vec<_> = listed
                .into_iter()
                .filter(|link| {
                    link.strip_prefix(package)
                        .is_some_and(|rest| rest.matches('/').count() == 2)
                })
                .collect();
            let stride = if std::env::var_os("E2E_EXHAUSTIVE").is_some() {
                5
            } else {
                resources.len().div_ceil(SAMPLED).max(1)
            };
            let starts: Vec<_> = resources
                .into_iter()
                .step_by(stride)
                .chain([package.clone()])
                .collect();
            // All views of what is sampled are read, and one in fifty of the other links.
            let mut others = 0_usize;
            let is_view = |link: &str| {
                starts.iter().any(|start| {
                    link.strip_prefix(start).is_some_and(|rest| {
                        rest.starts_with("?view=")
                            || !rest[rest.len().min(1)..].contains(['/', '?'])
                    })
                })
            };
            let mut linked = Vec::new();
            let pages = server.crawl(starts.clone(), |link| {
                others += 1;
                if !is_view(link) && others.is_multiple_of(50) {
                    linked.push(link.to_owned());
                }
                is_view(link) && !link.contains("page=")
            });
            assert!(pages.iter().all(|(_, page)| !page.is_empty()));
            server.crawl(linked, |_| false);
        }
    });
    let changes = server
        .run(&["diff", "hl7.fhir.us.core", "6.1.0", "7.0.0"])
        .success()
        .out;
    assert!(
        changes.contains("added StructureDefinition/us-core-average-blood-pressure")
            && changes.contains("! Observation."),
        "{changes}"
    );
}
