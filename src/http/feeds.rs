//! Serves the Atom and RSS feeds, the Bundles that they link to, and the state of followed feeds.

use std::time::SystemTime;

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use jiff::Timestamp;
use serde_json::json;

use super::call::Call;
use super::{fhir, respond};
use crate::error::Result;
use crate::package::Sha256;
use crate::syndication::{FeedFormat, FeedRequest};
use crate::task::Queue;

pub async fn atom(call: &Call<'_>) -> Result<HttpResponse> {
    feed(call, FeedFormat::Atom).await
}

pub async fn rss(call: &Call<'_>) -> Result<HttpResponse> {
    feed(call, FeedFormat::Rss).await
}

/// Sends the Bundle that one entry of the feed links to.
pub async fn bundle(call: &Call<'_>, queue: &Queue) -> Result<HttpResponse> {
    refuse_wrong_credentials(call)?;
    let _permit = queue.enter().await?;

    let syndication = &call.services.syndication;
    let entry = call.path_parameter("entry");
    let bundle = syndication
        .bundle(&call.requester, entry, call.server_url())
        .await?;
    Ok(fhir::send_package(call, bundle))
}

/// Reports on each feed that this registry follows.
pub async fn followed(call: &Call<'_>) -> Result<HttpResponse> {
    let feeds = call
        .services
        .syndication
        .followed_feeds(call.caller())
        .await?;
    respond::json(call, json!({ "feeds": feeds })).await
}

/// Sends one page of this registry's feed.
async fn feed(call: &Call<'_>, format: FeedFormat) -> Result<HttpResponse> {
    refuse_wrong_credentials(call)?;
    let request = FeedRequest {
        format,
        base: call.server_url(),
        before: call.query("before")?,
        count: call.query("count")?,
        patterns: call.query_all("match")?,
        releases: call.query_all("fhirVersion")?,
    };
    let syndication = &call.services.syndication;
    let page = syndication.page(call.caller(), request).await?;

    let etag = format!("\"{}\"", Sha256::of(&page.text));
    let modified = last_modified(page.updated);
    let is_unchanged = match modified {
        Some(modified) => respond::client_has_version(call, &etag, modified),
        None => respond::client_has_etag(call, &etag),
    };

    let mut response = HttpResponse::Ok();
    response.insert_header((header::ETAG, etag));
    if let Some(modified) = modified {
        response.insert_header((header::LAST_MODIFIED, httpdate::fmt_http_date(modified)));
    }
    if is_unchanged {
        return Ok(response.status(StatusCode::NOT_MODIFIED).finish());
    }
    response.content_type(format!("{}; charset=utf-8", format.media_type()));
    Ok(response.body(page.text))
}

/// A page has no date until its second is over, since a later entry could still get the same one.
fn last_modified(updated: Timestamp) -> Option<SystemTime> {
    let modified = respond::to_whole_second(updated);
    let age = modified.elapsed().ok()?;
    (age.as_secs() >= 1).then_some(modified)
}

/// Keeps wrong credentials from counting as none. A follower whose token has expired would
/// otherwise miss the private entries for good.
fn refuse_wrong_credentials(call: &Call<'_>) -> Result<()> {
    if call.credentials().is_some() {
        call.caller().name()?;
    }
    Ok(())
}
