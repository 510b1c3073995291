//! The file in the storage folder that holds the admin token, where the settings give none.

use std::fs;
use std::io;
use std::os::unix::fs::{MetadataExt, chown};

use crate::error::{ErrorContext, Result};
use crate::ids;
use crate::store::{StorageFolder, write_private_file};
use crate::task::MayBlock;
use crate::text;

const ADMIN_TOKEN_BYTES: usize = 32;

/// The token in the file, or `None` if the file is missing or blank.
pub fn load_admin_token(_may_block: MayBlock, folder: &StorageFolder) -> Result<Option<String>> {
    let path = folder.admin_token();
    let bytes = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        result => result.context(|| path.display())?,
    };

    let text = text::decode(&bytes).context(|| path.display())?;
    let token = text.trim();
    if token.is_empty() {
        return Ok(None);
    }
    Ok(Some(token.to_owned()))
}

/// Writes a new random token to the file, in place of any that was there, and returns it.
pub fn create_admin_token(_may_block: MayBlock, folder: &StorageFolder) -> Result<String> {
    let path = folder.admin_token();
    let token = ids::random_hex::<ADMIN_TOKEN_BYTES>()?;
    write_private_file(&path, format!("{token}\n").as_bytes()).context(|| path.display())?;

    // The server must be able to read a token that root has made.
    let folder_owner = folder.path().metadata()?.uid();
    chown(&path, Some(folder_owner), None).ok();
    Ok(token)
}

pub fn load_or_create_admin_token(may_block: MayBlock, folder: &StorageFolder) -> Result<String> {
    match load_admin_token(may_block, folder)? {
        Some(token) => Ok(token),
        None => create_admin_token(may_block, folder),
    }
}
