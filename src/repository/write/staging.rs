//! Checks each write against the rules, and adds the resource to the change's one blob.

use std::collections::HashMap;
use std::io::Write as _;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::rules::{self, Side};
use super::targets::{Aim, Targets, taken};
use super::{Effect, Method, Write, Written, references};
use crate::error::{Error, Kind, Result};
use crate::fhir::content::{self, LABEL_SYSTEM, Resource};
use crate::fhir::search::Condition;
use crate::fhir::{ResourceHead, SUBSETTED, Status, json};
use crate::repository::View;
use crate::store::{Place, ResourceKey, ResourcesWritten, Revision, Scope, SealedBlob, StagedBlob, StoredRevision};
use crate::text::quote;

pub struct Staging<'a> {
    view: &'a View,
    refuses_changes: bool,
    time: Timestamp,
    blob: StagedBlob,
    length: u64,
    revisions: Vec<Revision>,
    /// The label of each resource that this change has dealt with, and what came of it.
    done: HashMap<ResourceKey, (String, Written)>,
}

/// A resource as it is stored now.
struct Current {
    stored: Arc<StoredRevision>,
    head: ResourceHead,
    content: Resource,
}

impl<'a> Staging<'a> {
    pub fn new(view: &'a View, refuses_changes: bool) -> Result<Self> {
        let time = Timestamp::from_millisecond(Timestamp::now().as_millisecond()).map_err(Error::internal)?;
        Ok(Self {
            view,
            refuses_changes,
            time,
            blob: view.store.blobs.stage()?,
            length: 0,
            revisions: Vec::new(),
            done: HashMap::new(),
        })
    }

    pub fn add(&mut self, write: &Write, aim: Aim, targets: &Targets<'_>) -> Result<Written> {
        match aim {
            Aim::Nothing => check_match(write, None).map(|()| unchanged(None)),
            Aim::Delete(key) => self.delete(write, key),
            Aim::Found(key) => match self.done.get(&key) {
                Some((_, written)) => Ok(Written { effect: Effect::Unchanged, ..written.clone() }),
                None => Ok(unchanged(self.view.store.catalog.resource(&key)?.as_deref())),
            },
            Aim::Twin(key, canonical) => {
                let (label, mut written) = self.state_of(&key)?;
                if content::label(&content_of(write, &key, targets)?) != label {
                    return Err(taken(&key, &canonical));
                }
                written.warnings.push(format!("the same content is there already as {key}, so nothing was written"));
                check_match(write, None).map(|()| written)
            }
            Aim::Save(key, head) => self.save(write, &head, content_of(write, &key, targets)?, key),
        }
    }

    fn save(&mut self, write: &Write, head: &ResourceHead, mut content: Resource, key: ResourceKey) -> Result<Written> {
        let label = content::label(&content);
        let (current, number) = self.current(&key)?;
        check_match(write, current.as_ref())?;
        if let Some((earlier, written)) = self.done.get(&key) {
            // Shared libraries recur in the parts of a split package.
            let differs = || Error::invalid(format!("another entry writes {key} with other content; keep one"));
            return (*earlier == label)
                .then(|| Written { effect: Effect::Unchanged, ..written.clone() })
                .ok_or_else(differs);
        }
        if write.method == Method::Revise {
            rules::check_revision(current.as_ref().map(|current| &current.head), head)?;
        }
        let meta = clients_meta(&content)?;
        let written = match &current {
            Some(current) if content::label(&current.content) == label && clients_meta(&current.content)? == meta => {
                unchanged(Some(&current.stored))
            }
            _ => {
                if let Some(current) = &current {
                    check_whole(&current.content, &content)?;
                    rules::check_update(
                        &Side { head: &current.head, content: &current.content },
                        &Side { head, content: &content },
                    )?;
                }
                let mut warnings = rules::advice(head);
                warnings.extend(
                    is_part(&content)
                        .then(|| "it is tagged SUBSETTED, so it may be only part of a resource".to_owned()),
                );
                warnings.extend(self.packaged_rival(&key, head, &content)?);
                self.stamp(&mut content, meta, number, &label);
                let text = serde_json::to_vec(&content).map_err(Error::internal)?;
                self.blob.write_all(&text)?;
                let (place, canonical) = (Place { start: self.length, length: text.len() as u64 }, head.canonical());
                self.length += place.length;
                let (url, version) = canonical.map(|canonical| (canonical.url, canonical.version)).unzip();
                self.revisions.push(Revision {
                    key: key.clone(),
                    number,
                    place: Some(place),
                    url,
                    version: version.flatten(),
                });
                let effect = if current.is_some() { Effect::Updated } else { Effect::Created };
                Written { effect, version: Some((key.clone(), number, self.time)), warnings }
            }
        };
        self.done.insert(key, (label, written.clone()));
        Ok(written)
    }

    /// A packaged copy may be evicted or be private, so by default it blocks no write.
    fn packaged_rival(&self, key: &ResourceKey, head: &ResourceHead, content: &Resource) -> Result<Option<String>> {
        let Some(canonical) = head.canonical().filter(|canonical| canonical.version.is_some()) else { return Ok(None) };
        let view = View { scope: Scope::Release(key.release), ..self.view.clone() };
        let copies = view.copies([Condition::is_named(&canonical), Condition::of_type(&key.resource_type)])?;
        let Some((rival, package)) = copies
            .iter()
            .rev()
            .filter(|hit| hit.head.status() == Status::Active)
            .find_map(|hit| Some((hit, hit.holder()?)))
        else {
            return Ok(None);
        };
        let theirs = parse(&String::from_utf8_lossy(&view.store.text_of(rival, &rival.id)?)).unwrap_or_default();
        let Some(element) = content::first_real_change(&theirs, content) else { return Ok(None) };
        let change = format!(
            "it changes {} of the active resource in the package {package}, and keeps its version",
            quote(element)
        );
        if self.refuses_changes {
            Err(Error::new(Kind::Refused, format!("{change}; raise the version")))
        } else {
            Ok(Some(change))
        }
    }

    fn delete(&mut self, write: &Write, key: ResourceKey) -> Result<Written> {
        let (current, number) = self.current(&key)?;
        check_match(write, current.as_ref())?;
        let Some(current) = current.filter(|_| !self.done.contains_key(&key)) else { return Ok(unchanged(None)) };
        rules::check_delete(&current.head)?;
        self.revisions.push(Revision { key: key.clone(), number, place: None, url: None, version: None });
        let written =
            Written { effect: Effect::Deleted, version: Some((key.clone(), number, self.time)), warnings: Vec::new() };
        self.done.insert(key, (String::new(), written.clone()));
        Ok(written)
    }

    /// Also gives the number of the next version, which goes on after a deletion.
    fn current(&self, key: &ResourceKey) -> Result<(Option<Current>, u64)> {
        let last = self.view.store.catalog.resource(key)?;
        let next = last.as_ref().map_or(1, |last| last.revision.number + 1);
        let Some(stored) = last.filter(|last| !last.is_deletion()) else { return Ok((None, next)) };
        let text = stored.text(&self.view.store.blobs)?;
        let text = String::from_utf8_lossy(&text);
        let head = ResourceHead::scan(&text)?.map(|(head, ..)| head).unwrap_or_default();
        Ok((Some(Current { content: parse(&text)?, stored, head }), next))
    }

    fn state_of(&self, key: &ResourceKey) -> Result<(String, Written)> {
        if let Some((label, written)) = self.done.get(key) {
            return Ok((label.clone(), Written { effect: Effect::Unchanged, warnings: Vec::new(), ..written.clone() }));
        }
        let current =
            self.current(key)?.0.ok_or_else(|| Error::internal(format!("{key} has a url, and no content")))?;
        Ok((content::label(&current.content), unchanged(Some(&current.stored))))
    }

    fn stamp(&self, content: &mut Resource, clients: Resource, number: u64, label: &str) {
        let mut meta = json!({ "versionId": number.to_string(), "lastUpdated": format!("{:.3}", self.time) });
        clients.into_iter().for_each(|(key, value)| meta[key] = value);
        let others = meta["security"].as_array().cloned().unwrap_or_default();
        meta["security"] = others.into_iter().chain([json!({ "system": LABEL_SYSTEM, "code": label })]).collect();
        put_after(content, "id", "meta", meta);
    }

    /// `None` if nothing changes.
    pub fn finish(self) -> Result<Option<(SealedBlob, ResourcesWritten)>> {
        if self.revisions.is_empty() {
            return Ok(None);
        }
        let sealed = self.blob.seal()?;
        let written = ResourcesWritten { blob: sealed.digests().sha256, time: self.time, revisions: self.revisions };
        Ok(Some((sealed, written)))
    }
}

fn unchanged(stored: Option<&StoredRevision>) -> Written {
    let version = stored.map(|stored| (stored.revision.key.clone(), stored.revision.number, stored.time));
    Written { effect: Effect::Unchanged, version, warnings: Vec::new() }
}

fn parse(text: &str) -> Result<Resource> {
    match json::parse(text)? {
        Value::Object(resource) => Ok(resource),
        _ => Err(Error::invalid("the resource is not a JSON object")),
    }
}

fn content_of(write: &Write, key: &ResourceKey, targets: &Targets<'_>) -> Result<Resource> {
    let mut content = parse(&String::from_utf8_lossy(&write.resource))?;
    if write.entry.is_some() {
        references::resolve(&mut content, write.full_url.as_deref(), targets)?;
    }
    put_after(&mut content, "resourceType", "id", key.id.as_str().into());
    Ok(content)
}

/// A member that is there already keeps its place.
fn put_after(content: &mut Resource, earlier: &str, key: &str, value: Value) {
    let after = content.keys().position(|name| name == earlier).map_or(0, |place| place + 1);
    match content.get_mut(key) {
        Some(old) => *old = value,
        None => drop(content.shift_insert(after, key.to_owned(), value)),
    }
}

/// `meta` without what the server sets.
fn clients_meta(content: &Resource) -> Result<Resource> {
    let malformed = || Error::invalid("its meta must be an object, with arrays as tag, security and profile");
    let mut meta =
        content.get("meta").map_or(Some(Resource::new()), |meta| meta.as_object().cloned()).ok_or_else(malformed)?;
    if ["tag", "security", "profile"].iter().filter_map(|key| meta.get(*key)).any(|list| !list.is_array()) {
        return Err(malformed());
    }
    meta.get_mut("security")
        .and_then(Value::as_array_mut)
        .into_iter()
        .for_each(|labels| labels.retain(|label| label["system"] != LABEL_SYSTEM));
    meta.retain(|key, value| {
        !matches!(key.as_str(), "versionId" | "lastUpdated") && !value.as_array().is_some_and(Vec::is_empty)
    });
    Ok(meta)
}

fn check_match(write: &Write, current: Option<&Current>) -> Result<()> {
    let number = current.map(|current| current.stored.revision.number.to_string());
    match (&write.if_match[..], number.as_deref()) {
        (_, Some(_)) if write.must_be_new => {
            Err(Error::new(Kind::Precondition, "If-None-Match asks for a new resource, and this one exists"))
        }
        ([], _) => Ok(()),
        (asked, Some(number)) if asked.iter().any(|asked| asked == "*" || asked == number) => Ok(()),
        (_, Some(number)) => Err(Error::new(
            Kind::Precondition,
            format!("If-Match does not name the current version, which is {number}; read it again"),
        )),
        (_, None) => Err(Error::new(Kind::Precondition, "If-Match names a version, but there is no such resource")),
    }
}

fn check_whole(before: &Resource, after: &Resource) -> Result<()> {
    if is_part(after) && !is_part(before) {
        return Err(Error::new(
            Kind::Refused,
            "it is tagged SUBSETTED, so writing it would lose the rest; read it without _summary or _elements",
        ));
    }
    Ok(())
}

fn is_part(resource: &Resource) -> bool {
    resource
        .get("meta")
        .and_then(|meta| meta["tag"].as_array())
        .is_some_and(|tags| tags.iter().any(|tag| tag["code"] == SUBSETTED))
}
