//! The RSS package feed, as HL7's crawler reads it.

use std::io;

use jiff::Timestamp;
use quick_xml::escape::escape;

use super::ATOM_NAMESPACE;
use super::page::Contents;
use super::xml::Xml;
use crate::store::{NewsOfPackage, Subject};

const NAMESPACES: [(&str, &str); 4] = [
    ("version", "2.0"),
    ("xmlns:atom", ATOM_NAMESPACE),
    ("xmlns:dc", "http://purl.org/dc/elements/1.1/"),
    ("xmlns:fhir", "http://hl7.org/fhir/feed"),
];

pub fn write(page: &Contents<'_>) -> io::Result<Vec<u8>> {
    let base = page.request.base.as_str();
    let channel = |xml: &mut Xml| {
        xml.text("title", &format!("Packages of {base}"))?;
        xml.text("description", "New FHIR packages")?;
        xml.text("link", base)?;
        xml.text("lastBuildDate", &date(page.updated))?;
        for (relation, href) in &page.links {
            xml.empty(
                "atom:link",
                &[
                    ("rel", relation),
                    ("type", page.request.format.media_type()),
                    ("href", href),
                ],
            )?;
        }
        page.entries
            .iter()
            .try_for_each(|news| match &news.subject {
                Subject::Package(package) => {
                    xml.parent("item", &[], |xml| item(xml, package, news.time, base))
                }
                Subject::Resource(_) => Ok(()),
            })
    };
    Xml::document("rss", &NAMESPACES, |xml| {
        xml.parent("channel", &[], channel)
    })
}

fn item(xml: &mut Xml, package: &NewsOfPackage, time: Timestamp, base: &str) -> io::Result<()> {
    let (name, link) = (
        format!("{}#{}", package.id.name, package.id.version),
        package.id.tarball_url(base),
    );
    xml.text("title", &name)?;
    // Readers take a description for HTML.
    xml.text("description", &escape(package.summary().unwrap_or(name)))?;
    xml.text("link", &link)?;
    xml.text("guid", &link)?;
    xml.text("pubDate", &date(time))?;
    xml.optional("dc:creator", package.author.as_deref())?;
    xml.optional(
        "fhir:version",
        package.fhir_versions.first().map(String::as_str),
    )?;
    xml.text("fhir:kind", package.kind.as_deref().unwrap_or("IG"))
}

fn date(time: Timestamp) -> String {
    time.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string()
}
