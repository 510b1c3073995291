//! What the server says of itself: its name and version, and the keys that it signs with.

use actix_web::HttpResponse;
use actix_web::http::header;
use serde_json::json;

use crate::error::{Error, Result};
use crate::http::call::Call;

/// What a program gets in place of the home page.
pub fn about(call: &Call<'_>) -> HttpResponse {
    HttpResponse::Ok().json(json!({
        "name": env!("CARGO_PKG_NAME"),
        "version": env!("CARGO_PKG_VERSION"),
        "catalog": format!("{}/catalog", call.server_url()),
    }))
}

/// Sends the public keys, as a JSON Web Key Set, with which anyone can check a signature.
pub async fn signing_keys(call: &Call<'_>) -> Result<HttpResponse> {
    let Some(signer) = &call.services.repository.signer else {
        return Err(Error::not_found(
            "this registry signs nothing; its operator can give it a key under [signing]",
        ));
    };
    Ok(HttpResponse::Ok()
        .insert_header((header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"))
        .json(&signer.public_keys))
}
