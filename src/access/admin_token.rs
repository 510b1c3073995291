use crate::error::{Context, Result};
use crate::store::{StorageFolder, write_private_file};
use crate::text;

/// The token in the storage folder, which is made if there is none.
pub fn stored_admin_token(folder: &StorageFolder) -> Result<String> {
    if let Some(token) = read_admin_token(folder)? {
        return Ok(token);
    }
    let (path, token) = (folder.admin_token(), crate::random_hex::<32>()?);
    write_private_file(&path, format!("{token}\n").as_bytes()).context(|| path.display())?;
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
