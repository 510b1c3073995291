use actix_web::HttpResponse;
use serde_json::json;

use crate::error::Result;
use crate::http::Call;
use crate::registry::Packaging;

pub async fn publish(call: &Call<'_>) -> Result<HttpResponse> {
    accept(call, Packaging::Envelope(call.parameter("name").parse()?)).await
}

pub async fn publish_tarball(call: &Call<'_>) -> Result<HttpResponse> {
    accept(call, Packaging::Raw(call.query_all("tag")?)).await
}

async fn accept(call: &Call<'_>, packaging: Packaging) -> Result<HttpResponse> {
    let receipt = call.services.registry.publish(&call.asker.caller, packaging, call.upload()).await?;
    let mut response = HttpResponse::Created();
    for warning in &receipt.warnings {
        response.append_header(("npm-notice", warning.as_str()));
    }
    let mut body = json!(receipt);
    body["ok"] = true.into();
    Ok(response.json(body))
}
