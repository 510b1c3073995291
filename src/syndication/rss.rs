//! Writes the RSS package feed, as HL7's crawler reads it.

use std::io;

use jiff::Timestamp;
use quick_xml::escape::escape;

use super::constants::ATOM_NAMESPACE;
use super::contents::FeedContents;
use super::xml::XmlWriter;
use crate::store::{FeedPackage, FeedSubject};

const ROOT_ATTRIBUTES: [(&str, &str); 4] = [
    ("version", "2.0"),
    ("xmlns:atom", ATOM_NAMESPACE),
    ("xmlns:dc", "http://purl.org/dc/elements/1.1/"),
    ("xmlns:fhir", "http://hl7.org/fhir/feed"),
];

pub fn write(page: &FeedContents<'_>) -> io::Result<Vec<u8>> {
    XmlWriter::document("rss", &ROOT_ATTRIBUTES, |xml| {
        xml.parent("channel", &[], |xml| write_channel(xml, page))
    })
}

fn write_channel(xml: &mut XmlWriter, page: &FeedContents<'_>) -> io::Result<()> {
    let base = page.request.base.as_str();
    xml.text("title", &format!("Packages of {base}"))?;
    xml.text("description", "New FHIR packages")?;
    xml.text("link", base)?;
    xml.text("lastBuildDate", &rss_date(page.updated))?;
    page.write_links(xml, "atom:link")?;

    for entry in &page.entries {
        if let FeedSubject::Package(package) = &entry.subject {
            xml.parent("item", &[], |xml| {
                write_item(xml, package, entry.time, base)
            })?;
        }
    }
    Ok(())
}

fn write_item(
    xml: &mut XmlWriter,
    package: &FeedPackage,
    time: Timestamp,
    base: &str,
) -> io::Result<()> {
    let title = format!("{}#{}", package.id.name, package.id.version);
    let link = package.id.tarball_url(base);
    let fhir_version = package.fhir_versions.first().map(String::as_str);

    xml.text("title", &title)?;
    // Readers take a description for HTML, so it is escaped for that as well as for XML.
    xml.text("description", &escape(package.summary().unwrap_or(title)))?;
    xml.text("link", &link)?;
    xml.text("guid", &link)?;
    xml.text("pubDate", &rss_date(time))?;
    xml.optional("dc:creator", package.author.as_deref())?;
    xml.optional("fhir:version", fhir_version)?;
    xml.text("fhir:kind", package.package_type.as_deref().unwrap_or("IG"))
}

fn rss_date(time: Timestamp) -> String {
    time.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string()
}
