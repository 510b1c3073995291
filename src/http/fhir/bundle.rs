//! Writes a Bundle around resources that are never parsed, and never all in memory.

use std::io::{self, Cursor, Read};

use serde_json::{Value, json};
use url::form_urlencoded;

use super::outcome;
use crate::error::Result;
use crate::repository::{Found, Matches, Search};
use crate::text::{path_segment, quote};

type Piece = Box<dyn Read + Send>;

pub fn searchset(type_url: String, search: &Search, matches: Matches) -> impl Read + Send + 'static {
    let link = |relation: &str, cursor: Option<String>| {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(&search.applied).extend_pairs(cursor.map(|cursor| (Search::CURSOR, cursor)));
        json!({ "relation": relation, "url": format!("{type_url}?{}", query.finish()).trim_end_matches('?') })
    };
    let mut links = vec![link("self", search.cursor())];
    links.extend(matches.next.map(|next| link("next", Some(next.to_string()))));
    let head = format!(
        r#"{{"resourceType":"Bundle","type":"searchset","total":{},"link":{}"#,
        matches.total,
        Value::from(links)
    );

    let warnings = (!search.unknown.is_empty()).then(|| Ok(text(unknown_parameters(&search.unknown).to_string())));
    // FHIR allows no empty array.
    let tail = if matches.found.is_empty() && warnings.is_none() { "}" } else { "]}" };
    let entries = matches.found.into_iter().map(move |found| entry(&type_url, &found)).chain(warnings);
    let entries = entries
        .enumerate()
        .flat_map(|(index, entry)| [Ok(text(if index == 0 { r#","entry":["# } else { "," })), entry]);
    Concatenation { current: text(head), rest: entries.chain([Ok(text(tail))]) }
}

fn entry(type_url: &str, found: &Found) -> Result<Piece> {
    let id = path_segment(&found.id);
    let opening = format!(r#"{{"fullUrl":{},"resource":"#, Value::from(format!("{type_url}/{id}")));
    Ok(Box::new(text(opening).chain(found.text()?.text).chain(text(r#","search":{"mode":"match"}}"#))))
}

fn unknown_parameters(names: &[String]) -> Value {
    let message = |name: &String| format!("the parameter {} is not supported, and was not applied", quote(name));
    let resource = outcome("warning", "not-supported", &Vec::from_iter(names.iter().map(message)));
    json!({ "resource": resource, "search": { "mode": "outcome" } })
}

fn text(text: impl Into<String>) -> Piece {
    Box::new(Cursor::new(text.into()))
}

/// Opens each piece only when the one before has been read.
struct Concatenation<I> {
    current: Piece,
    rest: I,
}

impl<I: Iterator<Item = Result<Piece>>> Read for Concatenation<I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.current.read(buffer)?;
            if read > 0 || buffer.is_empty() {
                return Ok(read);
            }
            let Some(next) = self.rest.next() else { return Ok(0) };
            self.current = next?;
        }
    }
}
