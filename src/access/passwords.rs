//! Hashes and checks passwords, on so few threads that downloads keep most of the machine.
//!
//! Each hash is in a blob of its own and not in the journal, so that it can be erased. New hashes
//! are Argon2. Those imported from an htpasswd file are bcrypt.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::throttle::{LoginAttempt, LoginThrottle};
use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::ids;
use crate::package::Sha256;
use crate::store::{BlockingStore, SealedBlob, Store};
use crate::task::{self, SharedTasks, blocking, result_of};

const PASSWORD_BYTES: RangeInclusive<usize> = 1..=1024;
/// At the highest of these costs, one check takes seconds. htpasswd writes 5, and Verdaccio 10.
const BCRYPT_COSTS: RangeInclusive<u32> = 4..=15;
const BCRYPT_PREFIX: &str = "$2";
/// One hash is computed at a time for every so many cores.
const CORES_PER_HASH: usize = 4;
/// How many hashes may be running or waiting. Any more are refused.
const MAX_QUEUED_HASHES: usize = 64;
const MAX_CACHED_PASSWORDS: u64 = 10_000;
const CACHE_TTL: Duration = Duration::from_secs(300);

/// Clients with Basic credentials send them with every request, and many at once. So a correct
/// password is cached, and callers who send the same one at the same time share one check.
pub struct Passwords {
    store: Arc<Store>,
    throttle: LoginThrottle,
    running_hashes: Semaphore,
    queued_hashes: Semaphore,
    /// A random value that goes into each cache key, so that none is a plain hash of a password.
    pepper: String,
    /// The checks that are under way, by cache key.
    checks: SharedTasks<Sha256, Option<Result<bool>>>,
    /// The cache keys of passwords that were found correct a short while ago.
    known_correct: Cache<Sha256, ()>,
}

/// A password that is waiting to be checked.
struct PasswordCheck {
    attempt: LoginAttempt,
    cache_key: Sha256,
    hash_blob: Option<Sha256>,
    password: String,
}

impl Passwords {
    pub fn new(store: Arc<Store>, runtime: Handle) -> Result<Self> {
        let known_correct = Cache::builder(MAX_CACHED_PASSWORDS)
            .time_to_live(CACHE_TTL)
            .build();
        Ok(Self {
            store,
            throttle: LoginThrottle::new(),
            running_hashes: Semaphore::new(task::cores().div_ceil(CORES_PER_HASH)),
            queued_hashes: Semaphore::new(MAX_QUEUED_HASHES),
            pepper: ids::random_hex::<32>()?,
            checks: SharedTasks::new(runtime),
            known_correct,
        })
    }

    /// Whether `password` is the one whose hash is in `hash_blob`. With no blob the answer is no,
    /// and takes as long, so that it does not tell which accounts exist.
    pub async fn check(
        self: &Arc<Self>,
        account: &str,
        hash_blob: Option<Sha256>,
        password: &str,
        address: Option<IpAddr>,
    ) -> Result<bool> {
        // The throttle comes before the cache, which would let guesses be tried at full speed.
        let attempt = LoginAttempt::new(account, address);
        self.throttle.check(attempt, Instant::now())?;

        let cache_key = self.cache_key(account, hash_blob, password);
        if self.known_correct.contains_key(&cache_key) {
            return Ok(true);
        }

        let shared_check = self.checks.join(cache_key, |_| {
            let this = self.clone();
            let check = PasswordCheck {
                attempt,
                cache_key,
                hash_blob,
                password: password.to_owned(),
            };
            async move { Some(this.queue_check(check).await) }
        });
        result_of(shared_check).await
    }

    /// Counts a registration as a failed login would be counted, since it costs a hash and is open
    /// to anyone. Fails if there have been too many.
    pub fn throttle_registration(&self, address: Option<IpAddr>) -> Result<()> {
        let attempt = LoginAttempt::new("", address);
        self.throttle.check(attempt, Instant::now())?;
        self.throttle.record_failure(attempt, Instant::now());
        Ok(())
    }

    /// Hashes a new password into a blob that is ready to be committed.
    pub async fn stage(&self, password: &str) -> Result<SealedBlob> {
        if !PASSWORD_BYTES.contains(&password.len()) {
            return Err(Error::invalid("a password must have 1 to 1,024 bytes"));
        }
        let password = password.to_owned();
        self.run_queued(move |store| store.stage_bytes(argon2_hash(&password)?.as_bytes()))
            .await
    }

    /// Puts a hash from an htpasswd file into a blob that is ready to be committed.
    pub async fn stage_bcrypt(&self, hash: &str) -> Result<SealedBlob> {
        let is_acceptable = hash
            .parse::<bcrypt::HashParts>()
            .is_ok_and(|parts| BCRYPT_COSTS.contains(&parts.get_cost()));
        if !is_acceptable {
            return Err(Error::invalid(
                "the password's hash is not bcrypt with a cost of 4 to 15; give the user a new \
                 password",
            ));
        }

        // The random line keeps users with one hash from sharing a blob that either could erase.
        let content = format!("{hash}\n{}", ids::random_hex::<16>()?);
        let store = self.store.clone();
        blocking(move |may_block| store.blocking(may_block).stage_bytes(content.as_bytes())).await
    }

    pub async fn is_bcrypt(&self, hash_blob: Sha256) -> Result<bool> {
        let store = self.store.clone();
        let hash =
            blocking(move |may_block| store.blocking(may_block).read_blob(hash_blob)).await?;
        Ok(hash.starts_with(BCRYPT_PREFIX.as_bytes()))
    }

    /// The key includes the hash's blob, so a cached password stops working as soon as it is
    /// changed.
    fn cache_key(&self, account: &str, hash_blob: Option<Sha256>, password: &str) -> Sha256 {
        let subject = hash_blob.unwrap_or_else(|| Sha256::of(account.as_bytes()));
        Sha256::of(&[self.pepper.as_bytes(), &subject.0, password.as_bytes()].concat())
    }

    async fn queue_check(self: &Arc<Self>, check: PasswordCheck) -> Result<bool> {
        let this = self.clone();
        self.run_queued(move |store| this.run_check(store, &check))
            .await
    }

    fn run_check(&self, store: &BlockingStore, check: &PasswordCheck) -> Result<bool> {
        // The throttle is asked again, since guesses that were sent together have all passed it.
        self.throttle.check(check.attempt, Instant::now())?;

        let is_correct = match check.hash_blob {
            Some(blob) => {
                let stored = store.read_blob(blob)?;
                matches_hash(&check.password, &String::from_utf8_lossy(&stored))
            }
            None => {
                // This takes the time that a real check would.
                argon2_hash(&check.password)?;
                false
            }
        };

        if is_correct {
            self.known_correct.insert(check.cache_key, ());
        } else {
            self.throttle.record_failure(check.attempt, Instant::now());
        }
        Ok(is_correct)
    }

    /// Runs work that computes a hash, once there is room for it. Fails if the queue is full.
    async fn run_queued<T: Send + 'static>(
        &self,
        work: impl FnOnce(&BlockingStore) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let Ok(_queued) = self.queued_hashes.try_acquire() else {
            return Err(Error::try_again("too many passwords are being checked"));
        };
        let _running = self
            .running_hashes
            .acquire()
            .await
            .map_err(Error::internal)?;
        let store = self.store.clone();
        blocking(move |may_block| work(&store.blocking(may_block))).await
    }
}

fn argon2_hash(password: &str) -> Result<String> {
    let hash = Argon2::default()
        .hash_password(password.as_bytes())
        .map_err(Error::internal)?;
    Ok(hash.to_string())
}

/// Whether a password matches the content of a hash blob. A malformed hash matches nothing.
fn matches_hash(password: &str, stored: &str) -> bool {
    if let Some(hash) = stored.lines().next()
        && hash.starts_with(BCRYPT_PREFIX)
    {
        return bcrypt::verify(password, hash).unwrap_or(false);
    }

    let Ok(hash) = PasswordHash::new(stored) else {
        return false;
    };
    Argon2::default()
        .verify_password(password.as_bytes(), &hash)
        .is_ok()
}
