//! `npm whoami`, `npm profile`, and the look-up of a user.

use actix_web::HttpResponse;
use serde::Deserialize;
use serde_json::json;

use crate::config::UserName;
use crate::error::{Error, Result};
use crate::http::call::Call;

/// npm writes a user's id as CouchDB does: this prefix, and then the name.
pub(super) const USER_ID_PREFIX: &str = "org.couchdb.user:";

/// The body of `npm profile set`.
#[derive(Deserialize)]
struct ProfileChange {
    password: Option<PasswordChange>,
}

#[derive(Deserialize)]
struct PasswordChange {
    old: String,
    new: String,
}

pub async fn whoami(call: &Call<'_>) -> Result<HttpResponse> {
    let name = call.caller().name()?;
    Ok(HttpResponse::Ok().json(json!({ "username": name })))
}

/// Confirms that a user exists. Their e-mail address is not given away.
pub async fn user(call: &Call<'_>) -> Result<HttpResponse> {
    let name: UserName = user_in_path(call).parse()?;
    let access = &call.services.access;
    access.check_user_exists(call.caller(), &name)?;
    Ok(HttpResponse::Ok().json(json!({ "name": name, "email": "" })))
}

pub async fn profile(call: &Call<'_>) -> Result<HttpResponse> {
    let profile = call.services.access.profile(call.caller())?;
    Ok(HttpResponse::Ok().json(profile))
}

pub async fn change_profile(call: &Call<'_>) -> Result<HttpResponse> {
    let change: ProfileChange = call.json().await?;
    let Some(password) = change.password else {
        return Err(Error::invalid(
            "only the password can be changed here; ask an administrator for the rest",
        ));
    };

    let access = &call.services.access;
    let profile = access
        .change_own_password(call.caller(), &password.old, password.new)
        .await?;
    Ok(HttpResponse::Ok().json(profile))
}

/// The user name in the path, without CouchDB's prefix.
pub(super) fn user_in_path<'a>(call: &'a Call<'_>) -> &'a str {
    call.path_parameter("user")
        .trim_start_matches(USER_ID_PREFIX)
}
