//! What every journal, blob store and back end for soft state must do. Each suite of checks runs
//! against each back end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use object_store::aws::AmazonS3Builder;
use tokio::runtime::Runtime;

use super::blobs::{BlobStore, S3Bucket, SharedFolder};
use super::catalog::Catalog;
use super::folder::StorageFolder;
use super::journal::testing::{append_next, append_unknown_kind, positions};
use super::journal::{FileJournal, Journal, PostgresJournal};
use super::postgres::PostgresDatabase;
use super::soft::{SoftState, SoftTable};
use super::wire::is_newer_record;
use crate::error::Result;
use crate::package::Sha256;
use crate::task::MayBlock;

#[path = "../../tests/registry/support/backends.rs"]
mod backends;

const MIB: usize = 1024 * 1024;

/// Runs `work` on that many threads at once.
fn at_once(threads: usize, work: impl Fn() + Sync) {
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(&work);
        }
    });
}

fn check_journal(open: impl Fn() -> Arc<dyn Journal>) {
    let journal = open();
    let last = journal.last_position().unwrap();
    assert_eq!(last, 0);
    assert!(positions(&*journal, 1..=last).unwrap().is_empty());

    check_appending(&*journal);
    check_removing(&*journal);
    check_leases(&*journal);

    let reopened = open();
    assert_eq!(reopened.id(), journal.id());
    assert_eq!(reopened.last_position().unwrap(), 250);
}

fn check_appending(journal: &(dyn Journal + 'static)) {
    at_once(5, || {
        for _ in 0..50 {
            append_next(journal);
        }
    });
    let all: Vec<u64> = (1..=250).collect();
    assert_eq!(
        positions(journal, 1..=250).unwrap(),
        all,
        "racing writers leave no gap"
    );
    assert_eq!(positions(journal, 199..=201).unwrap(), [199, 200, 201]);
    assert!(
        positions(journal, 250..=251).is_err(),
        "a missing record is an error"
    );

    drop(journal.lock().unwrap());
    assert_eq!(
        journal.lock().unwrap().last_position(),
        250,
        "a lock that is dropped changes nothing"
    );
}

fn check_removing(journal: &dyn Journal) {
    let blob = Sha256::of(b"a");
    let has_begun = AtomicBool::new(false);
    let has_ended = AtomicBool::new(false);
    let remove_slowly = || {
        has_begun.store(true, Ordering::SeqCst);
        std::thread::sleep(Duration::from_millis(200));
        has_ended.store(true, Ordering::SeqCst);
        Ok(())
    };

    std::thread::scope(|scope| {
        scope.spawn(|| {
            let lock = journal.lock().unwrap();
            lock.remove_blobs(&[blob], &remove_slowly).unwrap();
        });
        while !has_begun.load(Ordering::SeqCst) {
            std::thread::yield_now();
        }
        let is_warned = journal.lock().unwrap().is_being_removed(blob).unwrap();
        assert!(
            is_warned || has_ended.load(Ordering::SeqCst),
            "a writer waits for a removal, or is told of it"
        );
    });
    assert!(!journal.lock().unwrap().is_being_removed(blob).unwrap());
}

fn check_leases(journal: &dyn Journal) {
    let minute = Duration::from_secs(60);
    let moment = Duration::from_millis(1);
    let claim = |owner, duration| journal.claim_lease("duty/1", owner, duration).unwrap();

    assert!(claim("a", minute));
    assert!(!claim("b", minute));
    assert!(journal.has_lease("duty/").unwrap());

    journal.release_lease("duty/1", "b").unwrap();
    assert!(!claim("b", minute), "only its owner releases a lease");
    assert!(claim("a", moment), "its owner renews a lease");

    std::thread::sleep(Duration::from_millis(20));
    assert!(!journal.has_lease("duty/").unwrap(), "it ends by itself");
    assert!(claim("b", minute));

    journal.release_lease("duty/1", "b").unwrap();
    assert!(claim("a", moment));
}

fn check_blob_store(store: &dyn BlobStore) {
    let scratch = tempfile::NamedTempFile::new().unwrap();
    let put = |name, bytes: &[u8]| {
        std::fs::write(&scratch, bytes).unwrap();
        store.put(name, scratch.path()).unwrap();
    };
    let get = |name| {
        let mut bytes = Vec::new();
        store.get(name, &mut bytes).unwrap().then_some(bytes)
    };

    assert_eq!(store.owner().unwrap(), None);
    assert!(store.list().unwrap().is_empty());
    store.set_owner("ours").unwrap();
    assert_eq!(store.owner().unwrap().as_deref(), Some("ours"));

    // The sizes are empty, small, exactly one part of an upload, and several parts.
    for size in [0, 1000, 8 * MIB, 17 * MIB + 1] {
        let bytes: Vec<u8> = (0..size).map(|index| (index % 251) as u8).collect();
        let name = Sha256::of(&bytes);
        assert!(get(name).is_none() && !store.has(name).unwrap());

        put(name, b"damage");
        put(name, &bytes);
        assert!(
            get(name) == Some(bytes) && store.has(name).unwrap(),
            "a put replaces what was there"
        );
        assert_eq!(store.list().unwrap(), [(name, size as u64)]);

        store.remove(name).unwrap();
        store.remove(name).unwrap();
        assert!(!store.has(name).unwrap());
    }

    // These are more blobs than S3 lists on one page.
    std::fs::write(&scratch, "x").unwrap();
    let mut expected = Vec::new();
    for number in 0..1010_u32 {
        let name = Sha256::of(&number.to_le_bytes());
        store.put(name, scratch.path()).unwrap();
        expected.push((name, 1));
    }
    let mut listed = store.list().unwrap();
    listed.sort();
    expected.sort();
    assert_eq!(listed, expected);
}

fn check_soft_state(state: &SoftState) {
    let soft = || state.blocking(MayBlock::on_own_thread());

    at_once(4, || {
        for _ in 0..25 {
            let add_one = |count: Option<u32>| Ok(count.unwrap_or(0) + 1);
            soft().update(SoftTable::Downloads, "a", add_one).unwrap();
        }
    });
    let count = soft().get(SoftTable::Downloads, "a").unwrap();
    assert_eq!(count, Some(100), "no update is lost");

    let winners = AtomicU64::new(0);
    at_once(4, || {
        let taken: Option<u32> = soft().take(SoftTable::Downloads, "a").unwrap();
        if taken.is_some() {
            winners.fetch_add(1, Ordering::SeqCst);
        }
    });
    assert_eq!(winners.into_inner(), 1);

    let table = SoftTable::FeedProgress;
    for number in (0..300).rev() {
        let key = format!("p/{number:03}");
        soft().put(table, &key, &number).unwrap();
    }
    soft().put(table, "p0", &999).unwrap();
    let listed: Result<Vec<u32>> = soft().all(table, "p/").collect();
    let expected: Vec<u32> = (0..300).collect();
    assert_eq!(listed.unwrap(), expected);
}

#[test]
fn a_storage_folder_keeps_the_contracts() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = StorageFolder::new(scratch.path());
    let open = || Arc::new(FileJournal::open(&folder).unwrap()) as Arc<dyn Journal>;
    check_journal(open);

    let catalog = Catalog::open(&folder, &open()).unwrap();
    check_soft_state(&SoftState::new(Arc::new(catalog), None));
}

#[test]
fn a_shared_folder_keeps_the_contract() {
    let scratch = tempfile::tempdir().unwrap();
    check_blob_store(&SharedFolder::open(scratch.path()).unwrap());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn postgres_keeps_the_contracts() {
    let server = backends::Postgres::start();
    let runtime = Runtime::new().unwrap();
    let url = server.url().parse().unwrap();
    let connect = || PostgresDatabase::open(&url, runtime.handle().clone()).unwrap();

    // Nodes that start together must not trip over each other in creating the tables.
    at_once(4, || drop(connect()));
    check_journal(|| Arc::new(PostgresJournal::open(connect()).unwrap()));
    check_soft_state(&SoftState::new(connect(), None));

    let journal = PostgresJournal::open(connect()).unwrap();
    journal.refuse_newer_records().unwrap();
    append_unknown_kind(&journal, 1);
    append_next(&journal);
    let error = journal.refuse_newer_records().unwrap_err();
    assert!(is_newer_record(&error), "{error}");
}

#[test]
#[ignore = "needs an S3 server"]
fn a_bucket_keeps_the_contract() {
    let server = backends::S3::start();
    let runtime = Runtime::new().unwrap();
    let mut builder = AmazonS3Builder::new();
    for (name, value) in server.variables() {
        builder = builder.with_config(name.to_lowercase().parse().unwrap(), value);
    }

    let handle = runtime.handle().clone();
    check_blob_store(&S3Bucket::new(builder, backends::BUCKET, "a/prefix", handle).unwrap());
}
