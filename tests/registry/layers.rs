//! Holds the source to the layers that docs/architecture.md draws.

use std::fs;
use std::path::Path;

use crate::support::files_under;

/// From the top. A module may import from its own row and from those below.
const LAYERS: [&[&str]; 16] = [
    &["main", "lib", "fuzzing"],
    &["cli"],
    &["http"],
    &["maintenance", "browse"],
    &["syndication"],
    &["operations"],
    &["terminology"],
    &["repository"],
    &["registry"],
    &["access"],
    &["uplink"],
    &["store"],
    &["package", "fhir", "config"],
    &["task"],
    &["metrics", "ids", "text"],
    &["error", "seeded_cases"],
];

/// Crates that only some modules may know.
const CONFINED: [(&str, &[&str]); 7] = [
    ("actix_web", &["http"]),
    ("maud", &["http"]),
    ("clap", &["cli"]),
    ("sled", &["store"]),
    ("tantivy", &["store"]),
    ("tokio_postgres", &["store"]),
    ("object_store", &["store"]),
];

fn layer_of(module: &str) -> usize {
    LAYERS
        .iter()
        .position(|layer| layer.contains(&module))
        .unwrap_or_else(|| panic!("{module:?} is in no layer"))
}

/// The modules at the top of the crate that a file names. `path` starts in `src/`.
fn imports<'a>(path: &Path, source: &'a str) -> Vec<&'a str> {
    let up_to_the_root =
        "super::".repeat(path.iter().count() - usize::from(path.ends_with("mod.rs")));
    // In a file's own tests, `super` is the file.
    let outside_tests = source.split("mod tests {").next().unwrap();
    let paths = source
        .split("crate::")
        .skip(1)
        .chain(outside_tests.split(&up_to_the_root).skip(1));
    paths
        .map(|rest| {
            rest.split(|c: char| !c.is_alphanumeric() && c != '_')
                .next()
                .unwrap()
        })
        .collect()
}

fn faults_in(path: &Path, source: &str) -> Vec<String> {
    let module = path
        .iter()
        .next()
        .unwrap()
        .to_str()
        .unwrap()
        .trim_end_matches(".rs");
    let upward = imports(path, source)
        .into_iter()
        .filter(|imported| layer_of(imported) < layer_of(module));
    let escaped = CONFINED
        .iter()
        .filter(|(name, homes)| !homes.contains(&module) && source.contains(&format!("{name}::")));
    upward
        .chain(escaped.map(|(name, _)| *name))
        .map(|name| format!("{} imports {name}", path.display()))
        .collect()
}

#[test]
fn imports_point_down_the_layers() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let files = Vec::from_iter(
        files_under(&root)
            .into_iter()
            .filter(|file| file.extension() == Some("rs".as_ref())),
    );
    assert!(files.len() > LAYERS.len());
    let faults = files.iter().flat_map(|file| {
        faults_in(
            file.strip_prefix(&root).unwrap(),
            &fs::read_to_string(file).unwrap(),
        )
    });
    assert_eq!(Vec::from_iter(faults), [""; 0]);
}

#[test]
fn an_import_that_points_up_is_noticed_however_it_is_written() {
    for (path, source, imported) in [
        (
            "store/commit.rs",
            "use crate::registry::Registry;",
            "registry",
        ),
        (
            "store/commit.rs",
            "let a = super::super::access::check();",
            "access",
        ),
        ("store/mod.rs", "use super::http::Call;", "http"),
        (
            "registry/publish.rs",
            "use actix_web::HttpResponse;",
            "actix_web",
        ),
    ] {
        assert_eq!(
            faults_in(Path::new(path), source),
            [format!("{path} imports {imported}")]
        );
    }
}
