//! The files that every page loads.

use std::sync::LazyLock;

use actix_web::HttpResponse;
use actix_web::http::header;

use crate::error::{Error, Result};
use crate::http::Call;
use crate::package::Sha256;

const FILES: [(&str, &str, &str); 3] = [
    (
        "site.css",
        "text/css; charset=utf-8",
        include_str!("assets/site.css"),
    ),
    (
        "site.js",
        "text/javascript; charset=utf-8",
        include_str!("assets/site.js"),
    ),
    ("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];

/// Links carry it, so the files can be kept for good.
pub static VERSION: LazyLock<String> =
    LazyLock::new(|| hex::encode(&Sha256::of(FILES.map(|file| file.2).concat().as_bytes()).0[..6]));

pub async fn file(call: &Call<'_>) -> Result<HttpResponse> {
    let found = FILES
        .into_iter()
        .find(|(name, ..)| *name == call.parameter("asset"));
    let (_, media_type, content) =
        found.ok_or_else(|| Error::not_found("there is no such file"))?;
    Ok(HttpResponse::Ok()
        .content_type(media_type)
        .insert_header((header::CACHE_CONTROL, "public, max-age=31536000"))
        .body(content))
}
