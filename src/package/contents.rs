//! Finds the manifest and the FHIR resources in a tarball, in one pass.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::ops::ControlFlow;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Manifest;
use super::archive::{self, Entry};
use crate::config::Limits;
use crate::error::{Context, Error, Kind, Result};
use crate::fhir::{IdPlace, ResourceHead};
use crate::text::{self, quote, strip_suffix_ignoring_case};

/// Larger files are read through a scratch file, so that memory does not grow with a file's size.
const MAX_FILE_IN_MEMORY: u64 = 4 * 1024 * 1024;

/// Of a longer one, only the start is kept.
const MAX_README_BYTES: u64 = 1024 * 1024;
const README_PATHS: [&str; 5] = [
    "package/readme.md",
    "package/readme.markdown",
    "package/readme.txt",
    "package/readme",
    "package/other/readme.md",
];

/// What a tarball holds. `T` is whatever the caller made of each resource's text.
pub struct Contents<T> {
    pub manifest: Manifest,
    /// In the order of their paths.
    pub resources: Vec<Resource<T>>,
    pub skipped: Vec<Skipped>,
    pub readme: Option<String>,
}

pub struct Resource<T> {
    pub path: String,
    pub is_example: bool,
    pub head: ResourceHead,
    pub id_place: IdPlace,
    pub kept: T,
}

/// A file that might have been a resource and could not be read as one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Skipped {
    pub path: String,
    pub reason: String,
}

/// What a path says of a file. Letter case is ignored, as it is on most authors' machines.
#[derive(PartialEq)]
pub(super) enum Role {
    Manifest,
    /// A `package.json` in a top folder of another name, which npm accepts and FHIR tools do not.
    OtherManifest,
    Json {
        is_example: bool,
    },
    Unread(&'static str),
    Other,
}

impl Role {
    pub(super) fn of(path: &str) -> Self {
        let path = path.to_ascii_lowercase();
        let has_extension = |extension| strip_suffix_ignoring_case(&path, extension).is_some();
        let is_example = match path.split('/').collect::<Vec<_>>()[..] {
            ["package", "package.json"] => return Self::Manifest,
            [_, "package.json"] => return Self::OtherManifest,
            ["package", _] => false,
            ["package", "example" | "examples", _] => true,
            ["example" | "examples", file] if has_extension(".json") && !file.starts_with('.') => {
                return Self::Unread("it is outside package/; examples belong in package/example/");
            }
            _ => return Self::Other,
        };
        if has_extension(".json") {
            Self::Json { is_example }
        } else if has_extension(".xml") {
            Self::Unread("it is XML, and only JSON resources are read")
        } else {
            Self::Other
        }
    }
}

enum Finding<T> {
    Resource(Box<Resource<T>>),
    Unreadable(String),
    /// Worth reporting in a FHIR package, and ordinary in any other.
    NotAResource(&'static str),
    ToolFile,
}

/// Reads a whole tarball, and hands the text of each resource to `keep`.
pub fn read<T>(
    tarball: impl Read,
    limits: &Limits,
    scratch: &Path,
    mut keep: impl FnMut(&str) -> Result<T>,
) -> Result<Contents<T>> {
    let mut manifests = Manifests::default();
    // By path, so that the last copy of a repeated path counts, as it does when tar extracts.
    let (mut findings, mut readmes) = (BTreeMap::new(), BTreeMap::new());
    archive::walk(
        tarball,
        limits,
        |Entry {
             path,
             size,
             content,
             ..
         }| {
            let readme_rank = README_PATHS
                .iter()
                .position(|known| known.eq_ignore_ascii_case(&path));
            let finding = match (content, Role::of(&path)) {
                (Err(reason), _) => Finding::Unreadable(reason.to_owned()),
                (Ok(_), Role::Unread(reason)) => Finding::NotAResource(reason),
                (Ok(content), Role::Json { is_example }) => {
                    with_bytes(content, size, scratch, |bytes| {
                        examine(&path, is_example, bytes, limits, &mut keep)
                    })?
                }
                (Ok(content), _) if readme_rank.is_some() => {
                    readmes.insert(readme_rank, readme_text(content)?);
                    return Ok(ControlFlow::Continue(()));
                }
                (Ok(content), role) => {
                    return manifests
                        .offer(&role, &path, size, content)
                        .map(ControlFlow::Continue);
                }
            };
            findings.insert(path, finding);
            Ok(ControlFlow::Continue(()))
        },
    )?;

    let manifest = manifests.parse(limits)?;
    let is_fhir = manifest.is_fhir()
        || findings
            .values()
            .any(|finding| matches!(finding, Finding::Resource(_)));
    let mut contents = Contents {
        manifest,
        resources: Vec::new(),
        skipped: Vec::new(),
        readme: readmes.into_values().next(),
    };
    for (path, finding) in findings {
        match finding {
            Finding::Resource(resource) => contents.resources.push(*resource),
            Finding::Unreadable(reason) => contents.skipped.push(Skipped { path, reason }),
            Finding::NotAResource(reason) if is_fhir => contents.skipped.push(Skipped {
                path,
                reason: reason.into(),
            }),
            Finding::NotAResource(_) | Finding::ToolFile => {}
        }
    }
    Ok(contents)
}

/// Reads a tarball only as far as its manifest.
pub fn read_manifest(tarball: impl Read, limits: &Limits) -> Result<Manifest> {
    let mut manifests = Manifests::default();
    archive::walk(tarball, limits, |entry| {
        if let Ok(content) = entry.content {
            manifests.offer(&Role::of(&entry.path), &entry.path, entry.size, content)?;
        }
        Ok(if manifests.proper.is_some() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    })?;
    manifests.parse(limits)
}

/// It is only shown, so a code page is no reason to leave it out.
fn readme_text(content: &mut dyn Read) -> Result<String> {
    let mut bytes = Vec::new();
    content.take(MAX_README_BYTES).read_to_end(&mut bytes)?;
    let guessed = if bytes.len() as u64 == MAX_README_BYTES {
        encoding_rs::UTF_8
    } else {
        encoding_rs::WINDOWS_1252
    };
    Ok(text::decode(&bytes)
        .unwrap_or_else(|_| guessed.decode(&bytes).0)
        .into_owned())
}

fn examine<T>(
    path: &str,
    is_example: bool,
    bytes: &[u8],
    limits: &Limits,
    keep: impl FnOnce(&str) -> Result<T>,
) -> Result<Finding<T>> {
    let file_name = path.rsplit('/').next().unwrap_or(path);
    let text = text::decode(bytes);
    Ok(
        match text
            .as_ref()
            .map_err(Error::clone)
            .and_then(|text| Ok((ResourceHead::scan(text)?, text)))
        {
            Ok((Some((head, id_place, _)), text)) => {
                limits.check_depth(text).context(|| quote(path))?;
                let kept = keep(text)?;
                Finding::Resource(Box::new(Resource {
                    path: path.to_owned(),
                    is_example,
                    head,
                    id_place,
                    kept,
                }))
            }
            Ok((None, _)) if file_name.starts_with('.') => Finding::ToolFile,
            Ok((None, _)) => Finding::NotAResource("it has no resourceType"),
            Err(_) if file_name.starts_with("._") => {
                Finding::Unreadable("it is macOS metadata, not JSON".to_owned())
            }
            Err(error) => Finding::Unreadable(error.to_string()),
        },
    )
}

fn with_bytes<T>(
    content: &mut dyn Read,
    size: u64,
    scratch: &Path,
    look: impl FnOnce(&[u8]) -> Result<T>,
) -> Result<T> {
    if size <= MAX_FILE_IN_MEMORY {
        let mut bytes = Vec::with_capacity(size as usize);
        content.read_to_end(&mut bytes)?;
        return look(&bytes);
    }
    let mut file = io::BufWriter::with_capacity(256 * 1024, tempfile::tempfile_in(scratch)?);
    io::copy(content, &mut file)?;
    file.flush()?;
    // SAFETY: the file has no name, so nothing else can change it while it is mapped.
    #[allow(unsafe_code)]
    let mapped = unsafe { memmap2::Mmap::map(file.get_ref()) }?;
    look(&mapped)
}

/// The candidates for a tarball's manifest, which may come anywhere in it.
#[derive(Default)]
struct Manifests {
    proper: Option<Vec<u8>>,
    other: Option<(String, Vec<u8>)>,
}

impl Manifests {
    fn offer(&mut self, role: &Role, path: &str, size: u64, content: &mut dyn Read) -> Result<()> {
        match role {
            Role::Manifest => self.proper = Some(manifest_bytes(size, content)?),
            Role::OtherManifest if size <= Manifest::MAX_BYTES && self.other.is_none() => {
                self.other = Some((path.to_owned(), manifest_bytes(size, content)?));
            }
            _ => {}
        }
        Ok(())
    }

    fn parse(self, limits: &Limits) -> Result<Manifest> {
        const MISSING: &str = "the archive has no manifest at package/package.json";
        let parse = |bytes: &[u8]| {
            let manifest = Manifest::parse(bytes)?;
            limits.check_depth(&text::decode(bytes)?).map(|()| manifest)
        };
        match (self.proper, self.other) {
            (Some(bytes), _) => parse(&bytes).context(|| "package/package.json"),
            (None, Some((path, bytes))) => parse(&bytes)
                .ok()
                .filter(|manifest| !manifest.is_fhir())
                .ok_or_else(|| {
                    Error::invalid(format!(
                        "{MISSING}, only {}; name that folder \"package\"",
                        quote(&path)
                    ))
                }),
            (None, None) => Err(Error::invalid(format!(
                "{MISSING}; pack it with `npm pack` or `tar czf FILE package`"
            ))),
        }
    }
}

pub(super) fn manifest_bytes(size: u64, content: &mut dyn Read) -> Result<Vec<u8>> {
    if size > Manifest::MAX_BYTES {
        return Err(Error::new(
            Kind::TooLarge,
            "package.json is larger than the limit of 1 MB; shorten it",
        ));
    }
    let mut bytes = Vec::new();
    content.read_to_end(&mut bytes)?;
    Ok(bytes)
}
