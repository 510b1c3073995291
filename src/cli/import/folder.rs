//! Listing the folders that `import` searches for packages.

use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::text::strip_suffix_ignoring_case;

/// A file or a folder within a folder.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct FolderEntry {
    pub name: String,
    pub path: PathBuf,
}

/// Lists a folder in the order of its names, without the hidden ones.
pub fn list_folder(folder: &Path) -> Result<Vec<FolderEntry>> {
    let mut entries = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if !name.starts_with('.') {
            let path = entry.path();
            entries.push(FolderEntry { name, path });
        }
    }
    entries.sort();
    Ok(entries)
}

pub fn is_tarball_name(file_name: &str) -> bool {
    [".tgz", ".tar.gz"]
        .iter()
        .any(|extension| strip_suffix_ignoring_case(file_name, extension).is_some())
}
