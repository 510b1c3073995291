//! Finds the documents of one segment that meet a condition.

use tantivy::schema::{Field, IndexRecordOption};
use tantivy::{DocId, DocSet, InvertedIndexReader, SegmentReader, TERMINATED, Term};

use crate::error::Result;
use crate::fhir::search::{Condition, PartsTest, parts_of};

pub struct Matcher<'a> {
    segment: &'a SegmentReader,
    terms: std::sync::Arc<InvertedIndexReader>,
    field: Field,
}

impl<'a> Matcher<'a> {
    pub fn new(segment: &'a SegmentReader, field: Field) -> Result<Self> {
        Ok(Self {
            segment,
            terms: segment.inverted_index(field)?,
            field,
        })
    }

    /// In ascending order.
    pub fn living(&self, condition: &Condition) -> Result<Vec<DocId>> {
        let mut docs = self.matching(condition, None)?;
        docs.retain(|doc| !self.segment.is_deleted(*doc));
        Ok(docs)
    }

    /// Each part of a conjunction only narrows what the parts before it found, so the narrowest should be first.
    fn matching(&self, condition: &Condition, among: Option<&[DocId]>) -> Result<Vec<DocId>> {
        let all = || among.map_or_else(|| (0..self.segment.max_doc()).collect(), <[_]>::to_vec);
        match condition {
            _ if among.is_some_and(<[_]>::is_empty) => Ok(Vec::new()),
            Condition::Term(term) => {
                let Some(mut postings) = self.terms.read_postings(
                    &Term::from_field_text(self.field, term),
                    IndexRecordOption::Basic,
                )?
                else {
                    return Ok(Vec::new());
                };
                Ok(match among {
                    Some(among) => among
                        .iter()
                        .copied()
                        .filter(|doc| postings.doc() <= *doc && postings.seek(*doc) == *doc)
                        .collect(),
                    None => {
                        std::iter::successors(Some(postings.doc()), |_| Some(postings.advance()))
                            .take_while(|doc| *doc != TERMINATED)
                            .collect()
                    }
                })
            }
            Condition::Scan(prefix, test) => {
                let is_found = self.scan(prefix, test.as_ref())?;
                Ok(all()
                    .into_iter()
                    .filter(|doc| is_found[*doc as usize])
                    .collect())
            }
            Condition::AllOf(parts) => {
                let mut found: Option<Vec<DocId>> = None;
                for part in parts {
                    found = Some(self.matching(part, found.as_deref().or(among))?);
                }
                Ok(found.unwrap_or_else(all))
            }
            Condition::AnyOf(parts) => {
                let mut found = Vec::new();
                for part in parts {
                    found.extend(self.matching(part, among)?);
                    if found.len() > 2 * self.segment.max_doc() as usize {
                        in_order(&mut found);
                    }
                }
                in_order(&mut found);
                Ok(found)
            }
            Condition::Not(part) => {
                let excluded = self.matching(part, among)?;
                Ok(all()
                    .into_iter()
                    .filter(|doc| excluded.binary_search(doc).is_err())
                    .collect())
            }
        }
    }

    fn scan(&self, prefix: &str, test: Option<&PartsTest>) -> Result<Vec<bool>> {
        let mut is_found = vec![false; self.segment.max_doc() as usize];
        // No UTF-8 text has this byte.
        let mut stream = self
            .terms
            .terms()
            .range()
            .ge(prefix)
            .lt([prefix.as_bytes(), &[0xff]].concat())
            .into_stream()?;
        while let Some((term, info)) = stream.next() {
            if test
                .is_none_or(|test| test(&parts_of(&String::from_utf8_lossy(&term[prefix.len()..]))))
            {
                let mut postings = self
                    .terms
                    .read_postings_from_terminfo(info, IndexRecordOption::Basic)?;
                while postings.doc() != TERMINATED {
                    is_found[postings.doc() as usize] = true;
                    postings.advance();
                }
            }
        }
        Ok(is_found)
    }
}

fn in_order(docs: &mut Vec<DocId>) {
    docs.sort();
    docs.dedup();
}
