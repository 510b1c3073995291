//! An artifact as a JSON tree, for the operations that change it.
//!
//! Callers get and set an `ArtifactElement` without knowing whether the artifact's type has that
//! element, or a core extension stands in for it.

use serde_json::{Value, json};

use super::artifact_element::ArtifactElement;
use super::canonical::Canonical;
use super::content::ResourceTree;
use super::editor::ObjectEditor;
use super::json;
use super::raw::RawObject;
use super::release::Release;
use super::types::ResourceCategory;
use super::urls::CORE_DEFINITIONS;
use crate::error::{Error, Result};

/// A copy of an artifact that is being changed.
pub struct EditableArtifact {
    pub content: ResourceTree,
    /// The release decides which elements the artifact's type has.
    release: Release,
}

impl EditableArtifact {
    /// Parses a resource, and drops its hash and signatures, which will not hold once it changes.
    pub fn read(text: &str, release: Release) -> Result<Self> {
        let mut copy = ObjectEditor::of(RawObject::parse(text)?);
        copy.mark_modified();
        match json::parse(&copy.finish())? {
            Value::Object(content) => Ok(Self { content, release }),
            _ => Err(Error::invalid("the resource is not a JSON object")),
        }
    }

    pub fn into_text(self) -> String {
        Value::Object(self.content).to_string()
    }

    /// The value of a top-level member that is a string.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.content.get(key)?.as_str()
    }

    pub fn resource_type(&self) -> &str {
        self.text("resourceType").unwrap_or_default()
    }

    /// The first value of an element.
    pub fn get(&self, element: ArtifactElement) -> Option<Value> {
        self.all(element).into_iter().next()
    }

    /// All values of an element.
    pub fn all(&self, element: ArtifactElement) -> Vec<Value> {
        if !self.is_native(element) {
            return self
                .extensions_holding(element)
                .filter_map(|extension| extension.get(element.value_key()).cloned())
                .collect();
        }
        match self.content.get(element.name()) {
            Some(Value::Array(items)) => items.clone(),
            Some(value) => vec![value.clone()],
            None => Vec::new(),
        }
    }

    /// Replaces the values of an element with one value.
    pub fn set(&mut self, element: ArtifactElement, value: impl Into<Value>) {
        self.set_all(element, vec![value.into()]);
    }

    /// Replaces the values of an element. One that does not repeat takes the first of them.
    pub fn set_all(&mut self, element: ArtifactElement, mut values: Vec<Value>) {
        if !self.is_native(element) {
            self.set_as_extensions(element, values);
        } else if element.repeats() || values.is_empty() {
            self.set_items(element.name(), values);
        } else {
            self.content
                .insert(element.name().to_owned(), values.swap_remove(0));
        }
    }

    /// Sets the url and the version. If the canonical has no version, the old one is removed.
    pub fn set_canonical(&mut self, canonical: &Canonical) {
        self.set(ArtifactElement::Url, canonical.url.as_str());
        match &canonical.version {
            Some(version) => self.set(ArtifactElement::Version, version.as_str()),
            None => self.set_all(ArtifactElement::Version, Vec::new()),
        }
    }

    /// Removes an element in every form, with the extensions on it.
    pub fn remove(&mut self, element: ArtifactElement) {
        // This is asked first, since the answer can depend on the element being there.
        let is_native = self.is_native(element);

        self.set_all(element, Vec::new());
        self.retain("extension", |extension| !element.is_held_by(extension));
        if is_native {
            self.content.shift_remove(&format!("_{}", element.name()));
        }
    }

    /// The items of a top-level array.
    pub fn items(&self, key: &str) -> &[Value] {
        match self.content.get(key) {
            Some(Value::Array(items)) => items,
            _ => &[],
        }
    }

    /// Appends items to a top-level array, which is created if it is missing.
    pub fn extend(&mut self, key: &str, new_items: impl IntoIterator<Item = Value>) {
        let mut items = self.items(key).to_vec();
        items.extend(new_items);
        self.set_items(key, items);
    }

    /// Keeps only the matching items of a top-level array.
    pub fn retain(&mut self, key: &str, is_kept: impl Fn(&Value) -> bool) {
        let items = self.items(key);
        if items.iter().all(&is_kept) {
            return;
        }
        let kept = items.iter().filter(|item| is_kept(item)).cloned().collect();
        self.set_items(key, kept);
    }

    /// The contained resource with this id.
    pub fn contained(&mut self, id: &str) -> Option<&mut Value> {
        let contained = self.content.get_mut("contained")?.as_array_mut()?;
        contained.iter_mut().find(|resource| resource["id"] == id)
    }

    /// Contains a resource, and refers to it from the core extension with this name.
    ///
    /// Returns the id that it gets, which is `preferred_id` if that is free.
    pub fn attach(&mut self, extension: &str, preferred_id: &str, mut resource: Value) -> String {
        let mut id = preferred_id.to_owned();
        while self.contained(&id).is_some() {
            id.push_str("-2");
        }

        resource["id"] = id.as_str().into();
        self.extend("contained", [resource]);

        let reference = json!({
            "url": format!("{CORE_DEFINITIONS}{extension}"),
            "valueReference": { "reference": format!("#{id}") },
        });
        self.extend("extension", [reference]);
        id
    }

    /// Removes a contained resource, and the extensions that refer to it.
    pub fn detach(&mut self, id: &str) {
        let reference = format!("#{id}");
        self.retain("contained", |resource| resource["id"] != id);
        self.retain("extension", |extension| {
            extension["valueReference"]["reference"] != reference
        });
    }

    /// Replaces a top-level array. With no items it is removed, since FHIR allows no empty array.
    fn set_items(&mut self, key: &str, items: Vec<Value>) {
        if items.is_empty() {
            self.content.shift_remove(key);
        } else {
            self.content.insert(key.to_owned(), items.into());
        }
    }

    /// Replaces the extensions that hold an element. The new ones go where the first old one was.
    fn set_as_extensions(&mut self, element: ArtifactElement, values: Vec<Value>) {
        let mut extensions = self.items("extension").to_vec();
        let index = extensions
            .iter()
            .position(|old| element.is_held_by(old))
            .unwrap_or(extensions.len());
        extensions.retain(|old| !element.is_held_by(old));

        let url = element.extension_url();
        let key = element.value_key();
        let new_extensions = values
            .into_iter()
            .map(|value| json!({ "url": url, key: value }));
        extensions.splice(index..index, new_extensions);
        self.set_items("extension", extensions);
    }

    fn extensions_holding(&self, element: ArtifactElement) -> impl Iterator<Item = &Value> {
        self.items("extension")
            .iter()
            .filter(move |extension| element.is_held_by(extension))
    }

    /// Whether an element is a member of this resource, as opposed to an extension.
    fn is_native(&self, element: ArtifactElement) -> bool {
        let resource_type = self.resource_type();
        let has_native_url = ResourceCategory::of(resource_type) == ResourceCategory::Canonical
            || self.content.contains_key("url");

        match element {
            ArtifactElement::Url | ArtifactElement::Version => has_native_url,
            // A NamingSystem has these two even in the releases where it has no url.
            ArtifactElement::Status | ArtifactElement::Date if resource_type == "NamingSystem" => {
                has_native_url || self.extensions_holding(element).next().is_none()
            }
            ArtifactElement::Status | ArtifactElement::Date => has_native_url,
            ArtifactElement::ReleaseLabel | ArtifactElement::ReleaseDescription => false,
            ArtifactElement::ApprovalDate
            | ArtifactElement::LastReviewDate
            | ArtifactElement::EffectivePeriod
            | ArtifactElement::RelatedArtifact
            | ArtifactElement::Reviewer => {
                element.is_defined_for(resource_type, self.release)
                    || self.content.contains_key(element.name())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn approved_value_set(release: Release) -> EditableArtifact {
        let mut value_set =
            EditableArtifact::read(r#"{"resourceType":"ValueSet"}"#, release).unwrap();
        value_set.set(ArtifactElement::ApprovalDate, "2024");
        value_set
    }

    #[test]
    fn an_extension_stands_in_only_where_the_release_lacks_the_element() {
        let r5 = approved_value_set(Release::R5);
        assert_eq!(r5.text("approvalDate"), Some("2024"));

        let r4 = approved_value_set(Release::R4);
        let url = format!("{CORE_DEFINITIONS}artifact-approvalDate");
        assert_eq!(
            r4.items("extension"),
            [json!({ "url": url, "valueDate": "2024" })]
        );
    }

    #[test]
    fn an_element_is_read_and_removed_alike_in_either_form() {
        for release in [Release::R4, Release::R5] {
            let mut value_set = approved_value_set(release);
            assert_eq!(
                value_set.get(ArtifactElement::ApprovalDate),
                Some(json!("2024"))
            );

            value_set.remove(ArtifactElement::ApprovalDate);
            assert_eq!(value_set.into_text(), r#"{"resourceType":"ValueSet"}"#);
        }
    }
}
