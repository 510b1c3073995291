//! Sessions in a cluster's database, so that any node can go on with one.
//!
//! A session is a head and a list of parts. Parts are only ever added, so a node fetches each once.

use std::cmp::Reverse;
use std::sync::Arc;

use jiff::Timestamp;

use super::session::{
    MAX_BYTES_OF_ALL_SESSIONS, MAX_BYTES_PER_SESSION, MAX_IDLE_TIME, SessionKey, SessionMode,
    TerminologySession, session_too_large, unknown_session,
};
use super::wire::{WireSessionHead, WireSessionPart, head_key};
use crate::error::Result;
use crate::fhir::SharedJson;
use crate::ids::random_hex;
use crate::store::{BlockingSoftState, SoftTable, Store};
use crate::task::MayBlock;
use crate::terminology::resources::InlineResources;

/// The time of a session's last use is written at most this often, so that most uses only read.
const SECONDS_BETWEEN_TOUCHES: i64 = 60;
/// What an empty session counts for, so that their number is limited too.
const BYTES_PER_HEAD: usize = 64 * 1024;
/// The number of random bytes in the key of a part.
const PART_KEY_BYTES: usize = 16;

/// The sessions in the database, for the time of one call on a thread that may block.
pub struct SharedSessions<'a> {
    store: &'a Store,
    soft: BlockingSoftState<'a>,
}

impl<'a> SharedSessions<'a> {
    pub fn new(may_block: MayBlock, store: &'a Store) -> Self {
        Self {
            store,
            soft: store.soft_state().blocking(may_block),
        }
    }

    /// Saves a session that has no resources yet.
    pub fn start(&self, key: &SessionKey, mode: SessionMode) -> Result<()> {
        self.evict()?;
        let head = WireSessionHead {
            name: head_key(key),
            is_sealed: mode == SessionMode::Sealed,
            parts: Vec::new(),
            bytes: BYTES_PER_HEAD,
            used: Timestamp::now(),
        };
        self.soft.put(SoftTable::CacheIds, &head.name, &head)
    }

    /// Adds the JSON of some resources to a session, as one new part.
    pub fn append(&self, key: &SessionKey, resources: Vec<&str>) -> Result<()> {
        if resources.is_empty() {
            return Ok(());
        }
        let added_bytes: usize = resources.iter().map(|text| text.len()).sum();

        // The part is written first, so that no head ever lists a part which is not there yet.
        let part_key = random_hex::<PART_KEY_BYTES>()?;
        self.soft.put(
            SoftTable::CachedResources,
            &part_key,
            &WireSessionPart { resources },
        )?;

        let appended = self.update_head(&head_key(key), |head| {
            head.parts.push(part_key.clone());
            head.bytes += added_bytes;
            if head.bytes > MAX_BYTES_PER_SESSION {
                return Err(session_too_large());
            }
            Ok(())
        });
        if let Err(error) = appended {
            // The caller needs the first error, whether or not the part can be removed.
            _ = self.remove_part(&part_key);
            return Err(error);
        }
        self.evict()
    }

    /// Adds to this node's copy of a session the parts that it lacks.
    ///
    /// Returns `None` if the session has ended or expired, or never existed.
    pub fn refresh(
        &self,
        key: &SessionKey,
        local: Option<TerminologySession>,
    ) -> Result<Option<TerminologySession>> {
        self.store.check_reachable()?;
        let Some(head) = self.soft.get(SoftTable::CacheIds, &head_key(key))? else {
            return Ok(None);
        };
        if has_expired(&head) {
            return Ok(None);
        }
        if idle_seconds(&head) > SECONDS_BETWEEN_TOUCHES {
            self.update_head(&head.name, |head| {
                head.used = Timestamp::now();
                Ok(())
            })?;
        }

        let mode = if head.is_sealed {
            SessionMode::Sealed
        } else {
            SessionMode::Open
        };
        let mut session = local.unwrap_or_else(|| TerminologySession::empty(mode));
        for part_key in head.parts.iter().skip(session.loaded_parts) {
            let Some(resources) = self.read_part(part_key)? else {
                return Ok(None);
            };
            Arc::make_mut(&mut session.resources).merge(&resources);
            session.loaded_parts += 1;
        }
        Ok(Some(session))
    }

    /// Removes a session, and returns whether it existed.
    pub fn end(&self, key: &SessionKey) -> Result<bool> {
        self.remove_session(&head_key(key))
    }

    /// Fails if the session is gone. `change` runs again if another node got in between.
    fn update_head(
        &self,
        head_key: &str,
        change: impl Fn(&mut WireSessionHead) -> Result<()>,
    ) -> Result<()> {
        self.soft.update(SoftTable::CacheIds, head_key, |head| {
            let mut head = head.ok_or_else(unknown_session)?;
            change(&mut head)?;
            Ok(head)
        })?;
        Ok(())
    }

    fn read_part(&self, part_key: &str) -> Result<Option<InlineResources>> {
        let part: Option<WireSessionPart<String>> =
            self.soft.get(SoftTable::CachedResources, part_key)?;
        let Some(part) = part else {
            return Ok(None);
        };
        let mut resources = InlineResources::default();
        for text in part.resources {
            resources.add(SharedJson(text.into()));
        }
        Ok(Some(resources))
    }

    /// Returns whether the session existed.
    fn remove_session(&self, head_key: &str) -> Result<bool> {
        let Some(head) = self
            .soft
            .take::<WireSessionHead>(SoftTable::CacheIds, head_key)?
        else {
            return Ok(false);
        };
        for part_key in &head.parts {
            self.remove_part(part_key)?;
        }
        Ok(true)
    }

    fn remove_part(&self, part_key: &str) -> Result<()> {
        // The value is not needed, and taking it as `()` saves parsing it.
        self.soft.take::<()>(SoftTable::CachedResources, part_key)?;
        Ok(())
    }

    /// Ends the sessions that have expired and, beyond the limit, those used longest ago.
    fn evict(&self) -> Result<()> {
        let mut heads: Vec<WireSessionHead> = self
            .soft
            .all(SoftTable::CacheIds, "")
            .collect::<Result<_>>()?;
        heads.sort_by_key(|head| Reverse(head.used));

        let mut total_bytes = 0;
        for head in heads {
            total_bytes += head.bytes as u64;
            if has_expired(&head) || total_bytes > MAX_BYTES_OF_ALL_SESSIONS {
                self.remove_session(&head.name)?;
            }
        }
        Ok(())
    }
}

fn idle_seconds(head: &WireSessionHead) -> i64 {
    Timestamp::now().duration_since(head.used).as_secs()
}

fn has_expired(head: &WireSessionHead) -> bool {
    idle_seconds(head) > MAX_IDLE_TIME.as_secs() as i64
}
