//! Turns the content of a page into a response, and has what else the pages' handlers share.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use maud::Markup;

use super::frame;
use super::site::Site;
use crate::error::Result;
use crate::http::call::Call;
use crate::task::blocking;

/// Pages show text from packages, so they may load and run only this server's own files.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; \
    img-src 'self' data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// A page without its frame.
pub struct WebPage {
    title: String,
    /// What goes between the header and the footer.
    content: Markup,
}

impl WebPage {
    pub fn new(title: impl Into<String>, content: Markup) -> Self {
        Self {
            title: title.into(),
            content,
        }
    }

    fn into_document(self, site: &Site) -> Markup {
        frame::document(site, &self.title, self.content)
    }
}

/// Makes a page away from the HTTP workers, since cleaning a package's markup takes time.
pub async fn render(
    call: &Call<'_>,
    make_page: impl FnOnce(&Site) -> WebPage + Send + 'static,
) -> Result<HttpResponse> {
    let site = Site::of(call);
    let document = blocking(move |_| Ok(make_page(&site).into_document(&site))).await?;
    Ok(html_response(StatusCode::OK, document))
}

/// Sends a page that is small enough to have been made on an HTTP worker.
pub fn send(site: &Site, status: StatusCode, page: WebPage) -> HttpResponse {
    html_response(status, page.into_document(site))
}

/// Sends the browser on to `address`, which it then asks for with GET.
pub fn redirect(address: &str) -> HttpResponse {
    HttpResponse::SeeOther()
        .insert_header((header::LOCATION, address))
        .finish()
}

/// The page of a list that `?page=` asks for, counted from 1.
pub fn page_number(call: &Call<'_>) -> Result<usize> {
    let number: u32 = call.query("page")?.unwrap_or(1);
    Ok(number.max(1) as usize)
}

fn html_response(status: StatusCode, document: Markup) -> HttpResponse {
    HttpResponse::build(status)
        .content_type("text/html; charset=utf-8")
        .insert_header((
            header::CONTENT_SECURITY_POLICY,
            HeaderValue::from_static(CONTENT_SECURITY_POLICY),
        ))
        .insert_header((
            header::REFERRER_POLICY,
            HeaderValue::from_static("same-origin"),
        ))
        .insert_header((header::VARY, HeaderValue::from_static("Accept, Cookie")))
        .body(document.into_string())
}
