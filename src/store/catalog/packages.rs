//! Reading packages from the catalog.

use std::sync::Arc;

use super::database::decode;
use super::keys;
use super::state::Catalog;
use crate::error::Result;
use crate::package::{PackageId, PackageName};
use crate::store::package::{Package, StoredVersion};
use crate::task::blocking;

impl Catalog {
    /// Like [`Self::package`], for async code. It changes threads only to read the disk.
    pub async fn find_package(
        self: &Arc<Self>,
        name: &PackageName,
    ) -> Result<Option<Arc<Package>>> {
        if let Some(cached) = self.packages.get(name) {
            return Ok(cached);
        }
        let catalog = self.clone();
        let name = name.clone();
        blocking(move |_| catalog.package(&name)).await
    }

    pub fn package(&self, name: &PackageName) -> Result<Option<Arc<Package>>> {
        if let Some(cached) = self.packages.get(name) {
            return Ok(cached);
        }

        let _no_record_is_applied = self.checkpoint.read();
        let package = self.load_package(name)?.map(Arc::new);
        self.packages.insert(name.clone(), package.clone());
        Ok(package)
    }

    pub fn version(&self, id: &PackageId) -> Result<Option<StoredVersion>> {
        let Some(package) = self.package(&id.name)? else {
            return Ok(None);
        };
        Ok(package.version(&id.version).cloned())
    }

    /// Every package, in the order of their names. This reads the cache but does not fill it, so
    /// that a pass over everything does not push out what is in use.
    pub fn packages(&self) -> impl Iterator<Item = Result<(PackageName, Arc<Package>)>> {
        let heads = self.database().scan_prefix(keys::PACKAGE_HEAD_PREFIX);
        heads.keys().map(|key| {
            let key = key?;
            let name = &key[keys::PACKAGE_HEAD_PREFIX.len()..];
            let name: PackageName = String::from_utf8_lossy(name).parse()?;

            let package = match self.packages.get(&name).flatten() {
                Some(cached) => cached,
                None => Arc::new(self.load_package(&name)?.unwrap_or_default()),
            };
            Ok((name, package))
        })
    }

    fn load_package(&self, name: &PackageName) -> Result<Option<Package>> {
        let database = self.database();
        let Some(head) = database.read(&keys::package_head(name))? else {
            return Ok(None);
        };

        let mut package = Package {
            head,
            ..Package::default()
        };
        let all_versions = keys::package_version(name, "");
        for value in database.scan_prefix(all_versions).values() {
            let stored: StoredVersion = decode(&value?)?;
            package.versions.insert(stored.id().version.clone(), stored);
        }
        Ok(Some(package))
    }
}
