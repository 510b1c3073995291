//! Decides which resource each write is about.

use std::collections::{HashMap, HashSet};

use super::condition::ByUrl;
use super::references::Aliases;
use super::{Method, Write, condition};
use crate::error::{Error, Kind, Result};
use crate::fhir::{Canonical, Nature, Release, ResourceHead, is_client_id, is_hashed_id};
use crate::repository::View;
use crate::store::{ResourceKey, Scope};
use crate::text::{closest, quote};

pub enum Aim {
    /// A conditional delete with no match.
    Nothing,
    Delete(ResourceKey),
    Save(ResourceKey, Box<ResourceHead>),
    /// A conditional create that found this.
    Found(ResourceKey),
    /// This has the url and version already, so the content must be the same.
    Twin(ResourceKey, Canonical),
}

/// A business version, and the resource that has it.
type VersionAt = (Option<String>, ResourceKey);

/// What the writes so far have claimed, on top of what is stored.
pub struct Targets<'a> {
    pub view: &'a View,
    pub release: Release,
    pub aliases: Aliases,
    /// A follower keeps the ids of the registry that it follows.
    is_from_feed: bool,
    deleted: HashSet<ResourceKey>,
    saved: HashSet<ResourceKey>,
    /// By type and url: each version that has been claimed.
    canonicals: HashMap<(String, String), Vec<VersionAt>>,
    conditions: HashMap<(String, Vec<(String, String)>), ResourceKey>,
}

impl<'a> Targets<'a> {
    pub fn new(view: &'a View, release: Release, is_from_feed: bool) -> Self {
        let (deleted, saved, canonicals, conditions) = Default::default();
        Self {
            view,
            release,
            aliases: Aliases::default(),
            is_from_feed,
            deleted,
            saved,
            canonicals,
            conditions,
        }
    }

    pub fn aim(&mut self, write: &Write) -> Result<Aim> {
        if !self.release.has_type(&write.resource_type) {
            let meant = closest(&write.resource_type, self.release.types())
                .map(|meant| format!("; did you mean {meant}?"));
            let (name, release) = (quote(&write.resource_type), self.release);
            return Err(Error::invalid(format!(
                "{name} is not a resource type of FHIR {release}{}",
                meant.unwrap_or_default()
            )));
        }
        let named = write
            .id
            .as_ref()
            .map(|id| self.check_id(write, id).map(|()| self.key(write, id)))
            .transpose()?;
        let matched = write
            .condition
            .as_ref()
            .map(|parameters| self.only_match(&write.resource_type, parameters))
            .transpose()?
            .flatten();
        if write.method == Method::Delete {
            self.deleted.extend(named.clone().or(matched.clone()));
            return Ok(named.or(matched).map_or(Aim::Nothing, Aim::Delete));
        }
        let head = read_head(write)?;
        if let Some(found) = matched.as_ref().filter(|found| {
            write.method != Method::Create && head.id.as_ref().is_some_and(|id| *id != found.id)
        }) && head.canonical().is_none_or(|canonical| {
            self.holder_of(&write.resource_type, &canonical)
                .ok()
                .flatten()
                .as_ref()
                != Some(found)
        }) {
            return Err(Error::invalid(format!(
                "its condition finds {found}, but the resource is another, by its id; leave the id out, or use that one"
            )));
        }
        let aim = match (write.method, named.or(matched)) {
            (Method::Create, Some(found)) => Aim::Found(found),
            (_, target) => self.aim_to_save(write, &head, target)?,
        };
        if let Aim::Save(key, _) | Aim::Found(key) | Aim::Twin(key, _) = &aim {
            self.aliases.add_identifiers(&write.resource, key);
            self.aliases.add(write.full_url.as_deref(), &head, key)?;
            self.conditions.extend(
                write
                    .condition
                    .clone()
                    .map(|parameters| ((write.resource_type.clone(), parameters), key.clone())),
            );
        }
        Ok(aim)
    }

    fn aim_to_save(
        &mut self,
        write: &Write,
        head: &ResourceHead,
        target: Option<ResourceKey>,
    ) -> Result<Aim> {
        if let Some(canonical) = head.canonical()
            && let Some(twin) = self.holder_of(&write.resource_type, &canonical)?
            && target.as_ref() != Some(&twin)
        {
            let is_another_resource = target
                .as_ref()
                .map(|target| self.exists(target))
                .transpose()?
                == Some(true);
            // A client that names an id will look for the resource there. In a Bundle, references follow the twin.
            let needs_its_id =
                write.method == Method::Revise || (write.id.is_some() && write.entry.is_none());
            return if is_another_resource || needs_its_id {
                Err(taken(&twin, &canonical))
            } else {
                Ok(Aim::Twin(twin, canonical))
            };
        }
        let key = match target {
            Some(key) => key,
            None => self.new_key(
                write,
                head.id
                    .as_deref()
                    .filter(|_| write.method != Method::Create || self.is_from_feed),
            )?,
        };
        if self.deleted.contains(&key) {
            return Err(Error::invalid(format!(
                "the Bundle also deletes {key}; keep one of the two"
            )));
        }
        if let Some(Canonical { url, version }) =
            head.canonical().filter(|_| !self.saved.contains(&key))
        {
            self.canonicals
                .entry((write.resource_type.clone(), url))
                .or_default()
                .push((version, key.clone()));
        }
        self.saved.insert(key.clone());
        Ok(Aim::Save(key, Box::new(head.clone())))
    }

    /// The author's id is kept if that takes it from nobody.
    fn new_key(&self, write: &Write, wished: Option<&str>) -> Result<ResourceKey> {
        if let Some(key) = wished
            .filter(|id| is_client_id(id))
            .map(|id| self.key(write, id))
            && !self.saved.contains(&key)
            && self.view.store.catalog.resource(&key)?.is_none()
        {
            return Ok(key);
        }
        Ok(self.key(write, &crate::ids::random_hex::<16>()?))
    }

    pub fn only_match(
        &self,
        resource_type: &str,
        parameters: &[(String, String)],
    ) -> Result<Option<ResourceKey>> {
        if let Some(earlier) = self
            .conditions
            .get(&(resource_type.to_owned(), parameters.to_vec()))
        {
            return Ok(Some(earlier.clone()));
        }
        let key = |id| ResourceKey {
            release: self.release,
            resource_type: resource_type.to_owned(),
            id,
        };
        let mut found = match ByUrl::read(resource_type, parameters) {
            Some(ByUrl::Exactly(canonical)) => {
                Vec::from_iter(self.holder_of(resource_type, &canonical)?)
            }
            Some(ByUrl::AnyVersion(url)) => self
                .versions_of(resource_type, &url)?
                .into_iter()
                .map(|(_, key)| key)
                .collect(),
            None => condition::search(self.view, resource_type, parameters)?
                .into_iter()
                .map(key)
                .collect(),
        };
        found.retain(|key| !self.deleted.contains(key));
        if found.len() > 1 {
            return Err(Error::new(
                Kind::Precondition,
                "its condition matches more than one resource; narrow it, as with a version",
            ));
        }
        Ok(found.pop())
    }

    fn holder_of(&self, resource_type: &str, canonical: &Canonical) -> Result<Option<ResourceKey>> {
        Ok(self
            .versions_of(resource_type, &canonical.url)?
            .into_iter()
            .find(|(version, _)| *version == canonical.version)
            .map(|(_, key)| key))
    }

    /// As it will be once the writes so far are made.
    fn versions_of(&self, resource_type: &str, url: &str) -> Result<Vec<VersionAt>> {
        let stored = self
            .view
            .store
            .catalog
            .resources_at(self.release, resource_type, url)?;
        let untouched = stored
            .iter()
            .map(|stored| &stored.revision)
            .filter(|revision| {
                !self.deleted.contains(&revision.key) && !self.saved.contains(&revision.key)
            });
        let claimed = self
            .canonicals
            .get(&(resource_type.to_owned(), url.to_owned()))
            .into_iter()
            .flatten()
            .cloned();
        Ok(untouched
            .map(|revision| (revision.version.clone(), revision.key.clone()))
            .chain(claimed)
            .collect())
    }

    fn exists(&self, key: &ResourceKey) -> Result<bool> {
        Ok(self.saved.contains(key)
            || self
                .view
                .store
                .catalog
                .resource(key)?
                .is_some_and(|last| !last.is_deletion()))
    }

    fn key(&self, write: &Write, id: &str) -> ResourceKey {
        ResourceKey {
            release: self.release,
            resource_type: write.resource_type.clone(),
            id: id.to_owned(),
        }
    }

    fn check_id(&self, write: &Write, id: &str) -> Result<()> {
        if is_client_id(id) {
            return Ok(());
        }
        if !is_hashed_id(id) {
            return Err(Error::invalid(format!(
                "{} is not a valid id; use up to 64 letters, digits, dashes and dots",
                quote(id)
            )));
        }
        let packaged = View {
            scope: Scope::Release(self.release),
            ..self.view.clone()
        }
        .with_id(&write.resource_type, id)?;
        Err(match packaged.first().and_then(|hit| hit.holder()) {
            Some(package) => Error::new(
                Kind::Conflict,
                format!(
                    "{}/{id} is part of the package {package}, and never changes; publish a new version of the package, or mark this one with `npm deprecate`",
                    write.resource_type
                ),
            ),
            None => Error::invalid(
                "ids that end in a dash and 20 hex digits are kept for packaged resources; choose another",
            ),
        })
    }
}

fn read_head(write: &Write) -> Result<ResourceHead> {
    if write.resource.is_empty() {
        return Err(Error::invalid(
            "there is no resource to write; send one as JSON",
        ));
    }
    let text = String::from_utf8_lossy(&write.resource);
    let (head, _, members) = ResourceHead::scan(&text)?
        .ok_or_else(|| Error::invalid("the resource has no resourceType; add it"))?;
    if head.resource_type != write.resource_type {
        let fault = format!(
            "the resourceType is {}, but the url is for {}; make them agree",
            head.resource_type, write.resource_type
        );
        return Err(Error::invalid(fault));
    }
    if let Some(id) = write.id.as_ref().filter(|id| head.id.as_ref() != Some(id)) {
        return Err(Error::invalid(format!(
            "the resource's id must be {id}, as in the url"
        )));
    }
    if let Some(status) = write.status.filter(|status| head.status() != *status) {
        let fault = format!(
            "this operation takes a resource whose status is {}; change it, or use PUT",
            status.code()
        );
        return Err(Error::new(Kind::Precondition, fault));
    }
    if Nature::of(&head.resource_type) != Nature::Canonical {
        return Ok(head);
    }
    let unreadable = [
        ("url", &head.url),
        ("version", &head.version),
        ("status", &head.status),
    ]
    .into_iter()
    .find(|(key, read)| read.is_none() && members.get(key).is_some());
    match unreadable {
        Some((key, _)) => Err(Error::invalid(format!(
            "its {key} must be text of 1 to 2,048 bytes"
        ))),
        None if head.url.is_none() => Err(Error::new(
            Kind::Refused,
            format!("a {} needs a url; give it one", head.resource_type),
        )),
        None => Ok(head),
    }
}

pub fn taken(twin: &ResourceKey, canonical: &Canonical) -> Error {
    Error::new(
        Kind::Conflict,
        format!(
            "{twin} already has the url and version {}; update that resource, or raise the version",
            quote(&canonical.to_string())
        ),
    )
}
