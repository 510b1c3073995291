//! Gives each resource of a package the id under which the package's own FHIR base serves it.

use std::collections::HashMap;

use crate::fhir::hashed_id;
use crate::package::Sha256;
use crate::package::contents::TarballResource;

/// The id of each resource on its package's base, in the order of `resources`.
///
/// A resource keeps its author's id unless another of its type has the same id and other content.
/// Then the file named `<type>-<id>.json` keeps the id, or else the first by path, with examples
/// last. The others get an id that is made from their digest, as do those that have none.
pub fn local_ids<T>(
    resources: &[TarballResource<T>],
    digest_of: impl Fn(&T) -> Sha256,
) -> Vec<String> {
    let mut by_priority: Vec<&TarballResource<T>> = resources.iter().collect();
    by_priority.sort_by_cached_key(|resource| (!is_named_after_id(resource), resource.is_example));

    // For each type and id, the digest of the resource that keeps the id.
    let mut winners = HashMap::new();
    for resource in by_priority {
        let type_and_id = (&resource.head.resource_type, &resource.head.id);
        winners
            .entry(type_and_id)
            .or_insert(digest_of(&resource.kept));
    }

    let mut ids = Vec::with_capacity(resources.len());
    for resource in resources {
        let type_and_id = (&resource.head.resource_type, &resource.head.id);
        let digest = digest_of(&resource.kept);
        let id = match &resource.head.id {
            Some(id) if winners.get(&type_and_id) == Some(&digest) => id.clone(),
            id => hashed_id(id.as_deref(), &digest.0),
        };
        ids.push(id);
    }
    ids
}

fn is_named_after_id<T>(resource: &TarballResource<T>) -> bool {
    let Some(id) = &resource.head.id else {
        return false;
    };
    let file_name = resource.path.rsplit('/').next().unwrap_or_default();
    file_name.eq_ignore_ascii_case(&format!("{}-{id}.json", resource.head.resource_type))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fhir::{IdLocation, ScannedResource};

    /// A ValueSet with the id `a`, in a file whose digest is that of `content`.
    fn value_set(path: &str, content: &str) -> TarballResource<Sha256> {
        let json = r#"{"resourceType": "ValueSet", "id": "a"}"#;
        TarballResource {
            path: path.to_owned(),
            is_example: path.starts_with("example/"),
            head: ScannedResource::scan(json).unwrap().unwrap().head,
            id_location: IdLocation {
                start: 0,
                length: 0,
            },
            kept: Sha256::of(content.as_bytes()),
        }
    }

    fn keeps_id(resources: &[TarballResource<Sha256>]) -> Vec<bool> {
        let ids = local_ids(resources, |digest| *digest);
        ids.iter().map(|id| id == "a").collect()
    }

    #[test]
    fn the_file_that_is_named_after_an_id_keeps_it() {
        let resources = [value_set("A.json", "1"), value_set("valueset-a.json", "2")];
        assert_eq!(keeps_id(&resources), [false, true]);
    }

    #[test]
    fn otherwise_the_first_that_is_no_example_keeps_it_and_so_do_identical_copies() {
        let resources = [
            value_set("example/a.json", "1"),
            value_set("x.json", "2"),
            value_set("y.json", "3"),
            value_set("z.json", "2"),
        ];
        assert_eq!(keeps_id(&resources), [false, true, false, true]);
    }
}
