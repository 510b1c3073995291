//! Writes a Bundle around resources that are never parsed, and are never all in memory at once.

use std::io::{self, Cursor, Read};

use bytes::Bytes;
use futures_util::stream::{self, Stream};
use serde_json::{Value, json};

use crate::error::Result;
use crate::fhir::PrettyJsonReader;
use crate::task::{MayBlock, blocking, read_chunk};

/// The JSON text of one entry of a Bundle, or of several with commas between them.
pub type EntryText = Box<dyn Read + Send>;

/// Makes the next entry of a Bundle, which may read the disk. It returns `None` after the last.
type EntrySource = Box<dyn FnMut(MayBlock) -> Option<Result<EntryText>> + Send>;

/// The JSON text of a Bundle, of which each entry is made only when the one before has been read.
pub struct LazyBundle {
    /// The unread rest of the present piece: the opening, an entry or the closing.
    piece: Box<dyn Read + Send>,
    progress: BundleProgress,
    next_entry: EntrySource,
}

/// Which piece of a [`LazyBundle`] is being read.
#[derive(Clone, Copy, PartialEq)]
enum BundleProgress {
    Opening,
    Entries,
    Closing,
    Finished,
}

/// Reads a [`LazyBundle`] on a thread that may block.
struct BlockingBundleReader<'a> {
    bundle: &'a mut LazyBundle,
    may_block: MayBlock,
}

/// Makes an entry. `members` is a JSON object with all that the entry has besides its resource,
/// and an empty `resource` is left out.
pub fn entry(members: String, resource: Bytes) -> EntryText {
    if resource.is_empty() {
        return Box::new(Cursor::new(members));
    }
    Box::new(entry_around(members, Cursor::new(resource)))
}

/// Like [`entry`], for a resource that is read as the entry is.
pub fn entry_around(members: String, resource: impl Read) -> impl Read {
    unclosed(members)
        .chain(r#","resource":"#.as_bytes())
        .chain(resource)
        .chain("}".as_bytes())
}

/// A JSON object without its closing brace, so that more members can follow.
fn unclosed(mut object: String) -> Cursor<String> {
    if object.ends_with('}') {
        object.pop();
    }
    Cursor::new(object)
}

impl LazyBundle {
    /// `other_members` is an object with what the Bundle has besides its type and its entries.
    pub fn new(
        bundle_type: &str,
        other_members: Value,
        next_entry: impl FnMut(MayBlock) -> Option<Result<EntryText>> + Send + 'static,
    ) -> Self {
        let mut members = json!({ "resourceType": "Bundle", "type": bundle_type });
        if let Value::Object(other_members) = other_members {
            for (key, value) in other_members {
                members[key] = value;
            }
        }
        Self {
            piece: Box::new(unclosed(members.to_string())),
            progress: BundleProgress::Opening,
            next_entry: Box::new(next_entry),
        }
    }

    pub fn reader(&mut self, may_block: MayBlock) -> impl Read {
        BlockingBundleReader {
            bundle: self,
            may_block,
        }
    }

    /// The text in chunks. Each is read away from the HTTP workers, and only when it is asked for.
    pub fn into_chunks(self) -> impl Stream<Item = Result<Bytes>> {
        stream::try_unfold(self, |mut bundle| async move {
            if bundle.progress == BundleProgress::Finished {
                return Ok(None);
            }
            blocking(move |may_block| {
                let chunk = read_chunk(bundle.reader(may_block))?;
                Ok((!chunk.is_empty()).then_some((chunk, bundle)))
            })
            .await
        })
    }

    /// Like [`Self::into_chunks`], but indented.
    pub fn into_pretty_chunks(self) -> impl Stream<Item = Result<Bytes>> {
        // Between chunks the indenter has no source, since a reader cannot leave its thread.
        let start = (self, PrettyJsonReader::new(()));
        stream::try_unfold(start, |(mut bundle, indenter)| {
            blocking(move |may_block| {
                let mut reader = indenter.with_source(bundle.reader(may_block));
                let chunk = read_chunk(&mut reader)?;
                if chunk.is_empty() {
                    return Ok(None);
                }
                let indenter = reader.with_source(());
                Ok(Some((chunk, (bundle, indenter))))
            })
        })
    }

    /// Moves on from a piece that has been read to its end.
    fn advance(&mut self, may_block: MayBlock) -> Result<()> {
        // FHIR allows no empty array, so it is the first entry that opens `entry`.
        let (before_entry, closing) = match self.progress {
            BundleProgress::Opening => (r#","entry":["#, "}"),
            BundleProgress::Entries => (",", "]}"),
            BundleProgress::Closing | BundleProgress::Finished => {
                self.progress = BundleProgress::Finished;
                return Ok(());
            }
        };

        if let Some(entry) = (self.next_entry)(may_block) {
            self.piece = Box::new(before_entry.as_bytes().chain(entry?));
            self.progress = BundleProgress::Entries;
        } else {
            self.piece = Box::new(closing.as_bytes());
            self.progress = BundleProgress::Closing;
        }
        Ok(())
    }
}

impl Read for BlockingBundleReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.bundle.progress != BundleProgress::Finished {
            let length = self.bundle.piece.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            self.bundle.advance(self.may_block)?;
        }
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text_of(entries: Vec<EntryText>) -> String {
        let mut entries = entries.into_iter().map(Ok);
        let mut bundle = LazyBundle::new("history", json!({ "total": 2 }), move |_| entries.next());
        io::read_to_string(bundle.reader(MayBlock::on_own_thread())).unwrap()
    }

    #[test]
    fn a_bundle_without_entries_has_no_empty_array() {
        let expected = r#"{"resourceType":"Bundle","type":"history","total":2}"#;
        assert_eq!(text_of(Vec::new()), expected);
    }

    #[test]
    fn a_resource_is_copied_into_its_entry_as_it_was_written() {
        let text = text_of(vec![
            entry(r#"{"a":1}"#.to_owned(), r#"{ "n": 1.50 }"#.into()),
            entry(r#"{"b":2}"#.to_owned(), Bytes::new()),
        ]);
        let expected = r#""total":2,"entry":[{"a":1,"resource":{ "n": 1.50 }},{"b":2}]}"#;
        assert!(text.ends_with(expected), "{text}");
    }
}
