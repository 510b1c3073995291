use actix_web::HttpResponse;
use serde_json::json;

use crate::error::Result;
use crate::http::{Call, starting};
use crate::metrics::Readings;

pub async fn ping(_: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(json!({})))
}

pub async fn health(_: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(json!({ "status": "ok" })))
}

/// A node stays ready while the database is away, or a load balancer would stop the reads that it can still serve.
pub async fn ready(call: &Call<'_>) -> Result<HttpResponse> {
    if call.services.maintenance.is_ready() {
        health(call).await
    } else {
        Ok(starting::not_ready(call.request))
    }
}

pub async fn metrics(call: &Call<'_>) -> Result<HttpResponse> {
    let mut readings = Readings::default();
    [&call.services.costly, &call.services.large_bodies]
        .iter()
        .for_each(|queue| queue.measure(&mut readings));
    let text = call
        .services
        .maintenance
        .metrics(call.caller(), readings)
        .await?;
    let wants_open_metrics = call
        .header("accept")
        .is_some_and(|accept| accept.contains("openmetrics"));
    let media_type = if wants_open_metrics {
        "application/openmetrics-text; version=1.0.0; charset=utf-8"
    } else {
        "text/plain; version=0.0.4; charset=utf-8"
    };
    Ok(HttpResponse::Ok()
        .content_type(media_type)
        .body(if wants_open_metrics {
            text
        } else {
            crate::metrics::in_older_format(&text)
        }))
}
