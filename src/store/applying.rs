//! Passes the journal's records to the catalog and the indexer, each once and in order.

use std::sync::atomic::Ordering;

use parking_lot::MutexGuard;

use super::catalog::Catalog;
use super::handle::BlockingStore;
use super::journal::AppendLock;
use super::record::Record;
use super::wire::is_newer_record;
use crate::error::{Error, Result};

/// While this is held, its holder is the only writer among all nodes.
pub(super) struct WriteLock<'a> {
    /// Keeps out the other nodes. Appending a record uses it up.
    pub journal: Box<dyn AppendLock + 'a>,
    /// Keeps out this node's other writers until the record has been applied, too.
    pub local: MutexGuard<'a, ()>,
}

impl BlockingStore {
    /// Waits to be the only writer, and then applies every record that the catalog lacks.
    pub(super) fn lock_for_writing(&self) -> Result<WriteLock<'_>> {
        let local = self.write_lock.lock();
        self.check_reachable()?;
        let journal = self.journal.lock()?;
        self.catch_up_to(journal.last_position())?;
        Ok(WriteLock { journal, local })
    }

    /// Applies the records up to `position`. One from a newer release halts the node.
    pub(super) fn catch_up_to(&self, position: u64) -> Result<()> {
        let _applying = self.apply_lock.lock();
        let outcome = self.catalog.catch_up(&self.journal, position, |record| {
            self.submit_to_indexer(record);
        });

        if let Err(error) = &outcome
            && is_newer_record(error)
            && self.halted.set(error.clone()).is_ok()
        {
            tracing::error!("this node has stopped serving: {error}");
        }
        outcome
    }

    /// Applies a record that this node has just appended. If the catalog fails, it is rebuilt.
    pub(super) fn apply_own_record(&self, record: &Record) -> Result<()> {
        let applying = self.apply_lock.lock();
        // In a cluster, following the journal may have fetched it from the database already.
        if self.catalog.position() >= record.position {
            return Ok(());
        }

        if let Err(error) = self.catalog.apply(record) {
            drop(applying);
            self.rebuild_catalog(&error)?;
            return self.catch_up_to(record.position);
        }
        self.submit_to_indexer(record);
        Ok(())
    }

    /// Builds a new catalog while the old one is read. Writes wait. `cause` is for the log.
    pub(super) fn rebuild_catalog(&self, cause: &Error) -> Result<()> {
        let _applying = self.apply_lock.lock();
        tracing::warn!("rebuilding the catalog from the journal: {cause}");
        let rebuilt = Catalog::build(&self.folder, &self.journal, self.catalog.position())?;
        self.catalog.replace_with(rebuilt, &self.folder);
        Ok(())
    }

    fn submit_to_indexer(&self, record: &Record) {
        let changes_index = self.indexer.submit(record);
        if changes_index {
            self.last_change_to_index
                .fetch_max(record.position, Ordering::SeqCst);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Settings;
    use crate::store::commit::{Actor, StagedFiles};
    use crate::store::folder::StorageFolder;
    use crate::store::handle::Store;
    use crate::store::journal::testing::{append_next, append_unknown_kind};
    use crate::task::MayBlock;

    #[test]
    fn a_node_that_meets_a_newer_record_neither_reads_nor_writes_and_is_not_ready() {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let _in_runtime = runtime.enter();
        let may_block = MayBlock::on_own_thread();
        let scratch = tempfile::tempdir().unwrap();
        let mut settings = Settings::default();
        scratch.path().clone_into(&mut settings.storage);
        let lock = Store::lock_folder(may_block, &StorageFolder::new(scratch.path())).unwrap();
        let store = Store::open(may_block, &settings, lock).unwrap();
        let store = store.blocking(may_block);

        // These records reach the journal as those of other nodes do, past the catalog.
        append_next(&*store.journal);
        append_unknown_kind(&*store.journal, 2);
        append_next(&*store.journal);
        assert!(store.is_ready());

        let name = "a.b".parse().unwrap();
        let write = store.commit(Actor::default(), StagedFiles::None, |_| {
            panic!("it may not decide")
        });
        for error in [
            write.unwrap_err(),
            store.check_reachable().unwrap_err(),
            store.package(&name).unwrap_err(),
            store.packages().next().unwrap().unwrap_err(),
            runtime.block_on(store.find_package(&name)).unwrap_err(),
        ] {
            assert!(is_newer_record(&error), "{error}");
        }
        assert!(!store.is_ready());
        assert_eq!(store.position(), 1);

        // It also leaves its duties to the others.
        let duty =
            Store::run_on_one_node((*store).clone(), "duty".to_owned(), std::future::pending);
        runtime.block_on(duty);
        store.close();
    }
}
