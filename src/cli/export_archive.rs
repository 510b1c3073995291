//! The file that `export` writes and `import` reads: a plain tar of tarballs, followed by an index
//! with their digests. It is a stored format, so later releases must go on reading it.

use std::collections::HashMap;
use std::fmt::Display;
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom, Take, Write};
use std::path::Path;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::package::{PackageId, Sha256};

const FORMAT: u32 = 1;
const INDEX_PATH: &str = "fhir-registry-export.json";
const MAX_INDEX_BYTES: u64 = 64 * 1024 * 1024;
/// The offset in a tar's first header at which the word "ustar" ends.
const TAR_MAGIC_END: usize = 262;

/// The index of a format 1 export, as it is stored. Frozen: do not change it.
#[derive(Serialize, Deserialize)]
struct ExportIndexV1 {
    format: u32,
    packages: Vec<ExportedPackageV1>,
}

/// One package version in the index of a format 1 export. Frozen: do not change it.
#[derive(Serialize, Deserialize)]
struct ExportedPackageV1 {
    name: String,
    version: String,
    #[serde(with = "hex")]
    sha256: [u8; 32],
    released: Timestamp,
    repacked: bool,
}

/// The one member that the index of every format has. It is read first, to refuse newer formats.
#[derive(Deserialize)]
struct ExportFormat {
    format: u32,
}

/// What an export says of one package version.
pub struct ExportedPackage {
    pub id: PackageId,
    pub sha256: Sha256,
    pub released: Timestamp,
    /// Whether the tarball was packed from loose files, and so is not the publisher's own.
    pub repacked: bool,
}

/// A tarball of an export that has been found to match its digest.
pub struct CheckedTarball {
    pub package: ExportedPackage,
    pub range: ArchiveRange,
}

/// Where in the archive the bytes of one file are.
#[derive(Clone, Copy)]
pub struct ArchiveRange {
    pub start: u64,
    pub length: u64,
}

/// Writes an export, one tarball at a time.
pub struct ExportWriter<W: Write> {
    tar: tar::Builder<W>,
    packages: Vec<ExportedPackageV1>,
}

impl ExportedPackage {
    fn path_in_archive(&self) -> String {
        format!("packages/{}-{}.tgz", self.id.name, self.id.version)
    }

    fn to_stored(&self) -> ExportedPackageV1 {
        ExportedPackageV1 {
            name: self.id.name.to_string(),
            version: self.id.version.to_string(),
            sha256: self.sha256.0,
            released: self.released,
            repacked: self.repacked,
        }
    }

    fn from_stored(stored: &ExportedPackageV1) -> Result<Self> {
        Ok(Self {
            id: PackageId {
                name: stored.name.parse().map_err(damaged)?,
                version: stored.version.parse().map_err(damaged)?,
            },
            sha256: Sha256(stored.sha256),
            released: stored.released,
            repacked: stored.repacked,
        })
    }
}

impl ArchiveRange {
    /// Opens the archive at the start of this range.
    pub fn open(self, archive: &Path) -> Result<File> {
        let mut file = File::open(archive)?;
        file.seek(SeekFrom::Start(self.start))?;
        Ok(file)
    }

    fn reader(self, archive: &Path) -> Result<BufReader<Take<File>>> {
        Ok(BufReader::new(self.open(archive)?.take(self.length)))
    }
}

impl<W: Write> ExportWriter<W> {
    pub fn new(output: W) -> Self {
        Self {
            tar: tar::Builder::new(output),
            packages: Vec::new(),
        }
    }

    pub fn add(
        &mut self,
        package: &ExportedPackage,
        length: u64,
        tarball: impl Read,
    ) -> Result<()> {
        self.append(&package.path_in_archive(), length, tarball)?;
        self.packages.push(package.to_stored());
        Ok(())
    }

    /// Appends the index, and gives the output back.
    pub fn finish(mut self) -> Result<W> {
        let index = ExportIndexV1 {
            format: FORMAT,
            packages: std::mem::take(&mut self.packages),
        };
        let json = serde_json::to_vec_pretty(&index).map_err(Error::internal)?;
        self.append(INDEX_PATH, json.len() as u64, json.as_slice())?;
        Ok(self.tar.into_inner()?)
    }

    fn append(&mut self, path: &str, length: u64, content: impl Read) -> Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_size(length);
        header.set_mode(0o644);
        Ok(self.tar.append_data(&mut header, path, content)?)
    }
}

/// Whether a file is a plain tar, as an export is. A package is always gzipped.
pub fn is_export(path: &Path) -> bool {
    if !path.is_file() {
        return false;
    }
    let Ok(mut file) = File::open(path) else {
        return false;
    };
    let mut header = [0; TAR_MAGIC_END];
    file.read_exact(&mut header).is_ok() && header.ends_with(b"ustar")
}

/// Lists an export's tarballs. It fails unless every one of them matches its digest.
pub fn read_checked(archive: &Path) -> Result<Vec<CheckedTarball>> {
    let ranges = ranges_by_path(archive)?;
    let index = read_index(archive, &ranges)?;

    let mut tarballs = Vec::new();
    for stored in &index.packages {
        let package = ExportedPackage::from_stored(stored)?;
        let id = &package.id;
        let Some(&range) = ranges.get(&package.path_in_archive()) else {
            return Err(damaged(format!("{id} is missing")));
        };
        if Sha256::of_reader(range.reader(archive)?)? != package.sha256 {
            return Err(damaged(format!("{id} does not match its SHA-256 digest")));
        }
        tarballs.push(CheckedTarball { package, range });
    }
    Ok(tarballs)
}

fn ranges_by_path(archive: &Path) -> Result<HashMap<String, ArchiveRange>> {
    let mut tar = tar::Archive::new(File::open(archive)?);
    let mut ranges = HashMap::new();
    for entry in tar.entries_with_seek()? {
        let entry = entry.map_err(damaged)?;
        let path = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let range = ArchiveRange {
            start: entry.raw_file_position(),
            length: entry.size(),
        };
        ranges.insert(path.trim_start_matches("./").to_owned(), range);
    }
    Ok(ranges)
}

fn read_index(archive: &Path, ranges: &HashMap<String, ArchiveRange>) -> Result<ExportIndexV1> {
    let range = match ranges.get(INDEX_PATH) {
        Some(range) if range.length <= MAX_INDEX_BYTES => range,
        _ => {
            return Err(Error::invalid(format!(
                "it has no {INDEX_PATH}, so it is cut short or is not an export; \
                 a package must be gzipped, and a backup takes `restore`"
            )));
        }
    };

    let ExportFormat { format } =
        serde_json::from_reader(range.reader(archive)?).map_err(damaged)?;
    if format > FORMAT {
        return Err(Error::invalid(format!(
            "it has export format {format}, which is newer than this fhir-registry's {FORMAT}; \
             upgrade it"
        )));
    }
    serde_json::from_reader(range.reader(archive)?).map_err(damaged)
}

fn damaged(cause: impl Display) -> Error {
    Error::invalid(format!(
        "the archive is damaged or cut short ({cause}); copy it again"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_export_that_is_read_and_written_again_has_the_bytes_of_format_1() {
        let fixture =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1/export.tar");

        let mut writer = ExportWriter::new(Vec::new());
        for CheckedTarball { package, range } in read_checked(&fixture).unwrap() {
            let tarball = range.reader(&fixture).unwrap();
            writer.add(&package, range.length, tarball).unwrap();
        }

        assert!(writer.finish().unwrap() == std::fs::read(&fixture).unwrap());
    }
}
