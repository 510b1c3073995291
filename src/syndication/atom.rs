//! Writes CRMI's Atom feed.

use std::io;

use super::constants::{ATOM_NAMESPACE, BUNDLE_MEDIA_TYPE, CRMI_NAMESPACE, TARBALL_MEDIA_TYPE};
use super::contents::FeedContents;
use super::xml::XmlWriter;
use crate::fhir::Release;
use crate::store::{FeedAction, FeedArtifact, FeedEntry, FeedPackage, FeedSubject};

const ROOT_ATTRIBUTES: [(&str, &str); 2] =
    [("xmlns", ATOM_NAMESPACE), ("xmlns:hl7", CRMI_NAMESPACE)];

pub fn write(page: &FeedContents<'_>) -> io::Result<Vec<u8>> {
    let base = page.request.base.as_str();
    XmlWriter::document("feed", &ROOT_ATTRIBUTES, |xml| {
        xml.text("id", page.feed_id)?;
        xml.text("title", &format!("Packages and artifacts of {base}"))?;
        xml.text("updated", &format!("{:.3}", page.updated))?;
        xml.parent("author", &[], |xml| {
            xml.text("name", env!("CARGO_PKG_NAME"))?;
            xml.text("uri", base)
        })?;
        page.write_links(xml, "link")?;

        for entry in &page.entries {
            xml.parent("entry", &[], |xml| write_entry(xml, entry, base))?;
        }
        Ok(())
    })
}

fn write_entry(xml: &mut XmlWriter, entry: &FeedEntry, base: &str) -> io::Result<()> {
    let time = format!("{:.3}", entry.time);
    let is_unpublish = entry.action == FeedAction::Unpublished;
    let action = if is_unpublish { "unpublish" } else { "publish" };
    xml.text("id", &format!("urn:uuid:{}", entry.id))?;
    xml.text("updated", &time)?;
    xml.text("published", &time)?;
    xml.text("hl7:publishAction", action)?;

    let bundle_url = format!("{base}/syndication/v1/bundles/{}", entry.id);
    match &entry.subject {
        FeedSubject::Package(package) => {
            write_package(xml, package)?;
            if !is_unpublish {
                write_alternate(xml, TARBALL_MEDIA_TYPE, &package.id.tarball_url(base))?;
            }
            write_alternate(xml, BUNDLE_MEDIA_TYPE, &bundle_url)?;
        }
        FeedSubject::Resource(resource) => {
            write_resource(xml, resource, entry.action)?;
            write_alternate(xml, &bundle_media_type(resource.key.release), &bundle_url)?;
        }
    }

    for feed in &entry.via {
        xml.empty("link", &[("rel", "via"), ("href", feed)])?;
    }
    Ok(())
}

fn write_package(xml: &mut XmlWriter, package: &FeedPackage) -> io::Result<()> {
    let id = &package.id;
    xml.text("title", &format!("{}#{}", id.name, id.version))?;
    xml.text("hl7:artifactType", "package")?;
    xml.text("hl7:artifactVersion", id.version.as_str())?;
    for version in &package.fhir_versions {
        xml.text("hl7:fhirVersion", version)?;
    }
    if let Some(author) = &package.author {
        xml.parent("author", &[], |xml| xml.text("name", author))?;
    }
    xml.optional("summary", package.summary().as_deref())?;
    xml.optional("rights", package.license.as_deref())
}

fn write_resource(
    xml: &mut XmlWriter,
    resource: &FeedArtifact,
    action: FeedAction,
) -> io::Result<()> {
    let name = format!("{} {}", resource.key.resource_type, resource.canonical);
    let title = match &resource.summary.title {
        Some(title) => format!("{title} ({name})"),
        None => name.clone(),
    };
    let state = match action {
        FeedAction::Unpublished => "removed",
        _ => resource.summary.status.code(),
    };

    xml.text("title", &title)?;
    xml.text("hl7:artifactType", "resource")?;
    xml.optional("hl7:artifactVersion", resource.canonical.version.as_deref())?;
    xml.text("hl7:fhirVersion", resource.key.release.version())?;
    xml.text("summary", &format!("{name} is {state}."))
}

/// Writes a link to the content of an entry.
fn write_alternate(xml: &mut XmlWriter, media_type: &str, url: &str) -> io::Result<()> {
    xml.empty(
        "link",
        &[("rel", "alternate"), ("type", media_type), ("href", url)],
    )
}

/// FHIR's media type for a release, which names it by two numbers: `fhirVersion=4.0`.
fn bundle_media_type(release: Release) -> String {
    let (major_and_minor, _) = release.version().rsplit_once('.').unwrap_or_default();
    format!("{BUNDLE_MEDIA_TYPE}; fhirVersion={major_and_minor}")
}
