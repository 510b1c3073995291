//! `$cache-control`: resources that a client sends once, and then counts on by a cache id.

mod shared;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use parking_lot::Mutex;
use shared::SharedSessions;

use super::supplied::Supplied;
use super::{Request, Terminology};
use crate::access::Caller;
use crate::error::{Error, Kind, Result};
use crate::fhir::Output;
use crate::store::Store;
use crate::task::blocking;

const IDLE_TIME: Duration = Duration::from_secs(30 * 60);
const BYTES_FOR_ALL: u64 = 512 * 1024 * 1024;
const BYTES_FOR_ONE: usize = 192 * 1024 * 1024;

/// The id is no use to another caller.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    id: String,
    owner: Option<String>,
}

#[derive(Clone)]
struct Session {
    supplied: Arc<Supplied>,
    is_sealed: bool,
    /// How many of the parts in the database it has taken in.
    parts: usize,
}

pub struct Sessions {
    open: Cache<Key, Session>,
    /// Two requests that add to one session must both be heard.
    changing: Mutex<()>,
    shared: Option<SharedSessions>,
}

impl Key {
    fn new(id: &str, caller: &Caller) -> Self {
        Self {
            id: id.to_owned(),
            owner: caller.name().ok(),
        }
    }
}

impl Sessions {
    pub fn new(store: &Arc<Store>) -> Self {
        let weight = |_: &Key, session: &Session| {
            u32::try_from(4096 + session.supplied.weight()).unwrap_or(u32::MAX)
        };
        let builder = Cache::builder()
            .max_capacity(BYTES_FOR_ALL)
            .weigher(weight)
            .time_to_idle(IDLE_TIME);
        Self {
            open: builder.eviction_policy(EvictionPolicy::lru()).build(),
            changing: Mutex::new(()),
            shared: store.is_shared().then(|| SharedSessions(store.clone())),
        }
    }

    /// What the session holds. Unless it is sealed, it keeps `newer` for later requests.
    pub fn resume(&self, id: &str, caller: &Caller, newer: &Supplied) -> Result<Arc<Supplied>> {
        let (key, _alone) = (
            Key::new(id, caller),
            (!newer.is_empty()).then(|| self.changing.lock()),
        );
        let session = self.find(&key)?;
        if session.is_sealed || newer.is_empty() {
            Ok(session.supplied)
        } else {
            self.grow(key, session, newer)
        }
    }

    /// While the database is away, a node goes on with what it has.
    fn find(&self, key: &Key) -> Result<Session> {
        let own = self.open.get(key);
        let Some(shared) = &self.shared else {
            return own.ok_or_else(unknown);
        };
        let session = shared
            .update(key, own.clone())
            .or_else(|error| own.clone().map(Some).ok_or(error))?
            .ok_or_else(unknown)?;
        if own.is_none_or(|own| own.parts < session.parts) {
            self.open.insert(key.clone(), session.clone());
        }
        Ok(session)
    }

    fn grow(&self, key: Key, mut session: Session, newer: &Supplied) -> Result<Arc<Supplied>> {
        let added = Vec::from_iter(
            newer
                .all()
                .filter(|given| !session.supplied.has(given))
                .map(|given| given.json.raw().0),
        );
        Arc::make_mut(&mut session.supplied).keep(newer);
        if session.supplied.weight() > BYTES_FOR_ONE {
            return Err(too_large());
        }
        self.shared
            .iter()
            .try_for_each(|shared| shared.add(&key, &added))?;
        self.open.insert(key, session.clone());
        Ok(session.supplied)
    }

    fn control(
        &self,
        caller: &Caller,
        Request {
            parameters,
            cache_id,
            ..
        }: &Request,
    ) -> Result<Bytes> {
        let mut output = Output::default();
        match parameters.text("mode") {
            Some("start") => {
                let (id, is_sealed) = (
                    crate::ids::random_uuid()?,
                    parameters.flag("sealed")?.unwrap_or(true),
                );
                let key = Key::new(&id, caller);
                self.shared
                    .iter()
                    .try_for_each(|shared| shared.begin(&key, is_sealed))?;
                self.grow(
                    key,
                    Session {
                        supplied: Arc::default(),
                        is_sealed,
                        parts: 0,
                    },
                    &Supplied::read(parameters),
                )?;
                output.add("cache-id", "valueId", id);
                output.add("sealed", "valueBoolean", is_sealed);
            }
            Some("end") => {
                let id = cache_id.as_deref().or_else(|| parameters.text("cache-id"));
                let id = id.ok_or_else(|| {
                    Error::invalid("say which cache to end in the header X-Cache-Id")
                })?;
                let (key, _alone) = (Key::new(id, caller), self.changing.lock());
                let was_open = self.open.remove(&key).is_some();
                if !self
                    .shared
                    .as_ref()
                    .map_or(Ok(was_open), |shared| shared.end(&key))?
                {
                    return Err(unknown());
                }
            }
            _ => return Err(Error::invalid("the parameter mode must be start or end")),
        }
        Ok(output.finish())
    }
}

impl Terminology {
    pub async fn control_cache(
        self: &Arc<Self>,
        caller: &Caller,
        request: Request,
    ) -> Result<Bytes> {
        let (service, caller) = (self.clone(), caller.clone());
        blocking(move |_| service.sessions.control(&caller, &request)).await
    }
}

fn unknown() -> Error {
    Error::not_found(
        "the cache id in X-Cache-Id is unknown, or has expired; get another from $cache-control?mode=start",
    )
}

fn too_large() -> Error {
    Error::new(
        Kind::TooLarge,
        "a cache id holds at most 64 MB of resources; publish the large ones, or start another",
    )
}
