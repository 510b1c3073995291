//! What load balancers and monitoring ask: ping, liveness, readiness and metrics.

use actix_web::HttpResponse;
use actix_web::http::header;
use serde_json::json;

use crate::error::Result;
use crate::http::call::Call;
use crate::http::starting;
use crate::metrics::{MetricsSnapshot, to_prometheus_format};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Answers `npm ping`.
pub async fn ping(_: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(json!({})))
}

/// Says that the process is alive.
pub async fn health(_: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(json!({ "status": "ok" })))
}

/// Says whether this node should be sent requests.
///
/// A node stays ready while the database is away, or a load balancer would stop the reads that it
/// can still serve.
pub async fn ready(call: &Call<'_>) -> Result<HttpResponse> {
    call.services.maintenance.check_not_halted()?;
    if !call.services.maintenance.is_ready() {
        return Ok(starting::not_ready(call.request));
    }
    health(call).await
}

/// Sends the metrics as OpenMetrics if the client accepts that, and else in Prometheus's format.
pub async fn metrics(call: &Call<'_>) -> Result<HttpResponse> {
    let services = call.services;
    let mut snapshot = MetricsSnapshot::default();
    services.costly_queue.measure(&mut snapshot);
    services.large_body_queue.measure(&mut snapshot);
    let maintenance = &services.maintenance;
    let text = maintenance.metrics(call.caller(), snapshot).await?;

    let accept = call.header(header::ACCEPT).unwrap_or_default();
    if accept.contains("openmetrics") {
        return Ok(HttpResponse::Ok().content_type(OPEN_METRICS).body(text));
    }
    let text = to_prometheus_format(&text);
    Ok(HttpResponse::Ok().content_type(PROMETHEUS_TEXT).body(text))
}
