//! Reads the small text files that commands are given, in whatever encoding they were saved.

use std::path::Path;

use crate::error::{Error, ErrorContext, Result};
use crate::text;

/// Far above any real file: the largest ImplementationGuide resources have a few megabytes.
const MAX_FILE_BYTES: u64 = 64 * 1024 * 1024;

/// Reads a file and hands its text to `parse`. An error from either step names the file.
pub fn parse_text_file<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    let text = read_text_file(path)?;
    parse(&text).context(|| path.display())
}

/// Reads a file as text. An error names the file.
pub fn read_text_file(path: &Path) -> Result<String> {
    read_and_decode(path).context(|| path.display())
}

fn read_and_decode(path: &Path) -> Result<String> {
    if std::fs::metadata(path)?.len() > MAX_FILE_BYTES {
        return Err(Error::invalid("it is larger than the limit of 64 MB"));
    }
    let bytes = std::fs::read(path)?;
    match text::decode(&bytes) {
        Ok(text) => Ok(text.into_owned()),
        Err(error) if bytes.contains(&0) => Err(error),
        // Only ASCII values are taken from these files, so a code page in a title does no harm.
        Err(_) => Ok(String::from_utf8_lossy(&bytes).into_owned()),
    }
}
