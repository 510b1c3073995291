//! Makes tarballs: from a folder, from bytes, or from another tarball with its version changed. The
//! same files always give the same bytes.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::ops::ControlFlow;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::archive;
use super::file_role::FileRole;
use super::limits::Unlimited;
use super::package_json::PackageJson;
use super::version::Version;
use crate::error::{Error, ErrorContext, Result};
use crate::fhir::json;
use crate::text;

/// The time that npm gives every packed file, in October 1985.
const FIXED_TIME: u64 = 499_162_500;

// A packed file has one of two modes, by whether its owner may execute it.
const OWNER_MAY_EXECUTE: u32 = 0o100;
const PLAIN_MODE: u32 = 0o644;
const EXECUTABLE_MODE: u32 = 0o755;

/// Writes a gzipped tar whose headers say nothing of the machine or the time that it was made at.
pub struct TarballWriter<W: Write>(tar::Builder<GzEncoder<W>>);

impl<W: Write> TarballWriter<W> {
    pub fn new(output: W) -> Self {
        let gzip = GzEncoder::new(output, Compression::default());
        Self(tar::Builder::new(gzip))
    }

    /// Adds a file that is not executable.
    pub fn add_bytes(&mut self, path: &str, content: &[u8]) -> Result<()> {
        self.add_file(Path::new(path), PLAIN_MODE, content.len() as u64, content)
    }

    /// Ends the archive, and flushes the output.
    pub fn finish(self) -> Result<()> {
        let gzip = self.0.into_inner()?;
        let mut output = gzip.finish()?;
        Ok(output.flush()?)
    }

    fn add_file(&mut self, path: &Path, mode: u32, size: u64, content: impl Read) -> Result<()> {
        let mode = if mode & OWNER_MAY_EXECUTE == 0 {
            PLAIN_MODE
        } else {
            EXECUTABLE_MODE
        };
        let mut header = tar::Header::new_gnu();
        header.set_size(size);
        header.set_mode(mode);
        header.set_mtime(FIXED_TIME);
        Ok(self.0.append_data(&mut header, path, content)?)
    }

    /// Adds the files of a folder and its subfolders, sorted by name, under the path `packed_as`.
    fn add_folder(&mut self, folder: &Path, packed_as: &Path) -> Result<()> {
        let mut entries = list_folder(folder).context(|| folder.display())?;
        entries.sort_by_key(fs::DirEntry::file_name);

        for entry in entries {
            let name = entry.file_name();
            let path = entry.path();
            let metadata = entry.metadata()?;

            let is_hidden = name.as_encoded_bytes().starts_with(b".") && name != ".index.json";
            if is_hidden || name == "node_modules" {
                continue;
            }

            let packed_path = packed_as.join(name);
            if metadata.is_dir() {
                self.add_folder(&path, &packed_path)?;
            } else if metadata.is_symlink() {
                return Err(Error::invalid(format!(
                    "{} is a link, which is not packed; copy the file in",
                    path.display()
                )));
            } else if metadata.is_file() {
                let file = File::open(&path).context(|| path.display())?;
                let size = metadata.len();
                let mode = metadata.permissions().mode();
                // A file that grows meanwhile must not run past the size in its header.
                self.add_file(&packed_path, mode, size, file.take(size))?;
            }
        }
        Ok(())
    }
}

fn list_folder(folder: &Path) -> io::Result<Vec<fs::DirEntry>> {
    fs::read_dir(folder)?.collect()
}

/// Returns the folder that holds `package.json`: the `package` folder in `path`, or `path` itself.
pub fn find_package_folder(path: &Path) -> Option<PathBuf> {
    [path.join("package"), path.to_owned()]
        .into_iter()
        .find(|folder| folder.join("package.json").is_file())
}

/// Packs a folder as `package/`. Hidden files are left out, since they are where secrets are kept.
pub fn pack_folder(folder: &Path, output: impl Write) -> Result<()> {
    let mut writer = TarballWriter::new(output);
    writer.add_folder(folder, Path::new("package"))?;
    writer.finish()
}

/// Copies a tarball with another version in its `package.json`. Every other file keeps its bytes.
pub fn copy_with_version(tarball: impl Read, version: &Version, output: impl Write) -> Result<()> {
    let mut writer = TarballWriter::new(output);
    archive::walk(tarball, &Unlimited, |entry| {
        // Links and paths that lead outside the package are dropped, as no client extracts them.
        let Ok(content) = entry.content else {
            return Ok(ControlFlow::Continue(()));
        };

        let path = Path::new(&entry.path);
        match FileRole::of(&entry.path) {
            FileRole::PackageJson | FileRole::MisplacedPackageJson => {
                let original = PackageJson::read_bytes(entry.size, content)?;
                let changed = replace_version(&original, version).context(|| &entry.path)?;
                writer.add_file(path, entry.mode, changed.len() as u64, changed.as_bytes())?;
            }
            _ => writer.add_file(path, entry.mode, entry.size, content)?,
        }
        Ok(ControlFlow::Continue(()))
    })?;
    writer.finish()
}

/// Replaces the value of `version` in the text of a `package.json`, and keeps its layout.
fn replace_version(package_json: &[u8], version: &Version) -> Result<String> {
    let text = text::decode(package_json)?;
    let mut old_value = None;
    json::for_each_member(&text, |key, value| {
        if key == "version" {
            old_value = Some(value);
        }
    })?;
    let Some(old_value) = old_value else {
        return Err(Error::invalid("\"version\" is missing; add it"));
    };

    // The old value is a slice of the text, so its address tells where it stands.
    let start = old_value.as_ptr().addr() - text.as_ptr().addr();
    let before = &text[..start];
    let after = &text[start + old_value.len()..];
    let new_value = serde_json::Value::from(version.as_str());
    Ok(format!("{before}{new_value}{after}"))
}
