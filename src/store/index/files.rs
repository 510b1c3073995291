//! The index's folder, and what tantivy leaves to its callers there.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use tantivy::directory::MmapDirectory;
use tantivy::index::SegmentComponent;
use tantivy::indexer::{IndexWriterOptions, LogMergePolicy};
use tantivy::{Index, IndexReader, IndexWriter, ReloadPolicy};

use super::schema::{self, Fields};
use crate::error::{Error, Result};
use crate::store::folder::unless_missing;

/// The least that tantivy accepts. It writes a segment whenever this fills.
const WRITER_MEMORY_BYTES: usize = 15_000_000;
/// A second one takes the small merges while a large one runs.
const MERGE_THREADS: usize = 2;

pub(in crate::store) struct IndexFiles {
    pub index: Index,
    pub reader: IndexReader,
    directory: MmapDirectory,
    folder: PathBuf,
}

impl IndexFiles {
    pub fn open(folder: &Path) -> Result<Self> {
        fs::create_dir_all(folder)?;
        let directory = MmapDirectory::open(folder).map_err(Error::internal)?;
        let index = Index::open_or_create(directory.clone(), Fields::define().0)?;
        index
            .tokenizers()
            .register(schema::TOKENIZER, schema::Lines::default());
        let reader = index
            .reader_builder()
            .reload_policy(ReloadPolicy::Manual)
            .doc_store_cache_num_blocks(8)
            .try_into()?;
        Ok(Self {
            index,
            reader,
            directory,
            folder: folder.to_owned(),
        })
    }

    pub fn new_writer(&self) -> Result<IndexWriter> {
        let options = IndexWriterOptions::builder().memory_budget_per_thread(WRITER_MEMORY_BYTES);
        let writer = self
            .index
            .writer_with_options(options.num_merge_threads(MERGE_THREADS).build())?;
        writer.set_merge_policy(Box::new(merge_policy()));
        self.remove_stray_delete_lists()?;
        // A writer's first operation gets the number of the last commit. A merge may then take it for done, and so lose a
        // deletion. An empty batch uses that number up.
        writer.run([])?;
        Ok(writer)
    }

    /// A commit that was cut short leaves its lists of deleted documents. They are named by a counter that goes back to the
    /// last whole commit, and tantivy fails if it comes to the same name again.
    fn remove_stray_delete_lists(&self) -> Result<()> {
        let segments = self.index.searchable_segment_metas()?;
        let needed: HashSet<_> = segments
            .iter()
            .map(|segment| segment.relative_path(SegmentComponent::Delete))
            .collect();
        for entry in fs::read_dir(&self.folder)? {
            let name = PathBuf::from(entry?.file_name());
            if name.extension().is_some_and(|extension| extension == "del")
                && !needed.contains(&name)
            {
                unless_missing(fs::remove_file(self.folder.join(name)))?;
            }
        }
        Ok(())
    }

    /// tantivy keeps the name of every file that it has ever mapped, until it is asked which are mapped now.
    pub fn forget_deleted(&self) {
        self.directory.get_cache_info();
    }
}

/// By default all segments below 10,000 documents count as one size, so every seventh small write would rewrite whole
/// packages. Here segments are merged only with those within a factor of four, or below 64 documents.
fn merge_policy() -> LogMergePolicy {
    let mut policy = LogMergePolicy::default();
    policy.set_min_layer_size(64);
    policy.set_level_log_size(2.0);
    policy
}

#[cfg(test)]
mod tests {
    use tantivy::indexer::NoMergePolicy;
    use tantivy::{Term, doc};

    use super::*;

    #[test]
    fn the_first_deletion_after_a_start_survives_a_merge_that_was_left_undone() {
        let folder = tempfile::tempdir().unwrap();
        let (files, terms) = (
            IndexFiles::open(folder.path()).unwrap(),
            Fields::define().1.terms,
        );
        let commit = |writer: &mut IndexWriter, deleted: &str, added: &[&str]| {
            writer.delete_term(Term::from_field_text(terms, deleted));
            added
                .iter()
                .for_each(|term| _ = writer.add_document(doc!(terms => *term)).unwrap());
            writer.commit().unwrap();
        };
        let mut before = files.new_writer().unwrap();
        before.set_merge_policy(Box::new(NoMergePolicy));
        (0..8).for_each(|_| commit(&mut before, "nothing", &["kept"; 4]));
        commit(&mut before, "nothing", &["first", "second", "kept"]);
        commit(&mut before, "first", &[]);
        drop(before);

        let mut after = files.new_writer().unwrap();
        commit(&mut after, "second", &["kept"]);
        after.wait_merging_threads().unwrap();
        files.reader.reload().unwrap();
        let searcher = files.reader.searcher();
        assert!(
            searcher.segment_readers().len() <= 2,
            "the segments should have been merged"
        );
        assert_eq!(searcher.num_docs(), 8 * 4 + 2);
    }

    #[test]
    fn small_writes_are_merged_with_each_other_and_leave_a_package_as_it_is() {
        let folder = tempfile::tempdir().unwrap();
        let (files, terms) = (
            IndexFiles::open(folder.path()).unwrap(),
            Fields::define().1.terms,
        );
        let mut writer = files.new_writer().unwrap();
        for count in [2000, 1, 1, 1, 1, 1, 1, 1, 1] {
            (0..count).for_each(|_| _ = writer.add_document(doc!(terms => "a")).unwrap());
            writer.commit().unwrap();
        }
        writer.wait_merging_threads().unwrap();
        let segments = files.index.searchable_segment_metas().unwrap();
        assert_eq!(
            HashSet::from_iter(segments.iter().map(|segment| segment.num_docs())),
            HashSet::from([2000, 8])
        );
    }
}
