//! npm's commands for published packages: `dist-tag`, `deprecate`, `owner`, `unpublish`, `access`
//! and `audit`.

use actix_web::HttpResponse;
use serde_json::{Map, json};

use super::tarballs::version_in_file_name;
use crate::error::Result;
use crate::http::call::Call;
use crate::http::respond;
use crate::registry::EditedDocument;

/// Points a tag at the version that the body names.
pub async fn set_tag(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.package_name()?;
    let tag = call.path_parameter("tag").parse()?;
    let version = call.json().await?;

    let editor = &call.services.registry.editor;
    editor
        .set_tag(call.caller(), &name, tag, Some(version))
        .await?;
    Ok(respond::ok())
}

pub async fn remove_tag(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.package_name()?;
    let tag = call.path_parameter("tag").parse()?;

    let editor = &call.services.registry.editor;
    editor.set_tag(call.caller(), &name, tag, None).await?;
    Ok(respond::ok())
}

/// Takes back a package's document that npm has read and edited.
pub async fn revise(call: &Call<'_>) -> Result<HttpResponse> {
    let mut document: EditedDocument = call.json().await?;
    document.revision = Some(call.path_parameter("revision").to_owned());
    let name = call.package_name()?;

    let editor = &call.services.registry.editor;
    editor.revise(call.caller(), &name, document).await?;
    Ok(respond::ok())
}

/// Removes the version whose tarball the path names, or the whole package if it names none.
pub async fn unpublish(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.package_name()?;
    let version = match call.path_parameters.get("file") {
        Some(file_name) => Some(version_in_file_name(&name, file_name)?.parse()?),
        None => None,
    };
    let revision = call.path_parameter("revision").to_owned();

    let editor = &call.services.registry.editor;
    editor
        .unpublish(call.caller(), &name, revision, version)
        .await?;
    Ok(respond::ok())
}

/// Answers `npm access list packages`, with `read` or `write` for each package.
pub async fn permissions(call: &Call<'_>) -> Result<HttpResponse> {
    let user = call.path_parameter("user");
    let editor = &call.services.registry.editor;
    let permissions = editor.permissions(call.caller(), user).await?;

    let mut body = Map::new();
    for (name, may_write) in permissions {
        let permission = if may_write { "write" } else { "read" };
        body.insert(name.as_str().to_owned(), permission.into());
    }
    Ok(HttpResponse::Ok().json(body))
}

/// Answers `npm audit`. No advisories are kept, and a project's list of packages is not passed on
/// to anyone.
pub async fn advisories(call: &Call<'_>) -> Result<HttpResponse> {
    call.body().await?;
    Ok(HttpResponse::Ok().json(json!({})))
}
