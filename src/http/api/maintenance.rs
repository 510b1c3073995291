use actix_web::HttpResponse;
use futures_util::stream;

use crate::error::Result;
use crate::http::{Call, respond};

pub async fn verify(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(respond::json_lines(call.services.maintenance.verify(
        call.caller(),
        call.flag("repair")?.unwrap_or_default(),
    )?))
}

pub async fn gc(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(respond::json_lines(
        call.services
            .maintenance
            .collect_garbage(call.caller(), call.flag("dryRun")?.unwrap_or_default())?,
    ))
}

pub async fn backup(call: &Call<'_>) -> Result<HttpResponse> {
    let mut chunks = call.services.maintenance.back_up(call.caller())?;
    Ok(respond::unbuffered("application/x-tar")
        .streaming(stream::poll_fn(move |context| chunks.poll_recv(context))))
}
