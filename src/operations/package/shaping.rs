//! Shaping: making the copy of a resource that is sent in a package. What is stored never changes.
//!
//! A copy loses the content that the target has no use for. It may gain an expansion, its package's
//! licence, or the operation's messages.

use bytes::Bytes;
use serde_json::{Value, json};

use super::capabilities::TargetCapabilities;
use super::expansions::{PackageExpansions, ValueSetDelivery};
use crate::error::Result;
use crate::fhir::elm::media_type;
use crate::fhir::{CORE_DEFINITIONS, ObjectEditor, RawJson, RawObject};
use crate::operations::artifact::Artifact;
use crate::operations::generated::attach_contained;
use crate::operations::trace::ROOT;
use crate::repository::Resolver;

const CQL: &str = "text/cql";
const ELM: &str = "application/elm";

const USAGE_WARNING: &str = "This value set contains an expansion, which holds for the versions \
    that it names. Expand the definition again where other versions are in use.";

/// Shapes the resources of one package. The default only adds inherited licences.
#[derive(Default)]
pub struct ResourceShaper {
    pub capabilities: TargetCapabilities,
    pub expansions: PackageExpansions,
    /// An OperationOutcome to put inside the root.
    pub messages: Option<Value>,
}

impl ResourceShaper {
    /// Reads the artifact of one node, and returns its shaped text. With `new_id`, it gets that id.
    pub fn shape(
        &self,
        resolver: &Resolver,
        node_index: usize,
        artifact: &Artifact,
        new_id: Option<&str>,
    ) -> Result<Bytes> {
        let capabilities = &self.capabilities;
        let text = artifact.text(resolver)?;
        let license = artifact.inherited_license(resolver)?;
        let delivery = self.expansions.delivery(resolver.may_block(), node_index)?;
        let messages = match node_index {
            ROOT => self.messages.as_ref(),
            _ => None,
        };

        let may_lose_content =
            capabilities.computable || capabilities.executable || delivery.is_some();
        let gains_content = matches!(delivery, Some(ValueSetDelivery::NewExpansion { .. }))
            || messages.is_some()
            || new_id.is_some();
        if !may_lose_content && !gains_content && license.is_none() {
            return Ok(text.0);
        }

        let mut copy = ObjectEditor::of(text.raw().members());
        let mut is_subsetted = false;
        if capabilities.drops_narrative() {
            is_subsetted |= remove_narratives(&mut copy);
        }
        if artifact.is("Library") {
            is_subsetted |= shape_library(&mut copy, capabilities);
        } else if artifact.is("ValueSet") {
            is_subsetted |= shape_value_set(&mut copy, capabilities, delivery);
        }

        if let Some(id) = new_id {
            copy.set("id", Value::from(id));
        }
        if let Some(messages) = messages {
            attach_contained(&mut copy, "cqf-messages", &messages.to_string());
        }
        if is_subsetted {
            copy.mark_subsetted();
        } else if gains_content {
            copy.mark_modified();
        }
        if let Some(license) = license {
            license.add_to(&mut copy);
        }
        Ok(copy.finish().into())
    }
}

/// Removes the form of the logic that the target does not want, but only if the Library has the
/// form that it does want. Returns whether anything was removed.
fn shape_library(library: &mut ObjectEditor<'_>, capabilities: &TargetCapabilities) -> bool {
    if capabilities.is_only_computable() && has_attachment(library, CQL) {
        return library.remove_items("content", |attachment| has_media_type(attachment, ELM));
    }
    if capabilities.is_only_executable() && has_attachment(library, ELM) {
        return library.remove_items("content", |attachment| has_media_type(attachment, CQL));
    }
    false
}

fn has_attachment(library: &ObjectEditor<'_>, prefix: &str) -> bool {
    let attachments = library
        .get("content")
        .map(RawJson::items)
        .unwrap_or_default();
    attachments
        .into_iter()
        .any(|attachment| has_media_type(&attachment.members(), prefix))
}

fn has_media_type(attachment: &RawObject<'_>, prefix: &str) -> bool {
    media_type(attachment).starts_with(prefix)
}

/// Gives a value set the expansion or the definition that the target wants, and removes the other
/// if it can be spared. Returns whether anything was removed.
fn shape_value_set(
    value_set: &mut ObjectEditor<'_>,
    capabilities: &TargetCapabilities,
    delivery: Option<ValueSetDelivery>,
) -> bool {
    let is_expansion_complete = match delivery {
        Some(ValueSetDelivery::NewExpansion { text, is_complete }) => {
            add_usage_warning(value_set);
            value_set.set("expansion", text);
            is_complete
        }
        Some(ValueSetDelivery::StoredExpansion { is_complete }) => is_complete,
        Some(ValueSetDelivery::DefinitionOnly) => return remove_redundant_expansion(value_set),
        None if capabilities.is_only_computable() => return remove_redundant_expansion(value_set),
        None => return false,
    };

    if capabilities.is_only_executable() && is_expansion_complete {
        return value_set.remove("compose");
    }
    false
}

fn add_usage_warning(value_set: &mut ObjectEditor<'_>) {
    let url = format!("{CORE_DEFINITIONS}valueset-warning");
    if !extensions_mention(value_set, &url) {
        let warning = json!({ "url": url, "valueMarkdown": USAGE_WARNING });
        value_set.push("extension", warning);
    }
}

/// Removes the expansion if the value set also has a definition. Returns whether it did.
fn remove_redundant_expansion(value_set: &mut ObjectEditor<'_>) -> bool {
    let has_definition = value_set.get("compose").is_some()
        || extensions_mention(value_set, "/valueset-rules-text\"")
        || extensions_mention(value_set, "/valueset-expression\"");
    has_definition && value_set.remove("expansion")
}

/// Searches the JSON text of a resource's extensions, without parsing them.
fn extensions_mention(resource: &ObjectEditor<'_>, text: &str) -> bool {
    let extensions = resource.get("extension");
    extensions.is_some_and(|extensions| extensions.0.contains(text))
}

/// Removes the narrative from a resource and from those that it contains, where a Measure keeps the
/// text of its logic. Returns whether anything was removed.
fn remove_narratives(resource: &mut ObjectEditor<'_>) -> bool {
    let mut contained = Vec::new();
    let mut has_changed_contained = false;
    for inner in resource
        .get("contained")
        .map(RawJson::items)
        .unwrap_or_default()
    {
        let mut inner = ObjectEditor::of(inner.members());
        has_changed_contained |= remove_own_narrative(&mut inner);
        contained.push(inner);
    }
    if has_changed_contained {
        let texts: Vec<String> = contained.iter().map(ObjectEditor::finish).collect();
        resource.set("contained", format!("[{}]", texts.join(",")));
    }

    let has_changed_own = remove_own_narrative(resource);
    has_changed_own || has_changed_contained
}

fn remove_own_narrative(resource: &mut ObjectEditor<'_>) -> bool {
    let had_text = resource.remove("text");
    let had_logic_definitions = resource.remove_items("extension", |extension| {
        let url = extension.text("url");
        url.is_some_and(|url| url.ends_with("-logicDefinition"))
    });
    had_text || had_logic_definitions
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::request;

    fn capabilities(codes: &str) -> TargetCapabilities {
        TargetCapabilities::read(&request(&[("capability", codes)])).unwrap()
    }

    /// Applies a shaping function, and checks that it says truly whether it removed anything.
    fn shaped(resource: &Value, shape: impl FnOnce(&mut ObjectEditor<'_>) -> bool) -> Value {
        let text = resource.to_string();
        let mut copy = ObjectEditor::of(RawJson(&text).members());
        let has_removed = shape(&mut copy);
        let result: Value = serde_json::from_str(&copy.finish()).unwrap();
        assert_eq!(has_removed, result != *resource);
        result
    }

    fn library(media_types: &[&str]) -> Value {
        let content: Vec<Value> = media_types
            .iter()
            .map(|media_type| json!({ "contentType": media_type }))
            .collect();
        json!({ "content": content })
    }

    fn library_for(codes: &str, library: &Value) -> Value {
        shaped(library, |copy| shape_library(copy, &capabilities(codes)))
    }

    #[test]
    fn a_library_keeps_the_forms_of_its_logic_that_were_asked_for() {
        let both = library(&["text/cql", "application/elm+json"]);
        assert_eq!(library_for("computable", &both), library(&["text/cql"]));
        assert_eq!(
            library_for("executable", &both),
            library(&["application/elm+json"])
        );
        assert_eq!(library_for("computable,executable", &both), both);
    }

    #[test]
    fn a_library_never_loses_the_only_form_of_its_logic() {
        let only_cql = library(&["text/cql"]);
        assert_eq!(library_for("executable", &only_cql), only_cql);
    }

    #[test]
    fn only_a_complete_expansion_replaces_the_definition() {
        let value_set = json!({ "compose": {}, "expansion": {} });
        for is_complete in [true, false] {
            let delivery = ValueSetDelivery::StoredExpansion { is_complete };
            let result = shaped(&value_set, |copy| {
                shape_value_set(copy, &capabilities("executable"), Some(delivery))
            });
            assert_eq!(result.get("compose").is_none(), is_complete);
        }
    }

    #[test]
    fn an_expansion_is_removed_only_if_there_is_a_definition() {
        let shape =
            |copy: &mut ObjectEditor<'_>| shape_value_set(copy, &capabilities("computable"), None);
        let with_definition = json!({ "compose": {}, "expansion": {} });
        assert_eq!(shaped(&with_definition, shape), json!({ "compose": {} }));

        let only_expansion = json!({ "expansion": {} });
        assert_eq!(shaped(&only_expansion, shape), only_expansion);
    }

    #[test]
    fn narratives_are_removed_from_contained_resources_too() {
        let measure = json!({ "text": {}, "contained": [{ "id": "a", "text": {} }] });
        let expected = json!({ "contained": [{ "id": "a" }] });
        assert_eq!(shaped(&measure, remove_narratives), expected);
    }
}
