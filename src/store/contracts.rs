//! What every journal, blob store and place for soft state must do. Each suite runs against each back end.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use object_store::aws::AmazonS3Builder;

use super::blobs::{BlobStore, Bucket, SharedFolder};
use super::journal::{FileJournal, Journal, PostgresJournal, line};
use super::postgres::Database;
use super::record::Author;
use super::{Catalog, Change, Record, SoftState, SoftTable, StorageFolder};
use crate::error::Result;
use crate::package::{PackageId, Sha256};

#[path = "../../tests/registry/support/backends.rs"]
mod backends;

pub fn append_next(journal: &dyn Journal) {
    let turn = journal.turn().unwrap();
    let change = Change::Pinned(PackageId {
        name: "a.b".parse().unwrap(),
        version: "1.0.0".parse().unwrap(),
    });
    let (position, time) = (turn.last_position() + 1, jiff::Timestamp::now());
    turn.append(
        &line::encode(&Record {
            format: line::FORMAT,
            position,
            time,
            author: Author::default(),
            change,
        })
        .unwrap(),
    )
    .unwrap();
}

pub fn positions(
    journal: &(dyn Journal + 'static),
    range: RangeInclusive<u64>,
) -> Result<Vec<u64>> {
    journal
        .records(range)
        .map(|record| Ok(record?.position))
        .collect()
}

fn at_once(count: usize, work: impl Fn() + Sync) {
    std::thread::scope(|scope| (0..count).for_each(|_| _ = scope.spawn(&work)));
}

fn keeps_the_contract_of_a_journal(open: impl Fn() -> Arc<dyn Journal>) {
    let journal = open();
    assert_eq!(
        (
            journal.last_position().unwrap(),
            positions(&*journal, 1..=journal.last_position().unwrap()).unwrap()
        ),
        (0, vec![])
    );

    at_once(5, || (0..50).for_each(|_| append_next(&*journal)));
    assert_eq!(
        positions(&*journal, 1..=250).unwrap(),
        Vec::from_iter(1..=250),
        "racing writers leave no gap"
    );
    assert_eq!(positions(&*journal, 199..=201).unwrap(), [199, 200, 201]);
    assert!(
        positions(&*journal, 250..=251).is_err(),
        "a missing record is an error"
    );

    drop(journal.turn().unwrap());
    assert_eq!(
        journal.turn().unwrap().last_position(),
        250,
        "a turn that is dropped changes nothing"
    );

    let (blob, is_removing) = (Sha256::of(b"a"), AtomicU64::new(0));
    let remove = || {
        is_removing.store(1, Ordering::SeqCst);
        std::thread::sleep(Duration::from_millis(200));
        is_removing.store(2, Ordering::SeqCst);
        Ok(())
    };
    std::thread::scope(|scope| {
        scope.spawn(|| journal.turn().unwrap().remove(&[blob], &remove).unwrap());
        while is_removing.load(Ordering::SeqCst) == 0 {
            std::thread::yield_now();
        }
        let is_warned = journal.turn().unwrap().is_being_removed(blob).unwrap();
        assert!(
            is_warned || is_removing.load(Ordering::SeqCst) == 2,
            "a writer waits for a removal, or is told of it"
        );
    });
    assert!(!journal.turn().unwrap().is_being_removed(blob).unwrap());

    let claim = |holder, millis| {
        journal
            .claim("duty/1", holder, Duration::from_millis(millis))
            .unwrap()
    };
    assert!(claim("a", 60_000) && !claim("b", 60_000) && journal.is_claimed("duty/").unwrap());
    journal.release("duty/1", "b").unwrap();
    assert!(
        !claim("b", 60_000) && claim("a", 1),
        "only its holder releases or renews a lease"
    );
    std::thread::sleep(Duration::from_millis(20));
    assert!(
        !journal.is_claimed("duty/").unwrap() && claim("b", 60_000),
        "a lease ends by itself"
    );
    journal.release("duty/1", "b").unwrap();
    assert!(claim("a", 1));

    let (id, reopened) = (journal.id().to_owned(), open());
    assert_eq!(
        (reopened.id(), reopened.last_position().unwrap()),
        (&*id, 250)
    );
}

fn keeps_the_contract_of_a_blob_store(store: &dyn BlobStore) {
    let scratch = tempfile::NamedTempFile::new().unwrap();
    let put = |name, bytes: &[u8]| {
        std::fs::write(&scratch, bytes)
            .map(|()| store.put(name, scratch.path()).unwrap())
            .unwrap()
    };
    let get = |name| {
        let mut bytes = Vec::new();
        store.get(name, &mut bytes).unwrap().then_some(bytes)
    };
    assert_eq!(
        (store.owner().unwrap(), store.list().unwrap()),
        (None, vec![])
    );
    store.set_owner("ours").unwrap();
    assert_eq!(store.owner().unwrap().as_deref(), Some("ours"));

    // Empty, small, exactly one part, and several parts.
    for size in [0, 1000, 8 << 20, (17 << 20) + 1] {
        let bytes = Vec::from_iter((0..size).map(|index: usize| (index % 251) as u8));
        let name = Sha256::of(&bytes);
        assert!(get(name).is_none() && !store.has(name).unwrap());
        put(name, b"damage");
        put(name, &bytes);
        assert!(
            get(name) == Some(bytes) && store.has(name).unwrap(),
            "a put replaces what was there"
        );
        assert_eq!(store.list().unwrap(), [(name, size as u64)]);
        (0..2).for_each(|_| store.remove(name).unwrap());
        assert!(!store.has(name).unwrap());
    }

    // More than S3 lists on one page.
    let mut names =
        Vec::from_iter((0..1010_u32).map(|number| (Sha256::of(&number.to_le_bytes()), 1)));
    std::fs::write(&scratch, "x").unwrap();
    names
        .iter()
        .for_each(|(name, _)| store.put(*name, scratch.path()).unwrap());
    let mut listed = store.list().unwrap();
    [&mut names, &mut listed]
        .into_iter()
        .for_each(|list| list.sort());
    assert_eq!(listed, names);
}

fn keeps_the_contract_of_soft_state(soft: &SoftState) {
    let soft = soft.blocking(crate::task::MayBlock::on_own_thread());
    at_once(4, || {
        (0..25).for_each(|_| {
            _ = soft
                .update(SoftTable::Downloads, "a", |count: Option<u32>| {
                    Ok(count.unwrap_or(0) + 1)
                })
                .unwrap()
        })
    });
    assert_eq!(
        soft.get(SoftTable::Downloads, "a").unwrap(),
        Some(100),
        "no update is lost"
    );

    let winners = AtomicU64::new(0);
    at_once(4, || {
        _ = winners.fetch_add(
            soft.take::<u32>(SoftTable::Downloads, "a")
                .unwrap()
                .is_some()
                .into(),
            Ordering::SeqCst,
        )
    });
    assert_eq!(winners.into_inner(), 1);

    (0..300).rev().for_each(|number| {
        soft.put(SoftTable::FeedProgress, &format!("p/{number:03}"), &number)
            .unwrap()
    });
    soft.put(SoftTable::FeedProgress, "p0", &999).unwrap();
    assert_eq!(
        soft.all(SoftTable::FeedProgress, "p/")
            .collect::<Result<Vec<u32>>>()
            .unwrap(),
        Vec::from_iter(0..300)
    );
}

#[test]
fn a_storage_folder_keeps_the_contracts() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = StorageFolder::new(scratch.path());
    let open = || Arc::new(FileJournal::open(&folder).unwrap()) as Arc<dyn Journal>;
    keeps_the_contract_of_a_journal(open);
    keeps_the_contract_of_soft_state(&SoftState::new(
        Arc::new(Catalog::open(&folder, &open()).unwrap()),
        None,
    ));
}

#[test]
fn a_shared_folder_keeps_the_contract() {
    keeps_the_contract_of_a_blob_store(
        &SharedFolder::open(tempfile::tempdir().unwrap().path()).unwrap(),
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn postgres_keeps_the_contracts() {
    let (server, runtime) = (
        backends::Postgres::start(),
        tokio::runtime::Runtime::new().unwrap(),
    );
    let connect =
        || Database::open(&server.url().parse().unwrap(), runtime.handle().clone()).unwrap();
    at_once(4, || drop(connect()));
    keeps_the_contract_of_a_journal(|| Arc::new(PostgresJournal::open(connect()).unwrap()));
    keeps_the_contract_of_soft_state(&SoftState::new(connect(), None));
}

#[test]
#[ignore = "needs an S3 server"]
fn a_bucket_keeps_the_contract() {
    let (server, runtime) = (
        backends::S3::start(),
        tokio::runtime::Runtime::new().unwrap(),
    );
    let configure = |builder: AmazonS3Builder, (name, value): (&str, String)| {
        builder.with_config(name.to_lowercase().parse().unwrap(), value)
    };
    let builder = server
        .variables()
        .into_iter()
        .fold(AmazonS3Builder::new(), configure);
    keeps_the_contract_of_a_blob_store(
        &Bucket::new(
            builder,
            backends::BUCKET,
            "a/prefix",
            runtime.handle().clone(),
        )
        .unwrap(),
    );
}
