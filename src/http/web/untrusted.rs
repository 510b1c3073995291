//! Makes the Markdown and the narrative in packages safe to show.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::LazyLock;

use ammonia::{Builder, UrlRelative};
use maud::{Markup, PreEscaped, html};
use pulldown_cmark::{Event, HeadingLevel, Options, Parser, Tag, TagEnd};

use crate::text::shorten;

const MAX_DESCRIPTION_CHARS: usize = 8000;
/// A description whose plain text is longer than this is folded.
const MAX_UNFOLDED_BYTES: usize = 330;
/// How much of a folded description is shown.
const FOLDED_SUMMARY_CHARS: usize = MAX_UNFOLDED_BYTES * 2 / 3;

const MAX_INPUT_BYTES: usize = 150 * 1024;
const MAX_OUTPUT_BYTES: usize = MAX_INPUT_BYTES + MAX_INPUT_BYTES / 4;
/// The time to parse HTML grows with the square of its depth.
const MAX_DEPTH: usize = 200;

const ELEMENTS_WITHOUT_END_TAG: [&str; 9] = ["br", "hr", "img", "col", "p", "li", "td", "th", "tr"];
/// Only pictures in the text itself are shown. One from elsewhere would tell its host who reads.
const INLINE_PICTURES: [&str; 3] = ["data:image/png;", "data:image/jpeg;", "data:image/gif;"];

static SANITIZER: LazyLock<Builder<'static>> = LazyLock::new(|| {
    let mut sanitizer = Builder::default();
    sanitizer
        .url_schemes(HashSet::from(["http", "https", "mailto", "data"]))
        // A relative link means a page of the guide's own site, and not one of ours.
        .url_relative(UrlRelative::Deny)
        .link_rel(Some("nofollow noopener noreferrer"))
        .rm_tags(["area", "map", "nav", "header", "footer", "aside"])
        .attribute_filter(filter_attribute);
    sanitizer
});

/// Sanitises XHTML, and cuts it short if it is too long or too deep.
pub fn narrative(xhtml: &str) -> Markup {
    let mut shown = first_bytes(xhtml, MAX_INPUT_BYTES);
    let is_too_deep = nesting_depth(shown) > MAX_DEPTH;
    let mut clean = if is_too_deep {
        String::new()
    } else {
        SANITIZER.clean(shown).to_string()
    };

    // Escaping characters and closing open tags can make the output longer than the input.
    while clean.len() > MAX_OUTPUT_BYTES {
        shown = first_bytes(shown, shown.len() / 2);
        clean = SANITIZER.clean(shown).to_string();
    }

    html! {
        (PreEscaped(&clean))
        @if is_too_deep || shown.len() < xhtml.len() {
            p.notice { "This is too long, or nested too deeply, to be shown in full." }
        }
    }
}

/// Renders Markdown, and sanitises the result.
pub fn markdown(text: &str) -> Markup {
    // One character more than is shown is rendered, so that a longer text is seen to be cut.
    let text = first_bytes(text, MAX_INPUT_BYTES + char::MAX.len_utf8());
    let parser = Parser::new_ext(text, Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH);

    let mut rendered = String::new();
    pulldown_cmark::html::push_html(&mut rendered, parser.filter_map(fit_into_page));
    narrative(&rendered)
}

/// Renders a description in Markdown. A long one shows its beginning, and opens to show the rest.
pub fn description(text: &str) -> Markup {
    let text = shorten(text, MAX_DESCRIPTION_CHARS);
    let plain = plain_text(&text);
    html! {
        div.prose {
            @if plain.len() <= MAX_UNFOLDED_BYTES {
                (markdown(&text))
            } @else {
                details.fold {
                    summary {
                        span { (shorten(&plain, FOLDED_SUMMARY_CHARS)) }
                    }
                    (markdown(&text))
                }
            }
        }
    }
}

fn filter_attribute<'v>(_element: &str, attribute: &str, value: &'v str) -> Option<Cow<'v, str>> {
    let is_allowed = match attribute {
        "src" => INLINE_PICTURES.iter().any(|start| value.starts_with(start)),
        "href" | "cite" => url::Url::parse(value).is_ok_and(|url| url.scheme() != "data"),
        _ => true,
    };
    is_allowed.then_some(value.into())
}

/// Ranks headings below the page's own, and replaces pictures with their descriptions.
fn fit_into_page(mut event: Event<'_>) -> Option<Event<'_>> {
    match &mut event {
        Event::Start(Tag::Image { .. }) | Event::End(TagEnd::Image) => return None,
        Event::Start(Tag::Heading { level, .. }) | Event::End(TagEnd::Heading(level)) => {
            *level = HeadingLevel::try_from(*level as usize + 2).unwrap_or(HeadingLevel::H6);
        }
        _ => {}
    }
    Some(event)
}

/// The words of a Markdown text, without its markup.
fn plain_text(markdown: &str) -> String {
    let mut plain = String::new();
    for event in Parser::new(markdown) {
        match event {
            Event::Text(words) | Event::Code(words) => plain.push_str(&words),
            Event::SoftBreak | Event::HardBreak | Event::End(TagEnd::Paragraph | TagEnd::Item) => {
                plain.push(' ');
            }
            _ => {}
        }
    }
    plain
}

/// As much of the start of `text` as fits in `max_bytes`, in whole characters.
fn first_bytes(text: &str, max_bytes: usize) -> &str {
    &text[..text.floor_char_boundary(max_bytes)]
}

/// Estimates how deeply elements are nested, without parsing. Those that need no end tag are
/// not counted.
fn nesting_depth(markup: &str) -> usize {
    let mut depth: usize = 0;
    let mut deepest = 0;
    for after_bracket in markup.split('<').skip(1) {
        let tag = after_bracket.split('>').next().unwrap_or_default();
        if !opens_or_closes_level(tag) {
            continue;
        }
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else {
            depth += 1;
            deepest = deepest.max(depth);
        }
    }
    deepest
}

/// `tag` is what stands between `<` and `>`.
fn opens_or_closes_level(tag: &str) -> bool {
    let name = tag
        .trim_start_matches('/')
        .split(|c: char| !c.is_ascii_alphanumeric())
        .next()
        .unwrap_or_default();
    let needs_no_end_tag = ELEMENTS_WITHOUT_END_TAG
        .iter()
        .any(|element| element.eq_ignore_ascii_case(name));
    !name.is_empty() && !tag.ends_with('/') && !needs_no_end_tag
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_elements_with_an_end_tag_add_to_the_depth() {
        assert_eq!(nesting_depth("<div><b></b><i><BR><p><x/></i></div>"), 2);
        assert_eq!(nesting_depth("</div></div>1 < 2"), 0);
    }

    #[test]
    fn markdown_has_lower_headings_and_no_pictures() {
        let html = markdown("# Title ![a cat](https://example.org/cat.png)").into_string();
        assert_eq!(html.trim_end(), "<h3>Title a cat</h3>");
    }
}
