//! Every route. The first that matches is taken. Those of the FHIR bases are in `fhir/interactions.rs`.

use actix_web::HttpResponse;
use actix_web::http::Method;
use futures_util::future::LocalBoxFuture;

use super::router::Route;
use super::{Call, api, feeds, fhir, npm, web};
use crate::error::Result;

pub enum Target {
    Handler(for<'a> fn(&'a Call<'a>) -> LocalBoxFuture<'a, Result<HttpResponse>>),
    Fhir(&'static fhir::Interaction),
}

macro_rules! table {
    ($($method:ident $pattern:literal => $handler:path,)*) => {
        vec![$(Route::new(Method::$method, &[$pattern], Target::Handler(|call| Box::pin($handler(call)))),)*]
    };
}

pub fn all() -> Vec<Route<Target>> {
    let on_base = |base| {
        fhir::INTERACTIONS
            .iter()
            .map(move |row| Route::new(row.method.clone(), &[base, row.path], Target::Fhir(row)))
    };
    of_the_registry()
        .into_iter()
        .chain(fhir::BASES.into_iter().flat_map(on_base))
        .chain(of_the_pages())
        .collect()
}

fn of_the_registry() -> Vec<Route<Target>> {
    table![
        GET "/" => web::search::home,
        GET "/-/ping" => api::probes::ping,
        GET "/-/health" => api::probes::health,
        GET "/-/ready" => api::probes::ready,
        GET "/-/metrics" => api::probes::metrics,
        POST "/-/api/v1/verify" => api::maintenance::verify,
        POST "/-/api/v1/gc" => api::maintenance::gc,
        POST "/-/api/v1/backup" => api::maintenance::backup,
        GET "/-/api/v1/packages/{name}/{version}" => api::report,
        GET "/-/api/v1/packages/{name}/{version}/diff" => api::diff,
        DELETE "/-/api/v1/cache/{name}/{version}" => api::purge,
        POST "/-/api/v1/import" => api::import,
        POST "/-/api/v1/mirror" => api::mirror,
        GET "/-/api/v1/canonicals" => api::canonicals,
        GET "/-/api/v1/routes" => api::routes,
        GET "/-/api/v1/audit" => api::accounts::audit,
        GET "/-/api/v1/users" => api::accounts::users,
        POST "/-/api/v1/users/{user}" => api::accounts::add_user,
        PATCH "/-/api/v1/users/{user}" => api::accounts::change_user,
        DELETE "/-/api/v1/users/{user}" => api::accounts::remove_user,
        POST "/-/api/v1/users/{user}/tokens" => api::accounts::create_token,
        GET "/-/api/v1/tokens" => api::accounts::tokens,
        PATCH "/-/api/v1/tokens/{token}" => api::accounts::change_token,
        DELETE "/-/api/v1/tokens/{token}" => api::accounts::revoke_token,

        GET "/-/api/v1/feeds" => feeds::followed,
        GET "/syndication/v1/feed.xml" => feeds::atom,
        GET "/syndication/v1/package-feed.xml" => feeds::rss,
        GET "/syndication/v1/bundles/{entry}" => feeds::bundle,
        GET "/.well-known/jwks" => api::signing_keys,
        GET "/.well-known/jwks.json" => api::signing_keys,

        POST "/-/v1/login" => npm::accounts::begin_in_browser,
        GET "/-/v1/done/{token}" => npm::accounts::poll,
        GET "/-/whoami" => npm::accounts::whoami,
        GET "/-/user/{user}" => npm::accounts::user,
        PUT "/-/user/{user}" => npm::accounts::log_in,
        DELETE "/-/user/token/{token}" => npm::accounts::log_out,
        GET "/-/npm/v1/user" => npm::accounts::profile,
        POST "/-/npm/v1/user" => npm::accounts::change_profile,
        GET "/-/npm/v1/tokens" => npm::accounts::tokens,
        POST "/-/npm/v1/tokens" => npm::accounts::create_token,
        DELETE "/-/npm/v1/tokens/token/{token}" => api::accounts::revoke_token,
        POST "/-/npm/v1/oidc/token/exchange/package/{name}" => npm::accounts::exchange,
        POST "/-/npm/v1/security/advisories/bulk" => npm::editing::advisories,
        GET "/-/org/{user}/package" => npm::editing::permissions,
        GET "/-/user/{user}/package" => npm::editing::permissions,

        GET "/catalog" => npm::catalog,
        GET "/updates" => npm::updates,
        POST "/publish" => npm::publish_tarball,
        GET "/-/v1/search" => npm::search,
        GET "/-/package/{name}/dist-tags" => npm::tags,
        PUT "/-/package/{name}/dist-tags/{tag}" => npm::editing::set_tag,
        DELETE "/-/package/{name}/dist-tags/{tag}" => npm::editing::remove_tag,
        PUT "/{name}/-rev/{revision}" => npm::editing::revise,
        DELETE "/{name}/-rev/{revision}" => npm::editing::unpublish,
        DELETE "/{name}/-/{file}/-rev/{revision}" => npm::editing::unpublish,
        GET "/{name}" => npm::document,
        PUT "/{name}" => npm::publish,
        GET "/{name}/{version}" => npm::version,
        GET "/{name}/-/{file*}" => npm::tarball,
    ]
}

fn of_the_pages() -> Vec<Route<Target>> {
    table![
        GET "/-/web/assets/{asset}" => web::assets::file,
        GET "/-/web/search" => web::search::results,
        GET "/-/web/packages/{name}" => web::package::latest,
        GET "/-/web/packages/{name}/{version}" => web::package::overview,
        GET "/-/web/packages/{name}/{version}/resources" => web::package::resources,
        GET "/-/web/packages/{name}/{version}/graph" => web::package::graph,
        GET "/-/web/packages/{name}/{version}/dependants" => web::package::dependants,
        GET "/-/web/packages/{name}/{version}/versions" => web::package::versions,
        GET "/-/web/packages/{name}/{version}/changes" => web::changes::page,
        GET "/-/web/packages/{name}/{version}/{type}/{id}" => web::resource::page,
        GET "/-/web/fhir/{release}/{type}/{id}" => web::resource::page,
        GET "/-/web/login" => web::login::form,
        POST "/-/web/login" => web::login::with_password,
        GET "/-/web/login/with/{issuer}" => web::login::with_issuer,
        GET "/-/web/login/callback" => web::login::callback,
        POST "/-/web/logout" => web::login::log_out,
        GET "/-/web/npm/{login}" => web::login::ask_about_npm,
        POST "/-/web/npm/{login}" => web::login::approve_npm,
        GET "/-/web/account" => web::account::page,
        POST "/-/web/account/tokens" => web::account::create_token,
        POST "/-/web/account/tokens/{token}/revoke" => web::account::revoke_token,
        POST "/-/web/account/upload" => web::account::upload,
        GET "/-/web/admin" => web::admin::health,
        GET "/-/web/admin/users" => web::admin::users,
        GET "/-/web/admin/audit" => web::admin::audit,
    ]
}
