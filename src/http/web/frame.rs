//! The frame around every page: the document's head, the header and the footer.

use maud::{DOCTYPE, Markup, html};

use super::assets;
use super::site::Site;

/// The whole HTML document for a page.
pub fn document(site: &Site, title: &str, content: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            (head(site, title))
            body {
                a.skip href="#content" { "Skip to the content" }
                (header(site))
                main #content { (content) }
                (footer(site))
            }
        }
    }
}

fn head(site: &Site, title: &str) -> Markup {
    html! {
        head {
            meta charset="utf-8";
            meta name="viewport" content="width=device-width, initial-scale=1";
            title { (title) " · fhir-registry" }
            link rel="stylesheet" href=(asset_url(site, "site.css"));
            link rel="icon" href=(asset_url(site, "icon.svg"));
            script src=(asset_url(site, "site.js")) defer {}
        }
    }
}

fn header(site: &Site) -> Markup {
    let page_has_search_box = site.path == "/" || site.path == "/-/web/search";
    html! {
        header.top {
            div {
                a.brand href=(site.home()) {
                    img src=(asset_url(site, "icon.svg")) alt="" width="24" height="24";
                    "fhir-registry"
                }
                @if !page_has_search_box {
                    (search_box(site))
                }
                (account_links(site))
            }
        }
    }
}

fn search_box(site: &Site) -> Markup {
    html! {
        form role="search" action=(site.page("search")) {
            input type="search" name="q" aria-label="Search"
                placeholder="Search packages, resources and codes";
        }
    }
}

fn account_links(site: &Site) -> Markup {
    html! {
        nav aria-label="Account" {
            @if site.is_admin {
                a href=(site.page("admin")) { "Administration" }
            }
            @if let Some(user) = &site.user {
                a href=(site.page("account")) { (user) }
            } @else {
                a href=(site.login()) { "Log in" }
            }
        }
    }
}

fn footer(site: &Site) -> Markup {
    html! {
        footer {
            span { "fhir-registry " (env!("CARGO_PKG_VERSION")) }
            a href=(site.link("/syndication/v1/feed.xml")) { "Atom feed" }
            a href=(site.link("/fhir/r4/metadata")) { "FHIR capabilities" }
        }
    }
}

fn asset_url(site: &Site, name: &str) -> String {
    site.page(&format!("assets/{name}?v={}", *assets::VERSION))
}
