//! The FHIR bases. An interaction takes a [`Request`] and gives an [`Answer`], whether it came over
//! HTTP by itself or as an entry of a Bundle.

mod answer;
mod bundle;
pub mod cors;
mod interactions;
mod metadata;
mod operations;
mod reads;
mod request;
mod responses;
mod terminology;
mod transactions;
mod writes;

use actix_web::HttpResponse;
use answer::Answer;
pub use answer::MEDIA_TYPE;
use answer::outcome;
pub use interactions::{INTERACTIONS, Interaction};
use request::Request;

use super::Call;
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::operations::Package;
use crate::repository::Base;
use crate::text::quote;

/// What the path of each kind of base looks like.
pub const BASES: [&str; 2] = ["/fhir/packages/{name}/{version}", "/fhir/{release}"];

pub async fn serve(call: &Call<'_>, interaction: &Interaction) -> Result<HttpResponse> {
    let base = base(call)?;
    let request = Request::of(call, &base, interaction).await?;
    let _turn = if interaction.is_costly() {
        Some(call.services.costly.enter().await?)
    } else {
        None
    };
    Ok(interaction
        .run(&request)
        .await?
        .into_response(call, request.value("_pretty") == Some("true")))
}

/// A package's Bundle, for a route that is on no base.
pub fn send_package(call: &Call<'_>, package: Package) -> HttpResponse {
    Answer::from(operations::body_of(package)).into_response(call, false)
}

pub fn base(call: &Call<'_>) -> Result<Base> {
    let Some(release) = call.parameters.get("release") else {
        return call.wanted().map(Base::Package);
    };
    Release::from_name(release)
        .map(Base::Release)
        .ok_or_else(|| {
            let bases =
                "/fhir/r3, /fhir/r4, /fhir/r4b, /fhir/r5 or /fhir/packages/{name}/{version}";
            Error::not_found(format!(
                "there is no FHIR base named {}; use {bases}",
                quote(release)
            ))
        })
}
