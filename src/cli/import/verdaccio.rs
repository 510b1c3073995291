//! Reads Verdaccio's storage folder. It has a folder for each name, with that name's package
//! document and tarballs, and one file that lists the names which were published there.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::folder::{FolderEntry, is_tarball_name, list_folder};
use super::item::ImportItem;
use crate::cli::terminal::print_notice;
use crate::cli::text_file::parse_text_file;
use crate::error::{Error, Result};
use crate::package::{ClaimedDigests, DistTag, PackageName};

/// The names that the list of published packages has in Verdaccio and in its forerunner, Sinopia.
const LIST_FILES: [&str; 2] = [".verdaccio-db.json", ".sinopia-db.json"];
/// Despite its name, this file holds a package document with all versions.
const DOCUMENT_FILE: &str = "package.json";

/// The content of the list file.
#[derive(Default, Deserialize)]
struct VerdaccioPublishedNames {
    list: Vec<String>,
}

/// The parts of a stored package document that an import uses.
#[derive(Default, Deserialize)]
#[serde(default)]
struct VerdaccioDocument {
    versions: BTreeMap<String, VerdaccioVersion>,
    #[serde(rename = "dist-tags")]
    tags: BTreeMap<String, Value>,
    time: BTreeMap<String, Value>,
    /// The uplinks that have answered for this name.
    #[serde(rename = "_uplinks")]
    uplinks: BTreeMap<String, Value>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct VerdaccioVersion {
    dist: VerdaccioDist,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct VerdaccioDist {
    tarball: String,
    shasum: Option<String>,
    integrity: Option<String>,
}

/// Whether a folder is Verdaccio's storage, with or without its list file.
pub fn is_storage(folder: &Path) -> Result<bool> {
    if find_list_file(folder).is_some() {
        return Ok(true);
    }
    for FolderEntry { name, path } in package_folders(folder)? {
        // A `#` marks a folder of a FHIR package cache.
        if !name.contains('#') && path.join(DOCUMENT_FILE).is_file() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Lists every tarball of a storage folder, with its digests, date and tags.
pub fn find_items(storage: &Path) -> Result<Vec<ImportItem>> {
    let published: Option<VerdaccioPublishedNames> = match find_list_file(storage) {
        Some(file) => Some(read_json(&file)?),
        None => None,
    };

    let mut items = Vec::new();
    for FolderEntry { name, path } in package_folders(storage)? {
        let Ok(name) = name.parse::<PackageName>() else {
            continue;
        };
        let document_file = path.join(DOCUMENT_FILE);
        if !document_file.is_file() {
            continue;
        }
        let document = read_document_or_warn(&document_file);
        let is_private = match &published {
            Some(published) => published.contains(&name),
            // `cp storage/*` misses the hidden list. A name that no uplink knew is then private.
            None => document.uplinks.is_empty(),
        };

        for mut item in document.tarballs_in(&path)? {
            item.details.private = is_private;
            items.push(item);
        }
    }
    Ok(items)
}

impl VerdaccioPublishedNames {
    fn contains(&self, name: &PackageName) -> bool {
        self.list
            .iter()
            .any(|listed| listed.eq_ignore_ascii_case(name.as_str()))
    }
}

impl VerdaccioDocument {
    /// Lists the tarballs in this document's folder, in the order in which to upload them.
    fn tarballs_in(&self, folder: &Path) -> Result<Vec<ImportItem>> {
        let mut items = Vec::new();
        for FolderEntry { name, path } in list_folder(folder)? {
            if !path.is_file() {
                continue;
            }
            if let Some((version, details)) = self.version_of_file(&name) {
                items.push(self.item_for(&path, version, &details.dist));
            } else if is_tarball_name(&name) {
                items.push(ImportItem::at(&path));
            }
        }
        // A publish without a tag moves `latest`, so the version that has this tag goes last.
        items.sort_by_key(|item| item.details.tags.contains(&DistTag::latest()));
        Ok(items)
    }

    /// Verdaccio names a file after the end of its URL, which for Simplifier is just the version.
    fn version_of_file(&self, file_name: &str) -> Option<(&String, &VerdaccioVersion)> {
        self.versions
            .iter()
            .find(|(_, details)| details.dist.tarball.rsplit('/').next() == Some(file_name))
    }

    fn item_for(&self, path: &Path, version: &str, dist: &VerdaccioDist) -> ImportItem {
        let mut item = ImportItem::at(path);
        item.details.digests = ClaimedDigests {
            shasum: dist.shasum.clone(),
            integrity: dist.integrity.clone(),
        };
        if let Some(time) = self.time.get(version).and_then(Value::as_str) {
            item.details.released = time.parse().ok();
        }
        for (tag, tagged_version) in &self.tags {
            if tagged_version.as_str() == Some(version)
                && let Ok(tag) = tag.parse()
            {
                item.details.tags.push(tag);
            }
        }
        item
    }
}

fn find_list_file(storage: &Path) -> Option<PathBuf> {
    LIST_FILES
        .iter()
        .map(|name| storage.join(name))
        .find(|file| file.is_file())
}

/// Lists the folders of packages, each under its package's full name, as in `@scope/name`.
fn package_folders(storage: &Path) -> Result<Vec<FolderEntry>> {
    let mut folders = Vec::new();
    for entry in list_folder(storage)? {
        if !entry.path.is_dir() {
            continue;
        }
        if !entry.name.starts_with('@') {
            folders.push(entry);
            continue;
        }
        for scoped in list_folder(&entry.path)? {
            folders.push(FolderEntry {
                name: format!("{}/{}", entry.name, scoped.name),
                path: scoped.path,
            });
        }
    }
    Ok(folders)
}

/// A document that cannot be read counts as empty, so that its tarballs are still imported.
fn read_document_or_warn(file: &Path) -> VerdaccioDocument {
    read_json(file).unwrap_or_else(|error| {
        print_notice(format_args!(
            "warning: {error}; its tarballs are imported with no check of their digests, \
             and no tags"
        ));
        VerdaccioDocument::default()
    })
}

fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    parse_text_file(path, |text| {
        serde_json::from_str(text)
            .map_err(|error| Error::invalid(format!("Verdaccio did not write this: {error}")))
    })
}
