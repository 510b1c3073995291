//! CRMI's Atom feed.

use std::io;

use super::page::Contents;
use super::xml::Xml;
use super::{ATOM_NAMESPACE, BUNDLE_TYPE, CRMI_NAMESPACE, TARBALL_TYPE};
use crate::fhir::Release;
use crate::store::{Deed, News, NewsOfPackage, NewsOfResource, Subject};

pub fn write(page: &Contents<'_>) -> io::Result<Vec<u8>> {
    let base = page.request.base.as_str();
    Xml::document(
        "feed",
        &[("xmlns", ATOM_NAMESPACE), ("xmlns:hl7", CRMI_NAMESPACE)],
        |xml| {
            xml.text("id", page.feed_id)?;
            xml.text("title", &format!("Packages and artifacts of {base}"))?;
            xml.text("updated", &format!("{:.3}", page.updated))?;
            xml.parent("author", &[], |xml| {
                xml.text("name", env!("CARGO_PKG_NAME"))
                    .and_then(|()| xml.text("uri", base))
            })?;
            for (relation, href) in &page.links {
                xml.empty(
                    "link",
                    &[
                        ("rel", relation),
                        ("type", page.request.format.media_type()),
                        ("href", href),
                    ],
                )?;
            }
            page.entries
                .iter()
                .try_for_each(|news| xml.parent("entry", &[], |xml| entry(xml, news, base)))
        },
    )
}

fn entry(xml: &mut Xml, news: &News, base: &str) -> io::Result<()> {
    let time = format!("{:.3}", news.time);
    xml.text("id", &format!("urn:uuid:{}", news.id))?;
    xml.text("updated", &time)?;
    xml.text("published", &time)?;
    xml.text(
        "hl7:publishAction",
        if news.deed == Deed::Unpublished {
            "unpublish"
        } else {
            "publish"
        },
    )?;
    let release = match &news.subject {
        Subject::Package(package) => of_package(xml, package, news.deed, base).map(|()| None),
        Subject::Resource(resource) => {
            of_resource(xml, resource, news.deed).map(|()| Some(resource.key.release))
        }
    }?;
    let media_type = release.map_or(BUNDLE_TYPE.to_owned(), |release| {
        format!("{BUNDLE_TYPE}; fhirVersion={}", minor(release))
    });
    let bundle = format!("{base}/syndication/v1/bundles/{}", news.id);
    xml.empty(
        "link",
        &[
            ("rel", "alternate"),
            ("type", &media_type),
            ("href", &bundle),
        ],
    )?;
    news.via
        .iter()
        .try_for_each(|feed| xml.empty("link", &[("rel", "via"), ("href", feed)]))
}

fn of_package(xml: &mut Xml, package: &NewsOfPackage, deed: Deed, base: &str) -> io::Result<()> {
    xml.text(
        "title",
        &format!("{}#{}", package.id.name, package.id.version),
    )?;
    xml.text("hl7:artifactType", "package")?;
    xml.text("hl7:artifactVersion", package.id.version.as_str())?;
    package
        .fhir_versions
        .iter()
        .try_for_each(|version| xml.text("hl7:fhirVersion", version))?;
    package
        .author
        .iter()
        .try_for_each(|author| xml.parent("author", &[], |xml| xml.text("name", author)))?;
    xml.optional("summary", package.summary().as_deref())?;
    xml.optional("rights", package.license.as_deref())?;
    match deed {
        Deed::Unpublished => Ok(()),
        _ => xml.empty(
            "link",
            &[
                ("rel", "alternate"),
                ("type", TARBALL_TYPE),
                ("href", &package.id.tarball_url(base)),
            ],
        ),
    }
}

fn of_resource(xml: &mut Xml, resource: &NewsOfResource, deed: Deed) -> io::Result<()> {
    let NewsOfResource {
        key,
        canonical,
        standing,
        ..
    } = resource;
    let name = format!("{} {canonical}", key.resource_type);
    xml.text(
        "title",
        &standing
            .title
            .as_ref()
            .map_or(name.clone(), |title| format!("{title} ({name})")),
    )?;
    xml.text("hl7:artifactType", "resource")?;
    xml.optional("hl7:artifactVersion", canonical.version.as_deref())?;
    xml.text("hl7:fhirVersion", key.release.version())?;
    let state = if deed == Deed::Unpublished {
        "removed"
    } else {
        standing.status.code()
    };
    xml.text("summary", &format!("{name} is {state}."))
}

fn minor(release: Release) -> &'static str {
    release
        .version()
        .rsplit_once('.')
        .map_or("", |(minor, _)| minor)
}
