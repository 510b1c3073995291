//! Changing what is published: tags, deprecations, owners, and unpublishing.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::Value;

use super::Registry;
use crate::access::{Caller, Right};
use crate::error::{Error, Kind, Result};
use crate::package::{PackageName, Tag, Version};
use crate::store::{Catalog, Change, Files, Package, StoredVersion};
use crate::task::blocking;
use crate::text::quote;

const MAX_DEPRECATION_BYTES: usize = 4096;
const MAX_TAGS: usize = 1000;
const MAX_OWNERS: usize = 1000;

/// A package document as npm sends it back. A member that is left out is not being changed.
#[derive(Deserialize)]
pub struct EditedDocument {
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

/// What documents give as `_rev`, and edits must repeat.
pub(super) fn revision_of(package: &Package) -> String {
    format!("{}-0", package.head.revision)
}

impl Registry {
    /// Points a tag at a version or, given none, removes it.
    pub async fn tag(
        self: &Arc<Self>,
        caller: &Caller,
        name: &PackageName,
        tag: Tag,
        version: Option<Version>,
    ) -> Result<()> {
        self.edit(
            caller,
            Right::Publish,
            name,
            None,
            move |name, package, _| {
                let version = version
                    .map(|asked| {
                        published(package, &name, &asked).map(|stored| stored.id().version.clone())
                    })
                    .transpose()?;
                match (&version, package.head.tags.get(&tag)) {
                    (None, _) if tag == Tag::latest() => Err(Error::invalid(
                        "there is always a `latest`; point it at another version",
                    )),
                    (None, None) => Err(Error::not_found(format!("{name} has no tag {tag}"))),
                    (Some(_), None) if package.head.tags.len() >= MAX_TAGS => Err(Error::invalid(
                        "a package can have at most 1,000 tags; remove some",
                    )),
                    (new, old) => {
                        Ok((new.as_ref() != old).then_some(Change::Tagged { name, tag, version }))
                    }
                }
            },
        )
        .await
    }

    /// Unpublishes one version or, given none, all. npm asks again for a version that its edit has removed.
    pub async fn unpublish(
        self: &Arc<Self>,
        caller: &Caller,
        name: &PackageName,
        revision: String,
        version: Option<Version>,
    ) -> Result<()> {
        self.edit(
            caller,
            Right::Unpublish,
            name,
            Some(revision),
            move |name, package, _| {
                let versions = match version {
                    Some(version) if package.tombstone(&version).is_some() => Vec::new(),
                    Some(version) => {
                        vec![published(package, &name, &version)?.id().version.clone()]
                    }
                    None => package
                        .versions
                        .iter()
                        .filter(|(_, stored)| stored.is_published())
                        .map(|(version, _)| version.clone())
                        .collect(),
                };
                Ok((!versions.is_empty()).then_some(Change::Unpublished {
                    name,
                    versions,
                    inventory: None,
                }))
            },
        )
        .await
    }

    /// `npm unpublish` leaves a version out of the document, and `npm owner` sends only `maintainers`.
    pub async fn revise(
        self: &Arc<Self>,
        caller: &Caller,
        name: &PackageName,
        document: EditedDocument,
    ) -> Result<()> {
        let right = if document.versions.is_some() {
            Right::Unpublish
        } else {
            Right::Publish
        };
        self.edit(
            caller,
            right,
            name,
            document.revision.clone(),
            move |name, package, catalog| {
                let Some(kept) = &document.versions else {
                    return document.new_owners(name, package, catalog);
                };
                let is_left_out = |version: &&Version| {
                    !kept.contains_key(version.as_str())
                        && !kept.contains_key(version.npm_spelling())
                };
                let versions = package
                    .versions
                    .keys()
                    .filter(is_left_out)
                    .map(|version| published(package, &name, version).map(|_| version.clone()));
                let versions = versions.collect::<Result<Vec<_>>>()?;
                Ok((!versions.is_empty()).then_some(Change::Unpublished {
                    name,
                    versions,
                    inventory: None,
                }))
            },
        )
        .await
    }

    /// `npm deprecate` sends the whole document to the route for publishing, with no tarball.
    pub(super) async fn deprecate(
        self: &Arc<Self>,
        caller: &Caller,
        name: &PackageName,
        document: EditedDocument,
    ) -> Result<()> {
        let no_tarball = || {
            Error::invalid(
                "the request has no tarball under _attachments; publish with `npm publish FILE`",
            )
        };
        let (edited, stored) = (
            document.versions.unwrap_or_default(),
            self.store.catalog.find(name).await?,
        );
        let is_stored = |key: &String| {
            key.parse().is_ok_and(|version| {
                stored
                    .as_ref()
                    .is_some_and(|package| package.version(&version).is_some())
            })
        };
        if edited.is_empty() || (document.revision.is_none() && !edited.keys().all(is_stored)) {
            return Err(no_tarball());
        }
        self.edit(
            caller,
            Right::Publish,
            name,
            document.revision,
            move |name, package, _| {
                let mut messages = BTreeMap::new();
                for (key, EditedVersion { deprecated }) in &edited {
                    let (stored, message) = (
                        package.version(&key.parse()?).ok_or_else(no_tarball)?,
                        deprecated.as_str().unwrap_or_default().trim(),
                    );
                    if message.len() > MAX_DEPRECATION_BYTES {
                        return Err(Error::invalid(
                            "a deprecation can have at most 4,096 bytes; shorten it",
                        ));
                    }
                    if message != stored.deprecation().unwrap_or_default() {
                        messages.insert(
                            published(package, &name, &stored.id().version)?
                                .id()
                                .version
                                .clone(),
                            message.to_owned(),
                        );
                    }
                }
                Ok((!messages.is_empty()).then_some(Change::Deprecated { name, messages }))
            },
        )
        .await
    }

    async fn edit(
        self: &Arc<Self>,
        caller: &Caller,
        right: Right,
        name: &PackageName,
        revision: Option<String>,
        decide: impl FnOnce(PackageName, &Package, &Catalog) -> Result<Option<Change>> + Send + 'static,
    ) -> Result<()> {
        self.access.check(caller, right, name)?;
        let (store, edited, (sender, receiver)) =
            (self.store.clone(), name.clone(), std::sync::mpsc::channel());
        let decide = move |catalog: &Catalog| {
            let package = catalog
                .package(&edited)?
                .filter(|package| package.is_published() || !package.versions.is_empty());
            let package = package.ok_or_else(|| {
                Error::not_found(format!("{edited} is not published here; check the name"))
            })?;
            if !package.is_published() {
                return Err(only_cached(&edited));
            }
            if let Some(stale) = revision.filter(|revision| *revision != revision_of(&package)) {
                let fault = format!(
                    "{edited} has changed since the revision {} was read; run the command again",
                    quote(&stale)
                );
                return Err(Error::new(Kind::Conflict, fault));
            }
            let mut change = decide(edited, &package, catalog)?;
            if let Some(Change::Unpublished {
                name,
                versions,
                inventory,
            }) = &mut change
            {
                *inventory = store.take_inventory(name, versions);
            }
            let gone = change
                .iter()
                .flat_map(Change::reindexed)
                .filter_map(|id| package.versions.get(&id.version).cloned());
            sender.send(gone.collect::<Vec<_>>()).ok();
            Ok(change)
        };
        if self
            .store
            .commit(caller.actor(), Files::None, decide)
            .await?
        {
            tracing::info!("changed {name}");
        }
        for gone in receiver.try_recv().unwrap_or_default() {
            tracing::info!("unpublished {}", gone.id());
            self.discard_replaced(Some(&gone)).await;
        }
        Ok(())
    }

    /// The published packages of a user or a scope, and whether each may be written.
    pub async fn permissions(
        &self,
        caller: &Caller,
        user_or_scope: &str,
    ) -> Result<BTreeMap<PackageName, bool>> {
        let is_own = caller.name()?.eq_ignore_ascii_case(user_or_scope);
        let user = if is_own {
            Some(caller.clone())
        } else {
            user_or_scope
                .parse()
                .ok()
                .and_then(|user| self.access.impersonate(caller, &user))
        };
        let scope = if user.is_some() {
            String::new()
        } else {
            format!("@{}/", user_or_scope.trim_start_matches('@').to_lowercase())
        };
        let (store, access, subject) = (
            self.store.clone(),
            self.access.clone(),
            user.unwrap_or_else(|| caller.clone()),
        );
        blocking(move |_| {
            let mut permissions = BTreeMap::new();
            for found in store.catalog.packages() {
                let newest = found?
                    .1
                    .versions
                    .values()
                    .rfind(|stored| stored.is_published())
                    .map(|stored| stored.id().name.clone());
                if let Some(name) = newest.filter(|name| {
                    name.key().starts_with(&scope) && access.may_read(&subject, name)
                }) {
                    permissions.insert(
                        name.clone(),
                        access.check(&subject, Right::Publish, &name).is_ok(),
                    );
                }
            }
            Ok(permissions)
        })
        .await
    }
}

impl EditedDocument {
    fn new_owners(
        &self,
        name: PackageName,
        package: &Package,
        catalog: &Catalog,
    ) -> Result<Option<Change>> {
        let listed = self
            .maintainers
            .as_ref()
            .filter(|listed| (1..=MAX_OWNERS).contains(&listed.len()));
        let listed = listed
            .ok_or_else(|| Error::invalid("send \"versions\", or 1 to 1,000 \"maintainers\""))?;
        let mut owners: Vec<String> = Vec::new();
        for Maintainer { name: owner } in listed {
            let user = || {
                owner
                    .parse()
                    .ok()
                    .filter(|user| catalog.accounts().users.contains_key(user))
                    .map(|user| user.to_string())
            };
            let known = package
                .head
                .owners
                .iter()
                .find(|known| *known == owner)
                .cloned()
                .or_else(user);
            let known = known
                .ok_or_else(|| Error::invalid(format!("there is no user {}", quote(owner))))?;
            owners.extend((!owners.contains(&known)).then_some(known));
        }
        Ok((owners != package.head.owners).then_some(Change::OwnersSet { name, owners }))
    }
}

fn published<'a>(
    package: &'a Package,
    name: &PackageName,
    version: &Version,
) -> Result<&'a StoredVersion> {
    match package.version(version) {
        Some(stored) if stored.is_published() => Ok(stored),
        Some(stored) => Err(only_cached(stored.id())),
        None => Err(Error::not_found(format!(
            "there is no {name}@{version} here; check the version"
        ))),
    }
}

fn only_cached(what: &dyn std::fmt::Display) -> Error {
    Error::new(
        Kind::Forbidden,
        format!("{what} is a cached copy, which cannot be changed; an administrator can purge it"),
    )
}
