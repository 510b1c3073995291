//! The `import` command. It finds the tarballs in whatever was named, and uploads each with what is
//! known of it.

mod folder;
mod item;
mod verdaccio;

use std::path::{Path, PathBuf};

use clap::Args;
use folder::{FolderEntry, is_tarball_name, list_folder};
use item::ImportItem;

use super::client::RegistryFlags;
use super::export_archive;
use super::terminal::print_notice;
use super::upload::UploadReport;
use crate::error::{Error, Result};
use crate::package::{VersionSelector, repack};

#[derive(Args)]
pub struct ImportCommand {
    /// An export, a .tgz file, a folder of them, ~/.fhir/packages, or Verdaccio's storage folder
    #[arg(required = true, value_name = "FILE")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

impl ImportCommand {
    pub async fn run(self) -> Result<()> {
        let client = self.registry_flags.connect()?;
        let mut report = UploadReport::new("imported", self.registry_flags.output_format());
        for path in &self.paths {
            match find_items(path) {
                Ok(items) => {
                    for item in items {
                        report.record(&item.label, item.upload(&client).await)?;
                    }
                }
                Err(error) => report.record(path.display(), Err(error))?,
            }
        }
        report.finish()
    }
}

/// Works out what kind of thing a path is, and lists the packages in it.
fn find_items(path: &Path) -> Result<Vec<ImportItem>> {
    if export_archive::is_export(path) {
        let tarballs = export_archive::read_checked(path)?;
        let items = tarballs
            .iter()
            .map(|tarball| ImportItem::in_export(path, tarball));
        return Ok(items.collect());
    }

    // The path may be a cache's `name#current` folder, or the `package` folder within one.
    if let Ok(absolute) = path.canonicalize()
        && absolute.ancestors().take(2).any(is_ci_build)
    {
        return Err(Error::invalid(
            "it is a CI build, which would take the place of a release; use `publish --version`",
        ));
    }
    if !path.is_dir() || repack::find_package_folder(path).is_some() {
        return Ok(vec![ImportItem::at(path)]);
    }

    let items = if verdaccio::is_storage(path)? {
        verdaccio::find_items(path)?
    } else {
        find_items_in_folder(path)?
    };
    if items.is_empty() {
        return Err(Error::invalid(
            "the folder holds no package; \
             name ~/.fhir/packages, a Verdaccio storage folder, or .tgz files",
        ));
    }
    Ok(items)
}

/// Lists a folder's tarballs, and the `name#version` folders of a FHIR package cache.
fn find_items_in_folder(folder: &Path) -> Result<Vec<ImportItem>> {
    let mut items = Vec::new();
    for FolderEntry { name, path } in list_folder(folder)? {
        if is_ci_build(&path) {
            print_notice(format_args!(
                "warning: {} is left out, since it is a CI build",
                path.display()
            ));
        } else if path.is_dir() {
            if name.contains('#') {
                items.push(ImportItem::at(&path));
            } else if name.starts_with('@') || name == "packages" {
                items.extend(find_items_in_folder(&path)?);
            }
        } else if is_tarball_name(&name) {
            items.push(ImportItem::at(&path));
        }
    }
    Ok(items)
}

/// Whether a cache folder holds a CI build, as `name#current` does. Its package.json has the
/// version of a release, so importing it would take that version for good.
fn is_ci_build(folder: &Path) -> bool {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    name.split_once('#')
        .is_some_and(|(_, version)| VersionSelector::new(version).is_ci_build())
}
