//! Finds the ELM that is attached to a FHIR Library, decodes it, and reads its declarations.

use std::borrow::Cow;
use std::collections::HashMap;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use serde_json::Value;

use super::definition::ElmDefinition;
use super::node::{items, text};
use super::reference::{ElmCode, ElmName};
use crate::error::{Error, Result};
use crate::fhir::canonical::Canonical;
use crate::fhir::json;
use crate::fhir::raw::RawObject;

/// Standard base64, with its padding or without.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// The limit on decoded ELM, which is five times the largest real one. While it is read, its tree
/// takes many times as much memory.
const MAX_ELM_BYTES: usize = 32 * 1024 * 1024;

/// The estimated memory of each declaration, reference and retrieve, in bytes.
const BYTES_PER_ITEM: usize = 256;

/// The declarations of one compiled CQL library. Each map's key is the name that the logic uses.
#[derive(Default)]
pub struct ElmLibrary {
    /// The included libraries. Each url is the include's `path`, which may be just a name.
    pub includes: HashMap<String, Canonical>,
    /// The named expressions and the functions. An overloaded function has several definitions.
    pub statements: HashMap<String, Vec<ElmDefinition>>,
    /// The names of the statements that are not functions, in their order.
    pub expressions: Vec<String>,
    pub parameters: HashMap<String, ElmDefinition>,
    pub value_sets: HashMap<String, Canonical>,
    pub code_systems: HashMap<String, Canonical>,
    pub codes: HashMap<String, ElmCode>,
    /// The names of the codes that make up each concept.
    pub concepts: HashMap<String, Vec<ElmName>>,
    /// The estimated memory that this takes, in bytes.
    pub weight: usize,
}

impl ElmLibrary {
    /// Reads the ELM of a FHIR Library, or returns `None` if that has no ELM in JSON.
    pub fn of(library: &RawObject<'_>) -> Result<Option<Self>> {
        let Some(data) = attached_elm(library) else {
            return Ok(None);
        };
        let tree = decode(&data)?;
        if !tree["library"].is_object() {
            return Err(Error::invalid("it has no member \"library\""));
        }
        Ok(Some(Self::read(&tree["library"])))
    }

    fn read(library: &Value) -> Self {
        let mut elm = Self {
            includes: read_section(&library["includes"], "localIdentifier", |node| {
                read_canonical(node, "path")
            }),
            parameters: read_section(&library["parameters"], "name", |node| {
                Some(ElmDefinition::read(node))
            }),
            value_sets: read_section(&library["valueSets"], "name", |node| {
                read_canonical(node, "id")
            }),
            code_systems: read_section(&library["codeSystems"], "name", |node| {
                read_canonical(node, "id")
            }),
            codes: read_section(&library["codes"], "name", ElmCode::read_declaration),
            concepts: read_section(&library["concepts"], "name", |node| {
                Some(
                    items(&node["code"])
                        .iter()
                        .filter_map(ElmName::read)
                        .collect(),
                )
            }),
            ..Self::default()
        };

        for node in items(&library["statements"]["def"]) {
            let Some(name) = text(node, "name") else {
                continue;
            };
            let definition = ElmDefinition::read(node);
            if definition.arity.is_none() {
                elm.expressions.push(name.clone());
            }
            elm.statements.entry(name).or_default().push(definition);
        }

        elm.weight = BYTES_PER_ITEM * elm.item_count();
        elm
    }

    fn item_count(&self) -> usize {
        let mut count =
            self.includes.len() + self.value_sets.len() + self.codes.len() + self.concepts.len();
        for definition in self.statements.values().flatten() {
            count += 1 + definition.references.len() + definition.retrieves.len();
        }
        count
    }
}

/// An attachment's `contentType`, in lower case. Empty if it has none.
pub fn media_type(attachment: &RawObject<'_>) -> String {
    attachment
        .trimmed("contentType")
        .unwrap_or_default()
        .to_ascii_lowercase()
}

/// The base64 of a Library's first attachment that has ELM in JSON.
fn attached_elm<'a>(library: &RawObject<'a>) -> Option<Cow<'a, str>> {
    for attachment in library.items("content") {
        let attachment = attachment.members();
        if media_type(&attachment).starts_with("application/elm+json")
            && let Some(data) = attachment.text("data")
        {
            return Some(data);
        }
    }
    None
}

/// Decodes an attachment's base64, which may be broken into lines, and parses the JSON in it.
fn decode(data: &str) -> Result<Value> {
    let base64: String = data.split_ascii_whitespace().collect();
    let decoded_length = base64.trim_end_matches('=').len() * 3 / 4;
    if decoded_length > MAX_ELM_BYTES {
        return Err(Error::invalid("it is larger than the limit of 32 MB"));
    }

    let bytes = BASE64
        .decode(base64)
        .map_err(|_| Error::invalid("it is not base64"))?;
    json::parse(&crate::text::decode(&bytes)?)
}

/// Reads the declarations in one section of a library, by the name in their member `name_key`.
/// Those that have no name, or that `read` makes nothing of, are left out.
fn read_section<T>(
    section: &Value,
    name_key: &str,
    read: impl Fn(&Value) -> Option<T>,
) -> HashMap<String, T> {
    items(&section["def"])
        .iter()
        .filter_map(|node| Some((text(node, name_key)?, read(node)?)))
        .collect()
}

/// Reads a declaration's url. Its member `version` wins over a version that is in the url.
fn read_canonical(node: &Value, url_key: &str) -> Option<Canonical> {
    let Canonical { url, version } = Canonical::parse(node[url_key].as_str()?);
    Some(Canonical::new(
        &url,
        node["version"].as_str().or(version.as_deref()),
    ))
}
