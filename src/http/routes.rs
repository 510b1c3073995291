//! The table of every route. The first row that matches a request is taken.
//!
//! The rows of the FHIR bases are in `fhir/interactions.rs`.

use actix_web::HttpResponse;
use actix_web::http::Method;
use futures_util::future::LocalBoxFuture;
use serde_json::{Value, json};

use super::call::Call;
use super::router::Route;
use super::{api, feeds, fhir, npm, web};
use crate::error::Result;
use crate::registry::Upload;
use crate::task::Queue;

type ResponseFuture<'a> = LocalBoxFuture<'a, Result<HttpResponse>>;

/// A route's handler, by its cost: whether it passes the queue for costly requests or for uploads.
///
/// Each cost has a signature of its own, so a row whose cost does not fit its handler does not
/// compile. At any cost, a large body that is read into memory passes a queue too: see `body.rs`.
pub enum RouteHandler {
    /// The route passes neither queue, and is answered even by a node that has halted.
    Probe(for<'a> fn(&'a Call<'a>) -> ResponseFuture<'a>),
    /// The route passes neither queue.
    Cheap(for<'a> fn(&'a Call<'a>) -> ResponseFuture<'a>),
    /// The route can take seconds of a core, and its handler is given the queue for such work. The
    /// handler enters it after a first look at the request, so that a bad request need not wait.
    Costly(for<'a> fn(&'a Call<'a>, &'a Queue) -> ResponseFuture<'a>),
    /// The route takes a package, and its handler is given the body as a stream. The handler
    /// passes that to the registry, which makes it wait in the queue for uploads.
    Upload(for<'a> fn(&'a Call<'a>, Upload<'a>) -> ResponseFuture<'a>),
    /// The route is on a FHIR base, and the interaction's own row has its cost.
    Fhir(&'static fhir::Interaction),
}

/// Makes routes of rows that have a cost, a method, a path pattern and a handler.
macro_rules! table {
    ($($cost:ident $method:ident $pattern:literal => $handler:path,)*) => {
        vec![$(Route::new(Method::$method, &[$pattern], handler!($cost, $handler)),)*]
    };
}

macro_rules! handler {
    (Probe, $handler:path) => {
        RouteHandler::Probe(|call| Box::pin($handler(call)))
    };
    (Cheap, $handler:path) => {
        RouteHandler::Cheap(|call| Box::pin($handler(call)))
    };
    (Costly, $handler:path) => {
        RouteHandler::Costly(|call, queue| Box::pin($handler(call, queue)))
    };
    (Upload, $handler:path) => {
        RouteHandler::Upload(|call, upload| Box::pin($handler(call, upload)))
    };
}

/// Every route, in the order in which they are tried.
pub fn all() -> Vec<Route<RouteHandler>> {
    let mut routes = registry_routes();
    routes.extend(fhir_routes());
    routes.extend(page_routes());
    routes
}

#[rustfmt::skip]
fn registry_routes() -> Vec<Route<RouteHandler>> {
    table![
        Cheap  GET    "/"                                      => web::home::page,

        // Probes and maintenance.
        Probe  GET    "/-/ping"                                => api::probes::ping,
        Probe  GET    "/-/health"                              => api::probes::health,
        Probe  GET    "/-/ready"                               => api::probes::ready,
        Probe  GET    "/-/metrics"                             => api::probes::metrics,
        Cheap  POST   "/-/api/v1/verify"                       => api::maintenance::verify,
        Cheap  POST   "/-/api/v1/gc"                           => api::maintenance::gc,
        Cheap  POST   "/-/api/v1/backup"                       => api::maintenance::backup,

        // Packages.
        Cheap  GET    "/-/api/v1/packages/{name}/{version}"    => api::packages::report,
        Costly GET    "/-/api/v1/packages/{name}/{version}/diff" => api::packages::diff,
        Cheap  DELETE "/-/api/v1/cache/{name}/{version}"       => api::packages::purge,
        Upload POST   "/-/api/v1/import"                       => api::packages::import,
        Cheap  POST   "/-/api/v1/mirror"                       => api::packages::mirror,
        Cheap  GET    "/-/api/v1/canonicals"                   => api::packages::canonicals,
        Cheap  GET    "/-/api/v1/routes"                       => list_routes,

        // Accounts.
        Cheap  GET    "/-/api/v1/audit"                        => api::accounts::audit,
        Cheap  GET    "/-/api/v1/users"                        => api::accounts::users,
        Cheap  POST   "/-/api/v1/users/{user}"                 => api::accounts::add_user,
        Cheap  PATCH  "/-/api/v1/users/{user}"                 => api::accounts::change_user,
        Cheap  DELETE "/-/api/v1/users/{user}"                 => api::accounts::remove_user,
        Cheap  POST   "/-/api/v1/users/{user}/tokens"          => api::accounts::create_token,
        Cheap  GET    "/-/api/v1/tokens"                       => api::accounts::tokens,
        Cheap  PATCH  "/-/api/v1/tokens/{token}"               => api::accounts::change_token,
        Cheap  DELETE "/-/api/v1/tokens/{token}"               => api::accounts::revoke_token,

        // Feeds and signatures.
        Cheap  GET    "/-/api/v1/feeds"                        => feeds::followed,
        Cheap  GET    "/syndication/v1/feed.xml"               => feeds::atom,
        Cheap  GET    "/syndication/v1/package-feed.xml"       => feeds::rss,
        Costly GET    "/syndication/v1/bundles/{entry}"        => feeds::bundle,
        Cheap  GET    "/.well-known/jwks"                      => api::server::signing_keys,
        Cheap  GET    "/.well-known/jwks.json"                 => api::server::signing_keys,

        // npm's accounts.
        Cheap  POST   "/-/v1/login"                            => npm::login::begin_in_browser,
        Cheap  GET    "/-/v1/done/{token}"                     => npm::login::poll,
        Cheap  GET    "/-/whoami"                              => npm::accounts::whoami,
        Cheap  GET    "/-/user/{user}"                         => npm::accounts::user,
        Cheap  PUT    "/-/user/{user}"                         => npm::login::log_in,
        Cheap  DELETE "/-/user/token/{token}"                  => npm::login::log_out,
        Cheap  GET    "/-/npm/v1/user"                         => npm::accounts::profile,
        Cheap  POST   "/-/npm/v1/user"                         => npm::accounts::change_profile,
        Cheap  GET    "/-/npm/v1/tokens"                       => npm::tokens::list,
        Cheap  POST   "/-/npm/v1/tokens"                       => npm::tokens::create,
        Cheap  DELETE "/-/npm/v1/tokens/token/{token}"         => api::accounts::revoke_token,
        Cheap  POST   "/-/npm/v1/oidc/token/exchange/package/{name}" => npm::login::oidc,
        Cheap  POST   "/-/npm/v1/security/advisories/bulk"     => npm::editing::advisories,
        Cheap  GET    "/-/org/{user}/package"                  => npm::editing::permissions,
        Cheap  GET    "/-/user/{user}/package"                 => npm::editing::permissions,

        // npm's packages, with the routes that the public FHIR registries add.
        Cheap  GET    "/catalog"                               => npm::search::catalog,
        Cheap  GET    "/updates"                               => npm::search::updates,
        Upload POST   "/publish"                               => npm::publishing::publish_tarball,
        Cheap  GET    "/-/v1/search"                           => npm::search::search,
        Cheap  GET    "/-/package/{name}/dist-tags"            => npm::documents::tags,
        Cheap  PUT    "/-/package/{name}/dist-tags/{tag}"      => npm::editing::set_tag,
        Cheap  DELETE "/-/package/{name}/dist-tags/{tag}"      => npm::editing::remove_tag,
        Cheap  PUT    "/{name}/-rev/{revision}"                => npm::editing::revise,
        Cheap  DELETE "/{name}/-rev/{revision}"                => npm::editing::unpublish,
        Cheap  DELETE "/{name}/-/{file}/-rev/{revision}"       => npm::editing::unpublish,
        Cheap  GET    "/{name}"                                => npm::documents::package,
        Upload PUT    "/{name}"                                => npm::publishing::publish,
        Cheap  GET    "/{name}/{version}"                      => npm::documents::version,
        Cheap  GET    "/{name}/-/{file*}"                      => npm::tarballs::download,
    ]
}

/// Every FHIR interaction, on each kind of base.
fn fhir_routes() -> Vec<Route<RouteHandler>> {
    let mut routes = Vec::new();
    for base in fhir::BASE_PATTERNS {
        for interaction in fhir::INTERACTIONS.iter() {
            routes.push(Route::new(
                interaction.method.clone(),
                &[base, interaction.path],
                RouteHandler::Fhir(interaction),
            ));
        }
    }
    routes
}

#[rustfmt::skip]
fn page_routes() -> Vec<Route<RouteHandler>> {
    table![
        Cheap  GET  "/-/web/assets/{asset}"                          => web::assets::file,
        Cheap  GET  "/-/web/search"                                  => web::search::results,
        Cheap  GET  "/-/web/packages/{name}"                         => web::package::latest,
        Cheap  GET  "/-/web/packages/{name}/{version}"               => web::overview::page,
        Cheap  GET  "/-/web/packages/{name}/{version}/resources"     => web::package::resources,
        Cheap  GET  "/-/web/packages/{name}/{version}/graph"         => web::package::graph,
        Cheap  GET  "/-/web/packages/{name}/{version}/dependants"    => web::package::dependants,
        Cheap  GET  "/-/web/packages/{name}/{version}/versions"      => web::package::versions,
        Costly GET  "/-/web/packages/{name}/{version}/changes"       => web::changes::page,
        Costly GET  "/-/web/packages/{name}/{version}/{type}/{id}"   => web::resource::page,
        Costly GET  "/-/web/fhir/{release}/{type}/{id}"              => web::resource::page,
        Cheap  GET  "/-/web/login"                                   => web::login::form,
        Cheap  POST "/-/web/login"                                   => web::login::with_password,
        Cheap  GET  "/-/web/login/with/{issuer}"                     => web::sign_on::begin,
        Cheap  GET  "/-/web/login/callback"                          => web::sign_on::callback,
        Cheap  POST "/-/web/logout"                                  => web::login::log_out,
        Cheap  GET  "/-/web/npm/{login}"                             => web::npm_login::ask,
        Cheap  POST "/-/web/npm/{login}"                             => web::npm_login::approve,
        Cheap  GET  "/-/web/account"                                 => web::account::page,
        Cheap  POST "/-/web/account/tokens"                          => web::account::create_token,
        Cheap  POST "/-/web/account/tokens/{token}/revoke"           => web::account::revoke_token,
        Upload POST "/-/web/account/upload"                          => web::upload::publish,
        Cheap  GET  "/-/web/admin"                                   => web::health::page,
        Cheap  GET  "/-/web/admin/users"                             => web::admin::users,
        Cheap  GET  "/-/web/admin/audit"                             => web::admin::audit,
    ]
}

/// Answers with the method and the pattern of every route.
async fn list_routes(_: &Call<'_>) -> Result<HttpResponse> {
    let routes: Vec<Value> = all()
        .iter()
        .map(|route| json!({ "method": route.method.as_str(), "path": route.pattern }))
        .collect();
    Ok(HttpResponse::Ok().json(routes))
}
