//! Keeps references right when the artifacts that they mean get another version, url or id.

use std::collections::HashMap;

use serde_json::Value;

use super::Member;
use crate::error::Result;
use crate::fhir::{Canonical, Document, Link, Release, with_versions};

/// An entry of these types tells of the past, and goes on meaning what it did.
const HISTORY: [&str; 4] = ["predecessor", "successor", "derived-from", "replaces"];

#[derive(Default)]
pub struct Renames {
    /// By the old url: the old canonicals, each with its new one.
    canonicals: HashMap<String, Vec<(Canonical, Canonical)>>,
    /// From `Type/id` to `Type/id`.
    ids: HashMap<String, String>,
}

impl Renames {
    pub fn add(&mut self, member: &Member, new: Canonical, new_id: Option<&str>) {
        self.canonicals
            .entry(member.canonical.url.clone())
            .or_default()
            .push((member.canonical.clone(), new));
        let relative = |id: &str| format!("{}/{id}", member.resource_type());
        self.ids.extend(
            member
                .stored
                .hit
                .head
                .id
                .as_deref()
                .map(relative)
                .zip(new_id.map(relative)),
        );
    }

    /// What a reference with this version, or with none, is to mean.
    pub fn of(&self, reference: &Canonical) -> Option<&Canonical> {
        let mut known = self.canonicals.get(&reference.url)?.iter();
        known
            .find(|(old, _)| reference.version.is_none() || old == reference)
            .map(|(_, new)| new)
    }

    /// What an artifact will be called.
    pub fn after<'a>(&'a self, own: &'a Canonical) -> &'a Canonical {
        let mut known = self.canonicals.get(&own.url).into_iter().flatten();
        known
            .find(|(old, _)| old == own)
            .map_or(own, |(_, new)| new)
    }

    /// `other` says what becomes of the version of a reference to anything else.
    pub fn apply(
        &self,
        text: &str,
        release: Release,
        other: impl Fn(&Link) -> Option<Option<String>>,
    ) -> Result<Document> {
        let version_for = |link: &Link| {
            self.of(&link.target)
                .map(|new| Some(new.version.clone()))
                .unwrap_or_else(|| other(link))
        };
        let mut document = Document::read(&with_versions(text, release, version_for), release)?;
        let members = document
            .content
            .iter_mut()
            .filter(|(key, _)| !matches!(key.as_str(), "url" | "text" | "expansion"));
        members.for_each(|(_, value)| self.rename_within(value));
        Ok(document)
    }

    /// Reaches the references that are not traced, and those whose url changes.
    fn rename_within(&self, value: &mut Value) {
        match value {
            Value::String(text) => {
                *text = self.renamed(text).unwrap_or_else(|| std::mem::take(text))
            }
            Value::Array(items) => items.iter_mut().for_each(|item| self.rename_within(item)),
            Value::Object(members)
                if members
                    .get("type")
                    .is_some_and(|kind| HISTORY.iter().any(|past| kind == past)) => {}
            Value::Object(members) => members
                .values_mut()
                .for_each(|member| self.rename_within(member)),
            _ => {}
        }
    }

    fn renamed(&self, text: &str) -> Option<String> {
        if let Some(new) = self.ids.get(text) {
            return Some(new.clone());
        }
        let known = self.canonicals.get(text.split(['|', '#']).next()?)?;
        let (reference, fragment) = (
            Canonical::parse(text),
            text.find('#').map_or("", |start| &text[start..]),
        );
        let is_meant = |(old, new): &&(Canonical, Canonical)| {
            [&None, &old.version, &new.version].contains(&&reference.version)
        };
        let (_, new) = known.iter().find(is_meant)?;
        Some(format!(
            "{}{fragment}",
            Canonical::new(&new.url, reference.version.and(new.version.as_deref()))
        ))
    }
}
