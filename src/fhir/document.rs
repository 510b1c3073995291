//! An artifact as a tree, for the operations that change it. Where its type lacks an element, a core extension stands in.

use serde_json::{Value, json};

use super::content::Resource;
use super::{CORE_DEFINITIONS, Canonical, Edit, Members, Nature, Release, json};
use crate::error::{Error, Result};

// RENAME: ArtifactElement
#[derive(Clone, Copy, PartialEq)]
pub enum Element {
    Url,
    Version,
    Status,
    Date,
    ApprovalDate,
    LastReviewDate,
    EffectivePeriod,
    RelatedArtifact,
    Reviewer,
    ReleaseLabel,
    ReleaseDescription,
}

// RENAME: EditableArtifact
pub struct Document {
    pub content: Resource,
    release: Release,
}

/// The types that have all the elements of a knowledge artifact, in R4 and later.
const KNOWLEDGE: &str = "ActivityDefinition EffectEvidenceSynthesis EventDefinition Library Measure PlanDefinition \
    ResearchDefinition ResearchElementDefinition RiskEvidenceSynthesis";

impl Element {
    /// Its name, and its type as an extension's value.
    fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::Url => ("url", "valueUri"),
            Self::Version => ("version", "valueString"),
            Self::Status => ("status", "valueCode"),
            Self::Date => ("date", "valueDateTime"),
            Self::ApprovalDate => ("approvalDate", "valueDate"),
            Self::LastReviewDate => ("lastReviewDate", "valueDate"),
            Self::EffectivePeriod => ("effectivePeriod", "valuePeriod"),
            Self::RelatedArtifact => ("relatedArtifact", "valueRelatedArtifact"),
            Self::Reviewer => ("reviewer", "valueContactDetail"),
            Self::ReleaseLabel => ("releaseLabel", "valueString"),
            Self::ReleaseDescription => ("releaseDescription", "valueMarkdown"),
        }
    }

    /// The types that have it, beside [`KNOWLEDGE`].
    fn other_types(self, release: Release) -> &'static str {
        use Element::{ApprovalDate, EffectivePeriod, LastReviewDate};
        match (self, release) {
            (ApprovalDate | LastReviewDate, Release::R5) => {
                "ChargeItemDefinition Citation CodeSystem ConceptMap Evidence EvidenceVariable NamingSystem \
                 ObservationDefinition Questionnaire SpecimenDefinition SubscriptionTopic ValueSet"
            }
            (EffectivePeriod, Release::R5) => {
                "Citation CodeSystem ConceptMap EvidenceVariable NamingSystem ObservationDefinition Questionnaire \
                 SpecimenDefinition SubscriptionTopic ValueSet"
            }
            (_, Release::R5) => {
                "Citation CodeSystem ConceptMap Evidence EvidenceReport EvidenceVariable NamingSystem ValueSet"
            }
            (ApprovalDate | LastReviewDate, Release::R4B) => {
                "ChargeItemDefinition Citation Evidence Questionnaire SubscriptionTopic"
            }
            (EffectivePeriod, Release::R4B) => {
                "ChargeItemDefinition Citation Questionnaire SubscriptionTopic"
            }
            (_, Release::R4B) => "Evidence EvidenceReport EvidenceVariable",
            (ApprovalDate | LastReviewDate | EffectivePeriod, _) => {
                "ChargeItemDefinition Evidence EvidenceVariable Questionnaire"
            }
            _ => "Evidence EvidenceVariable",
        }
    }

    fn is_meant_by(self, extension: &Value) -> bool {
        let name = extension["url"]
            .as_str()
            .and_then(|url| url.strip_prefix(CORE_DEFINITIONS)?.split_once('-'));
        name.is_some_and(|(family, name)| {
            matches!(family, "artifact" | "resource") && name == self.describe().0
        })
    }
}

impl Document {
    /// Without the hash and the signatures, which will not hold for what is made of it.
    pub fn read(text: &str, release: Release) -> Result<Self> {
        let mut copy = Edit::of(Members::parse(text)?);
        copy.mark_changed(false);
        match json::parse(&copy.finish())? {
            Value::Object(content) => Ok(Self { content, release }),
            _ => Err(Error::invalid("the resource is not a JSON object")),
        }
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.content.get(key)?.as_str()
    }

    pub fn resource_type(&self) -> &str {
        self.text("resourceType").unwrap_or_default()
    }

    pub fn get(&self, element: Element) -> Option<Value> {
        self.all(element).into_iter().next()
    }

    pub fn all(&self, element: Element) -> Vec<Value> {
        let (name, value) = element.describe();
        if !self.is_native(element) {
            let meant = self
                .items("extension")
                .iter()
                .filter(|extension| element.is_meant_by(extension));
            return meant
                .filter_map(|extension| extension.get(value).cloned())
                .collect();
        }
        match self.content.get(name) {
            Some(Value::Array(items)) => items.clone(),
            one => Vec::from_iter(one.cloned()),
        }
    }

    pub fn set(&mut self, element: Element, value: impl Into<Value>) {
        self.set_all(element, vec![value.into()]);
    }

    pub fn remove(&mut self, element: Element) {
        let is_native = self.is_native(element);
        self.set_all(element, Vec::new());
        self.retain("extension", |extension| !element.is_meant_by(extension));
        if is_native {
            self.content
                .shift_remove(&format!("_{}", element.describe().0));
        }
    }

    pub fn set_all(&mut self, element: Element, mut values: Vec<Value>) {
        let (name, key) = element.describe();
        if !self.is_native(element) {
            let mut extensions = self.items("extension").to_vec();
            let place = extensions
                .iter()
                .position(|old| element.is_meant_by(old))
                .unwrap_or(extensions.len());
            extensions.retain(|old| !element.is_meant_by(old));
            let url = format!("{CORE_DEFINITIONS}artifact-{name}");
            extensions.splice(
                place..place,
                values
                    .into_iter()
                    .map(|value| json!({ "url": url, key: value })),
            );
            self.set_items("extension", extensions);
        } else if matches!(element, Element::RelatedArtifact | Element::Reviewer)
            || values.is_empty()
        {
            self.set_items(name, values);
        } else {
            self.content.insert(name.to_owned(), values.swap_remove(0));
        }
    }

    pub fn set_canonical(&mut self, canonical: &Canonical) {
        self.set(Element::Url, canonical.url.as_str());
        self.set_all(
            Element::Version,
            canonical.version.iter().cloned().map(Value::from).collect(),
        );
    }

    pub fn items(&self, key: &str) -> &[Value] {
        self.content
            .get(key)
            .and_then(Value::as_array)
            .map_or(&[], Vec::as_slice)
    }

    /// FHIR allows no empty array.
    pub fn set_items(&mut self, key: &str, items: Vec<Value>) {
        match items.is_empty() {
            true => self.content.shift_remove(key),
            false => self.content.insert(key.to_owned(), items.into()),
        };
    }

    pub fn extend(&mut self, key: &str, more: impl IntoIterator<Item = Value>) {
        let items = self.items(key).iter().cloned().chain(more).collect();
        self.set_items(key, items);
    }

    pub fn retain(&mut self, key: &str, is_kept: impl Fn(&Value) -> bool) {
        if !self.items(key).iter().all(&is_kept) {
            self.set_items(
                key,
                self.items(key)
                    .iter()
                    .filter(|item| is_kept(item))
                    .cloned()
                    .collect(),
            );
        }
    }

    pub fn contained(&mut self, id: &str) -> Option<&mut Value> {
        self.content
            .get_mut("contained")?
            .as_array_mut()?
            .iter_mut()
            .find(|inner| inner["id"] == id)
    }

    /// Contains a resource, under the core extension of this name. Gives its id, which is `wished` if that is free.
    pub fn attach(&mut self, extension: &str, wished: &str, mut inner: Value) -> String {
        let mut id = wished.to_owned();
        while self.contained(&id).is_some() {
            id.push_str("-2");
        }
        inner["id"] = id.as_str().into();
        self.extend("contained", [inner]);
        let url = format!("{CORE_DEFINITIONS}{extension}");
        self.extend(
            "extension",
            [json!({ "url": url, "valueReference": { "reference": format!("#{id}") } })],
        );
        id
    }

    /// Takes out a contained resource, and the extensions that point to it.
    pub fn detach(&mut self, id: &str) {
        let reference = format!("#{id}");
        self.retain("contained", |inner| inner["id"] != id);
        self.retain("extension", |extension| {
            extension["valueReference"]["reference"] != reference
        });
    }

    pub fn into_text(self) -> String {
        Value::Object(self.content).to_string()
    }

    fn is_native(&self, element: Element) -> bool {
        let resource_type = self.resource_type();
        let is_among = |types: &str| types.split(' ').any(|name| name == resource_type);
        let has_own_url =
            Nature::of(resource_type) == Nature::Canonical || self.content.contains_key("url");
        match element {
            Element::Url | Element::Version => has_own_url,
            Element::Status | Element::Date => {
                let has_extension = self
                    .items("extension")
                    .iter()
                    .any(|extension| element.is_meant_by(extension));
                has_own_url || (resource_type == "NamingSystem" && !has_extension)
            }
            Element::ReleaseLabel | Element::ReleaseDescription => false,
            _ => {
                is_among(KNOWLEDGE)
                    || is_among(element.other_types(self.release))
                    || self.content.contains_key(element.describe().0)
            }
        }
    }
}
