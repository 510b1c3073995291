//! Parses a page of another registry's feed, Atom or RSS.

use jiff::Timestamp;
use roxmltree::{Document, Node, ParsingOptions};
use url::Url;

use super::entry::{FollowedEntry, FollowerAction, MAX_HOPS};
use crate::config::Moment;
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::package::{PackageId, Sha256};
use crate::syndication::constants::{ATOM_NAMESPACE, CRMI_NAMESPACE};
use crate::text::shorten;

const MAX_NODES: u32 = 4_000_000;
/// Titles and the ids of feeds are cut to this length.
const MAX_TEXT_CHARS: usize = 300;
const MAX_ERROR_CHARS: usize = 200;
const BROKEN_LINK: &str = "its link is not an address";

/// One page of a followed feed.
pub struct ParsedFeedPage {
    pub entries: Vec<FollowedEntry>,
    /// The page with the entries before these.
    pub older: Option<Url>,
}

/// Parses the page that was fetched from `url`, against which its links are resolved.
pub fn read_feed(text: &str, url: &Url) -> Result<ParsedFeedPage> {
    let document = parse_xml(text)?;
    let root = document.root_element();

    if root.tag_name().name() == "feed" {
        let feed_id = child_text(root, "id");
        let entries = children(root, "entry");
        return Ok(ParsedFeedPage {
            entries: entries
                .map(|entry| atom_entry(entry, feed_id.as_deref(), url))
                .collect(),
            older: older_page(root, url),
        });
    }
    if root.tag_name().name() == "rss"
        && let Some(channel) = children(root, "channel").next()
    {
        return Ok(ParsedFeedPage {
            entries: children(channel, "item")
                .map(|item| rss_item(item, url))
                .collect(),
            older: older_page(channel, url),
        });
    }
    Err(Error::invalid(
        "it is neither an Atom feed nor an RSS feed; check the url",
    ))
}

fn parse_xml(text: &str) -> Result<Document<'_>> {
    // With no DTD there are no entities to expand.
    let options = ParsingOptions {
        allow_dtd: false,
        nodes_limit: MAX_NODES,
        ..ParsingOptions::default()
    };
    match Document::parse_with_options(text.trim_start(), options) {
        Ok(document) => Ok(document),
        Err(roxmltree::Error::DtdDetected) => Err(Error::invalid(
            "it has a DOCTYPE, which is refused; check that the url is that of a feed",
        )),
        Err(roxmltree::Error::NodesLimitReached) => Err(Error::invalid(
            "a page has more than the limit of 4,000,000 elements and texts; have it paged",
        )),
        Err(error) => Err(Error::invalid(format!(
            "it is not well-formed XML: {}",
            shorten(&error.to_string(), MAX_ERROR_CHARS)
        ))),
    }
}

/// The next page of a paged feed, or else of an archived one.
fn older_page(feed: Node<'_, '_>, base: &Url) -> Option<Url> {
    let link = links(feed, "next")
        .next()
        .or_else(|| links(feed, "prev-archive").next())?;
    link_target(link, base)
}

fn atom_entry(entry: Node<'_, '_>, feed_id: Option<&str>, base: &Url) -> FollowedEntry {
    let title = child_text(entry, "title").unwrap_or_default();
    let updated = child_text(entry, "updated");
    let action = match atom_action(entry, &title, base) {
        Ok(action) => action,
        Err(reason) => FollowerAction::Unusable(reason.to_owned()),
    };

    let earlier_feeds = links(entry, "via").filter_map(|link| link.attribute("href"));
    let via = earlier_feeds
        .take(MAX_HOPS)
        .chain(feed_id)
        .map(|id| shorten(id, MAX_TEXT_CHARS).into_owned())
        .collect();

    // Ledgers store the hash of this text, so its form is frozen. A link may be signed anew each
    // time, so the text says only whether the entry could be used.
    let id = child_text(entry, "id").unwrap_or_else(|| title.clone());
    let publish_action = crmi_text(entry, "publishAction");
    let is_unusable = matches!(action, FollowerAction::Unusable(_));
    let identity = format!("{id} {updated:?} {publish_action:?} {is_unusable}");

    FollowedEntry {
        key: Sha256::of(identity.as_bytes()),
        title: shorten(&title, MAX_TEXT_CHARS).into_owned(),
        updated: updated.and_then(|time| Moment::parse_absolute(&time)),
        via,
        action,
    }
}

/// What an Atom entry asks for, or why it cannot be used.
fn atom_action(
    entry: Node<'_, '_>,
    title: &str,
    base: &Url,
) -> Result<FollowerAction, &'static str> {
    if crmi_text_is(entry, "publishAction", "unpublish") {
        if crmi_text_is(entry, "artifactType", "package")
            && let Some(id) = package_in_title(title)
        {
            return Ok(FollowerAction::RetractPackage(id));
        }
    } else if let Some(link) = content_link(entry, "gzip") {
        return Ok(FollowerAction::FetchPackage {
            tarball: link_target(link, base).ok_or(BROKEN_LINK)?,
            named: package_in_title(title),
            is_name_reliable: true,
        });
    }

    let Some(link) = content_link(entry, "json") else {
        return Err("it links neither a tarball nor a Bundle in JSON");
    };
    let fhir_version = crmi_text(entry, "fhirVersion").or_else(|| fhir_version_of_link(link));
    let release = match fhir_version {
        Some(version) => Release::of(&version),
        None => Some(Release::R4),
    };
    let Some(release) = release.filter(|release| *release != Release::R3) else {
        return Err("its FHIR release has no base to write to");
    };
    Ok(FollowerAction::ApplyBundle {
        bundle: link_target(link, base).ok_or(BROKEN_LINK)?,
        release,
    })
}

fn rss_item(item: Node<'_, '_>, base: &Url) -> FollowedEntry {
    let title = child_text(item, "title").unwrap_or_default();
    let link = child_text(item, "link");
    let action = match link.as_ref().and_then(|link| base.join(link).ok()) {
        Some(tarball) => FollowerAction::FetchPackage {
            tarball,
            named: package_in_title(&title),
            is_name_reliable: false,
        },
        None => FollowerAction::Unusable("it links no tarball".to_owned()),
    };

    // Ledgers store the hash of this text, so its form is frozen.
    let guid = child_text(item, "guid").or(link);
    let identity = format!("{guid:?} {title}");

    FollowedEntry {
        key: Sha256::of(identity.as_bytes()),
        title: shorten(&title, MAX_TEXT_CHARS).into_owned(),
        updated: child_text(item, "pubDate").and_then(|text| parse_rss_date(&text)),
        via: Vec::new(),
        action,
    }
}

/// Reads a date in RSS's own form, or else in ISO 8601.
fn parse_rss_date(text: &str) -> Option<Timestamp> {
    match jiff::fmt::rfc2822::parse(text) {
        Ok(time) => Some(time.timestamp()),
        Err(_) => Moment::parse_absolute(text),
    }
}

/// Reads a title of the form `name#version`.
fn package_in_title(title: &str) -> Option<PackageId> {
    let (name, version) = title.split_once('#')?;
    Some(PackageId {
        name: name.trim().parse().ok()?,
        version: version.trim().parse().ok()?,
    })
}

/// The first `alternate` link whose media type contains `word`.
fn content_link<'a, 'i>(entry: Node<'a, 'i>, word: &str) -> Option<Node<'a, 'i>> {
    links(entry, "alternate").find(|link| {
        let media_type = link.attribute("type").unwrap_or_default();
        media_type.to_ascii_lowercase().contains(word)
    })
}

/// The `fhirVersion` parameter of a link's media type.
fn fhir_version_of_link(link: Node<'_, '_>) -> Option<String> {
    let media_type = link.attribute("type")?.to_ascii_lowercase();
    let (_, version) = media_type.split_once("fhirversion=")?;
    Some(version.trim_matches('"').to_owned())
}

/// The links with a relation. A link that names none is an `alternate`.
fn links<'a, 'i>(
    parent: Node<'a, 'i>,
    relation: &'static str,
) -> impl Iterator<Item = Node<'a, 'i>> {
    children(parent, "link")
        .filter(move |link| link.attribute("rel").unwrap_or("alternate").trim() == relation)
}

/// Resolves a link's `href` against the page's URL and each `xml:base` around the link.
fn link_target(link: Node<'_, '_>, page_url: &Url) -> Option<Url> {
    let href = link.attribute("href")?;
    let bases: Vec<&str> = link
        .ancestors()
        .filter_map(|node| node.attribute((roxmltree::NS_XML_URI, "base")))
        .collect();

    let mut url = page_url.clone();
    for base in bases.into_iter().rev() {
        url = url.join(base.trim()).ok()?;
    }
    url.join(href.trim()).ok()
}

/// The children with a name, in Atom's namespace or, as in RSS, in none.
fn children<'a, 'i>(
    parent: Node<'a, 'i>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'i>> {
    parent.children().filter(move |child| {
        let tag = child.tag_name();
        tag.name() == name
            && tag
                .namespace()
                .is_none_or(|namespace| namespace == ATOM_NAMESPACE)
    })
}

/// The text of the first child with this name that has any.
fn child_text(parent: Node<'_, '_>, name: &'static str) -> Option<String> {
    children(parent, name).find_map(element_text)
}

/// The text of one of the elements that CRMI adds to an entry.
fn crmi_text(entry: Node<'_, '_>, name: &str) -> Option<String> {
    entry
        .children()
        .filter(|child| child.has_tag_name((CRMI_NAMESPACE, name)))
        .find_map(element_text)
}

fn crmi_text_is(entry: Node<'_, '_>, name: &str, value: &str) -> bool {
    crmi_text(entry, name).is_some_and(|text| text.eq_ignore_ascii_case(value))
}

/// All text within an element, trimmed. `None` if it is blank.
fn element_text(element: Node<'_, '_>) -> Option<String> {
    let text: String = element
        .descendants()
        .filter(Node::is_text)
        .filter_map(|node| node.text())
        .collect();
    let text = text.trim();
    (!text.is_empty()).then(|| text.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn only_entry(xml: &str) -> FollowedEntry {
        let url = "http://feed.test/v1/feed.xml".parse().unwrap();
        read_feed(xml, &url).unwrap().entries.remove(0)
    }

    fn atom(entry: &str) -> FollowedEntry {
        only_entry(&format!(
            r#"<feed xmlns="{ATOM_NAMESPACE}" xmlns:hl7="{CRMI_NAMESPACE}">
                <id>urn:feed</id><entry>{entry}</entry>
            </feed>"#
        ))
    }

    #[test]
    fn the_key_of_an_atom_entry_is_frozen_and_ignores_its_link() {
        let entry = atom(
            r#"<id>urn:1</id><updated>2024-01-02T03:04:05Z</updated>
            <link type="application/gzip" href="a.tgz?signature=1"/>"#,
        );

        assert_eq!(
            entry.key,
            Sha256::of(br#"urn:1 Some("2024-01-02T03:04:05Z") None false"#)
        );
        assert_eq!(entry.via, ["urn:feed"]);
    }

    #[test]
    fn the_key_of_an_rss_item_is_frozen() {
        let entry = only_entry(
            "<rss><channel><item><title>a.b#1.0.0</title><guid>g</guid></item></channel></rss>",
        );

        assert_eq!(entry.key, Sha256::of(br#"Some("g") a.b#1.0.0"#));
    }

    #[test]
    fn a_bundle_link_gives_its_release_and_is_resolved_against_xml_base() {
        let entry = atom(
            r#"<link xml:base="bundles/" type="application/fhir+json; fhirVersion=5.0" href="1"/>"#,
        );

        let expected = FollowerAction::ApplyBundle {
            bundle: "http://feed.test/v1/bundles/1".parse().unwrap(),
            release: Release::R5,
        };
        assert_eq!(entry.action, expected);
    }

    #[test]
    fn an_unpublished_package_is_retracted_even_if_it_links_a_tarball() {
        let entry = atom(
            r#"<title>a.b#1.0.0</title><hl7:publishAction>Unpublish</hl7:publishAction>
            <hl7:artifactType>package</hl7:artifactType>
            <link type="application/gzip" href="a.tgz"/>"#,
        );

        let id = package_in_title("a.b#1.0.0").unwrap();
        assert_eq!(entry.action, FollowerAction::RetractPackage(id));
    }
}
