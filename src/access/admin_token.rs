use std::os::unix::fs::MetadataExt;

use crate::error::{Context, Result};
use crate::store::{StorageFolder, write_private_file};
use crate::text;

/// The token in the storage folder, which is made if there is none.
pub fn stored_admin_token(folder: &StorageFolder) -> Result<String> {
    read_admin_token(folder)?.map_or_else(|| new_admin_token(folder), Ok)
}

pub fn new_admin_token(folder: &StorageFolder) -> Result<String> {
    let (path, token) = (folder.admin_token(), crate::ids::random_hex::<32>()?);
    write_private_file(&path, format!("{token}\n").as_bytes()).context(|| path.display())?;
    // The server must be able to read a token that root has made.
    let owner = folder.path().metadata()?;
    std::os::unix::fs::chown(&path, Some(owner.uid()), None).ok();
    Ok(token)
}

pub fn read_admin_token(folder: &StorageFolder) -> Result<Option<String>> {
    let path = folder.admin_token();
    let bytes = match std::fs::read(&path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        read => read.context(|| path.display())?,
    };
    let text = text::decode(&bytes).context(|| path.display())?;
    Ok(Some(text.trim().to_owned()).filter(|token| !token.is_empty()))
}
