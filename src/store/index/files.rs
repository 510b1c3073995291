//! Opens the index's folder, and does the housekeeping there that tantivy leaves to its callers.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use tantivy::directory::MmapDirectory;
use tantivy::index::SegmentComponent;
use tantivy::indexer::{IndexWriterOptions, LogMergePolicy};
use tantivy::{Index, IndexReader, IndexWriter, ReloadPolicy};

use super::schema::IndexFields;
use super::tokenizer::{LineTokenizer, TOKENIZER_NAME};
use crate::error::{Error, Result};
use crate::store::folder::ignore_not_found;

/// This is the least that tantivy accepts. It writes a segment whenever this much is filled.
const WRITER_MEMORY_BYTES: usize = 15_000_000;
/// The second thread takes the small merges while a large one runs.
const MERGE_THREADS: usize = 2;
/// How many decompressed blocks of stored documents are cached for each segment.
const CACHED_DOCUMENT_BLOCKS: usize = 8;
/// For merging, all segments with fewer documents than this count as one size.
const SMALL_SEGMENT_DOCS: u32 = 64;
/// Larger segments are merged only with those whose size is within this factor of theirs.
const MERGE_SIZE_FACTOR: f64 = 4.0;

/// An open index folder.
pub(in crate::store) struct IndexFiles {
    pub index: Index,
    /// It sees a commit only once it is reloaded.
    pub reader: IndexReader,
    directory: MmapDirectory,
    folder: PathBuf,
}

impl IndexFiles {
    /// Opens the index in `folder`, or makes an empty one there.
    pub fn open(folder: &Path) -> Result<Self> {
        fs::create_dir_all(folder)?;
        let directory = MmapDirectory::open(folder).map_err(Error::internal)?;
        let (schema, _) = IndexFields::define();
        let index = Index::open_or_create(directory.clone(), schema)?;
        index
            .tokenizers()
            .register(TOKENIZER_NAME, LineTokenizer::default());

        let reader = index
            .reader_builder()
            .reload_policy(ReloadPolicy::Manual)
            .doc_store_cache_num_blocks(CACHED_DOCUMENT_BLOCKS)
            .try_into()?;
        Ok(Self {
            index,
            reader,
            directory,
            folder: folder.to_owned(),
        })
    }

    pub fn new_writer(&self) -> Result<IndexWriter> {
        let options = IndexWriterOptions::builder()
            .memory_budget_per_thread(WRITER_MEMORY_BYTES)
            .num_merge_threads(MERGE_THREADS)
            .build();
        let writer = self.index.writer_with_options(options)?;
        writer.set_merge_policy(Box::new(merge_policy()));
        self.remove_stray_delete_lists()?;

        // A writer's first operation gets the number of the last commit. A merge may then take that
        // operation for done, and so lose a deletion. An empty batch uses the number up.
        writer.run([])?;
        Ok(writer)
    }

    /// Frees what tantivy remembers of files that have been deleted. It keeps the name of every
    /// file that it has ever mapped, until it is asked which are mapped now.
    pub fn forget_deleted_files(&self) {
        self.directory.get_cache_info();
    }

    /// A commit that was cut short leaves its lists of deleted documents behind. They are named by
    /// a counter that goes back to the last whole commit, and tantivy fails if it comes to the same
    /// name again.
    fn remove_stray_delete_lists(&self) -> Result<()> {
        let segments = self.index.searchable_segment_metas()?;
        let in_use: HashSet<PathBuf> = segments
            .iter()
            .map(|segment| segment.relative_path(SegmentComponent::Delete))
            .collect();

        for entry in fs::read_dir(&self.folder)? {
            let name = PathBuf::from(entry?.file_name());
            let is_delete_list = name.extension().is_some_and(|extension| extension == "del");
            if is_delete_list && !in_use.contains(&name) {
                ignore_not_found(fs::remove_file(self.folder.join(name)))?;
            }
        }
        Ok(())
    }
}

/// With tantivy's default policy, all segments below 10,000 documents count as one size, so every
/// seventh small write would rewrite whole packages.
fn merge_policy() -> LogMergePolicy {
    let mut policy = LogMergePolicy::default();
    policy.set_min_layer_size(SMALL_SEGMENT_DOCS);
    policy.set_level_log_size(MERGE_SIZE_FACTOR.log2());
    policy
}

#[cfg(test)]
mod tests {
    use tantivy::indexer::NoMergePolicy;
    use tantivy::{Term, doc};

    use super::*;

    /// Deletes the documents with one term, adds a document for each of `added`, and commits.
    fn commit(writer: &mut IndexWriter, deleted: Option<&str>, added: &[&str]) {
        let (_, fields) = IndexFields::define();
        if let Some(term) = deleted {
            writer.delete_term(Term::from_field_text(fields.terms, term));
        }
        for term in added {
            writer.add_document(doc!(fields.terms => *term)).unwrap();
        }
        writer.commit().unwrap();
    }

    #[test]
    fn the_first_deletion_after_a_start_survives_a_merge_that_was_left_undone() {
        let folder = tempfile::tempdir().unwrap();
        let files = IndexFiles::open(folder.path()).unwrap();

        let mut before = files.new_writer().unwrap();
        before.set_merge_policy(Box::new(NoMergePolicy));
        for _ in 0..8 {
            commit(&mut before, Some("nothing"), &["kept"; 4]);
        }
        commit(&mut before, Some("nothing"), &["first", "second", "kept"]);
        commit(&mut before, Some("first"), &[]);
        drop(before);

        let mut after = files.new_writer().unwrap();
        commit(&mut after, Some("second"), &["kept"]);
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
        let files = IndexFiles::open(folder.path()).unwrap();

        let mut writer = files.new_writer().unwrap();
        commit(&mut writer, None, &["a"; 2000]);
        for _ in 0..8 {
            commit(&mut writer, None, &["a"]);
        }
        writer.wait_merging_threads().unwrap();

        let segments = files.index.searchable_segment_metas().unwrap();
        let sizes: HashSet<u32> = segments.iter().map(|segment| segment.num_docs()).collect();
        assert_eq!(sizes, HashSet::from([2000, 8]));
    }
}
