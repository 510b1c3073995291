//! The API's routes for packages: reports and comparisons, importing, mirroring and purging.

use actix_web::HttpResponse;
use serde_json::json;

use crate::error::{Error, Result};
use crate::fhir::Canonical;
use crate::http::call::Call;
use crate::http::respond;
use crate::package::{ClaimedDigests, PackageId, VersionSelector};
use crate::registry::{ImportMetadata, Upload};
use crate::task::Queue;

/// Reports on one version: its digests, its dependencies and the files that were skipped.
pub async fn report(call: &Call<'_>) -> Result<HttpResponse> {
    let package = call.requested_package()?;
    let reports = &call.services.registry.reports;
    let report = reports.report(&call.requester, &package).await?;
    respond::json(call, report).await
}

/// Compares the version in the path with the earlier one that `?from=` names.
pub async fn diff(call: &Call<'_>, queue: &Queue) -> Result<HttpResponse> {
    let Some(from) = call.query::<String>("from")? else {
        return Err(Error::invalid("give the earlier version as ?from=…"));
    };
    let _permit = queue.enter().await?;

    let package = call.requested_package()?;
    let browse = &call.services.browse;
    let comparison = browse
        .compare(&call.requester, &package, VersionSelector::new(&from))
        .await?;
    respond::json(call, comparison).await
}

/// Lists the holders of a canonical url. `?version=` overrides a version in the url.
pub async fn canonicals(call: &Call<'_>) -> Result<HttpResponse> {
    let Some(url) = call.query::<String>("url")? else {
        return Err(Error::invalid("give a canonical url as ?url=…"));
    };
    let mut canonical = Canonical::parse(&url);
    if let Some(version) = call.query("version")? {
        canonical.version = Some(version);
    }

    let repository = &call.services.repository;
    let holders = repository.holders(call.caller(), canonical).await?;
    respond::json(call, json!({ "holders": holders })).await
}

/// Removes a version that was cached from an uplink.
pub async fn purge(call: &Call<'_>) -> Result<HttpResponse> {
    let id = PackageId {
        name: call.package_name()?,
        version: call.path_parameter("version").parse()?,
    };
    let importer = &call.services.registry.importer;
    let purged = importer.purge(call.caller(), &id).await?;
    Ok(HttpResponse::Ok().json(purged))
}

/// Stores a tarball from another registry or a cache. The query says what is known of it.
pub async fn import(call: &Call<'_>, upload: Upload<'_>) -> Result<HttpResponse> {
    let import = ImportMetadata {
        digests: ClaimedDigests {
            shasum: call.query("shasum")?,
            integrity: call.query("integrity")?,
        },
        released: call.query("released")?,
        repacked: call.query_flag("repacked")?,
        private: call.query_flag("private")?,
        tags: call.query_all("tag")?,
    };
    let importer = &call.services.registry.importer;
    let receipt = importer.import(call.caller(), import, upload).await?;

    if receipt.stored {
        Ok(HttpResponse::Created().json(receipt))
    } else {
        Ok(HttpResponse::Ok().json(receipt))
    }
}

/// Copies packages from the uplinks, and streams the progress.
pub async fn mirror(call: &Call<'_>) -> Result<HttpResponse> {
    let request = call.json().await?;
    let mirror = &call.services.registry.mirror;
    let events = mirror.start(call.requester.clone(), request)?;
    Ok(respond::json_lines(events))
}
