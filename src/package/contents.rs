//! Finds the `package.json`, the README and the FHIR resources of a tarball, in one pass.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::ops::ControlFlow;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::archive::{self, TarEntry};
use super::file_role::FileRole;
use super::limits::ArchiveLimits;
use super::package_json::PackageJson;
use crate::error::{Error, ErrorContext, Result};
use crate::fhir::{IdLocation, ResourceHead, ScannedResource};
use crate::text::{self, quote};

/// Larger files are read through a scratch file, so that memory does not grow with a file's size.
const MAX_FILE_IN_MEMORY: u64 = 4 * 1024 * 1024;
const SCRATCH_BUFFER_BYTES: usize = 256 * 1024;

/// A longer README is cut off at this length.
const MAX_README_BYTES: u64 = 1024 * 1024;

/// What a tarball holds. `T` is whatever the caller has made of each resource's text.
pub struct TarballContents<T> {
    pub package_json: PackageJson,
    /// The FHIR resources, in the order of their paths.
    pub resources: Vec<TarballResource<T>>,
    pub skipped: Vec<SkippedFile>,
    pub readme: Option<String>,
}

/// A FHIR resource that was found in a tarball.
pub struct TarballResource<T> {
    pub path: String,
    pub is_example: bool,
    pub head: ResourceHead,
    /// Where the id stands in the resource's text, so that it can be replaced without parsing.
    pub id_location: IdLocation,
    /// What the caller's `keep` function returned for the resource's text.
    pub kept: T,
}

/// A file that might have been a resource, and could not be read as one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SkippedFile {
    pub path: String,
    pub reason: String,
}

/// What a file that might have been a resource turned out to be.
enum ExaminedFile<T> {
    Resource(Box<TarballResource<T>>),
    /// It cannot be read, for this reason.
    Unreadable(String),
    /// It is not a resource, for this reason. That is worth reporting in a FHIR package, and
    /// ordinary in any other.
    NotAResource(&'static str),
    /// It is a hidden file that a tool has made, such as `.index.json`.
    ToolFile,
}

/// Reads a whole tarball, and hands the text of each resource to `keep`. Large files pass through
/// a temporary file in the folder `scratch`.
pub fn read_all<T>(
    tarball: impl Read,
    limits: &impl ArchiveLimits,
    scratch: &Path,
    mut keep: impl FnMut(&str) -> Result<T>,
) -> Result<TarballContents<T>> {
    let mut package_jsons = PackageJsonFiles::default();
    // These are maps so that the last copy of a repeated path counts, as it does when tar extracts.
    let mut files_by_path = BTreeMap::new();
    let mut readmes_by_rank = BTreeMap::new();

    archive::walk(tarball, limits, |entry: TarEntry<'_>| {
        let path = entry.path;
        let content = match entry.content {
            Ok(content) => content,
            Err(reason) => {
                files_by_path.insert(path, ExaminedFile::Unreadable(reason.to_owned()));
                return Ok(ControlFlow::Continue(()));
            }
        };

        match FileRole::of(&path) {
            role @ FileRole::PossibleResource { .. } => {
                let file = with_bytes(content, entry.size, scratch, |bytes| {
                    examine(&path, role, bytes, limits, &mut keep)
                })?;
                files_by_path.insert(path, file);
            }
            FileRole::Unread(reason) => {
                files_by_path.insert(path, ExaminedFile::NotAResource(reason));
            }
            FileRole::Readme { rank } => {
                readmes_by_rank.insert(rank, read_readme(content)?);
            }
            role => package_jsons.offer(role, &path, entry.size, content)?,
        }
        Ok(ControlFlow::Continue(()))
    })?;

    let package_json = package_jsons.parse(limits)?;
    let readme = readmes_by_rank.into_values().next();
    Ok(TarballContents::new(package_json, files_by_path, readme))
}

/// Reads a tarball only as far as its `package.json`.
pub fn read_package_json(tarball: impl Read, limits: &impl ArchiveLimits) -> Result<PackageJson> {
    let mut package_jsons = PackageJsonFiles::default();
    archive::walk(tarball, limits, |entry| {
        if let Ok(content) = entry.content {
            package_jsons.offer(FileRole::of(&entry.path), &entry.path, entry.size, content)?;
        }
        if package_jsons.in_package_folder.is_some() {
            return Ok(ControlFlow::Break(()));
        }
        Ok(ControlFlow::Continue(()))
    })?;
    package_jsons.parse(limits)
}

impl<T> TarballContents<T> {
    /// Sorts the examined files into resources and files to report as skipped.
    fn new(
        package_json: PackageJson,
        files_by_path: BTreeMap<String, ExaminedFile<T>>,
        readme: Option<String>,
    ) -> Self {
        let is_fhir = package_json.is_fhir()
            || files_by_path
                .values()
                .any(|file| matches!(file, ExaminedFile::Resource(_)));

        let mut resources = Vec::new();
        let mut skipped = Vec::new();
        for (path, file) in files_by_path {
            match file {
                ExaminedFile::Resource(resource) => resources.push(*resource),
                ExaminedFile::Unreadable(reason) => skipped.push(SkippedFile { path, reason }),
                ExaminedFile::NotAResource(reason) if is_fhir => {
                    let reason = reason.to_owned();
                    skipped.push(SkippedFile { path, reason });
                }
                ExaminedFile::NotAResource(_) | ExaminedFile::ToolFile => {}
            }
        }
        Self {
            package_json,
            resources,
            skipped,
            readme,
        }
    }
}

/// Reads a README. It is only shown, so if it is not valid Unicode its encoding is guessed.
fn read_readme(content: &mut dyn Read) -> Result<String> {
    let mut bytes = Vec::new();
    content.take(MAX_README_BYTES).read_to_end(&mut bytes)?;
    if let Ok(text) = text::decode(&bytes) {
        return Ok(text.into_owned());
    }

    // A README that was cut off is most likely UTF-8 that ends in the middle of a character.
    let encoding = if bytes.len() as u64 == MAX_README_BYTES {
        encoding_rs::UTF_8
    } else {
        encoding_rs::WINDOWS_1252
    };
    let (text, ..) = encoding.decode(&bytes);
    Ok(text.into_owned())
}

/// Finds out whether a JSON file is a resource, and if so hands its text to `keep`. A file that
/// cannot be parsed is only skipped, but one that nests too deeply fails the whole tarball.
fn examine<T>(
    path: &str,
    role: FileRole,
    bytes: &[u8],
    limits: &impl ArchiveLimits,
    keep: impl FnOnce(&str) -> Result<T>,
) -> Result<ExaminedFile<T>> {
    let file_name = path.rsplit('/').next().unwrap_or(path);
    let text = match text::decode(bytes) {
        Ok(text) => text,
        Err(error) => return Ok(unreadable(file_name, &error)),
    };
    let scanned = match ScannedResource::scan(&text) {
        Ok(Some(scanned)) => scanned,
        Ok(None) if file_name.starts_with('.') => return Ok(ExaminedFile::ToolFile),
        Ok(None) => return Ok(ExaminedFile::NotAResource("it has no resourceType")),
        Err(error) => return Ok(unreadable(file_name, &error)),
    };

    limits.check_json_depth(&text).context(|| quote(path))?;
    Ok(ExaminedFile::Resource(Box::new(TarballResource {
        path: path.to_owned(),
        is_example: role == FileRole::PossibleResource { is_example: true },
        head: scanned.head,
        id_location: scanned.id_location,
        kept: keep(&text)?,
    })))
}

fn unreadable<T>(file_name: &str, error: &Error) -> ExaminedFile<T> {
    if file_name.starts_with("._") {
        return ExaminedFile::Unreadable("it is macOS metadata, not JSON".to_owned());
    }
    ExaminedFile::Unreadable(error.to_string())
}

/// Calls `use_bytes` with the whole of a file: from memory if it is small, and otherwise mapped
/// from a temporary file in the folder `scratch`.
fn with_bytes<T>(
    content: &mut dyn Read,
    size: u64,
    scratch: &Path,
    use_bytes: impl FnOnce(&[u8]) -> Result<T>,
) -> Result<T> {
    if size <= MAX_FILE_IN_MEMORY {
        let mut bytes = Vec::with_capacity(size as usize);
        content.read_to_end(&mut bytes)?;
        return use_bytes(&bytes);
    }

    let file = tempfile::tempfile_in(scratch)?;
    let mut writer = io::BufWriter::with_capacity(SCRATCH_BUFFER_BYTES, file);
    io::copy(content, &mut writer)?;
    writer.flush()?;
    // SAFETY: the file has no name, so nothing else can change it while it is mapped.
    #[allow(unsafe_code)]
    let mapped = unsafe { memmap2::Mmap::map(writer.get_ref()) }?;
    use_bytes(&mapped)
}

/// The files that may be a tarball's `package.json`, which can come anywhere in the archive.
#[derive(Default)]
struct PackageJsonFiles {
    /// The bytes of the last `package/package.json`.
    in_package_folder: Option<Vec<u8>>,
    /// The first `package.json` in a top folder of another name.
    misplaced: Option<MisplacedPackageJson>,
}

struct MisplacedPackageJson {
    path: String,
    bytes: Vec<u8>,
}

impl PackageJsonFiles {
    /// Keeps a file if its role is that of a `package.json`, and ignores it otherwise.
    fn offer(
        &mut self,
        role: FileRole,
        path: &str,
        size: u64,
        content: &mut dyn Read,
    ) -> Result<()> {
        match role {
            FileRole::PackageJson => {
                self.in_package_folder = Some(PackageJson::read_bytes(size, content)?);
            }
            FileRole::MisplacedPackageJson
                if size <= PackageJson::MAX_BYTES && self.misplaced.is_none() =>
            {
                self.misplaced = Some(MisplacedPackageJson {
                    path: path.to_owned(),
                    bytes: PackageJson::read_bytes(size, content)?,
                });
            }
            _ => {}
        }
        Ok(())
    }

    /// Parses the tarball's `package.json`. A misplaced one will do only for a plain npm package.
    fn parse(self, limits: &impl ArchiveLimits) -> Result<PackageJson> {
        const MISSING: &str = "the archive has no manifest at package/package.json";

        if let Some(bytes) = self.in_package_folder {
            return parse_within_limits(&bytes, limits).context(|| "package/package.json");
        }
        let Some(misplaced) = self.misplaced else {
            return Err(Error::invalid(format!(
                "{MISSING}; pack it with `npm pack` or `tar czf FILE package`"
            )));
        };
        match parse_within_limits(&misplaced.bytes, limits) {
            Ok(package_json) if !package_json.is_fhir() => Ok(package_json),
            _ => Err(Error::invalid(format!(
                "{MISSING}, only {}; name that folder \"package\"",
                quote(&misplaced.path)
            ))),
        }
    }
}

fn parse_within_limits(bytes: &[u8], limits: &impl ArchiveLimits) -> Result<PackageJson> {
    let package_json = PackageJson::parse(bytes)?;
    limits.check_json_depth(&text::decode(bytes)?)?;
    Ok(package_json)
}
