//! What a page of a feed says, before it is written as Atom or RSS.

use std::io;

use jiff::Timestamp;

use super::request::FeedRequest;
use super::xml::XmlWriter;
use crate::store::FeedEntry;

/// The entries and links of one page.
pub struct FeedContents<'a> {
    pub feed_id: &'a str,
    pub request: &'a FeedRequest,
    /// The time of the newest change at or below this page.
    pub updated: Timestamp,
    /// The newest entry comes first.
    pub entries: Vec<FeedEntry>,
    pub links: Vec<FeedLink>,
}

/// A link from a page to itself or to another page.
pub struct FeedLink {
    /// Atom's `rel`, such as `next`.
    pub relation: &'static str,
    pub url: String,
}

impl FeedContents<'_> {
    /// Writes each link as an Atom link, under the name that the format gives that element.
    pub fn write_links(&self, xml: &mut XmlWriter, element: &str) -> io::Result<()> {
        let media_type = self.request.format.media_type();
        for link in &self.links {
            let attributes = [
                ("rel", link.relation),
                ("type", media_type),
                ("href", &link.url),
            ];
            xml.empty(element, &attributes)?;
        }
        Ok(())
    }
}
