//! Answers one request: identifies the caller, finds the route, runs it and renders any error.

use std::sync::LazyLock;
use std::time::Instant;

use actix_web::dev::Payload;
use actix_web::http::Method;
use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use actix_web::{HttpRequest, HttpResponse};

use super::call::Call;
use super::router::Router;
use super::routes::{self, RouteHandler};
use super::services::Services;
use super::{error_responses, fhir, request_log, web};
use crate::error::Result;
use crate::metrics;
use crate::uplink::ViaChain;

static ROUTER: LazyLock<Router<RouteHandler>> = LazyLock::new(|| Router::new(routes::all()));

/// The labels under which a request that matches no route is counted.
const UNROUTED: metrics::RouteLabels = metrics::RouteLabels {
    method: "other",
    route: "other",
};

/// Every request begins here, once the services are up.
pub async fn answer(services: &Services, request: &HttpRequest, body: Payload) -> HttpResponse {
    let began = Instant::now();
    let mut call = Call::new(services, request, body).await;
    let mut labels = UNROUTED;

    let mut response = match ROUTER.find(request.method(), call.path()) {
        Ok((route, path_parameters)) => {
            call.path_parameters = path_parameters;
            labels = metrics::RouteLabels {
                method: route.method.as_str(),
                route: &route.pattern,
            };
            match run(&route.handler, &call).await {
                Ok(response) => response,
                Err(error) => error_responses::for_error(&call, &error),
            }
        }
        Err(_) if call.is_for_fhir() && request.method() == Method::OPTIONS => {
            fhir::cors::preflight(&call)
        }
        Err(no_route) => error_responses::for_no_route(&call, &no_route),
    };
    add_common_headers(&call, response.headers_mut());

    let status = response.status().as_u16();
    let elapsed = began.elapsed();
    labels.record_response(status, elapsed);
    tracing::debug!(
        "{} {} {status} in {elapsed:.1?} for {}",
        request.method(),
        request_log::path_without_secrets(&call),
        request_log::describe_caller(&call)
    );
    response
}

/// Runs a route's handler, and gives it what the route's cost entitles it to.
///
/// The FHIR futures are large. They are boxed so that they do not enlarge every request's future.
async fn run(handler: &RouteHandler, call: &Call<'_>) -> Result<HttpResponse> {
    // Services keep answers in memory, which a node that has halted must not give either.
    if !matches!(handler, RouteHandler::Probe(_)) {
        call.services.maintenance.check_not_halted()?;
    }

    let costly_queue = &call.services.costly_queue;
    match handler {
        RouteHandler::Probe(handler) | RouteHandler::Cheap(handler) => handler(call).await,
        RouteHandler::Costly(handler) => handler(call, costly_queue).await,
        RouteHandler::Upload(handler) => handler(call, call.body_stream()).await,
        // A person who opens a resource's url gets its page, which is costly as all such pages are.
        RouteHandler::Fhir(interaction) if interaction.is_read() && call.is_from_browser() => {
            Box::pin(web::resource::page(call, costly_queue)).await
        }
        RouteHandler::Fhir(interaction) => Box::pin(fhir::serve(call, interaction)).await,
    }
}

fn add_common_headers(call: &Call<'_>, headers: &mut HeaderMap) {
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );

    // Unless a handler knows better, what a caller sees depends on who they are.
    if !headers.contains_key(header::CACHE_CONTROL) {
        headers.insert(
            header::CACHE_CONTROL,
            HeaderValue::from_static("private, no-cache"),
        );
    }

    if call.is_for_fhir() {
        fhir::cors::add_headers(call, headers);
    }

    // No uplink was asked, so the registry that sent the request must not take this for everything.
    if call.requester.via_chain.ends_here() {
        headers.insert(
            HeaderName::from_static(ViaChain::PARTIAL_HEADER),
            HeaderValue::from_static("true"),
        );
    }
}
