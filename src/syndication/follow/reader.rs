//! Reads a page of another registry's feed, Atom or RSS.

use jiff::Timestamp;
use roxmltree::{Document, Node, ParsingOptions};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::config::Moment;
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::package::{PackageId, Sha256};
use crate::syndication::{ATOM_NAMESPACE, CRMI_NAMESPACE};
use crate::text::shorten;

const MAX_NODES: u32 = 4_000_000;
const MAX_TITLE_CHARS: usize = 300;
/// No more feeds than this pass an entry on.
pub const MAX_HOPS: usize = 16;

pub struct Page {
    pub entries: Vec<Entry>,
    /// The page with the entries before these.
    pub older: Option<Url>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    /// Another whenever the entry is changed.
    pub key: Sha256,
    pub title: String,
    pub updated: Option<Timestamp>,
    /// The ids of the feeds that it has been in, this one last.
    pub via: Vec<String>,
    pub order: Order,
}

/// What an entry asks of a follower.
#[derive(Clone, Serialize, Deserialize)]
pub enum Order {
    Fetch {
        tarball: Url,
        /// What the title says that it is.
        named: Option<PackageId>,
        /// In RSS, a title may disagree with its tarball.
        is_sure: bool,
    },
    Retract(PackageId),
    Apply {
        bundle: Url,
        release: Release,
    },
    /// With the reason.
    Unusable(String),
}

pub fn read(text: &str, address: &Url) -> Result<Page> {
    // With no DTD there are no entities to expand.
    let options = ParsingOptions {
        allow_dtd: false,
        nodes_limit: MAX_NODES,
        ..ParsingOptions::default()
    };
    let document =
        Document::parse_with_options(text.trim_start(), options).map_err(|error| match error {
            roxmltree::Error::DtdDetected => Error::invalid(
                "it has a DOCTYPE, which is refused; check that the url is that of a feed",
            ),
            roxmltree::Error::NodesLimitReached => Error::invalid(
                "a page has more than the limit of 4,000,000 elements and texts; have it paged",
            ),
            error => Error::invalid(format!(
                "it is not well-formed XML: {}",
                shorten(&error.to_string(), 200)
            )),
        })?;
    let root = document.root_element();
    let (feed, entries) = match (root.tag_name().name(), children(root, "channel").next()) {
        ("feed", _) => {
            let id = text_of(root, "id");
            (
                root,
                children(root, "entry")
                    .map(|entry| atom_entry(entry, id.as_deref(), address))
                    .collect(),
            )
        }
        ("rss", Some(channel)) => (
            channel,
            children(channel, "item")
                .map(|item| rss_item(item, address))
                .collect(),
        ),
        _ => {
            return Err(Error::invalid(
                "it is neither an Atom feed nor an RSS feed; check the url",
            ));
        }
    };
    let older = ["next", "prev-archive"]
        .into_iter()
        .find_map(|relation| links(feed, relation).next());
    Ok(Page {
        entries,
        older: older.and_then(|link| target(link, address)),
    })
}

fn atom_entry(entry: Node<'_, '_>, feed_id: Option<&str>, address: &Url) -> Entry {
    let (title, updated) = (
        text_of(entry, "title").unwrap_or_default(),
        text_of(entry, "updated"),
    );
    let earlier = links(entry, "via").filter_map(|link| link.attribute("href"));
    let via = earlier
        .take(MAX_HOPS)
        .chain(feed_id)
        .map(|id| shorten(id, MAX_TITLE_CHARS).into_owned())
        .collect();
    let order = atom_order(entry, &title, address)
        .unwrap_or_else(|fault| Order::Unusable(fault.to_owned()));
    // A link may be signed anew each time, and so counts only for an entry that could not be used.
    let id = text_of(entry, "id").unwrap_or_else(|| title.clone());
    let identity = format!(
        "{id} {updated:?} {:?} {}",
        extension(entry, "publishAction"),
        matches!(order, Order::Unusable(_))
    );
    Entry::new(
        &identity,
        &title,
        updated.and_then(|time| Moment::absolute(&time)),
        via,
        order,
    )
}

fn atom_order(entry: Node<'_, '_>, title: &str, address: &Url) -> Result<Order, &'static str> {
    let link = |word: &str| {
        let has_type = |link: &Node<'_, '_>| {
            link.attribute("type")
                .is_some_and(|own| own.to_ascii_lowercase().contains(word))
        };
        links(entry, "alternate").find(has_type)
    };
    let is = |name, value: &str| {
        extension(entry, name).is_some_and(|own| own.eq_ignore_ascii_case(value))
    };
    let broken = "its link is not an address";
    match (
        is("publishAction", "unpublish"),
        link("gzip"),
        named_by(title),
    ) {
        (false, Some(tarball), named) => {
            return Ok(Order::Fetch {
                tarball: target(tarball, address).ok_or(broken)?,
                named,
                is_sure: true,
            });
        }
        (true, _, Some(id)) if is("artifactType", "package") => return Ok(Order::Retract(id)),
        _ => {}
    }
    let bundle = link("json").ok_or("it links neither a tarball nor a Bundle in JSON")?;
    let of_link = || {
        Some(
            bundle
                .attribute("type")?
                .to_ascii_lowercase()
                .split_once("fhirversion=")?
                .1
                .trim_matches('"')
                .to_owned(),
        )
    };
    let release = extension(entry, "fhirVersion")
        .or_else(of_link)
        .map_or(Some(Release::R4), |version| Release::of(&version));
    let release = release
        .filter(|release| *release != Release::R3)
        .ok_or("its FHIR release has no base to write to")?;
    Ok(Order::Apply {
        bundle: target(bundle, address).ok_or(broken)?,
        release,
    })
}

fn rss_item(item: Node<'_, '_>, address: &Url) -> Entry {
    let (title, link) = (
        text_of(item, "title").unwrap_or_default(),
        text_of(item, "link"),
    );
    let order = match link.as_ref().and_then(|link| address.join(link).ok()) {
        Some(tarball) => Order::Fetch {
            tarball,
            named: named_by(&title),
            is_sure: false,
        },
        None => Order::Unusable("it links no tarball".to_owned()),
    };
    let date = |text: String| {
        jiff::fmt::rfc2822::parse(&text)
            .map(|time| time.timestamp())
            .ok()
            .or_else(|| Moment::absolute(&text))
    };
    let identity = format!("{:?} {title}", text_of(item, "guid").or(link));
    Entry::new(
        &identity,
        &title,
        text_of(item, "pubDate").and_then(date),
        Vec::new(),
        order,
    )
}

impl Entry {
    fn new(
        identity: &str,
        title: &str,
        updated: Option<Timestamp>,
        via: Vec<String>,
        order: Order,
    ) -> Self {
        Self {
            key: Sha256::of(identity.as_bytes()),
            title: shorten(title, MAX_TITLE_CHARS).into_owned(),
            updated,
            via,
            order,
        }
    }
}

fn named_by(title: &str) -> Option<PackageId> {
    let (name, version) = title.split_once('#')?;
    Some(PackageId {
        name: name.trim().parse().ok()?,
        version: version.trim().parse().ok()?,
    })
}

/// Those of Atom, or of no namespace, as in RSS.
fn children<'a, 'i>(
    parent: Node<'a, 'i>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'i>> {
    let is_plain = |child: &Node<'_, '_>| {
        child
            .tag_name()
            .namespace()
            .is_none_or(|own| own == ATOM_NAMESPACE)
    };
    parent
        .children()
        .filter(move |child| child.tag_name().name() == name)
        .filter(is_plain)
}

fn links<'a, 'i>(
    parent: Node<'a, 'i>,
    relation: &'static str,
) -> impl Iterator<Item = Node<'a, 'i>> {
    children(parent, "link")
        .filter(move |link| link.attribute("rel").unwrap_or("alternate").trim() == relation)
}

fn target(link: Node<'_, '_>, address: &Url) -> Option<Url> {
    let bases: Vec<_> = link
        .ancestors()
        .filter_map(|node| node.attribute((roxmltree::NS_XML_URI, "base")))
        .collect();
    bases
        .into_iter()
        .rev()
        .chain([link.attribute("href")?])
        .try_fold(address.clone(), |base, step| base.join(step.trim()).ok())
}

fn text_of(parent: Node<'_, '_>, name: &'static str) -> Option<String> {
    children(parent, name).find_map(content)
}

fn extension(entry: Node<'_, '_>, name: &str) -> Option<String> {
    entry
        .children()
        .filter(|child| child.has_tag_name((CRMI_NAMESPACE, name)))
        .find_map(content)
}

fn content(element: Node<'_, '_>) -> Option<String> {
    let text: String = element
        .descendants()
        .filter(Node::is_text)
        .filter_map(|node| node.text())
        .collect();
    Some(text.trim().to_owned()).filter(|text| !text.is_empty())
}
