//! Serving feeds, and following them.

mod feeds;
mod following;

use crate::support::Server;

const FEED: &str = "/syndication/v1/feed.xml";
const PACKAGE_FEED: &str = "/syndication/v1/package-feed.xml";

struct Feed {
    entries: Vec<Entry>,
    next: Option<String>,
}

#[derive(Debug, PartialEq)]
struct Entry {
    /// Its action and its title, less `https://example.org/`.
    label: String,
    /// Media types and paths.
    links: Vec<(String, String)>,
}

impl Feed {
    fn read(server: &Server, text: &str) -> Self {
        type Node<'a> = roxmltree::Node<'a, 'a>;
        let document = roxmltree::Document::parse(text).unwrap();
        let links = |parent: Node<'_>, relation: &str| {
            let found = parent
                .descendants()
                .filter(|node| node.attribute("rel") == Some(relation));
            let own = |link: Node<'_>, key| link.attribute(key).unwrap().replace(&server.url, "");
            found
                .map(|link| (own(link, "type"), own(link, "href")))
                .collect::<Vec<_>>()
        };
        let entry = |entry: Node<'_>| {
            let text = |name| {
                entry
                    .children()
                    .find(|child| child.tag_name().name() == name)?
                    .text()
            };
            let label = ["publishAction", "title"]
                .into_iter()
                .filter_map(text)
                .collect::<Vec<_>>()
                .join(" ");
            Entry {
                label: label.replace("https://example.org/", ""),
                links: links(entry, "alternate"),
            }
        };
        let entries = document
            .descendants()
            .filter(|node| matches!(node.tag_name().name(), "entry" | "item"));
        Self {
            entries: entries.map(entry).collect(),
            next: links(document.root(), "next").pop().map(|link| link.1),
        }
    }

    fn labels(&self) -> Vec<&str> {
        self.entries
            .iter()
            .map(|entry| entry.label.as_str())
            .collect()
    }
}

impl Server {
    #[track_caller]
    fn feed(&self, path: &str) -> Feed {
        Feed::read(self, &self.get(path).expect(200).text())
    }
}
