//! The product's own JSON API, and the probes.

pub mod accounts;
pub mod maintenance;
pub mod probes;

use actix_web::HttpResponse;

use serde_json::json;

use super::{Call, respond};
use crate::error::{Error, Result};
use crate::fhir::Canonical;
use crate::package::{ClaimedDigests, PackageId, Selector};
use crate::registry::Import;

pub async fn about(call: &Call<'_>) -> Result<HttpResponse> {
    let (name, version) = (env!("CARGO_PKG_NAME"), env!("CARGO_PKG_VERSION"));
    Ok(HttpResponse::Ok().json(
        json!({ "name": name, "version": version, "catalog": format!("{}/catalog", call.base()) }),
    ))
}

pub async fn routes(_: &Call<'_>) -> Result<HttpResponse> {
    let routes = super::routes::all();
    let listed = routes
        .iter()
        .map(|route| json!({ "method": route.method.as_str(), "path": route.pattern }));
    Ok(HttpResponse::Ok().json(Vec::from_iter(listed)))
}

pub async fn signing_keys(call: &Call<'_>) -> Result<HttpResponse> {
    let unsigned = || {
        Error::not_found(
            "this registry signs nothing; its operator can give it a key under [signing]",
        )
    };
    let signer = call
        .services
        .repository
        .signer
        .as_ref()
        .ok_or_else(unsigned)?;
    Ok(HttpResponse::Ok()
        .insert_header(("access-control-allow-origin", "*"))
        .json(&signer.public_keys))
}

pub async fn report(call: &Call<'_>) -> Result<HttpResponse> {
    respond::json(
        call,
        call.services
            .registry
            .report(&call.requester, &call.wanted()?)
            .await?,
    )
    .await
}

pub async fn diff(call: &Call<'_>) -> Result<HttpResponse> {
    let from: String = call
        .query("from")?
        .ok_or_else(|| Error::invalid("give the earlier version as ?from=…"))?;
    let _turn = call.services.costly.enter().await?;
    respond::json(
        call,
        call.services
            .browse
            .compare(&call.requester, &call.wanted()?, Selector::new(&from))
            .await?,
    )
    .await
}

pub async fn canonicals(call: &Call<'_>) -> Result<HttpResponse> {
    let url: String = call
        .query("url")?
        .ok_or_else(|| Error::invalid("give a canonical url as ?url=…"))?;
    let Canonical { url, version } = Canonical::parse(&url);
    let canonical = Canonical {
        url,
        version: call.query("version")?.or(version),
    };
    respond::json(
        call,
        json!({ "holders": call.services.repository.holders(call.caller(), canonical).await? }),
    )
    .await
}

pub async fn purge(call: &Call<'_>) -> Result<HttpResponse> {
    let id = PackageId {
        name: call.name()?,
        version: call.parameter("version").parse()?,
    };
    Ok(HttpResponse::Ok().json(call.services.registry.purge(call.caller(), &id).await?))
}

pub async fn import(call: &Call<'_>) -> Result<HttpResponse> {
    let import = Import {
        digests: ClaimedDigests {
            shasum: call.query("shasum")?,
            integrity: call.query("integrity")?,
        },
        released: call.query("released")?,
        repacked: call.flag("repacked")?.unwrap_or_default(),
        private: call.flag("private")?.unwrap_or_default(),
        tags: call.query_all("tag")?,
    };
    let receipt = call
        .services
        .registry
        .import(call.caller(), import, call.upload())
        .await?;
    Ok(if receipt.stored {
        HttpResponse::Created()
    } else {
        HttpResponse::Ok()
    }
    .json(receipt))
}

pub async fn mirror(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(respond::json_lines(
        call.services
            .registry
            .mirror(call.requester.clone(), call.json().await?)?,
    ))
}
