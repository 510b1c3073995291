//! The API's routes for long jobs on the storage. Each streams its output as the job runs.

use actix_web::HttpResponse;
use futures_util::stream;

use crate::error::Result;
use crate::http::call::Call;
use crate::http::respond;
use crate::maintenance::VerifyMode;
use crate::store::GcMode;

/// Checks the stored data, and repairs what it can if `?repair=true`.
pub async fn verify(call: &Call<'_>) -> Result<HttpResponse> {
    let mode = if call.query_flag("repair")? {
        VerifyMode::Repair
    } else {
        VerifyMode::CheckOnly
    };
    let maintenance = &call.services.maintenance;
    let events = maintenance.start_verify(call.caller(), mode)?;
    Ok(respond::json_lines(events))
}

/// Removes the blobs that nothing refers to, or only counts them if `?dryRun=true`.
pub async fn gc(call: &Call<'_>) -> Result<HttpResponse> {
    let mode = if call.query_flag("dryRun")? {
        GcMode::DryRun
    } else {
        GcMode::Delete
    };
    let maintenance = &call.services.maintenance;
    let events = maintenance.start_gc(call.caller(), mode)?;
    Ok(respond::json_lines(events))
}

/// Sends a backup as a tar archive.
pub async fn backup(call: &Call<'_>) -> Result<HttpResponse> {
    let mut receiver = call.services.maintenance.start_backup(call.caller())?;
    let chunks = stream::poll_fn(move |context| receiver.poll_recv(context));
    Ok(respond::unbuffered("application/x-tar").streaming(chunks))
}
