//! Changes some members of a JSON object. The others keep their text, and are never parsed.

use std::borrow::Cow;
use std::fmt::Display;

use serde_json::{Value, json};

use super::content::LABEL_SYSTEM;
use super::{Members, Raw, SUBSETTED};

// RENAME: ObjectEditor
#[derive(Default)]
pub struct Edit<'a>(Vec<(String, Cow<'a, str>)>);

impl<'a> Edit<'a> {
    pub fn of(members: Members<'a>) -> Self {
        Self(
            members
                .0
                .into_iter()
                .map(|(key, value)| (key, value.0.into()))
                .collect(),
        )
    }

    pub fn get(&self, key: &str) -> Option<Raw<'_>> {
        self.0
            .iter()
            .rfind(|(name, _)| name == key)
            .map(|(_, value)| Raw(value))
    }

    /// `json` is shown as JSON. A member that is there keeps its place, and `id` and `meta` go to the front.
    pub fn set(&mut self, key: &str, json: impl Display) {
        let front = self
            .0
            .iter()
            .take_while(|(name, _)| matches!(name.as_str(), "resourceType" | "id"))
            .count();
        let (json, place) = (
            json.to_string().into(),
            if matches!(key, "id" | "meta") {
                front
            } else {
                self.0.len()
            },
        );
        match self.0.iter_mut().rfind(|(name, _)| name == key) {
            Some((_, value)) => *value = json,
            None => self.0.insert(place, (key.to_owned(), json)),
        }
    }

    /// Whether it was there.
    pub fn remove(&mut self, key: &str) -> bool {
        self.0.extract_if(.., |(name, _)| name == key).count() > 0
    }

    /// Adds to the end of an array.
    pub fn push(&mut self, key: &str, json: impl Display) {
        let (new, mut items) = (json.to_string(), self.items(key));
        items.push(&new);
        self.set(key, format!("[{}]", items.join(",")));
    }

    /// Takes items out of an array, and says whether there were any. FHIR allows no empty one.
    pub fn remove_items(&mut self, key: &str, is_removed: impl Fn(&Members<'_>) -> bool) -> bool {
        let (removed, kept): (Vec<_>, Vec<_>) = self
            .items(key)
            .into_iter()
            .partition(|item| is_removed(&Raw(item).members()));
        match (removed.is_empty(), kept.is_empty()) {
            (true, _) => false,
            (_, true) => self.remove(key),
            _ => {
                self.set(key, format!("[{}]", kept.join(",")));
                true
            }
        }
    }

    pub fn change_meta(&mut self, change: impl FnOnce(&mut Edit<'_>)) {
        let mut meta = Edit::of(self.get("meta").map(Raw::members).unwrap_or_default());
        change(&mut meta);
        match (!meta.0.is_empty()).then(|| meta.finish()) {
            Some(meta) => self.set("meta", meta),
            None => drop(self.remove("meta")),
        }
    }

    /// For a copy whose content is not the stored one. With `is_part`, it is tagged so that it is never taken for the whole.
    #[deprecated(note = "use mark_subsetted for true, and mark_modified for false")]
    pub fn mark_changed(&mut self, is_part: bool) {
        self.change_meta(|meta| {
            meta.remove_items("security", |label| {
                label
                    .text("system")
                    .is_some_and(|system| system == LABEL_SYSTEM)
            });
            meta.remove_items("extension", |extension| {
                extension
                    .text("url")
                    .is_some_and(|url| url.to_ascii_lowercase().ends_with("signature"))
            });
            if is_part {
                meta.remove_items("tag", |tag| {
                    tag.text("code").is_some_and(|code| code == SUBSETTED)
                });
                let system = "http://terminology.hl7.org/CodeSystem/v3-ObservationValue";
                meta.push("tag", json!({ "system": system, "code": SUBSETTED }));
            }
        });
    }

    pub fn finish(&self) -> String {
        let mut text = String::with_capacity(
            self.0
                .iter()
                .map(|(key, value)| key.len() + value.len() + 4)
                .sum::<usize>()
                + 2,
        );
        text.push('{');
        for (index, (key, value)) in self.0.iter().enumerate() {
            text.extend([
                if index == 0 { "" } else { "," },
                &Value::from(key.as_str()).to_string(),
                ":",
                value,
            ]);
        }
        text + "}"
    }

    fn items(&self, key: &str) -> Vec<&str> {
        let items = self
            .get(key)
            .filter(|array| array.0 != "null")
            .map(Raw::items)
            .unwrap_or_default();
        items.into_iter().map(|item| item.0).collect()
    }
}
