//! The file that `export` writes: a plain tar of tarballs, and then an index with their digests.
//! It is a stored format, so later releases must go on reading it.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::package::{PackageId, Sha256};

const FORMAT: u32 = 1;
const INDEX_PATH: &str = "fhir-registry-export.json";
const MAX_INDEX_BYTES: u64 = 64 * 1024 * 1024;

#[derive(Serialize, Deserialize)]
struct Index {
    format: u32,
    packages: Vec<Member>,
}

/// All that a later format is sure to have.
#[derive(Deserialize)]
struct Stated {
    format: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Member {
    #[serde(flatten)]
    pub id: PackageId,
    pub sha256: Sha256,
    pub released: Timestamp,
    pub repacked: bool,
}

/// Where in the archive a tarball's bytes are.
#[derive(Clone, Copy)]
pub struct Place {
    pub start: u64,
    pub length: u64,
}

impl Member {
    fn path(&self) -> String {
        format!("packages/{}-{}.tgz", self.id.name, self.id.version)
    }
}

pub struct Writer<W: Write> {
    tar: tar::Builder<W>,
    members: Vec<Member>,
}

impl<W: Write> Writer<W> {
    pub fn new(output: W) -> Self {
        Self {
            tar: tar::Builder::new(output),
            members: Vec::new(),
        }
    }

    pub fn add(&mut self, member: Member, length: u64, tarball: impl Read) -> Result<()> {
        self.append(&member.path(), length, tarball)?;
        self.members.push(member);
        Ok(())
    }

    pub fn finish(mut self) -> Result<W> {
        let index = Index {
            format: FORMAT,
            packages: std::mem::take(&mut self.members),
        };
        let index = serde_json::to_vec_pretty(&index).map_err(Error::internal)?;
        self.append(INDEX_PATH, index.len() as u64, &index[..])?;
        Ok(self.tar.into_inner()?)
    }

    fn append(&mut self, path: &str, length: u64, content: impl Read) -> Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_size(length);
        header.set_mode(0o644);
        Ok(self.tar.append_data(&mut header, path, content)?)
    }
}

/// Whether a file is a plain tar, and so not a package.
pub fn is_archive(path: &Path) -> bool {
    let mut header = [0; 262];
    path.is_file()
        && File::open(path)
            .and_then(|mut file| file.read_exact(&mut header))
            .is_ok()
        && header.ends_with(b"ustar")
}

/// Lists an archive, once every tarball in it has been found to match its digest.
pub fn read_checked(path: &Path) -> Result<Vec<(Member, Place)>> {
    let damaged = |how: &dyn std::fmt::Display| {
        Error::invalid(format!(
            "the archive is damaged or cut short ({how}); copy it again"
        ))
    };
    let mut file = File::open(path)?;
    let mut places = HashMap::new();
    for entry in tar::Archive::new(&mut file).entries_with_seek()? {
        let entry = entry.map_err(|error| damaged(&error))?;
        let path = String::from_utf8_lossy(&entry.path_bytes())
            .trim_start_matches("./")
            .to_owned();
        places.insert(
            path,
            Place {
                start: entry.raw_file_position(),
                length: entry.size(),
            },
        );
    }
    let index = places.get(INDEX_PATH).filter(|index| index.length <= MAX_INDEX_BYTES).ok_or_else(|| {
        Error::invalid(format!(
            "it has no {INDEX_PATH}, so it is cut short or is not an export; a package must be gzipped, and a backup takes `restore`"
        ))
    })?;
    let read = || {
        index
            .open(path)
            .map(|file| std::io::BufReader::new(file.take(index.length)))
    };
    let Stated { format } = serde_json::from_reader(read()?).map_err(|error| damaged(&error))?;
    if format > FORMAT {
        return Err(Error::invalid(format!(
            "it has export format {format}, which is newer than this fhir-registry's {FORMAT}; upgrade it"
        )));
    }
    let index: Index = serde_json::from_reader(read()?).map_err(|error| damaged(&error))?;
    let check = |member: Member| {
        let place = *places
            .get(&member.path())
            .ok_or_else(|| damaged(&format_args!("{} is missing", member.id)))?;
        if Sha256::of_reader(place.open(path)?.take(place.length))? != member.sha256 {
            return Err(damaged(&format_args!(
                "{} does not match its SHA-256 digest",
                member.id
            )));
        }
        Ok((member, place))
    };
    index.packages.into_iter().map(check).collect()
}

impl Place {
    pub fn open(self, archive: &Path) -> Result<File> {
        let mut file = File::open(archive)?;
        file.seek(SeekFrom::Start(self.start))?;
        Ok(file)
    }
}
