//! The page that shows an error.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use maud::html;

use super::components::as_sentence;
use super::page::{WebPage, send};
use super::site::Site;
use crate::http::call::Call;

pub fn page(call: &Call<'_>, status: StatusCode, message: &str) -> HttpResponse {
    let site = Site::of(call);
    let needs_login = status == StatusCode::UNAUTHORIZED;
    let title = if needs_login {
        "Log in to go on"
    } else {
        status.canonical_reason().unwrap_or("Failed")
    };
    // A login can lead back only to a page that is read, and one that has failed must say why.
    let offers_login =
        needs_login && call.request.method().is_safe() && !call.path().contains("/login/");

    let content = html! {
        section.narrow {
            h1 { (title) }
            @if offers_login {
                p {
                    "This may be private. "
                    a href=(site.login()) { "Log in" }
                    " to see it."
                }
            } @else {
                p { (as_sentence(message)) }
                p {
                    a href=(site.home()) { "Back to the start" }
                }
            }
        }
    };
    send(&site, status, WebPage::new(title, content))
}
