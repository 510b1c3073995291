//! Writes XML in which users' text stays text.

use std::io;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesEnd, BytesStart, BytesText, Event};

const INDENT: usize = 2;

/// Writes the elements of one document, escaping all text and attribute values.
pub struct XmlWriter(Writer<Vec<u8>>);

/// The names and values of an element's attributes.
type XmlAttributes<'a> = &'a [(&'a str, &'a str)];

impl XmlWriter {
    /// Writes a whole document. `content` writes the children of its root.
    pub fn document(
        root: &str,
        attributes: XmlAttributes<'_>,
        content: impl FnOnce(&mut Self) -> io::Result<()>,
    ) -> io::Result<Vec<u8>> {
        let mut xml = Self(Writer::new_with_indent(Vec::new(), b' ', INDENT));
        let declaration = BytesDecl::new("1.0", Some("utf-8"), None);
        xml.0.write_event(Event::Decl(declaration))?;
        xml.parent(root, attributes, content)?;
        Ok(xml.0.into_inner())
    }

    /// Writes an element. `content` writes its children.
    pub fn parent(
        &mut self,
        name: &str,
        attributes: XmlAttributes<'_>,
        content: impl FnOnce(&mut Self) -> io::Result<()>,
    ) -> io::Result<()> {
        self.0
            .write_event(Event::Start(start_tag(name, attributes)))?;
        content(self)?;
        self.0.write_event(Event::End(BytesEnd::new(name)))
    }

    /// Writes an element that has only attributes.
    pub fn empty(&mut self, name: &str, attributes: XmlAttributes<'_>) -> io::Result<()> {
        self.0
            .write_event(Event::Empty(start_tag(name, attributes)))
    }

    /// Writes an element that has only text.
    pub fn text(&mut self, name: &str, text: &str) -> io::Result<()> {
        let text = blank_control_characters(text);
        self.parent(name, &[], |xml| {
            xml.0.write_event(Event::Text(BytesText::new(&text)))
        })
    }

    /// Like [`Self::text`], but writes nothing if there is no text.
    pub fn optional(&mut self, name: &str, text: Option<&str>) -> io::Result<()> {
        match text {
            Some(text) => self.text(name, text),
            None => Ok(()),
        }
    }
}

fn start_tag<'a>(name: &'a str, attributes: XmlAttributes<'_>) -> BytesStart<'a> {
    let mut tag = BytesStart::new(name);
    for (key, value) in attributes {
        tag.push_attribute((*key, blank_control_characters(value).as_str()));
    }
    tag
}

/// Replaces control characters and non-characters with spaces, but keeps line feeds. XML has no
/// way to write most of them, not even escaped.
fn blank_control_characters(text: &str) -> String {
    text.replace(
        |c: char| (c.is_control() && c != '\n') || matches!(c, '\u{fffe}' | '\u{ffff}'),
        " ",
    )
}
