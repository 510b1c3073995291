//! Points the references between a Bundle's entries at the ids that those are given.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::targets::Targets;
use crate::error::{Error, Kind, Result};
use crate::fhir::content::Resource;
use crate::fhir::{Raw, ResourceHead, is_resource_type};
use crate::store::ResourceKey;
use crate::text::quote;

/// What entries may call each other, and `Type/id` for each.
#[derive(Default)]
pub struct Aliases {
    by_full_url: HashMap<String, String>,
    /// `None` where two entries had one id.
    by_author_id: HashMap<String, Option<String>>,
    /// By `Type?identifier=system|value`, since the index does not have the entries yet.
    by_identifier: HashMap<String, String>,
    /// These name a resource on any server, and so must stay as they are where a url is expected.
    canonicals: HashSet<String>,
}

impl Aliases {
    pub fn add_identifiers(&mut self, resource: &[u8], key: &ResourceKey) {
        Raw(&String::from_utf8_lossy(resource))
            .members()
            .select("identifier", &mut |identifier| {
                let [system, value] = ["system", "value"]
                    .map(|part| identifier.members().text(part).unwrap_or_default());
                self.by_identifier.insert(
                    format!("{}?identifier={system}|{value}", key.resource_type),
                    key.to_string(),
                );
            });
    }

    pub fn add(
        &mut self,
        full_url: Option<&str>,
        head: &ResourceHead,
        key: &ResourceKey,
    ) -> Result<()> {
        let target = key.to_string();
        if let Some(full_url) = full_url {
            // Real bundles give two versions of one artifact its canonical url as their fullUrl.
            let first = self
                .by_full_url
                .entry(full_url.to_owned())
                .or_insert_with(|| target.clone());
            if *first != target
                && full_url.starts_with("urn:")
                && head.url.as_deref() != Some(full_url)
            {
                return Err(Error::invalid(format!(
                    "another entry has the fullUrl {} too; give each its own",
                    quote(full_url)
                )));
            }
        }
        // An entry with a placeholder is referred to by that, and its id may be another resource's here.
        if let Some(id) = head
            .id
            .as_ref()
            .filter(|_| !full_url.is_some_and(|url| url.starts_with("urn:")))
        {
            let known = self
                .by_author_id
                .entry(format!("{}/{id}", head.resource_type))
                .or_insert_with(|| Some(target.clone()));
            known.take_if(|known| *known != target);
        }
        self.canonicals.extend(head.url.clone());
        Ok(())
    }
}

/// A quick look, which errs towards yes.
pub fn may_have_condition(resource: &[u8]) -> bool {
    memchr::memmem::find_iter(resource, b"\"reference\"").any(|at| {
        resource[at..]
            .splitn(5, |byte| *byte == b'"')
            .nth(3)
            .is_some_and(|value| value.contains(&b'?'))
    })
}

/// A nested Bundle's references are its own.
pub fn resolve(
    resource: &mut Resource,
    full_url: Option<&str>,
    targets: &Targets<'_>,
) -> Result<()> {
    let base = full_url
        .and_then(|url| url.rsplitn(3, '/').nth(2))
        .filter(|base| base.contains("://"));
    let mut open = vec![resource];
    while let Some(object) = open.pop() {
        if object
            .get("resourceType")
            .is_some_and(|name| name == "Bundle")
        {
            continue;
        }
        let is_expression = object.contains_key("language") || object.contains_key("expression");
        for (key, value) in object.iter_mut() {
            match value {
                Value::Object(inner) => open.push(inner),
                Value::Array(items) if key.ends_with("Uri") => {
                    for item in items {
                        item.as_str()
                            .and_then(|text| placeholder(text, &targets.aliases))
                            .into_iter()
                            .for_each(|resolved| *item = resolved.into());
                    }
                }
                Value::Array(items) => {
                    open.extend(items.iter_mut().filter_map(Value::as_object_mut))
                }
                Value::String(text) => {
                    let resolved = match key.as_str() {
                        "reference" if !is_expression => reference(text, base, targets)?,
                        "url" | "valueUri" | "valueUrl" => placeholder(text, &targets.aliases),
                        "div" => in_narrative(text, &targets.aliases),
                        _ => None,
                    };
                    resolved.into_iter().for_each(|resolved| *text = resolved);
                }
                _ => {}
            }
        }
    }
    Ok(())
}

fn reference(text: &str, base: Option<&str>, targets: &Targets<'_>) -> Result<Option<String>> {
    let Aliases {
        by_full_url,
        by_author_id,
        by_identifier,
        ..
    } = &targets.aliases;
    if let Some(entry) = by_identifier.get(
        percent_encoding::percent_decode_str(text)
            .decode_utf8_lossy()
            .as_ref(),
    ) {
        return Ok(Some(entry.clone()));
    }
    if let Some((resource_type, query)) = text
        .split_once('?')
        .filter(|(resource_type, _)| is_resource_type(resource_type))
    {
        let parameters: Vec<_> = url::form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect();
        let none = || {
            Error::new(
                Kind::Precondition,
                "it matches no resource that was written over FHIR; write that one first",
            )
        };
        let found = targets
            .only_match(resource_type, &parameters)
            .and_then(|found| found.ok_or_else(none));
        return found
            .map(|key| Some(key.to_string()))
            .map_err(|error| error.about(format_args!("the reference {}", quote(text))));
    }
    let relative = || by_full_url.get(&format!("{}/{text}", base?));
    Ok(by_full_url
        .get(text)
        .or_else(relative)
        .or_else(|| by_author_id.get(text)?.as_ref())
        .cloned())
}

fn placeholder(text: &str, aliases: &Aliases) -> Option<String> {
    aliases
        .by_full_url
        .get(text)
        .filter(|_| text.starts_with("urn:") && !aliases.canonicals.contains(text))
        .cloned()
}

fn in_narrative(div: &str, aliases: &Aliases) -> Option<String> {
    let piece = |piece: &str| placeholder(piece, aliases).unwrap_or_else(|| piece.to_owned());
    div.contains("\"urn:")
        .then(|| Vec::from_iter(div.split('"').map(piece)).join("\""))
}
