//! Computes the FHIRPath Patch that turns one resource into another.

mod element;
mod value_types;

use std::time::{Duration, Instant};

use element::{ChildElements, PatchElement, children_of};
use serde_json::{Value, json};
use similar::{Algorithm, DiffTag};

use super::content::ResourceTree;

/// After this much time, the remaining lists are aligned less well. The patch is still correct.
const TIME_TO_ALIGN: Duration = Duration::from_secs(10);

/// The patch between two resources of one type. Each item is the `part` list of one `operation`.
pub fn between(source: &ResourceTree, target: &ResourceTree) -> Vec<Value> {
    let resource_type = source
        .get("resourceType")
        .and_then(Value::as_str)
        .unwrap_or_default();
    let mut builder = PatchBuilder {
        operations: Vec::new(),
        deadline: Instant::now() + TIME_TO_ALIGN,
    };
    builder.compare_objects(resource_type, source, target);
    builder.operations
}

/// Collects operations while it walks both resources. Each `path` in its methods is a FHIRPath.
///
/// Deletions come after the other operations on an object or a list, so that no element is ever
/// empty while the patch is applied.
struct PatchBuilder {
    operations: Vec<Value>,
    /// When to stop looking for the best alignment of lists.
    deadline: Instant,
}

impl PatchBuilder {
    fn compare_objects(&mut self, path: &str, source: &ResourceTree, target: &ResourceTree) {
        let old_children = children_of(source);
        let new_children = children_of(target);
        let absent = ChildElements::default();

        for (name, new) in &new_children {
            self.compare_children(path, name, old_children.get(name).unwrap_or(&absent), new);
        }
        for (name, old) in &old_children {
            if !new_children.contains_key(name) {
                self.compare_children(path, name, old, &absent);
            }
        }
    }

    /// Compares the elements with one name in the object at `parent_path`.
    fn compare_children(
        &mut self,
        parent_path: &str,
        name: &str,
        old: &ChildElements<'_>,
        new: &ChildElements<'_>,
    ) {
        if old.elements.is_empty() {
            for element in &new.elements {
                let name = json!({ "name": "name", "valueString": name });
                self.push_operation("add", parent_path, [name, element.to_part("value")]);
            }
        } else if old.elements != new.elements {
            let path = format!("{parent_path}.{}", fhirpath_identifier(name));
            self.compare_lists(&path, old, new);
        }
    }

    /// Aligns two lists, and then changes, inserts and deletes items to turn one into the other.
    fn compare_lists(&mut self, path: &str, old: &ChildElements<'_>, new: &ChildElements<'_>) {
        let item_path = |index: usize| {
            if old.is_list {
                format!("{path}[{index}]")
            } else {
                path.to_owned()
            }
        };
        let runs = similar::capture_diff_slices_deadline(
            Algorithm::Myers,
            &old.alignment_keys(),
            &new.alignment_keys(),
            Some(self.deadline),
        );

        // This is an index into the list as patched so far, which still has the items to delete.
        let mut index = 0;
        let mut indexes_to_delete = Vec::new();
        for run in runs {
            let old_items = &old.elements[run.old_range()];
            let new_items = &new.elements[run.new_range()];
            let paired = if run.tag() == DiffTag::Equal || !old.is_list {
                old_items.len().min(new_items.len())
            } else {
                count_leading_anonymous_pairs(old_items, new_items)
            };

            for (old_item, new_item) in old_items[..paired].iter().zip(new_items) {
                self.compare_elements(&item_path(index), old_item, new_item);
                index += 1;
            }
            for new_item in &new_items[paired..] {
                let position = json!({ "name": "index", "valueInteger": index });
                self.push_operation("insert", path, [position, new_item.to_part("value")]);
                index += 1;
            }
            for _ in &old_items[paired..] {
                indexes_to_delete.push(index);
                index += 1;
            }
        }

        // Deleting from the end keeps the earlier indexes valid.
        for index in indexes_to_delete.into_iter().rev() {
            self.push_operation("delete", &item_path(index), []);
        }
    }

    fn compare_elements(&mut self, path: &str, old: &PatchElement<'_>, new: &PatchElement<'_>) {
        if old == new {
            return;
        }

        let has_same_type = old.choice_type == new.choice_type
            && old.value.get("resourceType") == new.value.get("resourceType");
        // A narrative is replaced whole, since `div` is an operator in FHIRPath.
        let is_narrative = old.value.get("div").is_some() || new.value.get("div").is_some();

        match (old.value, new.value) {
            (Value::Object(source), Value::Object(target)) if has_same_type && !is_narrative => {
                self.compare_objects(path, source, target);
            }
            _ => self.push_operation("replace", path, [new.to_part("value")]),
        }
    }

    fn push_operation(
        &mut self,
        operation_type: &str,
        path: &str,
        further_parts: impl IntoIterator<Item = Value>,
    ) {
        let mut parts = vec![
            json!({ "name": "type", "valueCode": operation_type }),
            json!({ "name": "path", "valueString": path }),
        ];
        parts.extend(further_parts);
        self.operations.push(Value::Array(parts));
    }
}

/// Counts the items at the start of two differing runs that may be changed versions of each other.
/// That holds only while neither item has an identity which tells them apart.
fn count_leading_anonymous_pairs(old: &[PatchElement<'_>], new: &[PatchElement<'_>]) -> usize {
    old.iter()
        .zip(new)
        .take_while(|(old, new)| old.identity().is_none() && new.identity().is_none())
        .count()
}

/// A member's name as a FHIRPath identifier, which needs backticks unless it is a plain word.
fn fhirpath_identifier(name: &str) -> String {
    let is_plain = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric());
    if is_plain {
        name.to_owned()
    } else {
        format!("`{}`", name.replace('\\', r"\\").replace('`', r"\`"))
    }
}
