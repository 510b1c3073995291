//! Makes tarballs. The same files always give the same bytes.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::contents::{Role, manifest_bytes};
use super::{Version, archive};
use crate::config::Limits;
use crate::error::{Context, Error, Result};
use crate::fhir::json;
use crate::text;

/// The time that npm gives every packed file, in October 1985.
const FIXED_TIME: u64 = 499_162_500;

pub struct Packer<W: Write>(tar::Builder<GzEncoder<W>>);

impl<W: Write> Packer<W> {
    pub fn new(output: W) -> Self {
        Self(tar::Builder::new(GzEncoder::new(
            output,
            Compression::default(),
        )))
    }

    fn add(&mut self, path: &Path, mode: u32, size: u64, content: impl Read) -> Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_size(size);
        header.set_mode(if mode & 0o100 == 0 { 0o644 } else { 0o755 });
        header.set_mtime(FIXED_TIME);
        Ok(self.0.append_data(&mut header, path, content)?)
    }

    pub fn add_bytes(&mut self, path: &str, content: &[u8]) -> Result<()> {
        self.add(Path::new(path), 0, content.len() as u64, content)
    }

    pub fn finish(self) -> Result<()> {
        Ok(self.0.into_inner()?.finish()?.flush()?)
    }
}

/// Copies a tarball with another version in its manifest. Every other file keeps its bytes.
pub fn with_version(tarball: impl Read, version: &Version, output: impl Write) -> Result<()> {
    let mut packer = Packer::new(output);
    archive::walk(tarball, &Limits::NONE, |entry| {
        let path = Path::new(&entry.path);
        match (entry.content, Role::of(&entry.path)) {
            (Ok(content), Role::Manifest | Role::OtherManifest) => {
                let manifest = set_version(&manifest_bytes(entry.size, content)?, version)
                    .context(|| &entry.path)?;
                packer.add(path, entry.mode, manifest.len() as u64, manifest.as_bytes())?;
            }
            (Ok(content), _) => packer.add(path, entry.mode, entry.size, content)?,
            // No client extracts links or paths that lead outside the package.
            (Err(_), _) => {}
        }
        Ok(ControlFlow::Continue(()))
    })?;
    packer.finish()
}

fn set_version(manifest: &[u8], version: &Version) -> Result<String> {
    let text = text::decode(manifest)?;
    let mut old = None;
    json::for_each_member(&text, |key, value| {
        old = if key == "version" { Some(value) } else { old }
    })?;
    let old = old.ok_or_else(|| Error::invalid("\"version\" is missing; add it"))?;
    let start = old.as_ptr().addr() - text.as_ptr().addr();
    Ok(format!(
        "{}{}{}",
        &text[..start],
        serde_json::Value::from(version.as_str()),
        &text[start + old.len()..]
    ))
}

/// The folder that holds `package.json`: `path` itself, or its `package` folder.
pub fn package_folder(path: &Path) -> Option<PathBuf> {
    [path.join("package"), path.to_owned()]
        .into_iter()
        .find(|folder| folder.join("package.json").is_file())
}

/// Packs a folder as `package/`. Hidden files stay behind, since they are where secrets are kept.
pub fn folder(folder: &Path, output: impl Write) -> Result<()> {
    let mut packer = Packer::new(output);
    add_folder(&mut packer, folder, Path::new("package"))?;
    packer.finish()
}

fn add_folder(packer: &mut Packer<impl Write>, folder: &Path, packed_as: &Path) -> Result<()> {
    use std::os::unix::fs::PermissionsExt;
    let mut entries = fs::read_dir(folder)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .context(|| folder.display())?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let (name, path, metadata) = (entry.file_name(), entry.path(), entry.metadata()?);
        if name == "node_modules"
            || (name.as_encoded_bytes().starts_with(b".") && name != ".index.json")
        {
            continue;
        }
        if metadata.is_dir() {
            add_folder(packer, &path, &packed_as.join(name))?;
        } else if metadata.is_symlink() {
            return Err(Error::invalid(format!(
                "{} is a link, which is not packed; copy the file in",
                path.display()
            )));
        } else if metadata.is_file() {
            let file = File::open(&path)
                .context(|| path.display())?
                .take(metadata.len());
            packer.add(
                &packed_as.join(name),
                metadata.permissions().mode(),
                metadata.len(),
                file,
            )?;
        }
    }
    Ok(())
}
