//! The terminology operations.

use std::sync::Arc;

use serde_json::{Value, json};

use super::answer::Body;
use super::{Answer, Request, metadata};
use crate::error::Result;
use crate::fhir::{Output, Release};
use crate::terminology::{self, Capabilities, Operation};

pub async fn run(request: &Request<'_>, operation: Operation) -> Result<Answer> {
    let asked = read(request).await?;
    Ok(Body::Text(
        request
            .call
            .services
            .terminology
            .run(request.requester(), request.base, operation, asked)
            .await?,
    )
    .into())
}

pub async fn control_cache(request: &Request<'_>) -> Result<Answer> {
    let asked = read(request).await?;
    Ok(Body::Text(
        request
            .call
            .services
            .terminology
            .control_cache(request.call.caller(), asked)
            .await?,
    )
    .into())
}

pub async fn versions(request: &Request<'_>) -> Result<Answer> {
    let version = request
        .repository()
        .release_of(request.requester(), request.base)
        .await?
        .version();
    let (short, mut output) = (
        version.rsplit_once('.').map_or(version, |(short, _)| short),
        Output::default(),
    );
    output.add("version", "valueCode", short);
    output.add("default", "valueCode", short);
    Ok(Body::Text(output.finish()).into())
}

pub async fn capabilities(request: &Request<'_>) -> Result<Answer> {
    let Capabilities { release, systems } = request
        .call
        .services
        .terminology
        .capabilities(request.requester(), request.base)
        .await?;
    let systems = systems.into_iter().map(|(uri, system)| {
        let mut entry = json!({ "uri": uri, "version": Value::from_iter(system.versions.iter().map(|code| json!({ "code": code }))) });
        if release >= Release::R5 {
            entry["content"] = if system.is_complete { "complete" } else { "fragment" }.into();
        }
        entry
    });
    let mut statement = metadata::preamble(
        request,
        "TerminologyCapabilities",
        "metadata?mode=terminology",
    );
    statement["codeSystem"] = systems.collect();
    statement["expansion"] = json!({
        "hierarchical": true,
        "paging": true,
        "parameter": Capabilities::EXPANSION_PARAMETERS.map(|name| json!({ "name": name })),
        "textFilter": "Every word must occur in the code, or in one display or designation. Case and accents do not count.",
    });
    statement["validateCode"] = json!({ "translations": false });
    statement["translation"] = json!({ "needsMap": false });
    Ok(Body::Text(metadata::without_empty_arrays(statement).to_string().into()).into())
}

async fn read(request: &Request<'_>) -> Result<terminology::Request> {
    Ok(terminology::Request {
        parameters: Arc::new(request.inputs(parameter_for).await?),
        id: request.parameters.get("id").map(str::to_owned),
        accept_language: request.header("accept-language"),
        manifest: request.manifest(),
        cache_id: request.header("x-cache-id"),
        expansion_limit: request
            .header("x-too-costly-threshold")
            .and_then(|limit| limit.parse().ok()),
        ..terminology::Request::default()
    })
}

fn parameter_for(resource_type: &str) -> Option<&'static str> {
    ["valueSet", "codeSystem", "conceptMap"]
        .into_iter()
        .find(|name| name.eq_ignore_ascii_case(resource_type))
}
