//! The terms that say where a copy of a resource is. Each document has them beside the terms of
//! its search parameters, and a search's scope is a condition on them.

use super::hit::{Hit, HitSource};
use crate::fhir::search::{SearchTerms, term};
use crate::package::PackageId;
use crate::store::resources::ResourceKey;

/// Is followed by the id on the bases of the FHIR releases.
pub const ID: &str = "_id";
/// Is followed by the id on the package's own base.
pub const LOCAL_ID: &str = "_local";
/// Is followed by the key of the package version that contains the copy.
pub const HOLDER: &str = "_holder";
/// Marks an example, and is followed by nothing.
pub const EXAMPLE: &str = "_example";
/// Is followed by a FHIR release whose base serves the copy.
pub const RELEASE: &str = "_release";
/// Is followed by the FHIR release on whose base the resource was written.
pub const WRITTEN: &str = "_written";
/// Is followed by a written resource's release, and by its `Type/id`.
const RESOURCE_KEY: &str = "_key";

/// The term that all the documents of one package version have.
pub fn holder_term(id: &PackageId) -> String {
    term(&[HOLDER, &id.key()])
}

/// The term that only the document of one written resource has.
pub fn resource_key_term(key: &ResourceKey) -> String {
    term(&[RESOURCE_KEY, key.release.name(), &key.to_string()])
}

/// Adds the terms that depend on the copy, and not on the resource's text.
pub fn add_copy_terms(terms: &mut SearchTerms, hit: &Hit) {
    terms.add(&[ID, &hit.id]);
    terms.add_last_updated(hit.stored_at);

    match &hit.source {
        HitSource::Packaged {
            holder, local_id, ..
        } => {
            terms.add(&[HOLDER, &holder.key()]);
            terms.add(&[LOCAL_ID, local_id]);
            // An example is served on its package's base alone.
            if hit.is_example() {
                terms.add(&[EXAMPLE]);
            } else {
                for release in &hit.releases {
                    terms.add(&[RELEASE, release.name()]);
                }
            }
        }
        HitSource::Written { .. } => {
            let type_and_id = format!("{}/{}", hit.head.resource_type, hit.id);
            for release in &hit.releases {
                terms.add(&[RESOURCE_KEY, release.name(), &type_and_id]);
                terms.add(&[WRITTEN, release.name()]);
                terms.add(&[RELEASE, release.name()]);
            }
        }
    }
}
