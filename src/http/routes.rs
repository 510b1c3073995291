//! Every route. The first that matches is taken, so those that begin with a name come last.

use actix_web::http::Method;

use super::router::Route;
use super::{api, fhir, npm};

macro_rules! table {
    ($($method:ident $pattern:literal => $handler:path,)*) => {
        vec![$(Route::new(Method::$method, $pattern, |call| Box::pin($handler(call))),)*]
    };
}

pub fn all() -> Vec<Route> {
    table![
        GET "/" => api::about,
        GET "/-/ping" => api::ping,
        GET "/-/health" => api::health,
        GET "/-/ready" => api::health,
        GET "/-/api/v1/packages/{name}/{version}" => api::report,
        DELETE "/-/api/v1/cache/{name}/{version}" => api::purge,
        POST "/-/api/v1/import" => api::import,
        POST "/-/api/v1/mirror" => api::mirror,

        GET "/fhir/packages/{name}/{version}/{type}" => fhir::search,
        GET "/fhir/packages/{name}/{version}/{type}/{id}" => fhir::read,
        GET "/fhir/{release}/{type}" => fhir::search,
        GET "/fhir/{release}/{type}/{id}" => fhir::read,

        GET "/catalog" => npm::catalog,
        GET "/updates" => npm::updates,
        POST "/publish" => npm::publish_tarball,
        GET "/-/v1/search" => npm::search,
        GET "/-/package/{name}/dist-tags" => npm::tags,
        GET "/{name}" => npm::document,
        PUT "/{name}" => npm::publish,
        GET "/{name}/{version}" => npm::version,
        GET "/{name}/-/{file*}" => npm::tarball,
    ]
}
