//! The ways in which npm gets a token (a password, a browser or OIDC), and `npm logout`.

use actix_web::HttpResponse;
use actix_web::http::header;
use serde::Deserialize;
use serde_json::{Value, json};

use super::accounts::{USER_ID_PREFIX, user_in_path};
use crate::error::{Error, Result};
use crate::http::call::Call;
use crate::http::respond;

/// The body of `npm login --auth-type=legacy` and of `npm adduser`.
#[derive(Deserialize)]
struct PasswordLogin {
    password: String,
    email: Option<String>,
}

/// Exchanges a name and a password for a token.
pub async fn log_in(call: &Call<'_>) -> Result<HttpResponse> {
    let PasswordLogin { password, email } = call.json().await?;
    let access = &call.services.access;
    let token = access
        .log_in(call.caller(), user_in_path(call), &password, email)
        .await?;

    Ok(HttpResponse::Created().json(json!({
        "ok": true,
        "id": format!("{USER_ID_PREFIX}{}", token.user),
        "token": token.token,
    })))
}

/// Gives npm a page to open, on which the user approves the login, and a url to poll meanwhile.
pub async fn begin_in_browser(call: &Call<'_>) -> Result<HttpResponse> {
    // After a 404 npm asks in the terminal, which is the only way to register.
    if let Ok(body) = call.json::<Value>().await
        && body["create"] == true
    {
        return Err(Error::not_found(
            "accounts are not made in a browser; use --auth-type=legacy",
        ));
    }

    let login = call.services.access.begin_npm_web_login()?;
    let server_url = call.server_url();
    Ok(HttpResponse::Ok().json(json!({
        "loginUrl": format!("{server_url}/-/web/npm/{}", login.id),
        "doneUrl": format!("{server_url}/-/v1/done/{}", login.secret),
    })))
}

/// Gives npm its token if the login has been approved in the browser, and else tells it to wait.
pub async fn poll(call: &Call<'_>) -> Result<HttpResponse> {
    let secret = call.path_parameter("token");
    let access = &call.services.access;
    let Some(token) = access.poll_npm_web_login(call.caller(), secret).await? else {
        return Ok(HttpResponse::Accepted()
            .insert_header((header::RETRY_AFTER, "1"))
            .json(json!({})));
    };

    Ok(HttpResponse::Ok()
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .json(json!({ "token": token.token })))
}

/// Exchanges a CI job's OIDC token for a token that can publish one package.
pub async fn oidc(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.package_name()?;
    let access = &call.services.access;
    let token = access
        .exchange_job_token(call.caller(), call.credentials(), &name)
        .await?;
    Ok(HttpResponse::Created().json(token))
}

/// Revokes the token in the path.
pub async fn log_out(call: &Call<'_>) -> Result<HttpResponse> {
    let token = call.path_parameter("token");
    call.services.access.log_out(call.caller(), token).await?;
    Ok(respond::ok())
}
