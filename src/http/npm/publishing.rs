//! Publishing a package, in npm's JSON envelope or as a bare tarball.

use actix_web::HttpResponse;
use serde_json::json;

use crate::error::Result;
use crate::http::call::Call;
use crate::http::respond;
use crate::registry::{PublishReceipt, Upload};

/// How many warnings are repeated in `npm-notice` headers, which npm prints. The body has them all.
const MAX_NOTICES: usize = 3;

/// Answers `npm publish`. npm sends some edits of a document here too, which have no receipt.
pub async fn publish(call: &Call<'_>, upload: Upload<'_>) -> Result<HttpResponse> {
    let name = call.path_parameter("name").parse()?;
    let publisher = &call.services.registry.publisher;
    match publisher.put(call.caller(), &name, upload).await? {
        Some(receipt) => Ok(created(&receipt)),
        None => Ok(respond::ok()),
    }
}

/// Publishes a tarball that is sent as the whole body.
pub async fn publish_tarball(call: &Call<'_>, upload: Upload<'_>) -> Result<HttpResponse> {
    let tags = call.query_all("tag")?;
    let publisher = &call.services.registry.publisher;
    let receipt = publisher.publish(call.caller(), tags, upload).await?;
    Ok(created(&receipt))
}

fn created(receipt: &PublishReceipt) -> HttpResponse {
    let mut response = HttpResponse::Created();
    for warning in receipt.warnings.iter().take(MAX_NOTICES) {
        let printable = warning.replace(|c: char| c.is_control() || !c.is_ascii(), "?");
        response.append_header(("npm-notice", printable));
    }

    let mut body = json!(receipt);
    body["ok"] = true.into();
    response.json(body)
}
