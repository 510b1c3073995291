//! Verdaccio's storage folder: a folder for each name, with its document and its tarballs, and one
//! file that lists the names which were published there.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{Item, entries, is_tarball};
use crate::cli::note;
use crate::cli::project::with_text;
use crate::error::{Error, Result};
use crate::package::{ClaimedDigests, PackageName, Tag};

/// The second is the name that the file had in Verdaccio's forerunner.
const LIST_FILES: [&str; 2] = [".verdaccio-db.json", ".sinopia-db.json"];

#[derive(Default, Deserialize)]
struct PublishedNames {
    list: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Document {
    versions: BTreeMap<String, Entry>,
    #[serde(rename = "dist-tags")]
    tags: BTreeMap<String, Value>,
    time: BTreeMap<String, Value>,
    #[serde(rename = "_uplinks")]
    uplinks: BTreeMap<String, Value>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Entry {
    dist: Dist,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Dist {
    tarball: String,
    shasum: Option<String>,
    integrity: Option<String>,
}

pub fn is_storage(folder: &Path) -> Result<bool> {
    let has_document = |(name, path): &(String, PathBuf)| {
        !name.contains('#') && path.join("package.json").is_file()
    };
    Ok(list_file(folder).is_some() || package_folders(folder)?.iter().any(has_document))
}

fn list_file(folder: &Path) -> Option<PathBuf> {
    LIST_FILES
        .iter()
        .map(|name| folder.join(name))
        .find(|file| file.is_file())
}

pub fn items_in(folder: &Path) -> Result<Vec<Item>> {
    let published: Option<PublishedNames> =
        list_file(folder).map(|file| read_json(&file)).transpose()?;
    let mut items = Vec::new();
    for (name, path) in package_folders(folder)? {
        let (Ok(name), true) = (
            name.parse::<PackageName>(),
            path.join("package.json").is_file(),
        ) else {
            continue;
        };
        let document: Document = read_json(&path.join("package.json")).unwrap_or_else(|error| {
            note(format_args!(
                "warning: {error}; its tarballs are imported with no check of their digests, and no tags"
            ));
            Document::default()
        });
        // `cp storage/*` leaves the list behind. A name that no uplink answered for is then taken as private.
        let private = published
            .as_ref()
            .map_or(document.uplinks.is_empty(), |published| {
                published
                    .list
                    .iter()
                    .any(|listed| listed.eq_ignore_ascii_case(name.as_str()))
            });
        let tarballs = entries(&path)?.into_iter().filter(|(file, path)| {
            path.is_file() && (is_tarball(file) || document.entry_of(file).is_some())
        });
        let mut versions: Vec<_> = tarballs
            .map(|(file, path)| document.describe(&file, &path, private))
            .collect();
        // A publish without a tag moves `latest`, so the version that has this tag goes last.
        versions.sort_by_key(|item| item.known.tags.contains(&Tag::latest()));
        items.extend(versions);
    }
    Ok(items)
}

impl Document {
    /// Verdaccio names a tarball after the end of its link, which for Simplifier is just the version.
    fn entry_of(&self, file: &str) -> Option<(&String, &Entry)> {
        self.versions
            .iter()
            .find(|(_, entry)| entry.dist.tarball.rsplit('/').next() == Some(file))
    }

    fn describe(&self, file: &str, path: &Path, private: bool) -> Item {
        let mut item = Item::at(path);
        item.known.private = private;
        if let Some((version, Entry { dist })) = self.entry_of(file) {
            item.known.digests = ClaimedDigests {
                shasum: dist.shasum.clone(),
                integrity: dist.integrity.clone(),
            };
            item.known.released = self
                .time
                .get(version)
                .and_then(|time| time.as_str()?.parse().ok());
            let tags = self
                .tags
                .iter()
                .filter(|(_, tagged)| tagged.as_str() == Some(version));
            item.known.tags = tags.filter_map(|(tag, _)| tag.parse().ok()).collect();
        }
        item
    }
}

fn package_folders(storage: &Path) -> Result<Vec<(String, PathBuf)>> {
    let mut folders = Vec::new();
    for (name, path) in entries(storage)?
        .into_iter()
        .filter(|(_, path)| path.is_dir())
    {
        if name.starts_with('@') {
            folders.extend(
                entries(&path)?
                    .into_iter()
                    .map(|(inner, path)| (format!("{name}/{inner}"), path)),
            );
        } else {
            folders.push((name, path));
        }
    }
    Ok(folders)
}

fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    with_text(path, |text| {
        serde_json::from_str(text)
            .map_err(|error| Error::invalid(format!("Verdaccio did not write this: {error}")))
    })
}
