//! The web pages. They are rendered here, and need no script.

pub mod account;
pub mod admin;
pub mod assets;
pub mod changes;
mod drawing;
pub mod login;
pub mod package;
mod parts;
pub mod resource;
pub mod search;
pub mod session;
mod site;
mod trees;
mod untrusted;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use maud::{Markup, html};
use site::Site;

use super::Call;
use crate::error::Result;
use crate::task::blocking;

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// A title, and what goes between the header and the footer.
struct Page(String, Markup);

/// Cleaning a package's markup takes time, so pages are not made on an HTTP worker.
async fn render(
    call: &Call<'_>,
    page: impl FnOnce(&Site) -> Page + Send + 'static,
) -> Result<HttpResponse> {
    let site = Site::of(call);
    Ok(respond(
        StatusCode::OK,
        blocking(move |_| Ok(site.frame(page(&site)))).await?,
    ))
}

fn respond(status: StatusCode, document: Markup) -> HttpResponse {
    HttpResponse::build(status)
        .content_type("text/html; charset=utf-8")
        .insert_header((
            header::CONTENT_SECURITY_POLICY,
            HeaderValue::from_static(POLICY),
        ))
        .insert_header((
            header::REFERRER_POLICY,
            HeaderValue::from_static("same-origin"),
        ))
        .insert_header((header::VARY, HeaderValue::from_static("Accept, Cookie")))
        .body(document.into_string())
}

fn redirect(address: &str) -> HttpResponse {
    HttpResponse::SeeOther()
        .insert_header((header::LOCATION, address))
        .finish()
}

fn page_number(call: &Call<'_>) -> Result<usize> {
    Ok(call
        .query::<u32>("page")?
        .map_or(1, |number| number.max(1) as usize))
}

pub fn failure(call: &Call<'_>, status: StatusCode, message: &str) -> HttpResponse {
    let site = Site::of(call);
    let title = if status == StatusCode::UNAUTHORIZED {
        "Log in to go on"
    } else {
        status.canonical_reason().unwrap_or("Failed")
    };
    let content = html! {
        section.narrow {
            h1 { (title) }
            @if status == StatusCode::UNAUTHORIZED && call.request.method().is_safe() && !call.path().contains("/login/") {
                p { "This may be private. " a href=(site.login()) { "Log in" } " to see it." }
            } @else {
                p { (parts::sentence(message)) }
                p { a href=(site.home()) { "Back to the start" } }
            }
        }
    };
    respond(status, site.frame(Page(title.to_owned(), content)))
}

/// Whether a request for a FHIR resource comes from a person. Java's default `Accept` names HTML too.
pub fn is_from_browser(call: &Call<'_>) -> bool {
    let accept = call.header(header::ACCEPT).unwrap_or_default();
    accept.starts_with("text/html")
        && !accept.contains("json")
        && !accept.contains("image/gif")
        && !call.query_pairs().any(|(name, _)| name.starts_with('_'))
}
