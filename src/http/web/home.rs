//! The home page: a search box, and the packages that were added last.

use actix_web::HttpResponse;
use actix_web::http::header;
use maud::{Markup, html};

use super::components::{package_cards, snippet};
use super::page::{WebPage, render};
use super::site::Site;
use crate::error::Result;
use crate::http::api;
use crate::http::call::Call;

const RECENT_PACKAGES: usize = 24;

/// Shows the page. A client that asks for JSON is told the server's name and version instead.
pub async fn page(call: &Call<'_>) -> Result<HttpResponse> {
    let accept = call.header(header::ACCEPT).unwrap_or_default();
    if accept.contains("json") && !accept.contains("html") {
        return Ok(api::server::about(call));
    }

    let browse = &call.services.browse;
    let recent = browse
        .recent_packages(call.caller(), RECENT_PACKAGES)
        .await?;
    render(call, move |site| {
        let content = html! {
            (introduction(site))
            @if recent.is_empty() {
                (first_steps(site))
            } @else {
                h2 { "Recently added" }
                (package_cards(site, recent.iter().map(AsRef::as_ref)))
                p.pager {
                    a.button href=(site.search(&[("type", "package")])) { "All packages" }
                }
            }
        };
        WebPage::new("Home", content)
    })
    .await
}

fn introduction(site: &Site) -> Markup {
    html! {
        section.hero {
            h1 { "FHIR packages, and all that is in them" }
            p.quiet {
                "Find a package, a profile, a value set or a code. "
                "Paste a canonical URL to see who holds it."
            }
            form.row role="search" action=(site.page("search")) {
                input.wide type="search" name="q" aria-label="Search"
                    placeholder="Name, title, canonical URL or code";
                button.primary { "Search" }
            }
        }
    }
}

/// Tells the visitor to an empty registry how to publish.
fn first_steps(site: &Site) -> Markup {
    let url = &site.server_url;
    let with_npm =
        format!("npm login --registry {url}\nnpm publish ./output/package.tgz --registry {url}");
    let with_example = "fhir-registry example\nfhir-registry publish examples/package";
    html! {
        section.prose {
            h2 { "Publish the first package" }
            p {
                "There is no package here that you may see. The admin token is in the file "
                code { "admin-token" }
                " in the storage folder."
            }
            (snippet("With npm", &with_npm))
            (snippet("Or try the example, on the server's machine", with_example))
            p {
                "You can also "
                a href=(site.page("account")) { "upload a tarball" }
                " in the browser."
            }
        }
    }
}
