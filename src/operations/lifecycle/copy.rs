//! `$draft` and `$clone`: new drafts of an artifact and of the components that it owns.
//!
//! A draft has the same url and a new version. A clone has a new url.

use std::collections::HashSet;

use super::inputs::{DRAFT_SUFFIX, new_version, now};
use super::member::{FamilyMember, create_with_id, new_resource_id};
use super::references::Renames;
use super::release_marks::{may_pin_in_place, remove_release_additions, versions_pinned_in_place};
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{
    ArtifactElement, Canonical, EditableArtifact, ObjectEditor, PublicationStatus, RawJson,
    VersionChange,
};
use crate::operations::artifact::Artifact;
use crate::operations::request::OperationRequest;
use crate::repository::{Resolver, ResourceWrite};
use crate::text::quote;

/// The elements that describe one release, and so do not belong in a new draft.
const RELEASE_ELEMENTS: [ArtifactElement; 4] = [
    ArtifactElement::EffectivePeriod,
    ArtifactElement::ApprovalDate,
    ArtifactElement::ReleaseLabel,
    ArtifactElement::ReleaseDescription,
];

pub fn plan_draft(
    resolver: &Resolver,
    request: &OperationRequest,
    root: &FamilyMember,
) -> Result<Vec<ResourceWrite>> {
    let Some(version) = new_version(request, "draftVersion")? else {
        return Err(Error::new(
            ErrorKind::Refused,
            "a draft needs the version that it will be released as; give it as version",
        ));
    };
    let version = format!("{version}{DRAFT_SUFFIX}");
    plan_copies(resolver, root, |member| {
        Ok(Canonical::new(&member.canonical.url, Some(&version)))
    })
}

/// The root's clone gets the requested url. A component's clone gets one that is made from it:
/// `{base}/{Type}/{root's new name}-{component's name}`.
pub fn plan_clone(
    resolver: &Resolver,
    request: &OperationRequest,
    root: &FamilyMember,
) -> Result<Vec<ResourceWrite>> {
    let root_url = read_clone_url(request, root)?;
    let version = new_version(request, "version")?;
    let version = version.map(|version| format!("{version}{DRAFT_SUFFIX}"));

    let (base, root_name) = base_and_name(root_url, root.resource_type());
    let mut assigned_urls = HashSet::from([root_url.to_owned()]);
    plan_copies(resolver, root, |member| {
        if member.canonical == root.canonical {
            return Ok(Canonical::new(root_url, version.as_deref()));
        }
        let resource_type = member.resource_type();
        let (_, name) = base_and_name(&member.canonical.url, resource_type);
        let preferred = format!("{base}/{resource_type}/{root_name}-{name}");
        let url = unused_url(resolver, &preferred, &mut assigned_urls)?;
        Ok(Canonical::new(&url, version.as_deref()))
    })
}

fn read_clone_url<'a>(request: &'a OperationRequest, root: &FamilyMember) -> Result<&'a str> {
    let Some(url) = request.parameters.text("url") else {
        return Err(Error::invalid("a clone needs a new url; give it as url"));
    };
    if url == root.canonical.url || url::Url::parse(url).is_err() || url.contains(['|', '#', ' ']) {
        let message = format!(
            "{} cannot be the clone's url; give an absolute one that is new, with no version",
            quote(url)
        );
        return Err(Error::new(ErrorKind::Refused, message));
    }
    Ok(url)
}

/// Splits a url into its canonical base and its last segment.
fn base_and_name<'a>(url: &'a str, resource_type: &str) -> (&'a str, &'a str) {
    let (prefix, name) = url
        .trim_end_matches('/')
        .rsplit_once(['/', ':'])
        .unwrap_or((url, url));
    let base = prefix.strip_suffix(resource_type).unwrap_or(prefix);
    (base.trim_end_matches('/'), name)
}

/// Returns `preferred`, with `-2`, `-3` and so on added if it is stored or assigned already.
fn unused_url(
    resolver: &Resolver,
    preferred: &str,
    assigned: &mut HashSet<String>,
) -> Result<String> {
    let context = resolver.base_context()?;
    let mut url = preferred.to_owned();
    let mut attempt = 1;
    loop {
        if assigned.insert(url.clone())
            && resolver
                .ranked_candidates(None, &url, None, &context)?
                .is_empty()
        {
            return Ok(url);
        }
        attempt += 1;
        url = format!("{preferred}-{attempt}");
    }
}

/// A copy that is to be created.
struct PlannedCopy<'a> {
    original: &'a FamilyMember,
    canonical: Canonical,
    id: String,
}

/// Plans a copy of the root and of each component that it owns. `name_copy` gives each copy's
/// canonical. If a component exists under that canonical already, it is used and not copied.
fn plan_copies(
    resolver: &Resolver,
    root: &FamilyMember,
    mut name_copy: impl FnMut(&FamilyMember) -> Result<Canonical>,
) -> Result<Vec<ResourceWrite>> {
    let context = resolver.base_context()?;
    let family = root.with_owned_components(resolver, |_| true)?;

    let mut renames = Renames::default();
    let mut copies = Vec::new();
    let mut planned_canonicals = HashSet::new();
    for (index, member) in family.iter().enumerate() {
        let resource_type = member.resource_type();
        let canonical = name_copy(member)?;
        renames.add_canonical(&member.canonical, canonical.clone());

        let same_url =
            resolver.ranked_candidates(Some(resource_type), &canonical.url, None, &context)?;
        let existing = same_url
            .iter()
            .find(|other| other.is_written() && other.hit.head.version == canonical.version);
        if let Some(existing) = existing {
            if index == 0 {
                return Err(exists_already(&canonical, resource_type, &existing.hit.id));
            }
            renames.add_id(member, &existing.hit.id);
        } else if planned_canonicals.insert((resource_type, canonical.clone())) {
            let id = new_resource_id()?;
            renames.add_id(member, &id);
            copies.push(PlannedCopy {
                original: member,
                canonical,
                id,
            });
        }
    }

    let pinned_by_release = versions_pinned_in_place(&root.text);
    let date = now();
    let mut writes = Vec::new();
    for copy in copies {
        let mut document = unreleased_copy(resolver, copy.original, &renames, &pinned_by_release)?;
        document.set_canonical(&copy.canonical);
        document.set(ArtifactElement::Status, PublicationStatus::Draft.code());
        document.set(ArtifactElement::Date, date.as_str());
        writes.push(create_with_id(document, copy.id));
    }
    Ok(writes)
}

fn exists_already(canonical: &Canonical, resource_type: &str, id: &str) -> Error {
    let message = format!(
        "{canonical} exists already, as {resource_type}/{id}; \
         revise or withdraw it, or choose another version"
    );
    Error::new(ErrorKind::Precondition, message)
}

/// The content of a copy: it refers to the other copies, and has nothing that a release added.
fn unreleased_copy(
    resolver: &Resolver,
    original: &FamilyMember,
    renames: &Renames,
    pinned_by_release: &HashSet<Canonical>,
) -> Result<EditableArtifact> {
    // The copy is in no package, so it must state the licence that the original inherited.
    let mut text = ObjectEditor::of(RawJson(&original.text).members());
    let artifact = Artifact::stored(resolver, original.stored.clone())?;
    if let Some(license) = artifact.inherited_license(resolver)? {
        license.add_to(&mut text);
    }

    let mut document = renames.apply(&text.finish(), resolver.release, |link| {
        if pinned_by_release.contains(&link.target) && may_pin_in_place(link) {
            VersionChange::Remove
        } else {
            VersionChange::Keep
        }
    })?;
    remove_release_additions(&mut document);
    for element in RELEASE_ELEMENTS {
        document.remove(element);
    }
    Ok(document)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_base_of_a_url_leaves_out_the_resource_type() {
        for (url, expected) in [
            ("http://a.org/fhir/Library/x", ("http://a.org/fhir", "x")),
            ("http://a.org/cql/x/", ("http://a.org/cql", "x")),
            ("urn:example:x", ("urn:example", "x")),
        ] {
            assert_eq!(base_and_name(url, "Library"), expected);
        }
    }
}
