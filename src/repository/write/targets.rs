//! Decides which resource each write of a transaction is about, going by its id, its condition, and
//! its url and version.

use std::collections::{HashMap, HashSet};

use super::aliases::EntryAliases;
use super::checks;
use super::condition::{self, UrlCondition};
use super::request::{ResourceWrite, WriteMethod};
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{Canonical, Release, ResourceHead, is_client_id, is_hashed_id};
use crate::ids::random_hex;
use crate::repository::view::CallerView;
use crate::store::{Hit, ResourceKey, SearchScope};
use crate::text::quote;

/// How many random bytes make an id that the server assigns.
const ASSIGNED_ID_BYTES: usize = 16;

/// The resource that a write is about, and what is to be done with it.
pub enum WriteTarget {
    /// A conditional delete has matched nothing.
    Nothing,
    Delete(ResourceKey),
    /// The write's resource, which has this head, is to be stored under this key.
    Save(ResourceKey, Box<ResourceHead>),
    /// A conditional create has matched this resource, so nothing is to be written.
    Existing(ResourceKey),
    /// This resource already has the write's url and version, so its content must be the same.
    Duplicate(ResourceKey, Canonical),
}

/// What a create does with the id in its resource.
#[derive(Clone, Copy, PartialEq)]
pub enum IdsOnCreate {
    /// The id is ignored and the server assigns one, as FHIR says.
    Assigned,
    /// The id is kept if no other resource has it, so that a follower has the ids of the registry
    /// that it follows.
    KeptIfFree,
}

/// A canonical url within one resource type.
#[derive(PartialEq, Eq, Hash)]
struct TypedUrl {
    resource_type: String,
    url: String,
}

/// A write's condition within one resource type.
#[derive(PartialEq, Eq, Hash)]
struct TypedCondition {
    resource_type: String,
    parameters: Vec<(String, String)>,
}

/// A business version of some url, and the resource that has it.
#[derive(Clone)]
struct VersionOwner {
    version: Option<String>,
    key: ResourceKey,
}

/// Gives each write its target. It looks at the store as it will be once the writes that it has
/// planned so far are made.
pub struct TargetPlanner<'a> {
    view: &'a CallerView,
    release: Release,
    ids_on_create: IdsOnCreate,
    pub aliases: EntryAliases,
    /// The resources that the planned writes delete.
    deleted: HashSet<ResourceKey>,
    /// The resources that the planned writes create or update.
    saved: HashSet<ResourceKey>,
    /// The urls and versions of the resources in `saved`.
    saved_versions: HashMap<TypedUrl, Vec<VersionOwner>>,
    /// The target of each planned conditional write. A repeated condition means the same resource.
    condition_targets: HashMap<TypedCondition, ResourceKey>,
}

impl<'a> TargetPlanner<'a> {
    pub fn new(view: &'a CallerView, release: Release, ids_on_create: IdsOnCreate) -> Self {
        Self {
            view,
            release,
            ids_on_create,
            aliases: EntryAliases::default(),
            deleted: HashSet::new(),
            saved: HashSet::new(),
            saved_versions: HashMap::new(),
            condition_targets: HashMap::new(),
        }
    }

    /// Decides a write's target, and remembers it for the writes that follow.
    pub fn plan(&mut self, write: &ResourceWrite) -> Result<WriteTarget> {
        let resource_type = &write.resource_type;
        checks::check_resource_type(self.release, resource_type)?;

        let mut by_id = None;
        if let Some(id) = &write.id {
            self.check_id(resource_type, id)?;
            by_id = Some(self.key(resource_type, id));
        }
        let by_condition = match &write.condition {
            Some(parameters) => self.only_match(resource_type, parameters)?,
            None => None,
        };

        if write.method == WriteMethod::Delete {
            let Some(key) = by_id.or(by_condition) else {
                return Ok(WriteTarget::Nothing);
            };
            self.deleted.insert(key.clone());
            return Ok(WriteTarget::Delete(key));
        }

        let head = checks::read_head(write)?;
        if let Some(matched) = &by_condition
            && write.method != WriteMethod::Create
        {
            self.check_is_same_resource(&head, matched)?;
        }
        let target = match by_id.or(by_condition) {
            Some(key) if write.method == WriteMethod::Create => WriteTarget::Existing(key),
            requested => self.plan_save(write, &head, requested)?,
        };

        if let WriteTarget::Save(key, _)
        | WriteTarget::Existing(key)
        | WriteTarget::Duplicate(key, _) = &target
        {
            self.remember_names(write, &head, key)?;
        }
        Ok(target)
    }

    /// Refuses a conditional update whose resource has another id than the one that the condition
    /// has matched, unless the two have the same url and version.
    fn check_is_same_resource(&self, head: &ResourceHead, matched: &ResourceKey) -> Result<()> {
        if head.id.as_ref().is_none_or(|id| *id == matched.id) {
            return Ok(());
        }
        if let Some(canonical) = head.canonical()
            && let Ok(Some(owner)) = self.owner_of(&head.resource_type, &canonical)
            && owner == *matched
        {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "its condition finds {matched}, but the resource has a different id; \
             leave the id out, or use that one"
        )))
    }

    /// Plans a create or an update. `requested` is what its id or its condition has named.
    fn plan_save(
        &mut self,
        write: &ResourceWrite,
        head: &ResourceHead,
        requested: Option<ResourceKey>,
    ) -> Result<WriteTarget> {
        if let Some(canonical) = head.canonical()
            && let Some(owner) = self.owner_of(&write.resource_type, &canonical)?
            && requested.as_ref() != Some(&owner)
        {
            let updates_another_resource = match &requested {
                Some(key) => self.exists(key)?,
                None => false,
            };
            // A client that names an id will look for the resource there. In a Bundle the id can
            // give way, since references to the entry are pointed at the existing resource.
            let needs_its_id = write.method == WriteMethod::Revise
                || (write.id.is_some() && write.entry_index.is_none());
            if updates_another_resource || needs_its_id {
                return Err(checks::canonical_is_taken(&owner, &canonical));
            }
            return Ok(WriteTarget::Duplicate(owner, canonical));
        }

        let key = match requested {
            Some(key) => key,
            None => self.new_key(write, head)?,
        };
        if self.deleted.contains(&key) {
            return Err(Error::invalid(format!(
                "the Bundle also deletes {key}; keep one of the two"
            )));
        }

        let is_first_save = self.saved.insert(key.clone());
        if is_first_save && let Some(Canonical { url, version }) = head.canonical() {
            let url = TypedUrl {
                resource_type: write.resource_type.clone(),
                url,
            };
            let owner = VersionOwner {
                version,
                key: key.clone(),
            };
            self.saved_versions.entry(url).or_default().push(owner);
        }
        Ok(WriteTarget::Save(key, Box::new(head.clone())))
    }

    /// Chooses the key of a new resource. Where the author's id may be kept, it is kept if no other
    /// resource has ever had it.
    fn new_key(&self, write: &ResourceWrite, head: &ResourceHead) -> Result<ResourceKey> {
        let may_keep_id =
            write.method != WriteMethod::Create || self.ids_on_create == IdsOnCreate::KeptIfFree;
        if may_keep_id
            && let Some(id) = &head.id
            && is_client_id(id)
        {
            let key = self.key(&write.resource_type, id);
            if !self.saved.contains(&key) && self.view.store.last_revision(&key)?.is_none() {
                return Ok(key);
            }
        }
        Ok(self.key(&write.resource_type, &random_hex::<ASSIGNED_ID_BYTES>()?))
    }

    /// Records all the ways in which other entries of the Bundle may name a write's target.
    fn remember_names(
        &mut self,
        write: &ResourceWrite,
        head: &ResourceHead,
        key: &ResourceKey,
    ) -> Result<()> {
        self.aliases.add_identifiers(&write.resource, key);
        self.aliases
            .add_entry(write.full_url.as_deref(), head, key)?;

        if let Some(parameters) = &write.condition {
            let condition = TypedCondition {
                resource_type: write.resource_type.clone(),
                parameters: parameters.clone(),
            };
            self.condition_targets.insert(condition, key.clone());
        }
        Ok(())
    }

    /// Returns the resource that a condition matches, if any. It fails if there are several.
    pub fn only_match(
        &self,
        resource_type: &str,
        parameters: &[(String, String)],
    ) -> Result<Option<ResourceKey>> {
        let condition = TypedCondition {
            resource_type: resource_type.to_owned(),
            parameters: parameters.to_vec(),
        };
        if let Some(earlier) = self.condition_targets.get(&condition) {
            return Ok(Some(earlier.clone()));
        }

        let mut matches: Vec<_> = match UrlCondition::parse(resource_type, parameters) {
            Some(UrlCondition::Exactly(canonical)) => {
                let owner = self.owner_of(resource_type, &canonical)?;
                owner.into_iter().collect()
            }
            Some(UrlCondition::AnyVersion(url)) => {
                let owners = self.versions_of(resource_type, &url)?;
                owners.into_iter().map(|owner| owner.key).collect()
            }
            None => {
                let ids = condition::search_index(self.view, resource_type, parameters)?;
                ids.iter().map(|id| self.key(resource_type, id)).collect()
            }
        };
        matches.retain(|key| !self.deleted.contains(key));

        if matches.len() > 1 {
            return Err(Error::new(
                ErrorKind::Precondition,
                "its condition matches more than one resource; narrow it, as with a version",
            ));
        }
        Ok(matches.pop())
    }

    /// Returns the written resource that has exactly this url and version.
    fn owner_of(&self, resource_type: &str, canonical: &Canonical) -> Result<Option<ResourceKey>> {
        let owner = self
            .versions_of(resource_type, &canonical.url)?
            .into_iter()
            .find(|owner| owner.version == canonical.version);
        Ok(owner.map(|owner| owner.key))
    }

    /// Lists the written versions of a url, as they will be once the planned writes are made.
    fn versions_of(&self, resource_type: &str, url: &str) -> Result<Vec<VersionOwner>> {
        let store = &self.view.store;
        let mut owners = Vec::new();
        for stored in store.revisions_with_url(self.release, resource_type, url)? {
            let revision = &stored.revision;
            if !self.deleted.contains(&revision.key) && !self.saved.contains(&revision.key) {
                owners.push(VersionOwner {
                    version: revision.version.clone(),
                    key: revision.key.clone(),
                });
            }
        }

        let url = TypedUrl {
            resource_type: resource_type.to_owned(),
            url: url.to_owned(),
        };
        if let Some(saved) = self.saved_versions.get(&url) {
            owners.extend_from_slice(saved);
        }
        Ok(owners)
    }

    /// Whether a resource is stored and not deleted, or is saved by a planned write.
    fn exists(&self, key: &ResourceKey) -> Result<bool> {
        if self.saved.contains(key) {
            return Ok(true);
        }
        let latest = self.view.store.last_revision(key)?;
        Ok(latest.is_some_and(|latest| !latest.is_deletion()))
    }

    fn key(&self, resource_type: &str, id: &str) -> ResourceKey {
        ResourceKey {
            release: self.release,
            resource_type: resource_type.to_owned(),
            id: id.to_owned(),
        }
    }

    /// Refuses an id that is not valid, or that has the form reserved for packaged resources.
    fn check_id(&self, resource_type: &str, id: &str) -> Result<()> {
        if is_client_id(id) {
            return Ok(());
        }
        if !is_hashed_id(id) {
            return Err(Error::invalid(format!(
                "{} is not a valid id; use up to 64 letters, digits, dashes and dots",
                quote(id)
            )));
        }

        let whole_release = self.view.with_scope(SearchScope::Release(self.release));
        let copies = whole_release.copies_with_id(resource_type, id)?;
        let Some(package) = copies.first().and_then(Hit::holder) else {
            return Err(Error::invalid(
                "ids that end in a dash and 20 hex digits are kept for packaged resources; \
                 choose another",
            ));
        };
        Err(Error::new(
            ErrorKind::Conflict,
            format!(
                "{resource_type}/{id} is part of the package {package}, and never changes; \
                 publish a new version of the package, or mark this one with `npm deprecate`"
            ),
        ))
    }
}
