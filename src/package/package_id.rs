//! The name and version that identify one package version.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::name::PackageName;
use super::version::Version;
use crate::text::path_segment;

/// One version of one package.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PackageId {
    pub name: PackageName,
    pub version: Version,
}

impl PackageId {
    /// Returns `name|version` with the name in lower case, so that every spelling has the same key.
    pub fn key(&self) -> String {
        format!("{}|{}", self.name.key(), self.version)
    }

    /// Returns the address at which a registry at `base` serves this version's tarball.
    pub fn tarball_url(&self, base: &str) -> String {
        let name = &self.name;
        let version = path_segment(self.version.as_str());
        format!("{base}/{name}/-/{}-{version}.tgz", name.without_scope())
    }

    /// Whether a request for `asked` means this version, in its own spelling or in npm's.
    pub fn is_requested_by(&self, asked: &Self) -> bool {
        self.name == asked.name && self.version.is_requested_by(&asked.version)
    }
}

impl fmt::Display for PackageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name, self.version)
    }
}
