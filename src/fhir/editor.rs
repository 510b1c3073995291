//! Changes some members of a JSON object. The others keep their text, and are never parsed.

use std::borrow::Cow;
use std::fmt::Display;

use serde_json::{Value, json};

use super::content::LABEL_SYSTEM;
use super::raw::{RawJson, RawObject};

/// The code in `meta.tag` that marks a resource as incomplete.
pub const SUBSETTED: &str = "SUBSETTED";
const SUBSETTED_SYSTEM: &str = "http://terminology.hl7.org/CodeSystem/v3-ObservationValue";

/// A JSON object that is being changed. Call `finish` for its new text.
#[derive(Default)]
pub struct ObjectEditor<'a> {
    members: Vec<EditedMember<'a>>,
}

struct EditedMember<'a> {
    key: String,
    /// The value's text, which is borrowed from the original until it is replaced.
    json: Cow<'a, str>,
}

impl<'a> ObjectEditor<'a> {
    pub fn of(object: RawObject<'a>) -> Self {
        let members = object
            .0
            .into_iter()
            .map(|(key, value)| EditedMember {
                key,
                json: Cow::Borrowed(value.0),
            })
            .collect();
        Self { members }
    }

    /// The current value of a member. If the key is repeated, the last one counts.
    pub fn get(&self, key: &str) -> Option<RawJson<'_>> {
        let member = self.members.iter().rfind(|member| member.key == key)?;
        Some(RawJson(&member.json))
    }

    /// Sets a member to `json`, which must display as valid JSON.
    ///
    /// An existing member keeps its position. A new one goes last, except that `id` and `meta` go
    /// to the front, where FHIR has them.
    pub fn set(&mut self, key: &str, json: impl Display) {
        let json = Cow::Owned(json.to_string());
        if let Some(member) = self.members.iter_mut().rfind(|member| member.key == key) {
            member.json = json;
            return;
        }

        let index = if matches!(key, "id" | "meta") {
            self.members
                .iter()
                .take_while(|member| matches!(member.key.as_str(), "resourceType" | "id"))
                .count()
        } else {
            self.members.len()
        };
        self.members.insert(
            index,
            EditedMember {
                key: key.to_owned(),
                json,
            },
        );
    }

    /// Removes a member, and returns whether it was there.
    pub fn remove(&mut self, key: &str) -> bool {
        let count_before = self.members.len();
        self.members.retain(|member| member.key != key);
        self.members.len() < count_before
    }

    /// Appends an item to an array, which is created if it is missing.
    pub fn push(&mut self, key: &str, json: impl Display) {
        let new_item = json.to_string();
        let mut items = self.items(key);
        items.push(&new_item);
        self.set(key, format!("[{}]", items.join(",")));
    }

    /// Removes the matching items of an array, and returns whether there were any.
    ///
    /// If no item is left, the array goes too, since FHIR allows no empty one.
    pub fn remove_items(&mut self, key: &str, is_removed: impl Fn(&RawObject<'_>) -> bool) -> bool {
        let mut items = self.items(key);
        let count_before = items.len();
        items.retain(|item| !is_removed(&RawJson(item).members()));
        if items.len() == count_before {
            return false;
        }

        if items.is_empty() {
            self.remove(key);
        } else {
            self.set(key, format!("[{}]", items.join(",")));
        }
        true
    }

    /// Edits the resource's `meta`, which is created if it is missing and removed if left empty.
    pub fn change_meta(&mut self, change: impl FnOnce(&mut ObjectEditor<'_>)) {
        let mut meta = ObjectEditor::of(self.get("meta").map(RawJson::members).unwrap_or_default());
        change(&mut meta);

        if meta.members.is_empty() {
            self.remove("meta");
        } else {
            self.set("meta", meta.finish());
        }
    }

    /// Removes the hash and the signatures, which do not hold for a copy whose content has changed.
    pub fn mark_modified(&mut self) {
        self.change_meta(remove_hash_and_signatures);
    }

    /// Like `mark_modified`, and also tags the copy so that it is never taken for the whole.
    pub fn mark_subsetted(&mut self) {
        self.change_meta(|meta| {
            remove_hash_and_signatures(meta);
            meta.remove_items("tag", |tag| tag.text("code").as_deref() == Some(SUBSETTED));
            meta.push(
                "tag",
                json!({ "system": SUBSETTED_SYSTEM, "code": SUBSETTED }),
            );
        });
    }

    /// The text of the object as it now is.
    pub fn finish(&self) -> String {
        let mut capacity = "{}".len();
        for member in &self.members {
            capacity += member.key.len() + member.json.len() + r#""":,"#.len();
        }

        let mut text = String::with_capacity(capacity);
        text.push('{');
        for (index, member) in self.members.iter().enumerate() {
            if index > 0 {
                text.push(',');
            }
            text.push_str(&Value::from(member.key.as_str()).to_string());
            text.push(':');
            text.push_str(&member.json);
        }
        text.push('}');
        text
    }

    /// The text of each item of an array.
    fn items(&self, key: &str) -> Vec<&str> {
        match self.get(key) {
            Some(array) if !array.is_null() => {
                array.items().into_iter().map(|item| item.0).collect()
            }
            _ => Vec::new(),
        }
    }
}

fn remove_hash_and_signatures(meta: &mut ObjectEditor<'_>) {
    meta.remove_items("security", |label| {
        label.text("system").as_deref() == Some(LABEL_SYSTEM)
    });
    meta.remove_items("extension", |extension| {
        let url = extension.text("url").unwrap_or_default();
        url.to_ascii_lowercase().ends_with("signature")
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(text: &str, change: impl FnOnce(&mut ObjectEditor<'_>)) -> String {
        let mut editor = ObjectEditor::of(RawJson(text).members());
        change(&mut editor);
        editor.finish()
    }

    #[test]
    fn untouched_values_keep_their_text_and_a_new_id_goes_to_the_front() {
        let text = edited(r#"{"resourceType":"Basic","a":[ 1.50 ],"b":1}"#, |editor| {
            editor.set("c", 3);
            editor.set("b", 2);
            editor.set("id", r#""x""#);
        });
        assert_eq!(
            text,
            r#"{"resourceType":"Basic","id":"x","a":[ 1.50 ],"b":2,"c":3}"#
        );
    }

    #[test]
    fn a_modified_copy_loses_its_hash_and_signature_and_keeps_no_empty_meta() {
        let signed = r#"{"meta":{
            "security":[{"system":"sha256"}], "extension":[{"url":"x/artifactSignature"}]}}"#;
        assert_eq!(edited(signed, |editor| editor.mark_modified()), "{}");
    }

    #[test]
    fn a_subset_is_tagged_only_once() {
        let once = edited("{}", |editor| editor.mark_subsetted());
        assert!(once.contains(SUBSETTED));
        assert_eq!(edited(&once, |editor| editor.mark_subsetted()), once);
    }
}
