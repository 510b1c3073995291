//! Giving packaged resources the ids under which they are served.

use std::collections::HashMap;

use crate::fhir::hashed_id;
use crate::package::Sha256;
use crate::package::contents::Resource;

/// Each resource's id on its package's base. Where ids collide, the file named `<type>-<id>.json`
/// keeps the author's, else the first by path, examples last. The others get their hashed one.
pub fn on_package_base<T>(
    resources: &[Resource<T>],
    content: impl Fn(&T) -> Sha256,
) -> Vec<String> {
    let mut by_claim: Vec<&Resource<T>> = resources.iter().collect();
    by_claim.sort_by_cached_key(|resource| (!is_named_after_id(resource), resource.is_example));
    let mut owners = HashMap::new();
    for resource in by_claim {
        owners
            .entry((&resource.head.resource_type, &resource.head.id))
            .or_insert(content(&resource.kept));
    }
    let local_id = |resource: &Resource<T>| {
        let (head, content) = (&resource.head, content(&resource.kept));
        match &head.id {
            Some(id) if owners.get(&(&head.resource_type, &head.id)) == Some(&content) => {
                id.clone()
            }
            id => hashed_id(id.as_deref(), &content.0),
        }
    };
    resources.iter().map(local_id).collect()
}

fn is_named_after_id<T>(resource: &Resource<T>) -> bool {
    let file_name = resource.path.rsplit('/').next().unwrap_or_default();
    let head = &resource.head;
    head.id.as_ref().is_some_and(|id| {
        file_name.eq_ignore_ascii_case(&format!("{}-{id}.json", head.resource_type))
    })
}
