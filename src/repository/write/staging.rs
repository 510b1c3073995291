//! Checks each write against the stored resource and the rules, and adds the new version to the
//! transaction's one blob.

use std::collections::HashMap;
use std::io::Write as _;

use jiff::Timestamp;

use super::meta::{self, ServerMeta};
use super::request::{ResourceWrite, WriteMethod};
use super::result::{WriteEffect, WriteResult, WrittenVersion};
use super::rules::{self, Ending, ResourceState};
use super::stored::{CurrentResource, StoredState, parse_content, parse_head};
use super::targets::{TargetPlanner, WriteTarget};
use super::{checks, packaged_copies, references};
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::content::{self, ResourceTree};
use crate::fhir::{Canonical, ResourceHead};
use crate::repository::service::Repository;
use crate::repository::signing::Signer;
use crate::repository::view::CallerView;
use crate::store::{
    ArtifactSummary, BlobRange, Relay, ResourceKey, ResourcesWritten, Revision, SealedBlob,
    StagedBlob,
};

/// A transaction that is being built. Nothing is stored until its [`StagedChange`] is committed.
pub struct Staging<'a> {
    view: &'a CallerView,
    /// The setting `fhir.refuse_changed_resources`.
    refuses_changed_resources: bool,
    /// `None` without a signing key, and also for a feed, whose resources keep their signatures.
    signer: Option<&'a Signer>,
    /// The feed that the writes come from, if they come from one.
    relay: Option<Relay>,
    /// The `lastUpdated` of every version that the transaction writes.
    time: Timestamp,
    /// The texts of those versions, one after another.
    blob: StagedBlob,
    blob_length: u64,
    revisions: Vec<Revision>,
    /// The resources that a write of this transaction has been about.
    handled: HashMap<ResourceKey, HandledWrite>,
    /// The artifacts that this transaction retires or deletes.
    endings: HashMap<ResourceKey, Ending>,
}

/// A transaction that is ready to commit.
pub struct StagedChange {
    pub blob: SealedBlob,
    pub record: ResourcesWritten,
}

/// The first write of a transaction to some resource, which later writes to it are compared with.
struct HandledWrite {
    /// The hash of the content that was written. It is empty for a delete.
    content_hash: String,
    result: WriteResult,
}

/// A version of a resource that has passed the checks, and is to be added to the blob.
struct NewVersion<'a> {
    key: &'a ResourceKey,
    number: u64,
    head: &'a ResourceHead,
    content: ResourceTree,
    /// The members of `meta` that the client controls.
    client_meta: ResourceTree,
    /// The hash of `content`.
    content_hash: &'a str,
}

impl<'a> Staging<'a> {
    pub fn new(
        repository: &'a Repository,
        view: &'a CallerView,
        relay: Option<Relay>,
    ) -> Result<Self> {
        // `lastUpdated` is written in milliseconds, and the record must have the very same time.
        let time = Timestamp::from_millisecond(Timestamp::now().as_millisecond())
            .map_err(Error::internal)?;
        let signer = match relay {
            Some(_) => None,
            None => repository.signer.as_ref(),
        };
        Ok(Self {
            view,
            refuses_changed_resources: repository.refuses_changed_resources,
            signer,
            relay,
            time,
            blob: view.store.stage_blob()?,
            blob_length: 0,
            revisions: Vec::new(),
            handled: HashMap::new(),
            endings: HashMap::new(),
        })
    }

    /// Stages a write for which `planner` has given this target.
    pub fn add(
        &mut self,
        write: &ResourceWrite,
        target: WriteTarget,
        planner: &TargetPlanner<'_>,
    ) -> Result<WriteResult> {
        match target {
            WriteTarget::Nothing => {
                checks::check_preconditions(write, None)?;
                Ok(WriteResult::no_resource())
            }
            WriteTarget::Delete(key) => self.delete(write, key),
            WriteTarget::Existing(key) => self.keep_existing(&key),
            WriteTarget::Duplicate(key, canonical) => {
                self.keep_duplicate(write, &key, &canonical, planner)
            }
            WriteTarget::Save(key, head) => {
                let content = content_to_store(write, &key, planner)?;
                self.save(write, key, &head, content)
            }
        }
    }

    /// Stages a write that the server has made itself, to a resource that exists.
    pub fn add_cascaded(&mut self, write: &ResourceWrite, key: ResourceKey) -> Result<WriteResult> {
        if write.method == WriteMethod::Delete {
            return self.delete(write, key);
        }
        let text = String::from_utf8_lossy(&write.resource);
        self.save(write, key, &parse_head(&text)?, parse_content(&text)?)
    }

    /// Returns the retired and deleted artifacts whose components must follow them. For a feed
    /// there are none, since it has entries of its own for the components.
    pub fn endings_to_cascade(&self) -> HashMap<ResourceKey, Ending> {
        match self.relay {
            Some(_) => HashMap::new(),
            None => self.endings.clone(),
        }
    }

    /// Whether this transaction retires or deletes an artifact.
    pub fn has_ended(&self, key: &ResourceKey) -> bool {
        self.endings.contains_key(key)
    }

    /// Whether a write has been about a resource, even one that had nothing to change.
    pub fn has_handled(&self, key: &ResourceKey) -> bool {
        self.handled.contains_key(key)
    }

    /// Seals the blob. It returns `None` if no write has changed anything.
    pub fn finish(self) -> Result<Option<StagedChange>> {
        if self.revisions.is_empty() {
            return Ok(None);
        }
        let blob = self.blob.seal(self.view.store.may_block())?;
        let record = ResourcesWritten {
            blob: blob.digests().sha256,
            time: self.time,
            revisions: self.revisions,
            relay: self.relay,
        };
        Ok(Some(StagedChange { blob, record }))
    }

    /// Answers a conditional create whose condition has matched a resource.
    fn keep_existing(&self, key: &ResourceKey) -> Result<WriteResult> {
        if let Some(earlier) = self.handled.get(key) {
            return Ok(earlier.result.repeated());
        }
        match self.view.store.last_revision(key)? {
            Some(stored) => Ok(WriteResult::unchanged(&stored)),
            None => Ok(WriteResult::no_resource()),
        }
    }

    /// Answers a write whose url and version the resource `key` has already. It succeeds without a
    /// change if the content is the same too, and is a conflict otherwise.
    fn keep_duplicate(
        &self,
        write: &ResourceWrite,
        key: &ResourceKey,
        canonical: &Canonical,
        planner: &TargetPlanner<'_>,
    ) -> Result<WriteResult> {
        let existing_hash;
        let mut result;
        if let Some(earlier) = self.handled.get(key) {
            existing_hash = earlier.content_hash.clone();
            result = earlier.result.repeated();
        } else if let Some(current) = StoredState::read(&self.view.store, key)?.current {
            existing_hash = content::label_hash(&current.content);
            result = WriteResult::unchanged(&current.stored);
        } else {
            return Err(Error::internal(format!("{key} has a url, and no content")));
        }

        if content::label_hash(&content_to_store(write, key, planner)?) != existing_hash {
            return Err(checks::canonical_is_taken(key, canonical));
        }
        checks::check_preconditions(write, None)?;

        result.warnings = vec![format!(
            "the same content is there already as {key}, so nothing was written"
        )];
        Ok(result)
    }

    /// Stages a create or an update.
    fn save(
        &mut self,
        write: &ResourceWrite,
        key: ResourceKey,
        head: &ResourceHead,
        content: ResourceTree,
    ) -> Result<WriteResult> {
        let content_hash = content::label_hash(&content);
        let StoredState {
            current,
            next_number,
        } = StoredState::read(&self.view.store, &key)?;
        checks::check_preconditions(write, current.as_ref().map(CurrentResource::number))?;

        // The same resource may come twice, as shared libraries do in the parts of a split package.
        if let Some(earlier) = self.handled.get(&key) {
            if earlier.content_hash != content_hash {
                return Err(Error::invalid(format!(
                    "another entry writes {key} with other content; keep one"
                )));
            }
            return Ok(earlier.result.repeated());
        }
        if write.method == WriteMethod::Revise {
            rules::check_revision(current.as_ref().map(|current| &current.head), head)?;
        }

        let version = NewVersion {
            key: &key,
            number: next_number,
            head,
            client_meta: meta::client_members(&content, self.signer)?,
            content,
            content_hash: &content_hash,
        };
        let result = match &current {
            Some(current) => self.update(write.method, current, version)?,
            None => self.append(version, WriteEffect::Created)?,
        };

        let handled = HandledWrite {
            content_hash,
            result: result.clone(),
        };
        self.handled.insert(key, handled);
        Ok(result)
    }

    fn update(
        &mut self,
        method: WriteMethod,
        current: &CurrentResource,
        version: NewVersion<'_>,
    ) -> Result<WriteResult> {
        if content::label_hash(&current.content) == version.content_hash
            && meta::client_members(&current.content, self.signer)? == version.client_meta
        {
            return Ok(WriteResult::unchanged(&current.stored));
        }
        if self.is_protected_from_feed(current) {
            return Ok(current.left_alone_by_feed());
        }

        checks::check_not_replaced_by_subset(&current.content, &version.content)?;
        if method != WriteMethod::Amend {
            let after = ResourceState {
                head: version.head,
                content: &version.content,
            };
            rules::check_update(current.state(), after)?;
        }

        if rules::is_retirement(&current.head, version.head) {
            self.endings.insert(version.key.clone(), Ending::Retired);
        }
        self.append(version, WriteEffect::Updated)
    }

    /// Sets a new version's `meta`, and adds it to the blob and to the record.
    fn append(&mut self, version: NewVersion<'_>, effect: WriteEffect) -> Result<WriteResult> {
        let warnings = self.warnings_about(&version)?;
        let canonical = version.head.canonical();

        let signature = match self.signer {
            Some(signer) if canonical.is_some() => Some(signer.sign(&version.content, self.time)?),
            _ => None,
        };
        let server_meta = ServerMeta {
            number: version.number,
            time: self.time,
            content_hash: version.content_hash,
            signature,
        };
        let mut content = version.content;
        meta::set_meta(&mut content, version.client_meta, server_meta);

        let text = serde_json::to_vec(&content).map_err(Error::internal)?;
        self.blob.write_all(&text)?;
        let mut revision = revision_without_content(version.key, version.number);
        revision.range = Some(BlobRange {
            start: self.blob_length,
            length: text.len() as u64,
        });
        self.blob_length += text.len() as u64;
        if let Some(canonical) = canonical {
            revision.url = Some(canonical.url);
            revision.version = canonical.version;
            revision.summary = Some(ArtifactSummary::of(version.head));
        }

        let mut result = self.add_revision(revision, effect);
        result.warnings = warnings;
        Ok(result)
    }

    /// Collects the warnings for a new version. It fails if the settings make one of them an error.
    fn warnings_about(&self, version: &NewVersion<'_>) -> Result<Vec<String>> {
        let mut warnings = rules::warnings(version.head);
        if checks::is_subsetted(&version.content) {
            warnings
                .push("it is tagged SUBSETTED, so it may be only part of a resource".to_owned());
        }

        let difference = packaged_copies::describe_difference(
            self.view,
            version.key,
            version.head,
            &version.content,
        )?;
        if let Some(difference) = difference {
            if self.refuses_changed_resources {
                let message = format!("{difference}; raise the version");
                return Err(Error::new(ErrorKind::Refused, message));
            }
            warnings.push(difference);
        }
        Ok(warnings)
    }

    fn delete(&mut self, write: &ResourceWrite, key: ResourceKey) -> Result<WriteResult> {
        let StoredState {
            current,
            next_number,
        } = StoredState::read(&self.view.store, &key)?;
        checks::check_preconditions(write, current.as_ref().map(CurrentResource::number))?;

        let Some(current) = current else {
            return Ok(WriteResult::no_resource());
        };
        if self.has_handled(&key) {
            return Ok(WriteResult::no_resource());
        }
        if self.is_protected_from_feed(&current) {
            return Ok(current.left_alone_by_feed());
        }
        // A feed may delete what it has brought, whatever its status.
        if self.relay.is_none() {
            rules::check_delete(&current.head)?;
        }

        if current.head.canonical().is_some() {
            self.endings.insert(key.clone(), Ending::Deleted);
        }
        let result = self.add_revision(
            revision_without_content(&key, next_number),
            WriteEffect::Deleted,
        );
        let handled = HandledWrite {
            content_hash: String::new(),
            result: result.clone(),
        };
        self.handled.insert(key, handled);
        Ok(result)
    }

    fn add_revision(&mut self, revision: Revision, effect: WriteEffect) -> WriteResult {
        let version = WrittenVersion {
            key: revision.key.clone(),
            number: revision.number,
            time: self.time,
        };
        self.revisions.push(revision);
        WriteResult::new(effect, version)
    }

    /// Whether the writes come from a feed that may not change this resource. A feed changes only
    /// what it has brought, and what nobody else has changed since.
    fn is_protected_from_feed(&self, current: &CurrentResource) -> bool {
        match &self.relay {
            Some(relay) => current.stored.feed.as_ref() != Some(&relay.feed),
            None => false,
        }
    }
}

/// Makes the revision that records a deletion. That of a saved version is filled in from it.
fn revision_without_content(key: &ResourceKey, number: u64) -> Revision {
    Revision {
        key: key.clone(),
        number,
        range: None,
        url: None,
        version: None,
        summary: None,
    }
}

/// Parses a write's resource, and gives it its id and its references as they are to be stored.
fn content_to_store(
    write: &ResourceWrite,
    key: &ResourceKey,
    planner: &TargetPlanner<'_>,
) -> Result<ResourceTree> {
    let mut content = parse_content(&String::from_utf8_lossy(&write.resource))?;
    if write.entry_index.is_some() {
        references::rewrite(&mut content, write.full_url.as_deref(), planner)?;
    }
    meta::set_id(&mut content, &key.id);
    Ok(content)
}
