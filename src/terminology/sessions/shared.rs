//! Cache ids in the database, so that any node can go on with one. A session is a head and its parts, which are only
//! ever added to, so a node fetches each part once.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{BYTES_FOR_ALL, BYTES_FOR_ONE, IDLE_TIME, Key, Session, too_large, unknown};
use crate::error::Result;
use crate::fhir::Json;
use crate::package::Sha256;
use crate::store::{Shelf, Store};
use crate::terminology::supplied::Supplied;

const SECONDS_BETWEEN_TOUCHES: i64 = 60;
/// So that empty sessions count towards the limit too.
const BYTES_OF_A_HEAD: usize = 64 * 1024;

pub struct SharedSessions(pub Arc<Store>);

#[derive(Serialize, Deserialize)]
struct Head {
    name: String,
    is_sealed: bool,
    parts: Vec<String>,
    bytes: usize,
    used: Timestamp,
}

impl Head {
    fn idle_seconds(&self) -> i64 {
        Timestamp::now().duration_since(self.used).as_secs()
    }

    fn has_expired(&self) -> bool {
        self.idle_seconds() > IDLE_TIME.as_secs() as i64
    }
}

impl SharedSessions {
    pub(super) fn begin(&self, key: &Key, is_sealed: bool) -> Result<()> {
        self.make_room()?;
        let head = Head {
            name: name_of(key),
            is_sealed,
            parts: Vec::new(),
            bytes: BYTES_OF_A_HEAD,
            used: Timestamp::now(),
        };
        self.0.soft.put(Shelf::CacheIds, &head.name, &head)
    }

    pub(super) fn add(&self, key: &Key, resources: &[&str]) -> Result<()> {
        if resources.is_empty() {
            return Ok(());
        }
        let (soft, part) = (&self.0.soft, crate::ids::random_hex::<16>()?);
        soft.put(Shelf::CachedResources, &part, &resources)?;
        let append = |head: Option<Head>| {
            let mut head = head.ok_or_else(unknown)?;
            head.parts.push(part.clone());
            head.bytes += resources.iter().map(|text| text.len()).sum::<usize>();
            if head.bytes > BYTES_FOR_ONE {
                Err(too_large())
            } else {
                Ok(head)
            }
        };
        soft.update(Shelf::CacheIds, &name_of(key), append)
            .inspect_err(|_| _ = soft.take::<()>(Shelf::CachedResources, &part))?;
        self.make_room()
    }

    /// Adds to this node's copy the parts that it lacks. `None` if there is no such session.
    pub(super) fn update(&self, key: &Key, own: Option<Session>) -> Result<Option<Session>> {
        self.0.check_reachable()?;
        let soft = &self.0.soft;
        let Some(head) = soft
            .get(Shelf::CacheIds, &name_of(key))?
            .filter(|head: &Head| !head.has_expired())
        else {
            return Ok(None);
        };
        if head.idle_seconds() > SECONDS_BETWEEN_TOUCHES {
            soft.update(Shelf::CacheIds, &head.name, |head: Option<Head>| {
                Ok(Head {
                    used: Timestamp::now(),
                    ..head.ok_or_else(unknown)?
                })
            })?;
        }
        let mut session = own.unwrap_or(Session {
            supplied: Arc::default(),
            is_sealed: head.is_sealed,
            parts: 0,
        });
        for part in head.parts.iter().skip(session.parts) {
            let Some(texts) = soft.get::<Vec<String>>(Shelf::CachedResources, part)? else {
                return Ok(None);
            };
            Arc::make_mut(&mut session.supplied).keep(&Supplied::of(
                texts.into_iter().map(|text| Json(text.into())),
            ));
            session.parts += 1;
        }
        Ok(Some(session))
    }

    /// Says whether there was such a session.
    pub(super) fn end(&self, key: &Key) -> Result<bool> {
        self.remove(&name_of(key))
    }

    fn remove(&self, name: &str) -> Result<bool> {
        let Some(head) = self.0.soft.take::<Head>(Shelf::CacheIds, name)? else {
            return Ok(false);
        };
        head.parts
            .iter()
            .try_for_each(|part| {
                self.0
                    .soft
                    .take::<()>(Shelf::CachedResources, part)
                    .map(drop)
            })
            .map(|()| true)
    }

    /// Ends the sessions that have expired and, beyond the limit, those that were used longest ago.
    fn make_room(&self) -> Result<()> {
        let (mut heads, mut bytes) = (
            self.0
                .soft
                .all(Shelf::CacheIds, "")
                .collect::<Result<Vec<Head>>>()?,
            0,
        );
        heads.sort_by_key(|head| std::cmp::Reverse(head.used));
        for head in heads {
            bytes += head.bytes as u64;
            if head.has_expired() || bytes > BYTES_FOR_ALL {
                self.remove(&head.name)?;
            }
        }
        Ok(())
    }
}

fn name_of(Key { id, owner }: &Key) -> String {
    Sha256::of(format!("{id:?} {owner:?}").as_bytes()).to_string()
}
