use actix_web::HttpResponse;
use serde_json::json;

use crate::access::AuditQuery;
use crate::config::Moment;
use crate::error::Result;
use crate::http::{Call, respond};

pub async fn users(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(call.services.access.users(call.caller())?))
}

pub async fn add_user(call: &Call<'_>) -> Result<HttpResponse> {
    let (name, order) = (call.parameter("user").parse()?, call.json().await?);
    Ok(HttpResponse::Created().json(
        call.services
            .access
            .add_user(call.caller(), name, order)
            .await?,
    ))
}

pub async fn change_user(call: &Call<'_>) -> Result<HttpResponse> {
    let (name, order) = (call.parameter("user").parse()?, call.json().await?);
    Ok(HttpResponse::Ok().json(
        call.services
            .access
            .change_user(call.caller(), name, order)
            .await?,
    ))
}

pub async fn remove_user(call: &Call<'_>) -> Result<HttpResponse> {
    call.services
        .access
        .remove_user(call.caller(), call.parameter("user").parse()?)
        .await?;
    Ok(HttpResponse::Ok().json(json!({ "ok": true })))
}

pub async fn tokens(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(call.services.access.tokens(call.caller(), true)?))
}

pub async fn create_token(call: &Call<'_>) -> Result<HttpResponse> {
    let (user, order) = (call.parameter("user").parse()?, call.json().await?);
    Ok(HttpResponse::Created().json(
        call.services
            .access
            .create_token(call.caller(), user, order)
            .await?,
    ))
}

pub async fn change_token(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(
        call.services
            .access
            .change_token(call.caller(), call.parameter("token"), call.json().await?)
            .await?,
    ))
}

pub async fn revoke_token(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(
        call.services
            .access
            .revoke_token(call.caller(), call.parameter("token"))
            .await?,
    ))
}

pub async fn audit(call: &Call<'_>) -> Result<HttpResponse> {
    let query = AuditQuery {
        package: call.query("package")?,
        user: call.query("user")?,
        since: call.query("since")?.map(|Moment(time)| time),
        until: call.query("until")?.map(|Moment(time)| time),
        after: call.query("after")?.unwrap_or_default(),
        count: call.query("count")?,
    };
    respond::json(
        call,
        call.services.access.audit(call.caller(), query).await?,
    )
    .await
}
