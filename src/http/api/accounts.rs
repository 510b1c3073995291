//! The API's routes for users, tokens and the audit log.

use actix_web::HttpResponse;

use crate::access::AuditQuery;
use crate::config::Moment;
use crate::error::Result;
use crate::http::call::Call;
use crate::http::respond;

pub async fn users(call: &Call<'_>) -> Result<HttpResponse> {
    let users = call.services.access.users(call.caller())?;
    Ok(HttpResponse::Ok().json(users))
}

pub async fn add_user(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.path_parameter("user").parse()?;
    let settings = call.json().await?;

    let access = &call.services.access;
    let user = access.add_user(call.caller(), name, settings).await?;
    Ok(HttpResponse::Created().json(user))
}

pub async fn change_user(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.path_parameter("user").parse()?;
    let changes = call.json().await?;

    let access = &call.services.access;
    let user = access.change_user(call.caller(), name, changes).await?;
    Ok(HttpResponse::Ok().json(user))
}

pub async fn remove_user(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.path_parameter("user").parse()?;
    let access = &call.services.access;
    access.remove_user(call.caller(), name).await?;
    Ok(respond::ok())
}

/// Lists every token that the caller may see, which for an administrator is everyone's.
pub async fn tokens(call: &Call<'_>) -> Result<HttpResponse> {
    let tokens = call.services.access.visible_tokens(call.caller())?;
    Ok(HttpResponse::Ok().json(tokens))
}

pub async fn create_token(call: &Call<'_>) -> Result<HttpResponse> {
    let user = call.path_parameter("user").parse()?;
    let settings = call.json().await?;

    let access = &call.services.access;
    let token = access.create_token(call.caller(), user, settings).await?;
    Ok(HttpResponse::Created().json(token))
}

pub async fn change_token(call: &Call<'_>) -> Result<HttpResponse> {
    let key = call.path_parameter("token");
    let changes = call.json().await?;

    let access = &call.services.access;
    let token = access.change_token(call.caller(), key, changes).await?;
    Ok(HttpResponse::Ok().json(token))
}

pub async fn revoke_token(call: &Call<'_>) -> Result<HttpResponse> {
    let key = call.path_parameter("token");
    let access = &call.services.access;
    let token = access.revoke_token(call.caller(), key).await?;
    Ok(HttpResponse::Ok().json(token))
}

/// Sends one page of the audit log, oldest first.
pub async fn audit(call: &Call<'_>) -> Result<HttpResponse> {
    let query = AuditQuery {
        package: call.query("package")?,
        user: call.query("user")?,
        since: call.query("since")?.map(|Moment(time)| time),
        until: call.query("until")?.map(|Moment(time)| time),
        after: call.query("after")?.unwrap_or_default(),
        count: call.query("count")?,
    };
    let page = call.services.access.audit(call.caller(), query).await?;
    respond::json(call, page).await
}
