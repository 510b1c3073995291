//! The feeds, and the Bundles that they link.

use std::time::{Duration, SystemTime};

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};

use super::{Call, fhir, respond};
use crate::error::Result;
use crate::package::Sha256;
use crate::syndication::{FeedRequest, Format};

pub async fn atom(call: &Call<'_>) -> Result<HttpResponse> {
    feed(call, Format::Atom).await
}

pub async fn rss(call: &Call<'_>) -> Result<HttpResponse> {
    feed(call, Format::Rss).await
}

async fn feed(call: &Call<'_>, format: Format) -> Result<HttpResponse> {
    refuse_wrong_credentials(call)?;
    let request = FeedRequest {
        format,
        base: call.base(),
        before: call.query("before")?,
        count: call.query("count")?,
        patterns: call.query_all("match")?,
        releases: call.query_all("fhirVersion")?,
    };
    let page = call
        .services
        .syndication
        .page(call.caller(), request)
        .await?;
    let etag = format!("\"{}\"", Sha256::of(&page.text));
    // Until its second is over, a later entry could still get the same date.
    let modified = SystemTime::UNIX_EPOCH
        + Duration::from_secs(page.updated.as_second().try_into().unwrap_or_default());
    let modified =
        Some(modified).filter(|modified| modified.elapsed().is_ok_and(|age| age.as_secs() >= 1));
    let is_unchanged = modified.map_or_else(
        || respond::is_unchanged(call, &etag),
        |time| respond::is_current(call, &etag, time),
    );
    let mut response = HttpResponse::Ok();
    response.insert_header((header::ETAG, etag));
    modified.into_iter().for_each(|time| {
        _ = response.insert_header((header::LAST_MODIFIED, httpdate::fmt_http_date(time)))
    });
    if is_unchanged {
        return Ok(response.status(StatusCode::NOT_MODIFIED).finish());
    }
    Ok(response
        .content_type(format!("{}; charset=utf-8", format.media_type()))
        .body(page.text))
}

pub async fn bundle(call: &Call<'_>) -> Result<HttpResponse> {
    refuse_wrong_credentials(call)?;
    let _turn = call.services.costly.enter().await?;
    let bundle = call
        .services
        .syndication
        .bundle(&call.requester, call.parameter("entry"), call.base())
        .await?;
    Ok(fhir::send_package(call, bundle))
}

pub async fn followed(call: &Call<'_>) -> Result<HttpResponse> {
    respond::json(
        call,
        serde_json::json!({ "feeds": call.services.syndication.followed(call.caller()).await? }),
    )
    .await
}

/// A follower whose token has run out would otherwise pass over the private entries for good.
fn refuse_wrong_credentials(call: &Call<'_>) -> Result<()> {
    call.credentials()
        .map_or(Ok(()), |_| call.caller().name().map(drop))
}
