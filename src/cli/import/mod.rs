//! Finds the tarballs in whatever was named, and sends each with what is known of it.

mod verdaccio;

use std::path::{Path, PathBuf};

use clap::Args;
use reqwest::Method;

use super::archive::{self, Place};
use super::note;
use super::remote::{Remote, Target};
use super::uploads::{Payload, Tally};
use crate::error::{Error, Result};
use crate::package::{ClaimedDigests, Selector, repack};
use crate::registry::{self, Receipt};
use crate::text::strip_suffix_ignoring_case;

#[derive(Args)]
pub struct Import {
    /// An export, a .tgz file, a folder of them, ~/.fhir/packages, or Verdaccio's storage folder
    #[arg(required = true, value_name = "FILE")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    target: Target,
}

/// One tarball, or one folder to pack.
struct Item {
    path: PathBuf,
    /// Where it is within an export.
    place: Option<Place>,
    label: String,
    known: registry::Import,
}

impl Item {
    fn at(path: &Path) -> Self {
        let known = registry::Import {
            repacked: path.is_dir(),
            ..registry::Import::default()
        };
        Self {
            path: path.to_owned(),
            place: None,
            label: path.display().to_string(),
            known,
        }
    }

    async fn send(&self, remote: &Remote) -> Result<Receipt> {
        let payload = match self.place {
            Some(place) => Payload {
                file: place.open(&self.path)?,
                length: place.length,
            },
            None => Payload::of(&self.path)?,
        };
        let registry::Import {
            digests,
            released,
            repacked,
            private,
            tags,
        } = &self.known;
        let tags: Vec<_> = tags.iter().map(|tag| ("tag", tag)).collect();
        let request = remote
            .api(Method::POST, &["import"])
            .query(digests)
            .query(&[("released", released)]);
        payload
            .send(
                remote,
                request
                    .query(&[("repacked", repacked), ("private", private)])
                    .query(&tags),
            )
            .await
    }
}

impl Import {
    pub async fn run(self) -> Result<()> {
        let (remote, mut tally) = (
            self.target.connect()?,
            Tally::new("imported", self.target.json),
        );
        for path in &self.paths {
            match items_in(path) {
                Ok(items) => {
                    for item in items {
                        tally.record(&item.label, item.send(&remote).await)?;
                    }
                }
                Err(error) => tally.record(path.display(), Err(error))?,
            }
        }
        tally.finish()
    }
}

fn items_in(path: &Path) -> Result<Vec<Item>> {
    if archive::is_archive(path) {
        let item = |(member, place): (archive::Member, Place)| {
            let (digests, released, repacked) = (
                ClaimedDigests::from(member.sha256),
                Some(member.released),
                member.repacked,
            );
            let known = registry::Import {
                digests,
                released,
                repacked,
                ..registry::Import::default()
            };
            Item {
                path: path.to_owned(),
                place: Some(place),
                label: member.id.to_string(),
                known,
            }
        };
        return Ok(archive::read_checked(path)?.into_iter().map(item).collect());
    }
    if path
        .canonicalize()
        .is_ok_and(|path| path.ancestors().take(2).any(is_ci_build))
    {
        return Err(Error::invalid(
            "it is a CI build, which would take the place of a release; use `publish --version`",
        ));
    }
    if !path.is_dir() || repack::package_folder(path).is_some() {
        return Ok(vec![Item::at(path)]);
    }
    let items = if verdaccio::is_storage(path)? {
        verdaccio::items_in(path)?
    } else {
        loose_items_in(path)?
    };
    if items.is_empty() {
        return Err(Error::invalid(
            "the folder holds no package; name ~/.fhir/packages, a Verdaccio storage folder, or .tgz files",
        ));
    }
    Ok(items)
}

/// Tarballs, and the `name#version` folders of a FHIR package cache.
fn loose_items_in(folder: &Path) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for (name, path) in entries(folder)? {
        if is_ci_build(&path) {
            note(format_args!(
                "warning: {} is left out, since it is a CI build",
                path.display()
            ));
        } else if path.is_dir()
            && !name.contains('#')
            && (name.starts_with('@') || name == "packages")
        {
            items.extend(loose_items_in(&path)?);
        } else if if path.is_dir() {
            name.contains('#')
        } else {
            is_tarball(&name)
        } {
            items.push(Item::at(&path));
        }
    }
    Ok(items)
}

/// Such a folder's manifest has the number of a release, whose place it would take for good.
fn is_ci_build(folder: &Path) -> bool {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    name.split_once('#')
        .is_some_and(|(_, version)| Selector::new(version).is_ci_build())
}

fn is_tarball(file_name: &str) -> bool {
    [".tgz", ".tar.gz"]
        .iter()
        .any(|extension| strip_suffix_ignoring_case(file_name, extension).is_some())
}

/// What a folder holds, by name, less what is hidden.
fn entries(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let named = |entry: std::fs::DirEntry| {
        (
            entry.file_name().to_string_lossy().into_owned(),
            entry.path(),
        )
    };
    let mut entries = std::fs::read_dir(folder)?
        .map(|entry| entry.map(named))
        .collect::<Result<Vec<_>, _>>()?;
    entries.retain(|(name, _)| !name.starts_with('.'));
    entries.sort();
    Ok(entries)
}
