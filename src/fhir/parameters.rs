//! What an operation is given, by query or in a Parameters resource, and what it gives back.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;

use super::Raw;
use crate::error::{Error, Result};
use crate::text::quote;

// RENAME: SharedJson
/// Valid JSON, which shares the bytes of the text that it was found in.
#[derive(Clone, Default)]
pub struct Json(pub Bytes);

// RENAME: ParameterValue
#[derive(Clone)]
pub enum Input {
    /// A primitive of any type, since clients mix them up.
    Text(String),
    /// A resource, a complex value, or a list of parts.
    Json(Json),
}

#[derive(Clone, Default)]
pub struct Parameters {
    own: HashMap<String, Vec<Input>>,
    /// The names that were given with no value.
    blank: Vec<String>,
    /// Asked in turn for a name that is not given here.
    defaults: Vec<Arc<Parameters>>,
}

// RENAME: ParametersWriter
/// A Parameters resource, or the parts of one parameter, as it is being written.
#[derive(Default)]
pub struct Output(Vec<u8>);

impl Json {
    pub fn raw(&self) -> Raw<'_> {
        Raw(std::str::from_utf8(&self.0).unwrap_or_default())
    }

    /// `part` must lie within this text.
    pub fn part(&self, part: Raw<'_>) -> Self {
        Self(self.0.slice_ref(part.0.as_bytes()))
    }
}

impl Parameters {
    /// Reads a Parameters resource, or a list of parts.
    pub fn read(json: &Json) -> Result<Self> {
        let (raw, mut parameters) = (json.raw(), Self::default());
        let list = if raw.0.starts_with('[') {
            Some(raw)
        } else {
            raw.members().get("parameter")
        };
        for parameter in list.map(Raw::items).unwrap_or_default() {
            let members = parameter.members();
            let name = members
                .text("name")
                .ok_or_else(|| Error::invalid("a parameter has no name; give each one"))?;
            match members
                .value()
                .or_else(|| members.get("resource"))
                .or_else(|| members.get("part"))
            {
                Some(value) if value.0.starts_with(['{', '[']) => {
                    parameters.add(&name, Input::Json(json.part(value)))
                }
                Some(value) => parameters.add_text(&name, &value.primitive().unwrap_or_default()),
                None => parameters.add_text(&name, ""),
            }
        }
        Ok(parameters)
    }

    pub fn add(&mut self, name: &str, input: Input) {
        self.own
            .entry(name.trim().to_owned())
            .or_default()
            .push(input);
    }

    /// FHIR says to pass over a parameter with no value.
    pub fn add_text(&mut self, name: &str, text: &str) {
        match text.trim() {
            "" => self.blank.push(name.trim().to_owned()),
            _ => self.add(name, Input::Text(text.to_owned())),
        }
    }

    pub fn is_blank(&self, name: &str) -> bool {
        self.blank.iter().any(|blank| blank == name)
    }

    pub fn fall_back_on(&mut self, defaults: Arc<Self>) {
        self.defaults.push(defaults);
    }

    /// Those of these names alone.
    pub fn only(&self, names: &[&str]) -> Self {
        let given = names.iter().filter(|name| self.has(name));
        Self {
            own: given
                .map(|name| ((*name).to_owned(), self.all(name).to_vec()))
                .collect(),
            ..Self::default()
        }
    }

    pub fn all(&self, name: &str) -> &[Input] {
        let inherited = || {
            self.defaults
                .iter()
                .map(|defaults| defaults.all(name))
                .find(|found| !found.is_empty())
        };
        self.own
            .get(name)
            .map(Vec::as_slice)
            .or_else(inherited)
            .unwrap_or_default()
    }

    /// Those that are given here, in no order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.own.keys().map(String::as_str)
    }

    pub fn has(&self, name: &str) -> bool {
        !self.all(name).is_empty()
    }

    pub fn texts<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        self.all(name).iter().filter_map(|input| {
            if let Input::Text(text) = input {
                Some(text.trim())
            } else {
                None
            }
        })
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.texts(name).last()
    }

    /// The value of the first of these spellings that has one.
    pub fn text_of_any(&self, names: &[&str]) -> Option<&str> {
        names.iter().find_map(|name| self.text(name))
    }

    /// With the spaces around it.
    pub fn exact_text(&self, name: &str) -> Option<&str> {
        if let Some(Input::Text(text)) = self.all(name).last() {
            Some(text)
        } else {
            None
        }
    }

    pub fn json(&self, name: &str) -> Result<Option<&Json>> {
        match self.all(name).last() {
            Some(Input::Json(json)) => Ok(Some(json)),
            Some(Input::Text(_)) => Err(Error::invalid(format!(
                "the parameter {name} is not a plain value; POST it in a Parameters"
            ))),
            None => Ok(None),
        }
    }

    pub fn flag(&self, name: &str) -> Result<Option<bool>> {
        self.parsed(name, "true or false")
    }

    pub fn count(&self, name: &str) -> Result<Option<usize>> {
        self.parsed(name, "a whole number, from 0 up")
    }

    fn parsed<T: std::str::FromStr>(&self, name: &str, expected: &str) -> Result<Option<T>> {
        let malformed = |text| {
            Error::invalid(format!(
                "the parameter {name} is {}; write {expected}",
                quote(text)
            ))
        };
        self.text(name)
            .map(|text| {
                text.to_ascii_lowercase()
                    .parse()
                    .map_err(|_| malformed(text))
            })
            .transpose()
    }
}

impl Output {
    /// `key` is the member that holds the value, such as `valueCode` or `resource`.
    pub fn add(&mut self, name: &str, key: &str, value: impl Serialize) {
        self.begin(name, key);
        // Writing to memory cannot fail.
        serde_json::to_writer(&mut self.0, &value).ok();
        self.0.push(b'}');
    }

    pub fn add_some(&mut self, name: &str, key: &str, value: Option<impl Serialize>) {
        value
            .into_iter()
            .for_each(|value| self.add(name, key, value));
    }

    pub fn add_json(&mut self, name: &str, key: &str, json: &[u8]) {
        self.begin(name, key);
        self.0.extend(json.iter().chain(b"}"));
    }

    pub fn add_parts(&mut self, name: &str, parts: Self) {
        self.add_json(name, "part", &[b"[", &parts.0[..], b"]"].concat());
    }

    pub fn append(&mut self, more: Self) {
        self.0
            .extend((!self.0.is_empty() && !more.0.is_empty()).then_some(b','));
        self.0.extend(more.0);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn finish(self) -> Bytes {
        match self.0.is_empty() {
            true => Bytes::from_static(br#"{"resourceType":"Parameters"}"#),
            false => [
                br#"{"resourceType":"Parameters","parameter":["#,
                &self.0[..],
                b"]}",
            ]
            .concat()
            .into(),
        }
    }

    fn begin(&mut self, name: &str, key: &str) {
        self.0.extend_from_slice(if self.0.is_empty() {
            br#"{"name":"#
        } else {
            br#",{"name":"#
        });
        serde_json::to_writer(&mut self.0, name).ok();
        self.0.push(b',');
        serde_json::to_writer(&mut self.0, key).ok();
        self.0.push(b':');
    }
}
