use actix_web::HttpResponse;
use serde_json::json;

use crate::error::Result;
use crate::http::Call;
use crate::registry::Receipt;

pub async fn publish(call: &Call<'_>) -> Result<HttpResponse> {
    let receipt = call
        .services
        .registry
        .put(
            call.caller(),
            &call.parameter("name").parse()?,
            call.upload(),
        )
        .await?;
    Ok(receipt.map_or_else(|| HttpResponse::Ok().json(json!({ "ok": true })), created))
}

pub async fn publish_tarball(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(created(
        call.services
            .registry
            .publish(call.caller(), call.query_all("tag")?, call.upload())
            .await?,
    ))
}

fn created(receipt: Receipt) -> HttpResponse {
    let mut response = HttpResponse::Created();
    for warning in receipt.warnings.iter().take(3) {
        response.append_header((
            "npm-notice",
            warning.replace(|c: char| c.is_control() || !c.is_ascii(), "?"),
        ));
    }
    let mut body = json!(receipt);
    body["ok"] = true.into();
    response.json(body)
}
