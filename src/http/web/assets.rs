//! The stylesheet, script and icon that every page loads. They are compiled into the binary.

use std::sync::LazyLock;

use actix_web::HttpResponse;
use actix_web::http::header;

use crate::error::{Error, Result};
use crate::http::call::Call;
use crate::package::Sha256;

struct Asset {
    name: &'static str,
    media_type: &'static str,
    content: &'static str,
}

const ASSETS: [Asset; 3] = [
    Asset {
        name: "site.css",
        media_type: "text/css; charset=utf-8",
        content: include_str!("assets/site.css"),
    },
    Asset {
        name: "site.js",
        media_type: "text/javascript; charset=utf-8",
        content: include_str!("assets/site.js"),
    },
    Asset {
        name: "icon.svg",
        media_type: "image/svg+xml",
        content: include_str!("assets/icon.svg"),
    },
];

const VERSION_HASH_BYTES: usize = 6;

/// A short hash of all the files. Links to them carry it, so browsers can cache them for good.
pub static VERSION: LazyLock<String> = LazyLock::new(|| {
    let contents = ASSETS.map(|asset| asset.content).concat();
    let hash = Sha256::of(contents.as_bytes());
    hex::encode(&hash.0[..VERSION_HASH_BYTES])
});

pub async fn file(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.path_parameter("asset");
    let Some(asset) = ASSETS.iter().find(|asset| asset.name == name) else {
        return Err(Error::not_found("there is no such file"));
    };
    Ok(HttpResponse::Ok()
        .content_type(asset.media_type)
        .insert_header((header::CACHE_CONTROL, "public, max-age=31536000"))
        .body(asset.content))
}
