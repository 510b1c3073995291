//! Finds the documents of one segment that meet a condition.
//!
//! Every list of documents here is in ascending order and has no duplicates. A parameter called
//! `candidates` limits a result to those documents, and `None` stands for the whole segment.

use std::sync::Arc;

use tantivy::schema::{Field, IndexRecordOption};
use tantivy::{DocId, DocSet, InvertedIndexReader, SegmentReader, TERMINATED, Term};

use crate::error::Result;
use crate::fhir::search::{PartsTest, TermCondition, parts_of};

/// No UTF-8 text has this byte, so a prefix followed by it sorts after every term with that prefix.
const ABOVE_ALL_TEXT: u8 = 0xff;

pub struct SegmentMatcher<'a> {
    segment: &'a SegmentReader,
    terms_field: Field,
    inverted_index: Arc<InvertedIndexReader>,
}

impl<'a> SegmentMatcher<'a> {
    pub fn new(segment: &'a SegmentReader, terms_field: Field) -> Result<Self> {
        Ok(Self {
            segment,
            terms_field,
            inverted_index: segment.inverted_index(terms_field)?,
        })
    }

    /// The documents that meet the condition and have not been deleted.
    pub fn find(&self, condition: &TermCondition) -> Result<Vec<DocId>> {
        let mut docs = self.evaluate(condition, None)?;
        docs.retain(|doc| !self.segment.is_deleted(*doc));
        Ok(docs)
    }

    fn evaluate(
        &self,
        condition: &TermCondition,
        candidates: Option<&[DocId]>,
    ) -> Result<Vec<DocId>> {
        if let Some([]) = candidates {
            return Ok(Vec::new());
        }
        match condition {
            TermCondition::Term(term) => self.with_term(term, candidates),
            TermCondition::AllOf(parts) => self.all_of(parts, candidates),
            TermCondition::AnyOf(parts) => self.any_of(parts, candidates),
            TermCondition::Scan(prefix, test) => {
                let is_match = self.scan_terms(prefix, test.as_ref())?;
                let mut docs = self.list(candidates);
                docs.retain(|doc| is_match[*doc as usize]);
                Ok(docs)
            }
            TermCondition::Not(part) => {
                let excluded = self.evaluate(part, candidates)?;
                let mut docs = self.list(candidates);
                docs.retain(|doc| excluded.binary_search(doc).is_err());
                Ok(docs)
            }
        }
    }

    fn with_term(&self, term: &str, candidates: Option<&[DocId]>) -> Result<Vec<DocId>> {
        let term = Term::from_field_text(self.terms_field, term);
        let postings = self
            .inverted_index
            .read_postings(&term, IndexRecordOption::Basic)?;
        let Some(mut postings) = postings else {
            return Ok(Vec::new());
        };

        let mut docs = Vec::new();
        if let Some(candidates) = candidates {
            for &doc in candidates {
                // Postings can only seek forwards.
                if postings.doc() <= doc && postings.seek(doc) == doc {
                    docs.push(doc);
                }
            }
        } else {
            while postings.doc() != TERMINATED {
                docs.push(postings.doc());
                postings.advance();
            }
        }
        Ok(docs)
    }

    /// Each part only narrows what the parts before it found, so the narrowest should come first.
    fn all_of(&self, parts: &[TermCondition], candidates: Option<&[DocId]>) -> Result<Vec<DocId>> {
        let Some((first, others)) = parts.split_first() else {
            return Ok(self.list(candidates));
        };
        let mut docs = self.evaluate(first, candidates)?;
        for part in others {
            docs = self.evaluate(part, Some(&docs))?;
        }
        Ok(docs)
    }

    fn any_of(&self, parts: &[TermCondition], candidates: Option<&[DocId]>) -> Result<Vec<DocId>> {
        let mut docs = Vec::new();
        for part in parts {
            docs.extend(self.evaluate(part, candidates)?);
            // Many parts may match the same documents, and memory must not grow with their number.
            if docs.len() > 2 * self.segment.max_doc() as usize {
                sort_and_dedup(&mut docs);
            }
        }
        sort_and_dedup(&mut docs);
        Ok(docs)
    }

    /// Says for each document whether it has a term that begins with `prefix`, and whose remainder
    /// passes `test` if there is one.
    fn scan_terms(&self, prefix: &str, test: Option<&PartsTest>) -> Result<Vec<bool>> {
        let end = [prefix.as_bytes(), &[ABOVE_ALL_TEXT]].concat();
        let dictionary = self.inverted_index.terms();
        let mut terms = dictionary.range().ge(prefix).lt(end).into_stream()?;

        let mut is_match = vec![false; self.segment.max_doc() as usize];
        while let Some((term, term_info)) = terms.next() {
            if let Some(test) = test {
                let remainder = String::from_utf8_lossy(&term[prefix.len()..]);
                if !test(&parts_of(&remainder)) {
                    continue;
                }
            }

            let mut postings = self
                .inverted_index
                .read_postings_from_terminfo(term_info, IndexRecordOption::Basic)?;
            while postings.doc() != TERMINATED {
                is_match[postings.doc() as usize] = true;
                postings.advance();
            }
        }
        Ok(is_match)
    }

    /// The candidates as a list of their own.
    fn list(&self, candidates: Option<&[DocId]>) -> Vec<DocId> {
        match candidates {
            Some(candidates) => candidates.to_vec(),
            None => (0..self.segment.max_doc()).collect(),
        }
    }
}

/// The stable sort is the faster one here, since it merges the sorted runs that it is given.
fn sort_and_dedup(docs: &mut Vec<DocId>) {
    docs.sort();
    docs.dedup();
}

#[cfg(test)]
mod tests {
    use tantivy::doc;

    use super::*;
    use crate::fhir::search::term;
    use crate::store::index::files::IndexFiles;
    use crate::store::index::schema::IndexFields;

    #[test]
    fn conditions_combine_as_sets_of_documents() {
        let folder = tempfile::tempdir().unwrap();
        let files = IndexFiles::open(folder.path()).unwrap();
        let (_, fields) = IndexFields::define();
        let mut writer = files.new_writer().unwrap();
        for (status, name) in [("draft", "ant"), ("active", "ape"), ("active", "bee")] {
            let lines = [term(&["status", status]), term(&["name", name])].join("\n");
            writer.add_document(doc!(fields.terms => lines)).unwrap();
        }
        writer.commit().unwrap();
        files.reader.reload().unwrap();

        let searcher = files.reader.searcher();
        let matcher = SegmentMatcher::new(searcher.segment_reader(0), fields.terms).unwrap();
        let find = |condition: TermCondition| matcher.find(&condition).unwrap();
        let active = || TermCondition::equals(&["status", "active"]);
        let begins_with_a = || TermCondition::starts_with(&["name", "a"]);

        assert_eq!(find(active()), [1, 2]);
        assert_eq!(find(begins_with_a()), [0, 1]);
        assert_eq!(find(TermCondition::Not(Box::new(active()))), [0]);
        assert_eq!(
            find(TermCondition::AllOf(vec![begins_with_a(), active()])),
            [1]
        );
        assert_eq!(
            find(TermCondition::AnyOf(vec![active(), begins_with_a()])),
            [0, 1, 2]
        );
        assert_eq!(find(TermCondition::AllOf(Vec::new())), [0, 1, 2]);
        assert!(find(TermCondition::AnyOf(Vec::new())).is_empty());
    }
}
