//! Writes a Bundle around resources that are never parsed, and never all in memory.

use std::fmt::Display;
use std::io::{self, Cursor, Read};

use serde_json::{Value, json};

use super::answer::Reader;
use crate::error::Result;

/// An entry: an object with its other members, and the text of its resource.
pub fn entry(members: impl Display, resource: Option<Reader>) -> Reader {
    let members = members.to_string();
    match resource {
        Some(resource) => Box::new(
            open(&members)
                .chain(text(r#","resource":"#))
                .chain(resource)
                .chain(text("}")),
        ),
        None => text(members),
    }
}

/// `head` is an object with the Bundle's other members. Each entry is made only when the one before has been read.
pub fn of(
    bundle_type: &str,
    head: Value,
    entries: impl Iterator<Item = Result<Reader>> + Send + 'static,
) -> Reader {
    let mut members = json!({ "resourceType": "Bundle", "type": bundle_type });
    head.as_object()
        .into_iter()
        .flatten()
        .for_each(|(key, value)| members[key] = value.clone());
    // FHIR allows no empty array, so the first entry brings the member with it.
    let mut pieces = entries.enumerate().flat_map(|(index, entry)| {
        [
            Ok(text(if index == 0 { r#","entry":["# } else { "," })),
            entry,
        ]
    });
    let (mut is_empty, mut is_closed) = (true, false);
    let rest = std::iter::from_fn(move || match pieces.next() {
        None if std::mem::replace(&mut is_closed, true) => None,
        None => Some(Ok(text(if is_empty { "}" } else { "]}" }))),
        piece => piece.inspect(|_| is_empty = false),
    });
    Box::new(Concatenation {
        current: open(&members.to_string()),
        rest,
    })
}

fn open(object: &str) -> Reader {
    text(object.strip_suffix('}').unwrap_or(object))
}

fn text(text: impl Into<String>) -> Reader {
    Box::new(Cursor::new(text.into()))
}

struct Concatenation<I> {
    current: Reader,
    rest: I,
}

impl<I: Iterator<Item = Result<Reader>>> Read for Concatenation<I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.current.read(buffer)?;
            if read > 0 || buffer.is_empty() {
                return Ok(read);
            }
            let Some(next) = self.rest.next() else {
                return Ok(0);
            };
            self.current = next?;
        }
    }
}
