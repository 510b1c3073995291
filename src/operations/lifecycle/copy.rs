//! `$draft` and `$clone`: new drafts of an artifact and of what it owns.

use std::collections::HashSet;

use super::references::Renames;
use super::{Member, creating, manifest, new_version, now};
use crate::error::{Error, Kind, Result};
use crate::fhir::{Canonical, Edit, Element, Link, Raw, Status};
use crate::operations::artifact::Artifact;
use crate::operations::{Finder, Request};
use crate::repository::Write;
use crate::text::quote;

/// What holds only for a release.
const DROPPED: [Element; 4] = [
    Element::EffectivePeriod,
    Element::ApprovalDate,
    Element::ReleaseLabel,
    Element::ReleaseDescription,
];

pub fn draft(finder: &mut Finder<'_>, request: &Request, root: &Member) -> Result<Vec<Write>> {
    let missing = || {
        Error::new(
            Kind::Refused,
            "a draft needs the version that it will be released as; give it as version",
        )
    };
    let version = format!(
        "{}-draft",
        new_version(request, "draftVersion")?.ok_or_else(missing)?
    );
    copy(finder, root, |_, member| {
        Ok(Canonical::new(&member.canonical.url, Some(&version)))
    })
}

pub fn clone(finder: &mut Finder<'_>, request: &Request, root: &Member) -> Result<Vec<Write>> {
    let url = request
        .parameters
        .text("url")
        .ok_or_else(|| Error::invalid("a clone needs a new url; give it as url"))?;
    if url == root.canonical.url || url::Url::parse(url).is_err() || url.contains(['|', '#', ' ']) {
        let fault = format!(
            "{} cannot be the clone's url; give an absolute one that is new, with no version",
            quote(url)
        );
        return Err(Error::new(Kind::Refused, fault));
    }
    let version = new_version(request, "version")?.map(|version| format!("{version}-draft"));
    let (base, name) = split(url, root.resource_type());
    let mut given = HashSet::from([url.to_owned()]);
    copy(finder, root, |finder, member| {
        if member.canonical == root.canonical {
            return Ok(Canonical::new(url, version.as_deref()));
        }
        let own = split(&member.canonical.url, member.resource_type()).1;
        let (stem, around) = (
            format!("{base}/{}/{name}-{own}", member.resource_type()),
            finder.resolver.base_context()?,
        );
        let (mut url, mut count) = (stem.clone(), 1);
        while !given.insert(url.clone())
            || !finder
                .resolver
                .ranked(None, &url, None, &around)?
                .is_empty()
        {
            count += 1;
            url = format!("{stem}-{count}");
        }
        Ok(Canonical::new(&url, version.as_deref()))
    })
}

/// A url's base, and its last segment.
fn split<'a>(url: &'a str, resource_type: &str) -> (&'a str, &'a str) {
    let (rest, name) = url
        .trim_end_matches('/')
        .rsplit_once(['/', ':'])
        .unwrap_or((url, url));
    (
        rest.strip_suffix(resource_type)
            .unwrap_or(rest)
            .trim_end_matches('/'),
        name,
    )
}

fn copy(
    finder: &Finder<'_>,
    root: &Member,
    mut name: impl FnMut(&Finder<'_>, &Member) -> Result<Canonical>,
) -> Result<Vec<Write>> {
    let (resolver, around) = (&finder.resolver, finder.resolver.base_context()?);
    let (family, mut renames, mut copies) = (
        root.family(resolver, |_| true)?,
        Renames::default(),
        Vec::new(),
    );
    let mut named = HashSet::new();
    for (index, member) in family.iter().enumerate() {
        let new = name(finder, member)?;
        let rivals = resolver.ranked(Some(member.resource_type()), &new.url, None, &around)?;
        let existing = rivals
            .iter()
            .find(|rival| rival.is_written() && rival.hit.head.version == new.version);
        if let Some(existing) = existing.filter(|_| index == 0) {
            let place = format!("{}/{}", member.resource_type(), existing.hit.id);
            let fault = format!(
                "{new} exists already, as {place}; revise or withdraw it, or choose another version"
            );
            return Err(Error::new(Kind::Precondition, fault));
        }
        let is_copied = existing.is_none() && named.insert((member.resource_type(), new.clone()));
        let id = is_copied.then(crate::ids::random_hex::<16>).transpose()?;
        renames.add(
            member,
            new.clone(),
            id.as_deref()
                .or(existing.map(|existing| existing.hit.id.as_str())),
        );
        copies.extend(id.map(|id| (member, new, id)));
    }
    let (released, date) = (manifest::pinned_by_release(&root.text), now());
    let copy_of = |(member, new, id): (&Member, Canonical, String)| {
        let mut text = Edit::of(Raw(&member.text).members());
        let license =
            Artifact::stored(resolver, member.stored.clone())?.inherited_license(resolver)?;
        license
            .into_iter()
            .for_each(|license| license.stamp(&mut text));
        let unpin = |link: &Link| {
            (released.contains(&link.target) && manifest::is_pinned_in_place(link)).then_some(None)
        };
        let mut document = renames.apply(&text.finish(), resolver.release, unpin)?;
        manifest::undo(&mut document);
        DROPPED
            .into_iter()
            .for_each(|element| document.remove(element));
        document.set_canonical(&new);
        document.set(Element::Status, Status::Draft.code());
        document.set(Element::Date, date.as_str());
        Ok(creating(document, id))
    };
    copies.into_iter().map(copy_of).collect()
}
