//! Reads what npm wants changed from the package document that it sends back.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use crate::error::{Error, ErrorKind, Result};
use crate::package::{PackageName, Version};
use crate::store::{CatalogView, Package};
use crate::text::quote;

const MAX_DEPRECATION_BYTES: usize = 4096;
const MAX_OWNERS: usize = 1000;

/// A package document as npm sends it back. A member that is left out is not being changed.
#[derive(Deserialize)]
pub struct EditedDocument {
    /// The revision of the document that npm read before it made its edit.
    #[serde(rename = "_rev")]
    pub revision: Option<String>,
    versions: Option<BTreeMap<String, EditedVersion>>,
    maintainers: Option<Vec<Maintainer>>,
}

#[derive(Deserialize)]
struct EditedVersion {
    #[serde(default)]
    deprecated: Value,
}

#[derive(Deserialize)]
struct Maintainer {
    name: String,
}

impl EditedDocument {
    /// `npm unpublish` and `npm deprecate` send `versions`, and `npm owner` does not.
    pub(super) fn has_versions(&self) -> bool {
        self.versions.is_some()
    }

    /// Refuses a document that looks like a publish without a tarball, and not like a deprecation:
    /// it lists no version, or it has no revision and lists a version that is not stored.
    pub(super) fn check_is_deprecation(&self, local: Option<&Package>) -> Result<()> {
        let Some(versions) = self
            .versions
            .as_ref()
            .filter(|versions| !versions.is_empty())
        else {
            return Err(no_tarball_error());
        };
        if self.revision.is_none() && !versions.keys().all(|key| is_stored(local, key)) {
            return Err(no_tarball_error());
        }
        Ok(())
    }

    /// The versions of the package that the document leaves out, which are to be unpublished.
    pub(super) fn removed_versions(
        &self,
        name: &PackageName,
        package: &Package,
    ) -> Result<Vec<Version>> {
        let mut removed = Vec::new();
        let Some(kept) = &self.versions else {
            return Ok(removed);
        };
        for version in package.versions.keys() {
            if !kept.contains_key(version.as_str()) && !kept.contains_key(version.npm_spelling()) {
                removed.push(published_version(package, name, version)?);
            }
        }
        Ok(removed)
    }

    /// The deprecation messages that differ from the stored ones. An empty one lifts a deprecation.
    pub(super) fn changed_deprecations(
        &self,
        name: &PackageName,
        package: &Package,
    ) -> Result<BTreeMap<Version, String>> {
        let mut messages = BTreeMap::new();
        for (key, edited) in self.versions.iter().flatten() {
            let stored = package
                .version(&key.parse()?)
                .ok_or_else(no_tarball_error)?;
            let message = edited.deprecated.as_str().unwrap_or_default().trim();
            if message.len() > MAX_DEPRECATION_BYTES {
                return Err(Error::invalid(
                    "a deprecation can have at most 4,096 bytes; shorten it",
                ));
            }
            if message != stored.deprecation().unwrap_or_default() {
                let version = published_version(package, name, &stored.id().version)?;
                messages.insert(version, message.to_owned());
            }
        }
        Ok(messages)
    }

    /// The maintainers that the document lists, each once.
    pub(super) fn owners(
        &self,
        package: &Package,
        catalog: &CatalogView<'_>,
    ) -> Result<Vec<String>> {
        let maintainers = self.maintainers.as_deref().unwrap_or_default();
        if !(1..=MAX_OWNERS).contains(&maintainers.len()) {
            return Err(Error::invalid(
                "send \"versions\", or 1 to 1,000 \"maintainers\"",
            ));
        }

        let mut owners = Vec::new();
        for maintainer in maintainers {
            let owner = maintainer.owner_name(package, catalog)?;
            if !owners.contains(&owner) {
                owners.push(owner);
            }
        }
        Ok(owners)
    }
}

impl Maintainer {
    /// The name to store. A maintainer must be an owner already, or have an account.
    fn owner_name(&self, package: &Package, catalog: &CatalogView<'_>) -> Result<String> {
        if package.head.owners.contains(&self.name) {
            return Ok(self.name.clone());
        }
        let user = self.name.parse().ok();
        match user.filter(|user| catalog.accounts().users.contains_key(user)) {
            Some(user) => Ok(user.to_string()),
            None => Err(Error::invalid(format!(
                "there is no user {}",
                quote(&self.name)
            ))),
        }
    }
}

/// The stored spelling of a version, which must have been published here.
pub(super) fn published_version(
    package: &Package,
    name: &PackageName,
    version: &Version,
) -> Result<Version> {
    match package.version(version) {
        Some(stored) if stored.is_published() => Ok(stored.id().version.clone()),
        Some(stored) => Err(cached_copy_error(stored.id())),
        None => Err(Error::not_found(format!(
            "there is no {name}@{version} here; check the version"
        ))),
    }
}

/// The error for an edit of a package or a version that was not published here.
pub(super) fn cached_copy_error(subject: impl std::fmt::Display) -> Error {
    let message = format!(
        "{subject} is a cached copy, which cannot be changed; an administrator can purge it"
    );
    Error::new(ErrorKind::Forbidden, message)
}

fn is_stored(local: Option<&Package>, version: &str) -> bool {
    let Ok(version) = version.parse() else {
        return false;
    };
    local.is_some_and(|package| package.version(&version).is_some())
}

fn no_tarball_error() -> Error {
    Error::invalid("the request has no tarball under _attachments; publish with `npm publish FILE`")
}
