//! Holds the source itself to the rules of CONTRIBUTING.md that clippy cannot check.

mod cycles;
mod layers;
mod style;

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::files_under;

/// A Rust file of the crate.
struct SourceFile {
    /// The path below `src/`.
    path: PathBuf,
    text: String,
}

impl SourceFile {
    fn new(path: &str, text: &str) -> Self {
        Self {
            path: path.into(),
            text: text.to_owned(),
        }
    }

    fn syntax(&self) -> syn::File {
        syn::parse_file(&self.text).unwrap()
    }
}

fn source_files() -> Vec<SourceFile> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut files = Vec::new();
    for file in files_under(&root) {
        if file.extension() == Some("rs".as_ref()) {
            files.push(SourceFile {
                path: file.strip_prefix(&root).unwrap().to_owned(),
                text: fs::read_to_string(&file).unwrap(),
            });
        }
    }
    assert!(files.len() > 100, "the source should be in {root:?}");
    files
}
