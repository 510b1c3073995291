use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};

use super::tarballs;
use crate::error::Result;
use crate::http::{Call, respond};
use crate::registry::{DocumentRequest, Form, Requester};
use crate::uplink::ViaChain;

const ABBREVIATED: &str = "application/vnd.npm.install-v1+json";

pub async fn document(call: &Call<'_>) -> Result<HttpResponse> {
    let (name, mut request) = (call.name()?, request(call));
    // npm reads the document before it writes. That must neither wait for an uplink nor tell it the name.
    let is_for_writing =
        call.header("npm-command") == Some("publish") || call.flag("write")? == Some(true);
    if is_for_writing {
        request.form = Form::Editable;
    }
    let media_type = if request.form == Form::Abbreviated {
        ABBREVIATED
    } else {
        "application/json"
    };
    let local = is_for_writing.then(|| Requester {
        caller: call.requester.caller.clone(),
        via_chain: ViaChain::local(),
    });
    let document = call
        .services
        .registry
        .document(local.as_ref().unwrap_or(&call.requester), &name, request)
        .await?;

    let mut response = HttpResponse::Ok();
    response.insert_header((header::ETAG, document.etag.as_str()));
    let varies_by = if document.is_complete {
        "Accept, Accept-Encoding"
    } else {
        "Accept, Accept-Encoding, User-Agent"
    };
    response.insert_header((header::VARY, header::HeaderValue::from_static(varies_by)));
    if call.services.access.is_public(&name) {
        response.insert_header((
            header::CACHE_CONTROL,
            header::HeaderValue::from_static("no-cache"),
        ));
    }
    if respond::is_unchanged(call, &document.etag) {
        return Ok(response.status(StatusCode::NOT_MODIFIED).finish());
    }
    response.insert_header((
        header::CONTENT_TYPE,
        header::HeaderValue::from_static(media_type),
    ));
    Ok(if respond::accepts_gzip(call) {
        response
            .insert_header((header::CONTENT_ENCODING, "gzip"))
            .body(document.gzipped.clone())
    } else {
        response.body(document.json.clone())
    })
}

/// The tarball, but for the one `Accept` with which the Java client asks for the version's JSON.
pub async fn version(call: &Call<'_>) -> Result<HttpResponse> {
    let wanted = call.wanted()?;
    if !call
        .header(header::ACCEPT)
        .is_some_and(|accept| accept.eq_ignore_ascii_case("application/json"))
    {
        return tarballs::send(call, &wanted).await;
    }
    respond::json(
        call,
        call.services
            .registry
            .version_document(&call.requester, &wanted, request(call))
            .await?,
    )
    .await
}

pub async fn tags(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(
        call.services
            .registry
            .tags(&call.requester, &call.name()?)
            .await?,
    ))
}

fn request(call: &Call<'_>) -> DocumentRequest {
    let is_abbreviated = call
        .header(header::ACCEPT)
        .is_some_and(|accept| accept.contains(ABBREVIATED));
    DocumentRequest {
        base: call.base().into(),
        form: if is_abbreviated {
            Form::Abbreviated
        } else {
            Form::Full
        },
        needs_dependencies: is_abbreviated || call.is_from_npm(),
    }
}
