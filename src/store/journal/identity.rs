//! `journal/identity.json`, which holds the storage folder's format and the registry's id.

use std::fs;
use std::path::Path;

use crate::error::{Error, ErrorContext, ErrorKind, Result};
use crate::store::folder::{StorageFolder, write_private_file};
use crate::store::wire::{FOLDER_FORMAT, IdentityV1};

const FILE_NAME: &str = "identity.json";

/// Refuses a folder that a newer release has laid out differently. It changes nothing.
pub fn check_folder_format(storage: &StorageFolder) -> Result<()> {
    match read(storage) {
        Ok(IdentityV1 { format, .. }) if format > FOLDER_FORMAT => Err(Error::invalid(format!(
            "{} has storage format {format}, which is newer than this fhir-registry's \
             {FOLDER_FORMAT}; upgrade it",
            storage.path().display()
        ))),
        _ => Ok(()),
    }
}

/// Gives a folder that has no journal yet a random id, unless it has one already.
pub fn create_if_missing(storage: &StorageFolder) -> Result<()> {
    let has_blobs = fs::read_dir(storage.blobs()).is_ok_and(|mut blobs| blobs.next().is_some());
    if has_blobs {
        let folder = storage.path().display();
        return Err(Error::new(
            ErrorKind::Damaged,
            format!("{folder} has blobs but no journal; restore it from a backup"),
        ));
    }

    if !storage.journal().join(FILE_NAME).exists() {
        write(&storage.journal(), crate::ids::random_hex::<16>()?)?;
    }
    Ok(())
}

pub fn read(storage: &StorageFolder) -> Result<IdentityV1> {
    let path = storage.journal().join(FILE_NAME);
    fs::read(&path)
        .and_then(|bytes| Ok(serde_json::from_slice(&bytes)?))
        .context(|| format!("cannot read {}; restore it from a backup", path.display()))
}

pub fn write(journal_folder: &Path, id: String) -> Result<()> {
    let identity = IdentityV1 {
        format: FOLDER_FORMAT,
        id,
    };
    let json = serde_json::to_vec(&identity).map_err(Error::internal)?;
    Ok(write_private_file(&journal_folder.join(FILE_NAME), &json)?)
}
