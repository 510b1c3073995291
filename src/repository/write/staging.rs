//! Checks each write against the rules, and adds the resource to the change's one blob.

use std::collections::HashMap;
use std::io::Write as _;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::Value;

use super::cascade::Ending;
use super::rules::{self, Side};
use super::targets::{Aim, Targets, taken};
use super::{Effect, Method, Signer, Write, Written, meta, references};
use crate::error::{Error, Kind, Result};
use crate::fhir::content::{self, Resource};
use crate::fhir::search::Condition;
use crate::fhir::{ResourceHead, SUBSETTED, Status, json};
use crate::repository::{Repository, View};
use crate::store::{
    Place, Relay, ResourceKey, ResourcesWritten, Revision, Scope, SealedBlob, StagedBlob, Standing,
    StoredRevision,
};
use crate::text::quote;

pub struct Staging<'a> {
    view: &'a View,
    refuses_changes: bool,
    /// What a feed brings keeps the signatures that it has.
    signer: Option<&'a Signer>,
    relay: Option<Relay>,
    time: Timestamp,
    blob: StagedBlob,
    length: u64,
    revisions: Vec<Revision>,
    /// The label of each resource that this change has dealt with, and what came of it.
    done: HashMap<ResourceKey, (String, Written)>,
    endings: HashMap<ResourceKey, Ending>,
}

/// A resource as it is stored now.
struct Current {
    stored: Arc<StoredRevision>,
    head: ResourceHead,
    content: Resource,
}

impl<'a> Staging<'a> {
    pub fn new(repository: &'a Repository, view: &'a View, relay: Option<Relay>) -> Result<Self> {
        let time = Timestamp::from_millisecond(Timestamp::now().as_millisecond())
            .map_err(Error::internal)?;
        Ok(Self {
            view,
            refuses_changes: repository.registry.refuses_changed_resources,
            signer: repository.signer.as_ref().filter(|_| relay.is_none()),
            relay,
            endings: HashMap::new(),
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
                Some((_, written)) => Ok(Written {
                    effect: Effect::Unchanged,
                    ..written.clone()
                }),
                None => Ok(unchanged(
                    self.view.store.catalog.resource(&key)?.as_deref(),
                )),
            },
            Aim::Twin(key, canonical) => {
                let (label, mut written) = self.state_of(&key)?;
                if content::label(&content_of(write, &key, targets)?) != label {
                    return Err(taken(&key, &canonical));
                }
                written.warnings.push(format!(
                    "the same content is there already as {key}, so nothing was written"
                ));
                check_match(write, None).map(|()| written)
            }
            Aim::Save(key, head) => self.save(write, &head, content_of(write, &key, targets)?, key),
        }
    }

    /// A write that the server has made itself, to a resource that is there.
    pub fn add_own(&mut self, write: &Write, key: ResourceKey) -> Result<Written> {
        let text = String::from_utf8_lossy(&write.resource);
        match write.method {
            Method::Delete => self.delete(write, key),
            _ => self.save(write, &head_of(&text)?, parse(&text)?, key),
        }
    }

    /// The artifacts that have been retired or deleted. A feed tells of their components by itself.
    pub fn endings(&self) -> HashMap<ResourceKey, Ending> {
        if self.relay.is_some() {
            HashMap::new()
        } else {
            self.endings.clone()
        }
    }

    pub fn has_ended(&self, key: &ResourceKey) -> bool {
        self.endings.contains_key(key)
    }

    /// Whether a write has been about it, even one that had nothing to change.
    pub fn has_changed(&self, key: &ResourceKey) -> bool {
        self.done.contains_key(key)
    }

    fn save(
        &mut self,
        write: &Write,
        head: &ResourceHead,
        content: Resource,
        key: ResourceKey,
    ) -> Result<Written> {
        let label = content::label(&content);
        let (current, number) = self.current(&key)?;
        check_match(write, current.as_ref())?;
        if let Some((earlier, written)) = self.done.get(&key) {
            // Shared libraries recur in the parts of a split package.
            let differs = || {
                Error::invalid(format!(
                    "another entry writes {key} with other content; keep one"
                ))
            };
            return (*earlier == label)
                .then(|| Written {
                    effect: Effect::Unchanged,
                    ..written.clone()
                })
                .ok_or_else(differs);
        }
        if write.method == Method::Revise {
            rules::check_revision(current.as_ref().map(|current| &current.head), head)?;
        }
        let meta = meta::clients_part(&content, self.signer)?;
        let written = match &current {
            Some(current)
                if content::label(&current.content) == label
                    && meta::clients_part(&current.content, self.signer)? == meta =>
            {
                unchanged(Some(&current.stored))
            }
            Some(current) if self.is_out_of_reach(current) => left_alone(current),
            Some(current) => {
                check_whole(&current.content, &content)?;
                if write.method != Method::Amend {
                    rules::check_update(
                        &Side {
                            head: &current.head,
                            content: &current.content,
                        },
                        &Side {
                            head,
                            content: &content,
                        },
                    )?;
                }
                if head.canonical().is_some()
                    && (current.head.status(), head.status()) == (Status::Active, Status::Retired)
                {
                    self.endings.insert(key.clone(), Ending::Retired);
                }
                Written {
                    effect: Effect::Updated,
                    ..self.append(head, content, meta, (&key, number), &label)?
                }
            }
            None => self.append(head, content, meta, (&key, number), &label)?,
        };
        self.done.insert(key, (label, written.clone()));
        Ok(written)
    }

    fn append(
        &mut self,
        head: &ResourceHead,
        mut content: Resource,
        clients_meta: Resource,
        (key, number): (&ResourceKey, u64),
        label: &str,
    ) -> Result<Written> {
        let (mut warnings, canonical) = (rules::advice(head), head.canonical());
        warnings
            .extend(is_part(&content).then(|| {
                "it is tagged SUBSETTED, so it may be only part of a resource".to_owned()
            }));
        warnings.extend(self.packaged_rival(key, head, &content)?);
        let signature = self
            .signer
            .filter(|_| canonical.is_some())
            .map(|signer| signer.sign(&content, self.time));
        meta::stamp(
            &mut content,
            clients_meta,
            (number, self.time),
            label,
            signature.transpose()?,
        );
        let text = serde_json::to_vec(&content).map_err(Error::internal)?;
        self.blob.write_all(&text)?;
        let place = Some(Place {
            start: self.length,
            length: text.len() as u64,
        });
        self.length += text.len() as u64;
        let standing = canonical.as_ref().map(|_| Standing::of(head));
        let (url, version) = canonical
            .map(|canonical| (canonical.url, canonical.version))
            .unzip();
        self.revisions.push(Revision {
            key: key.clone(),
            number,
            place,
            url,
            version: version.flatten(),
            standing,
        });
        let version = Some((key.clone(), number, self.time));
        Ok(Written {
            effect: Effect::Created,
            version,
            warnings,
            ..Written::default()
        })
    }

    /// A feed changes only what it has brought, and nobody has changed since.
    fn is_out_of_reach(&self, current: &Current) -> bool {
        self.relay
            .as_ref()
            .is_some_and(|relay| current.stored.feed.as_ref() != Some(&relay.feed))
    }

    /// A packaged copy may be evicted or be private, so by default it blocks no write.
    fn packaged_rival(
        &self,
        key: &ResourceKey,
        head: &ResourceHead,
        content: &Resource,
    ) -> Result<Option<String>> {
        let Some(canonical) = head
            .canonical()
            .filter(|canonical| canonical.version.is_some())
        else {
            return Ok(None);
        };
        let view = View {
            scope: Scope::Release(key.release),
            ..self.view.clone()
        };
        let copies = view.copies([
            Condition::is_named(&canonical),
            Condition::of_type(&key.resource_type),
        ])?;
        let Some((rival, package)) = copies
            .iter()
            .rev()
            .filter(|hit| hit.head.status() == Status::Active)
            .find_map(|hit| Some((hit, hit.holder()?)))
        else {
            return Ok(None);
        };
        let theirs = parse(&String::from_utf8_lossy(
            &view.store.text_of(rival, &rival.id)?,
        ))
        .unwrap_or_default();
        let Some(element) = content::first_real_change(&theirs, content) else {
            return Ok(None);
        };
        let change = format!(
            "it changes {} of the active resource in the package {package}, and keeps its version",
            quote(element)
        );
        if self.refuses_changes {
            Err(Error::new(
                Kind::Refused,
                format!("{change}; raise the version"),
            ))
        } else {
            Ok(Some(change))
        }
    }

    fn delete(&mut self, write: &Write, key: ResourceKey) -> Result<Written> {
        let (current, number) = self.current(&key)?;
        check_match(write, current.as_ref())?;
        let Some(current) = current.filter(|_| !self.done.contains_key(&key)) else {
            return Ok(unchanged(None));
        };
        match &self.relay {
            Some(_) if self.is_out_of_reach(&current) => return Ok(left_alone(&current)),
            Some(_) => {}
            None => rules::check_delete(&current.head)?,
        }
        self.endings.extend(
            current
                .head
                .canonical()
                .map(|_| (key.clone(), Ending::Deleted)),
        );
        self.revisions.push(Revision {
            key: key.clone(),
            number,
            place: None,
            url: None,
            version: None,
            standing: None,
        });
        let written = Written {
            effect: Effect::Deleted,
            version: Some((key.clone(), number, self.time)),
            ..Written::default()
        };
        self.done.insert(key, (String::new(), written.clone()));
        Ok(written)
    }

    /// Also gives the number of the next version, which goes on after a deletion.
    fn current(&self, key: &ResourceKey) -> Result<(Option<Current>, u64)> {
        let last = self.view.store.catalog.resource(key)?;
        let next = last.as_ref().map_or(1, |last| last.revision.number + 1);
        let Some(stored) = last.filter(|last| !last.is_deletion()) else {
            return Ok((None, next));
        };
        let text = stored.text(&self.view.store.blobs)?;
        let text = String::from_utf8_lossy(&text);
        Ok((
            Some(Current {
                content: parse(&text)?,
                head: head_of(&text)?,
                stored,
            }),
            next,
        ))
    }

    fn state_of(&self, key: &ResourceKey) -> Result<(String, Written)> {
        if let Some((label, written)) = self.done.get(key) {
            return Ok((
                label.clone(),
                Written {
                    effect: Effect::Unchanged,
                    warnings: Vec::new(),
                    ..written.clone()
                },
            ));
        }
        let current = self
            .current(key)?
            .0
            .ok_or_else(|| Error::internal(format!("{key} has a url, and no content")))?;
        Ok((
            content::label(&current.content),
            unchanged(Some(&current.stored)),
        ))
    }

    /// `None` if nothing changes.
    pub fn finish(self) -> Result<Option<(SealedBlob, ResourcesWritten)>> {
        if self.revisions.is_empty() {
            return Ok(None);
        }
        let sealed = self.blob.seal()?;
        let written = ResourcesWritten {
            blob: sealed.digests().sha256,
            time: self.time,
            revisions: self.revisions,
            relay: self.relay,
        };
        Ok(Some((sealed, written)))
    }
}

fn unchanged(stored: Option<&StoredRevision>) -> Written {
    let version = stored.map(|stored| {
        (
            stored.revision.key.clone(),
            stored.revision.number,
            stored.time,
        )
    });
    Written {
        version,
        ..Written::default()
    }
}

/// What came from another feed will be changed by that one.
fn left_alone(current: &Current) -> Written {
    let warning = || {
        format!(
            "{} was written here, so no feed can change it",
            current.head.canonical().unwrap_or_default()
        )
    };
    Written {
        warnings: Vec::from_iter(current.stored.feed.is_none().then(warning)),
        ..unchanged(Some(&current.stored))
    }
}

fn head_of(text: &str) -> Result<ResourceHead> {
    Ok(ResourceHead::scan(text)?
        .map(|(head, ..)| head)
        .unwrap_or_default())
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
    meta::put_after(&mut content, "resourceType", "id", key.id.as_str().into());
    Ok(content)
}

fn check_match(write: &Write, current: Option<&Current>) -> Result<()> {
    let number = current.map(|current| current.stored.revision.number.to_string());
    match (&write.if_match[..], number.as_deref()) {
        (_, Some(_)) if write.must_be_new => Err(Error::new(
            Kind::Precondition,
            "If-None-Match asks for a new resource, and this one exists",
        )),
        ([], _) => Ok(()),
        (asked, Some(number)) if asked.iter().any(|asked| asked == "*" || asked == number) => {
            Ok(())
        }
        (_, Some(number)) => Err(Error::new(
            Kind::Precondition,
            format!("If-Match does not name the current version, which is {number}; read it again"),
        )),
        (_, None) => Err(Error::new(
            Kind::Precondition,
            "If-Match names a version, but there is no such resource",
        )),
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
