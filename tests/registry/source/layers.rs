//! Holds the source to the layers that docs/architecture.md draws.

use std::path::Path;

use super::source_files;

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
    &["cache", "metrics", "ids", "text"],
    &["error", "seeded_cases"],
];

/// Crates that only some modules may know.
const CONFINED: [(&str, &[&str]); 8] = [
    ("moka", &["cache"]),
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
    let absolute = source.split("crate::").skip(1);
    let relative = outside_tests.split(&up_to_the_root).skip(1);

    let mut modules = Vec::new();
    for rest in absolute.chain(relative) {
        let mut words = rest.split(|c: char| !c.is_alphanumeric() && c != '_');
        modules.push(words.next().unwrap());
    }
    modules
}

fn violations_in(path: &Path, source: &str) -> Vec<String> {
    let first_segment = path.iter().next().unwrap().to_str().unwrap();
    let module = first_segment.trim_end_matches(".rs");

    let mut violations = Vec::new();
    for imported in imports(path, source) {
        if layer_of(imported) < layer_of(module) {
            violations.push(format!("{} imports {imported}", path.display()));
        }
    }
    for (name, allowed_in) in CONFINED {
        if !allowed_in.contains(&module) && source.contains(&format!("{name}::")) {
            violations.push(format!("{} imports {name}", path.display()));
        }
    }
    violations
}

#[test]
fn imports_point_down_the_layers() {
    let files = source_files();
    assert!(files.len() > LAYERS.len());
    let mut violations = Vec::new();
    for file in &files {
        violations.extend(violations_in(&file.path, &file.text));
    }
    assert_eq!(violations, [""; 0]);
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
            violations_in(Path::new(path), source),
            [format!("{path} imports {imported}")]
        );
    }
}
