//! Changes what is published: tags, deprecations, owners, and unpublishing.

use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};

use super::edited_document::{EditedDocument, cached_copy_error, published_version};
use crate::access::{Access, Caller, PackagePermission};
use crate::error::{Error, ErrorKind, Result};
use crate::package::{DistTag, PackageName, Version};
use crate::registry::stored::document_revision;
use crate::store::{CatalogView, Change, Package, StagedFiles, Store, StoredVersion};
use crate::task::{MayBlock, blocking};
use crate::text::quote;

const MAX_TAGS: usize = 1000;

/// Edits the packages that were published here. Cached copies cannot be edited.
pub struct PackageEditor {
    pub(in crate::registry) store: Arc<Store>,
    pub(in crate::registry) access: Arc<Access>,
}

impl PackageEditor {
    /// Points a tag at a version or, given none, removes the tag.
    pub async fn set_tag(
        &self,
        caller: &Caller,
        name: &PackageName,
        tag: DistTag,
        version: Option<Version>,
    ) -> Result<()> {
        self.access
            .check_write(caller, PackagePermission::Publish, name)?;
        self.edit(caller, name, None, move |name, package, _| {
            decide_tag(name, package, tag, version)
        })
        .await
    }

    /// Unpublishes one version or, given none, all of them.
    pub async fn unpublish(
        &self,
        caller: &Caller,
        name: &PackageName,
        revision: String,
        version: Option<Version>,
    ) -> Result<()> {
        self.access
            .check_write(caller, PackagePermission::Unpublish, name)?;
        self.edit(caller, name, Some(revision), move |name, package, _| {
            let versions = match version {
                // npm asks again for a version that its edit of the document has removed.
                Some(version) if package.tombstone(&version).is_some() => Vec::new(),
                Some(version) => vec![published_version(package, &name, &version)?],
                None => all_published_versions(package),
            };
            Ok(unpublish_change(name, versions))
        })
        .await
    }

    /// Applies an edited document. `npm unpublish` leaves a version out of it, and `npm owner`
    /// sends only `maintainers`.
    pub async fn revise(
        &self,
        caller: &Caller,
        name: &PackageName,
        document: EditedDocument,
    ) -> Result<()> {
        let right = if document.has_versions() {
            PackagePermission::Unpublish
        } else {
            PackagePermission::Publish
        };
        self.access.check_write(caller, right, name)?;

        let revision = document.revision.clone();
        self.edit(caller, name, revision, move |name, package, catalog| {
            if document.has_versions() {
                let versions = document.removed_versions(&name, package)?;
                return Ok(unpublish_change(name, versions));
            }
            let owners = document.owners(package, catalog)?;
            if owners == package.head.owners {
                return Ok(None);
            }
            Ok(Some(Change::OwnersSet { name, owners }))
        })
        .await
    }

    /// The published packages of a user or a scope, each with whether it may be published to.
    pub async fn permissions(
        self: &Arc<Self>,
        caller: &Caller,
        user_or_scope: &str,
    ) -> Result<BTreeMap<PackageName, bool>> {
        let user = if caller.name()?.eq_ignore_ascii_case(user_or_scope) {
            Some(caller.clone())
        } else {
            let name = user_or_scope.parse().ok();
            name.and_then(|name| self.access.impersonate(caller, &name))
        };
        let name_prefix = match user {
            Some(_) => String::new(),
            None => format!("@{}/", user_or_scope.trim_start_matches('@').to_lowercase()),
        };

        let editor = self.clone();
        let user = user.unwrap_or_else(|| caller.clone());
        blocking(move |may_block| editor.list_permissions(may_block, &user, &name_prefix)).await
    }

    /// Applies the document that `npm deprecate` sends to the route for publishing.
    pub(super) async fn deprecate(
        &self,
        caller: &Caller,
        name: &PackageName,
        document: EditedDocument,
    ) -> Result<()> {
        let local = self.store.find_package(name).await?;
        document.check_is_deprecation(local.as_deref())?;
        self.access
            .check_write(caller, PackagePermission::Publish, name)?;

        let revision = document.revision.clone();
        self.edit(caller, name, revision, move |name, package, _| {
            let messages = document.changed_deprecations(&name, package)?;
            if messages.is_empty() {
                return Ok(None);
            }
            Ok(Some(Change::Deprecated { name, messages }))
        })
        .await
    }

    /// Commits the change that `decide` makes to a published package, if the package is still at
    /// `revision`. Then deletes the files of the versions that the change unpublished.
    async fn edit<F>(
        &self,
        caller: &Caller,
        name: &PackageName,
        revision: Option<String>,
        decide: F,
    ) -> Result<()>
    where
        F: FnOnce(PackageName, &Package, &CatalogView<'_>) -> Result<Option<Change>>
            + Send
            + 'static,
    {
        let store = self.store.clone();
        let edited_name = name.clone();
        let (unpublished_sender, unpublished) = mpsc::channel();
        let decide = move |catalog: &CatalogView<'_>| {
            let package = editable_package(catalog, &edited_name, revision.as_deref())?;
            let Some(mut change) = decide(edited_name, &package, catalog)? else {
                return Ok(None);
            };

            if let Change::Unpublished {
                name,
                versions,
                inventory,
            } = &mut change
            {
                *inventory = store
                    .blocking(catalog.may_block())
                    .write_inventory(name, versions);
            }
            for id in change.reindexed_versions() {
                if let Some(stored) = package.versions.get(&id.version) {
                    unpublished_sender.send(stored.clone()).ok();
                }
            }
            Ok(Some(change))
        };

        let has_changed = self
            .store
            .commit(caller.actor(), StagedFiles::None, decide)
            .await?;
        if has_changed {
            tracing::info!("changed {name}");
        }

        let unpublished: Vec<StoredVersion> = unpublished.try_iter().collect();
        for stored in unpublished {
            tracing::info!("unpublished {}", stored.id());
            self.store.discard_tarball(stored.tarball).await;
        }
        Ok(())
    }

    fn list_permissions(
        &self,
        may_block: MayBlock,
        user: &Caller,
        name_prefix: &str,
    ) -> Result<BTreeMap<PackageName, bool>> {
        let mut permissions = BTreeMap::new();
        for found in self.store.blocking(may_block).packages() {
            let (_, package) = found?;
            let mut versions = package.versions.values();
            let Some(highest) = versions.rfind(|stored| stored.is_published()) else {
                continue;
            };

            // The name is shown as the highest published version spells it.
            let name = &highest.id().name;
            if name.key().starts_with(name_prefix) && self.access.may_read(user, name) {
                let may_publish = self
                    .access
                    .check_write(user, PackagePermission::Publish, name)
                    .is_ok();
                permissions.insert(name.clone(), may_publish);
            }
        }
        Ok(permissions)
    }
}

/// The package to edit, if it was published here and has not changed since `revision`.
fn editable_package(
    catalog: &CatalogView<'_>,
    name: &PackageName,
    revision: Option<&str>,
) -> Result<Arc<Package>> {
    let package = match catalog.package(name)? {
        Some(package) if package.is_published() => package,
        Some(package) if !package.versions.is_empty() => return Err(cached_copy_error(name)),
        _ => {
            let message = format!("{name} is not published here; check the name");
            return Err(Error::not_found(message));
        }
    };

    if let Some(revision) = revision
        && revision != document_revision(&package)
    {
        let message = format!(
            "{name} has changed since the revision {} was read; run the command again",
            quote(revision)
        );
        return Err(Error::new(ErrorKind::Conflict, message));
    }
    Ok(package)
}

fn decide_tag(
    name: PackageName,
    package: &Package,
    tag: DistTag,
    version: Option<Version>,
) -> Result<Option<Change>> {
    let tags = &package.head.tags;
    let version = match version {
        Some(asked) => Some(published_version(package, &name, &asked)?),
        None if tag == DistTag::latest() => {
            return Err(Error::invalid(
                "there is always a `latest`; point it at another version",
            ));
        }
        None if !tags.contains_key(&tag) => {
            return Err(Error::not_found(format!("{name} has no tag {tag}")));
        }
        None => None,
    };

    if !tags.contains_key(&tag) && tags.len() >= MAX_TAGS {
        return Err(Error::invalid(
            "a package can have at most 1,000 tags; remove some",
        ));
    }
    if version.as_ref() == tags.get(&tag) {
        return Ok(None);
    }
    Ok(Some(Change::Tagged { name, tag, version }))
}

fn all_published_versions(package: &Package) -> Vec<Version> {
    package
        .versions
        .iter()
        .filter(|(_, stored)| stored.is_published())
        .map(|(version, _)| version.clone())
        .collect()
}

/// The change that unpublishes some versions. [`PackageEditor::edit`] fills in its inventory.
fn unpublish_change(name: PackageName, versions: Vec<Version>) -> Option<Change> {
    if versions.is_empty() {
        return None;
    }
    Some(Change::Unpublished {
        name,
        versions,
        inventory: None,
    })
}
