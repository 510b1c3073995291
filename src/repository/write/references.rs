//! Points the references between a Bundle's entries at the ids that those entries are given.

use serde_json::Value;

use super::targets::TargetPlanner;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::content::ResourceTree;
use crate::fhir::is_resource_type;
use crate::text::quote;

/// Whether a resource's text may have a conditional reference such as `Patient?name=x`. It does not
/// parse the JSON, and errs towards yes.
pub fn may_have_conditional_reference(resource: &[u8]) -> bool {
    memchr::memmem::find_iter(resource, b"\"reference\"").any(|start| {
        // Splitting `"reference":"value"` at its quotes gives nothing, the key, `:` and the value.
        let value = resource[start..].split(|byte| *byte == b'"').nth(3);
        value.is_some_and(|value| value.contains(&b'?'))
    })
}

/// Rewrites every reference in an entry's resource that names another entry or has a condition.
/// `full_url` is that of the resource's own entry.
pub fn rewrite(
    resource: &mut ResourceTree,
    full_url: Option<&str>,
    planner: &TargetPlanner<'_>,
) -> Result<()> {
    let aliases = &planner.aliases;
    let base = full_url.and_then(base_of);

    let mut to_visit = vec![resource];
    while let Some(object) = to_visit.pop() {
        // The references in a nested Bundle are between its own entries.
        let resource_type = object.get("resourceType");
        if resource_type.is_some_and(|name| name == "Bundle") {
            continue;
        }
        // In an Expression, `reference` is the url of some logic and not a FHIR Reference.
        let is_expression = object.contains_key("language") || object.contains_key("expression");

        for (key, value) in object.iter_mut() {
            match value {
                Value::Object(inner) => to_visit.push(inner),
                Value::Array(uris) if key.ends_with("Uri") => {
                    for uri in uris {
                        if let Some(text) = uri.as_str()
                            && let Some(target) = aliases.resolve_placeholder(text)
                        {
                            *uri = target.into();
                        }
                    }
                }
                Value::Array(items) => {
                    to_visit.extend(items.iter_mut().filter_map(Value::as_object_mut));
                }
                Value::String(text) => {
                    let replacement = match key.as_str() {
                        "reference" if !is_expression => resolve_reference(text, base, planner)?,
                        "url" | "valueUri" | "valueUrl" => {
                            aliases.resolve_placeholder(text).map(str::to_owned)
                        }
                        "div" => aliases.resolve_in_narrative(text),
                        _ => None,
                    };
                    if let Some(replacement) = replacement {
                        *text = replacement;
                    }
                }
                _ => {}
            }
        }
    }
    Ok(())
}

/// Returns the part of an absolute `fullUrl` that comes before `/Type/id`.
fn base_of(full_url: &str) -> Option<&str> {
    let (without_id, _) = full_url.rsplit_once('/')?;
    let (base, _) = without_id.rsplit_once('/')?;
    base.contains("://").then_some(base)
}

/// Returns the `Type/id` that a reference is to be replaced with, or `None` if it stays as it is.
fn resolve_reference(
    reference: &str,
    base: Option<&str>,
    planner: &TargetPlanner<'_>,
) -> Result<Option<String>> {
    if let Some(target) = planner.aliases.resolve_identifier(reference) {
        return Ok(Some(target.to_owned()));
    }
    if let Some((resource_type, query)) = reference.split_once('?')
        && is_resource_type(resource_type)
    {
        let target = resolve_conditional(resource_type, query, planner)
            .map_err(|error| error.about(format_args!("the reference {}", quote(reference))))?;
        return Ok(Some(target));
    }
    let target = planner.aliases.resolve_literal(reference, base);
    Ok(target.map(str::to_owned))
}

/// Returns the `Type/id` of the one resource that a conditional reference's query matches.
fn resolve_conditional(
    resource_type: &str,
    query: &str,
    planner: &TargetPlanner<'_>,
) -> Result<String> {
    let parameters: Vec<_> = url::form_urlencoded::parse(query.as_bytes())
        .into_owned()
        .collect();
    match planner.only_match(resource_type, &parameters)? {
        Some(key) => Ok(key.to_string()),
        None => Err(Error::new(
            ErrorKind::Precondition,
            "it matches no resource that was written over FHIR; write that one first",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_question_mark_in_a_reference_suggests_a_condition() {
        let conditional = br#"{"subject": {"reference": "Patient?name=x"}}"#;
        let literal = br#"{"subject": {"reference": "Patient/x", "display": "Who?"}}"#;
        assert!(may_have_conditional_reference(conditional));
        assert!(!may_have_conditional_reference(literal));
    }

    #[test]
    fn only_an_absolute_full_url_has_a_base() {
        assert_eq!(base_of("http://x/fhir/Library/a"), Some("http://x/fhir"));
        assert_eq!(base_of("fhir/Library/a"), None);
        assert_eq!(base_of("urn:uuid:1"), None);
    }
}
