//! Starts, resumes and ends the sessions of one node.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::session::{
    MAX_BYTES_OF_ALL_SESSIONS, MAX_BYTES_PER_SESSION, MAX_IDLE_TIME, SessionKey, SessionMode,
    TerminologySession, session_too_large, unknown_session,
};
use super::shared::SharedSessions;
use crate::access::Caller;
use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::fhir::{Parameters, ParametersWriter};
use crate::ids::random_uuid;
use crate::store::Store;
use crate::task::MayBlock;
use crate::terminology::request::TerminologyRequest;
use crate::terminology::resources::InlineResources;

/// An estimate of what a session takes in memory beside its resources.
const FIXED_BYTES_PER_SESSION: usize = 4096;

/// The terminology sessions that this node knows.
pub struct Sessions {
    in_memory: Cache<SessionKey, TerminologySession>,
    /// It is held while a session is changed, so that of two additions neither is lost.
    write_lock: Mutex<()>,
    /// The store, if other nodes share it.
    shared_store: Option<Arc<Store>>,
}

impl Sessions {
    pub fn new(store: &Arc<Store>) -> Self {
        let in_memory = Cache::builder(MAX_BYTES_OF_ALL_SESSIONS)
            .weigher(|_, session: &TerminologySession| {
                let bytes = FIXED_BYTES_PER_SESSION + session.resources.weight();
                u32::try_from(bytes).unwrap_or(u32::MAX)
            })
            .time_to_idle(MAX_IDLE_TIME)
            .evict_least_recently_used()
            .build();
        Self {
            in_memory,
            write_lock: Mutex::new(()),
            shared_store: store.is_shared().then(|| store.clone()),
        }
    }

    /// Runs `$cache-control`, and returns the JSON of its Parameters.
    pub fn control(
        &self,
        may_block: MayBlock,
        caller: &Caller,
        request: &TerminologyRequest,
    ) -> Result<Bytes> {
        let parameters = &request.parameters;
        match parameters.text("mode") {
            Some("start") => self.start(may_block, caller, parameters),
            Some("end") => {
                let Some(cache_id) = request.cache_id.as_deref().or(parameters.text("cache-id"))
                else {
                    return Err(Error::invalid(
                        "say which cache to end in the header X-Cache-Id",
                    ));
                };
                self.end(may_block, &SessionKey::new(cache_id, caller))?;
                Ok(ParametersWriter::default().finish())
            }
            _ => Err(Error::invalid("the parameter mode must be start or end")),
        }
    }

    /// Returns a session's resources. Unless the session is sealed, `sent` is added to them.
    pub fn resume(
        &self,
        may_block: MayBlock,
        cache_id: &str,
        caller: &Caller,
        sent: &InlineResources,
    ) -> Result<Arc<InlineResources>> {
        let key = SessionKey::new(cache_id, caller);
        if sent.is_empty() {
            return Ok(self.find(may_block, &key)?.resources);
        }

        let _write_guard = self.write_lock.lock();
        let session = self.find(may_block, &key)?;
        match session.mode {
            SessionMode::Sealed => Ok(session.resources),
            SessionMode::Open => self.add_resources(may_block, key, session, sent),
        }
    }

    fn start(
        &self,
        may_block: MayBlock,
        caller: &Caller,
        parameters: &Parameters,
    ) -> Result<Bytes> {
        let cache_id = random_uuid()?;
        let is_sealed = parameters.flag("sealed")?.unwrap_or(true);
        let mode = if is_sealed {
            SessionMode::Sealed
        } else {
            SessionMode::Open
        };

        let key = SessionKey::new(&cache_id, caller);
        if let Some(shared) = self.shared(may_block) {
            shared.start(&key, mode)?;
        }
        let sent = InlineResources::from_parameters(parameters);
        self.add_resources(may_block, key, TerminologySession::empty(mode), &sent)?;

        let mut output = ParametersWriter::default();
        output.add("cache-id", "valueId", cache_id);
        output.add("sealed", "valueBoolean", is_sealed);
        Ok(output.finish())
    }

    fn end(&self, may_block: MayBlock, key: &SessionKey) -> Result<()> {
        let _write_guard = self.write_lock.lock();
        let was_in_memory = self.in_memory.remove(key).is_some();
        let existed = match self.shared(may_block) {
            Some(shared) => shared.end(key)?,
            None => was_in_memory,
        };
        if !existed {
            return Err(unknown_session());
        }
        Ok(())
    }

    /// Finds a session, with whatever other nodes have added to it.
    fn find(&self, may_block: MayBlock, key: &SessionKey) -> Result<TerminologySession> {
        let local = self.in_memory.get(key);
        let Some(shared) = self.shared(may_block) else {
            return local.ok_or_else(unknown_session);
        };

        let session = match shared.refresh(key, local.clone()) {
            Ok(Some(session)) => session,
            Ok(None) => return Err(unknown_session()),
            // While the database is unreachable, a node goes on with the copy that it has.
            Err(error) => return local.ok_or(error),
        };
        if local.is_none_or(|local| local.loaded_parts < session.loaded_parts) {
            self.in_memory.insert(key.clone(), session.clone());
        }
        Ok(session)
    }

    /// Adds resources to a session and saves it. Returns all that the session then has.
    fn add_resources(
        &self,
        may_block: MayBlock,
        key: SessionKey,
        mut session: TerminologySession,
        sent: &InlineResources,
    ) -> Result<Arc<InlineResources>> {
        let new_texts: Vec<_> = sent
            .iter()
            .filter(|resource| !session.resources.contains(resource))
            .map(|resource| resource.json.raw().0)
            .collect();

        Arc::make_mut(&mut session.resources).merge(sent);
        if session.resources.weight() > MAX_BYTES_PER_SESSION {
            return Err(session_too_large());
        }

        if let Some(shared) = self.shared(may_block) {
            shared.append(&key, new_texts)?;
        }
        self.in_memory.insert(key, session.clone());
        Ok(session.resources)
    }

    /// The sessions in the database, if this node is one of a cluster.
    fn shared(&self, may_block: MayBlock) -> Option<SharedSessions<'_>> {
        let store = self.shared_store.as_deref()?;
        Some(SharedSessions::new(may_block, store))
    }
}
