//! Hashes and checks passwords, on so few threads that downloads keep most of the machine.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use moka::sync::Cache;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::throttle::{Attempt, Throttle};
use crate::error::{Error, Kind, Result};
use crate::package::Sha256;
use crate::store::{Blobs, SealedBlob};
use crate::task::{SharedTasks, blocking, result_of};

const LENGTHS: std::ops::RangeInclusive<usize> = 1..=1024;
/// At this cost one check takes seconds. htpasswd and Verdaccio write 5 and 10.
const MAX_BCRYPT_COST: u32 = 15;
const MAX_WAITING: usize = 64;
const MAX_REMEMBERED: u64 = 10_000;
const REMEMBERED_FOR: Duration = Duration::from_secs(300);

pub struct Passwords {
    blobs: Arc<Blobs>,
    throttle: Throttle,
    turns: Semaphore,
    places_in_line: Semaphore,
    /// Keys the two below, so that neither holds a plain hash of a password.
    pepper: String,
    /// Clients with Basic credentials send them with every request, and many at once.
    checks: SharedTasks<Sha256, Option<Result<bool>>>,
    correct: Cache<Sha256, ()>,
}

impl Passwords {
    pub fn new(blobs: Arc<Blobs>, runtime: Handle) -> Result<Self> {
        let cores = crate::task::cores();
        Ok(Self {
            blobs,
            throttle: Throttle::new(),
            turns: Semaphore::new(cores.div_ceil(4)),
            places_in_line: Semaphore::new(MAX_WAITING),
            pepper: crate::ids::random_hex::<32>()?,
            checks: SharedTasks::new(runtime),
            correct: Cache::builder()
                .max_capacity(MAX_REMEMBERED)
                .time_to_live(REMEMBERED_FOR)
                .build(),
        })
    }

    /// Whether `password` is the one whose hash is in the blob `stored`. With no blob the answer is
    /// no, and takes as long, so that it does not tell which accounts exist.
    pub async fn check(
        self: &Arc<Self>,
        account: &str,
        stored: Option<Sha256>,
        password: &str,
        address: Option<IpAddr>,
    ) -> Result<bool> {
        // Before the memory is asked, which would otherwise let guesses be tried at full speed.
        let attempt = Attempt::new(account, address);
        self.throttle.check(attempt, Instant::now())?;
        let about = stored.unwrap_or_else(|| Sha256::of(account.as_bytes()));
        let key = Sha256::of(&[self.pepper.as_bytes(), &about.0, password.as_bytes()].concat());
        if self.correct.contains_key(&key) {
            return Ok(true);
        }
        let check = self.checks.join(key, |_| {
            let (passwords, password) = (self.clone(), password.to_owned());
            async move {
                let checker = passwords.clone();
                Some(
                    passwords
                        .in_turn(move || checker.check_now(attempt, key, stored, &password))
                        .await,
                )
            }
        });
        result_of(check).await
    }

    fn check_now(
        &self,
        attempt: Attempt,
        key: Sha256,
        stored: Option<Sha256>,
        password: &str,
    ) -> Result<bool> {
        // Guesses that were sent together have all passed the first check.
        self.throttle.check(attempt, Instant::now())?;
        let is_correct = match stored {
            Some(stored) => matches(
                password,
                &String::from_utf8_lossy(&self.blobs.read(stored)?),
            ),
            None => hash(password).map(|_| false)?,
        };
        if is_correct {
            self.correct.insert(key, ())
        } else {
            self.throttle.count(attempt, Instant::now())
        }
        Ok(is_correct)
    }

    /// Counts against an address what is costly and open to anyone.
    pub fn spend_attempt(&self, account: &str, address: Option<IpAddr>) -> Result<()> {
        let attempt = Attempt::new(account, address);
        self.throttle
            .check(attempt, Instant::now())
            .map(|()| self.throttle.count(attempt, Instant::now()))
    }

    pub async fn stage(&self, password: &str) -> Result<SealedBlob> {
        if !LENGTHS.contains(&password.len()) {
            return Err(Error::invalid("a password must have 1 to 1,024 bytes"));
        }
        let (blobs, password) = (self.blobs.clone(), password.to_owned());
        self.in_turn(move || blobs.stage_whole(hash(&password)?.as_bytes()))
            .await
    }

    /// Takes over a hash from an htpasswd file.
    pub async fn stage_bcrypt(&self, hash: &str) -> Result<SealedBlob> {
        if !hash
            .parse()
            .is_ok_and(|parts: bcrypt::HashParts| (4..=MAX_BCRYPT_COST).contains(&parts.get_cost()))
        {
            return Err(Error::invalid(
                "the password's hash is not bcrypt with a cost of 4 to 15; give the user a new password",
            ));
        }
        // The second line keeps two users with one hash from sharing a blob that either could erase.
        let (blobs, lines) = (
            self.blobs.clone(),
            format!("{hash}\n{}", crate::ids::random_hex::<16>()?),
        );
        blocking(move |_| blobs.stage_whole(lines.as_bytes())).await
    }

    pub async fn is_bcrypt(&self, stored: Sha256) -> Result<bool> {
        let blobs = self.blobs.clone();
        blocking(move |_| Ok(blobs.read(stored)?.starts_with(b"$2"))).await
    }

    async fn in_turn<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let busy = |_| {
            Error::new(
                Kind::Unavailable(Duration::from_secs(2)),
                "too many passwords are being checked; try again",
            )
        };
        let _place = self.places_in_line.try_acquire().map_err(busy)?;
        let _turn = self.turns.acquire().await.map_err(Error::internal)?;
        blocking(move |_| work()).await
    }
}

fn hash(password: &str) -> Result<String> {
    Ok(Argon2::default()
        .hash_password(password.as_bytes())
        .map_err(Error::internal)?
        .to_string())
}

fn matches(password: &str, stored: &str) -> bool {
    match stored.lines().next() {
        Some(hash) if hash.starts_with("$2") => bcrypt::verify(password, hash).unwrap_or(false),
        _ => PasswordHash::new(stored).is_ok_and(|hash| {
            Argon2::default()
                .verify_password(password.as_bytes(), &hash)
                .is_ok()
        }),
    }
}
