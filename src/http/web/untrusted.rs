//! Markdown and narrative from packages, made safe to show.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::LazyLock;

use ammonia::{Builder, UrlRelative};
use maud::{Markup, PreEscaped, html};
use pulldown_cmark::{Event, HeadingLevel, Options, Parser, Tag, TagEnd};

use crate::text::shorten;

const MAX_DESCRIPTION_CHARS: usize = 8000;
const FOLD_ABOVE_CHARS: usize = 330;
const MAX_BYTES: usize = 150 * 1024;
/// The time to parse HTML grows with the square of its depth.
const MAX_DEPTH: usize = 200;
const VOID_ELEMENTS: [&str; 9] = ["br", "hr", "img", "col", "p", "li", "td", "th", "tr"];
const PICTURES: [&str; 3] = ["data:image/png;", "data:image/jpeg;", "data:image/gif;"];

/// A relative link means a page of the guide's own site, and a picture from elsewhere would tell that host who is reading.
static CLEANER: LazyLock<Builder<'static>> = LazyLock::new(|| {
    fn filter<'v>(_element: &str, attribute: &str, value: &'v str) -> Option<Cow<'v, str>> {
        let is_fit = match attribute {
            "src" => PICTURES.iter().any(|start| value.starts_with(start)),
            "href" | "cite" => url::Url::parse(value).is_ok_and(|url| url.scheme() != "data"),
            _ => true,
        };
        is_fit.then_some(value.into())
    }
    let mut cleaner = Builder::default();
    cleaner
        .url_schemes(HashSet::from(["http", "https", "mailto", "data"]))
        .url_relative(UrlRelative::Deny)
        .link_rel(Some("nofollow noopener noreferrer"))
        .rm_tags(["area", "map", "nav", "header", "footer", "aside"])
        .attribute_filter(filter);
    cleaner
});

pub fn narrative(xhtml: &str) -> Markup {
    let mut kept = &xhtml[..xhtml.floor_char_boundary(MAX_BYTES)];
    let mut clean = if depth(kept) > MAX_DEPTH {
        String::new()
    } else {
        CLEANER.clean(kept).to_string()
    };
    // Escaping and mending can make it longer.
    while clean.len() > MAX_BYTES + MAX_BYTES / 4 {
        kept = &kept[..kept.floor_char_boundary(kept.len() / 2)];
        clean = CLEANER.clean(kept).to_string();
    }
    html! {
        (PreEscaped(&clean))
        @if kept.len() < xhtml.len() || depth(kept) > MAX_DEPTH { p.notice { "This is too long, or nested too deeply, to be shown in full." } }
    }
}

/// Its headings rank below those of the page, and its pictures give way to their descriptions.
pub fn markdown(text: &str) -> Markup {
    let lower = |level: HeadingLevel| {
        HeadingLevel::try_from(level as usize + 2).unwrap_or(HeadingLevel::H6)
    };
    let parser = Parser::new_ext(
        &text[..text.floor_char_boundary(MAX_BYTES + 4)],
        Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH,
    );
    let events = parser.filter_map(|event| match event {
        Event::Start(Tag::Image { .. }) | Event::End(TagEnd::Image) => None,
        Event::Start(Tag::Heading {
            level,
            id,
            classes,
            attrs,
        }) => Some(Event::Start(Tag::Heading {
            level: lower(level),
            id,
            classes,
            attrs,
        })),
        Event::End(TagEnd::Heading(level)) => Some(Event::End(TagEnd::Heading(lower(level)))),
        event => Some(event),
    });
    let mut rendered = String::new();
    pulldown_cmark::html::push_html(&mut rendered, events);
    narrative(&rendered)
}

/// A long one shows its beginning, and opens to show all.
pub fn description(text: &str) -> Markup {
    let text = shorten(text, MAX_DESCRIPTION_CHARS);
    let plain = String::from_iter(Parser::new(&text).map(|event| match event {
        Event::Text(words) | Event::Code(words) => words.into_string(),
        Event::SoftBreak | Event::HardBreak | Event::End(TagEnd::Paragraph | TagEnd::Item) => {
            " ".to_owned()
        }
        _ => String::new(),
    }));
    html! { div.prose {
        @if plain.len() <= FOLD_ABOVE_CHARS { (markdown(&text)) } @else {
            details.fold { summary { span { (shorten(&plain, FOLD_ABOVE_CHARS * 2 / 3)) } } (markdown(&text)) }
        }
    } }
}

/// Roughly. Elements that need no end tag do not count.
fn depth(markup: &str) -> usize {
    let depths = markup.split('<').skip(1).scan(0_usize, |depth, piece| {
        let tag = piece.split('>').next().unwrap_or_default();
        let name = tag
            .trim_start_matches('/')
            .split(|c: char| !c.is_ascii_alphanumeric())
            .next()
            .unwrap_or_default();
        if !name.is_empty()
            && !tag.ends_with('/')
            && !VOID_ELEMENTS
                .iter()
                .any(|void| void.eq_ignore_ascii_case(name))
        {
            *depth = if tag.starts_with('/') {
                depth.saturating_sub(1)
            } else {
                *depth + 1
            };
        }
        Some(*depth)
    });
    depths.max().unwrap_or_default()
}
