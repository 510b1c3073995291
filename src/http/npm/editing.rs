use actix_web::HttpResponse;
use serde_json::{Value, json};

use super::tarballs::version_in;
use crate::error::Result;
use crate::http::Call;
use crate::registry::EditedDocument;

fn done() -> HttpResponse {
    HttpResponse::Ok().json(json!({ "ok": true }))
}

pub async fn set_tag(call: &Call<'_>) -> Result<HttpResponse> {
    call.services
        .registry
        .tag(
            call.caller(),
            &call.name()?,
            call.parameter("tag").parse()?,
            Some(call.json().await?),
        )
        .await?;
    Ok(done())
}

pub async fn remove_tag(call: &Call<'_>) -> Result<HttpResponse> {
    call.services
        .registry
        .tag(
            call.caller(),
            &call.name()?,
            call.parameter("tag").parse()?,
            None,
        )
        .await?;
    Ok(done())
}

pub async fn revise(call: &Call<'_>) -> Result<HttpResponse> {
    let mut document: EditedDocument = call.json().await?;
    document.revision = Some(call.parameter("revision").to_owned());
    call.services
        .registry
        .revise(call.caller(), &call.name()?, document)
        .await?;
    Ok(done())
}

pub async fn unpublish(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.name()?;
    let version = call
        .parameters
        .get("file")
        .map(|file| version_in(&name, file)?.parse())
        .transpose()?;
    call.services
        .registry
        .unpublish(
            call.caller(),
            &name,
            call.parameter("revision").to_owned(),
            version,
        )
        .await?;
    Ok(done())
}

pub async fn permissions(call: &Call<'_>) -> Result<HttpResponse> {
    let permissions = call
        .services
        .registry
        .permissions(call.caller(), call.parameter("user"))
        .await?;
    let words = permissions
        .iter()
        .map(|(name, may_write)| (name.as_str(), if *may_write { "write" } else { "read" }));
    Ok(HttpResponse::Ok().json(words.collect::<Value>()))
}

/// No advisories are kept, and a project's list of packages is not passed on to anyone.
pub async fn advisories(call: &Call<'_>) -> Result<HttpResponse> {
    call.body().await?;
    Ok(HttpResponse::Ok().json(json!({})))
}
