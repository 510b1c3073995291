//! What a follower remembers of one feed. It is soft state: without it, the feed is followed again from its start.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::reader::Entry;
use crate::error::Result;
use crate::package::Sha256;
use crate::store::{Shelf, SoftState};

pub struct Ledger {
    soft: SoftState,
    prefix: String,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Place {
    /// How many entries have been taken up.
    pub entries: u64,
    /// Of the first page, when all that it led to was taken up.
    pub etag: Option<String>,
    /// When the feed was last read to its end.
    pub read_whole: Option<Timestamp>,
    pub checked: Option<Timestamp>,
    /// Why it could not be read the last time.
    pub failure: Option<String>,
}

/// An entry that has been taken up, and is still to be carried out.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pending {
    pub number: u64,
    pub entry: Entry,
    pub attempts: u32,
    pub due: Timestamp,
    pub failure: Option<String>,
}

impl Ledger {
    /// Other settings give another ledger, so that what they newly admit is not taken for done.
    pub fn new(soft: SoftState, settings: &str) -> Self {
        Self {
            soft,
            prefix: Sha256::of(settings.as_bytes()).to_string()[..16].to_owned(),
        }
    }

    pub fn place(&self) -> Result<Place> {
        Ok(self
            .soft
            .get(Shelf::Following, &self.key("place", ""))?
            .unwrap_or_default())
    }

    pub fn set_place(&self, place: &Place) -> Result<()> {
        self.soft
            .put(Shelf::Following, &self.key("place", ""), place)
    }

    pub fn has_seen(&self, entry: &Entry) -> Result<bool> {
        Ok(self
            .soft
            .get::<()>(Shelf::Following, &self.key("seen", entry.key))?
            .is_some())
    }

    /// The writes are in an order that lets a crash between them lose no entry.
    pub fn take_up(&self, entry: Entry, place: &mut Place) -> Result<()> {
        place.entries += 1;
        self.set_place(place)?;
        let seen = self.key("seen", entry.key);
        self.keep(&Pending {
            number: place.entries,
            entry,
            attempts: 0,
            due: Timestamp::UNIX_EPOCH,
            failure: None,
        })?;
        self.soft.put(Shelf::Following, &seen, &())
    }

    /// The oldest first.
    pub fn pending(&self) -> impl Iterator<Item = Result<Pending>> + use<> {
        self.soft.all(Shelf::Following, &self.key("pending", ""))
    }

    pub fn keep(&self, pending: &Pending) -> Result<()> {
        self.soft
            .put(Shelf::Following, &self.key_of(pending), pending)
    }

    pub fn finish(&self, pending: &Pending) -> Result<()> {
        self.soft
            .take::<Pending>(Shelf::Following, &self.key_of(pending))
            .map(drop)
    }

    /// Whether no later entry has been about `subject`. An entry that is tried again must not undo a later one.
    pub fn has_last_word(&self, subject: &str, number: u64) -> Result<bool> {
        let key = self.key("subject", Sha256::of(subject.as_bytes()));
        Ok(self
            .soft
            .update(Shelf::Following, &key, |last: Option<u64>| {
                Ok(last.unwrap_or_default().max(number))
            })?
            == number)
    }

    fn key_of(&self, pending: &Pending) -> String {
        self.key("pending", format!("{:020}", pending.number))
    }

    fn key(&self, kind: &str, name: impl std::fmt::Display) -> String {
        format!("{}/{kind}/{name}", self.prefix)
    }
}
