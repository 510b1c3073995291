//! Serves the JSON that describes a package: its document, one version of it, or its tags.
//!
//! Every install asks for documents, so this path allocates as little as it can.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};

use super::tarballs;
use crate::error::Result;
use crate::http::call::Call;
use crate::http::respond;
use crate::registry::{DocumentForm, DocumentRequest, Requester};
use crate::uplink::ViaChain;

/// The media type with which npm asks for only the members that an install needs.
const ABBREVIATED: &str = "application/vnd.npm.install-v1+json";

/// Sends the document that lists all versions of a package.
pub async fn package(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.package_name()?;
    let mut request = document_request(call);

    // npm reads the document before it writes. That must neither wait for an uplink nor tell it
    // the name.
    let mut local_requester = None;
    if call.header("npm-command") == Some("publish") || call.query_flag("write")? {
        request.form = DocumentForm::Editable;
        local_requester = Some(Requester {
            caller: call.caller().clone(),
            via_chain: ViaChain::local_only(),
        });
    }
    let requester = local_requester.as_ref().unwrap_or(&call.requester);

    let media_type = match request.form {
        DocumentForm::Abbreviated => ABBREVIATED,
        DocumentForm::Full | DocumentForm::Editable => "application/json",
    };
    let documents = &call.services.registry.documents;
    let document = documents.package(requester, &name, request).await?;

    // A document that lacks some dependencies is not what npm would get at the same url.
    let vary = if document.is_complete {
        "Accept, Accept-Encoding"
    } else {
        "Accept, Accept-Encoding, User-Agent"
    };
    let mut response = HttpResponse::Ok();
    response.insert_header((header::ETAG, document.etag.as_str()));
    response.insert_header((header::VARY, HeaderValue::from_static(vary)));
    if call.services.access.is_public(&name) {
        response.insert_header((header::CACHE_CONTROL, HeaderValue::from_static("no-cache")));
    }
    if respond::client_has_etag(call, &document.etag) {
        return Ok(response.status(StatusCode::NOT_MODIFIED).finish());
    }

    response.insert_header((header::CONTENT_TYPE, HeaderValue::from_static(media_type)));
    if respond::accepts_gzip(call) {
        response.insert_header((header::CONTENT_ENCODING, "gzip"));
        return Ok(response.body(document.gzipped.clone()));
    }
    Ok(response.body(document.json.clone()))
}

/// Sends a version's tarball, as the FHIR registries do at this path. The version's JSON is sent
/// only for the exact `Accept` with which the Java client asks for it.
pub async fn version(call: &Call<'_>) -> Result<HttpResponse> {
    let package = call.requested_package()?;
    let accept = call.header(header::ACCEPT).unwrap_or_default();
    if !accept.eq_ignore_ascii_case("application/json") {
        return tarballs::send(call, &package).await;
    }

    let documents = &call.services.registry.documents;
    let document = documents
        .version(&call.requester, &package, document_request(call))
        .await?;
    respond::json(call, document).await
}

/// Answers `npm dist-tag ls`.
pub async fn tags(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.package_name()?;
    let documents = &call.services.registry.documents;
    let tags = documents.tags(&call.requester, &name).await?;
    Ok(HttpResponse::Ok().json(tags))
}

fn document_request(call: &Call<'_>) -> DocumentRequest {
    let accept = call.header(header::ACCEPT).unwrap_or_default();
    let form = if accept.contains(ABBREVIATED) {
        DocumentForm::Abbreviated
    } else {
        DocumentForm::Full
    };
    DocumentRequest {
        base: call.server_url().into(),
        needs_dependencies: form == DocumentForm::Abbreviated || call.is_from_npm(),
        form,
    }
}
