use actix_web::HttpResponse;
use serde::Deserialize;
use serde_json::json;

use crate::access::{TokenOrder, UserView};
use crate::config::{Period, UserName};
use crate::error::{Error, Result};
use crate::http::Call;

#[derive(Deserialize)]
struct Login {
    password: String,
    email: Option<String>,
}

/// What npm 11 sends, and the `readonly` of the releases before.
#[derive(Default, Deserialize)]
#[serde(default)]
struct TokenRequest {
    password: String,
    name: Option<String>,
    readonly: bool,
    packages_and_scopes_permission: Option<String>,
    packages: Vec<String>,
    scopes: Vec<String>,
    orgs: Vec<String>,
    /// In days.
    expires: Option<u16>,
    cidr_whitelist: Option<Vec<String>>,
}

#[derive(Deserialize)]
struct ProfileChange {
    password: Option<PasswordChange>,
}

#[derive(Deserialize)]
struct PasswordChange {
    old: String,
    new: String,
}

fn user_in_path<'a>(call: &'a Call<'_>) -> &'a str {
    call.parameter("user")
        .trim_start_matches("org.couchdb.user:")
}

pub async fn log_in(call: &Call<'_>) -> Result<HttpResponse> {
    let Login { password, email } = call.json().await?;
    let token = call
        .services
        .access
        .log_in(call.caller(), user_in_path(call), &password, email)
        .await?;
    Ok(HttpResponse::Created()
        .json(json!({ "ok": true, "id": format!("org.couchdb.user:{}", token.user), "token": token.token })))
}

/// After a 404 npm asks in the terminal, which is the only way to register.
pub async fn begin_in_browser(call: &Call<'_>) -> Result<HttpResponse> {
    if call
        .json::<serde_json::Value>()
        .await
        .is_ok_and(|asked| asked["create"] == true)
    {
        return Err(Error::not_found(
            "accounts are not made in a browser; use --auth-type=legacy",
        ));
    }
    let (handover, base) = (call.services.access.begin_handover()?, call.base());
    Ok(HttpResponse::Ok().json(json!({
        "loginUrl": format!("{base}/-/web/npm/{}", handover.id),
        "doneUrl": format!("{base}/-/v1/done/{}", handover.secret),
    })))
}

pub async fn poll(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(
        match call
            .services
            .access
            .collect_handover(call.caller(), call.parameter("token"))
            .await?
        {
            Some(made) => HttpResponse::Ok()
                .insert_header(("cache-control", "no-store"))
                .json(json!({ "token": made.token })),
            None => HttpResponse::Accepted()
                .insert_header(("retry-after", "1"))
                .json(json!({})),
        },
    )
}

pub async fn log_out(call: &Call<'_>) -> Result<HttpResponse> {
    call.services
        .access
        .log_out(call.caller(), call.parameter("token"))
        .await?;
    Ok(HttpResponse::Ok().json(json!({ "ok": true })))
}

pub async fn whoami(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(json!({ "username": call.caller().name()? })))
}

pub async fn user(call: &Call<'_>) -> Result<HttpResponse> {
    let name: UserName = user_in_path(call).parse()?;
    call.services
        .access
        .check_user_exists(call.caller(), &name)?;
    Ok(HttpResponse::Ok().json(json!({ "name": name, "email": "" })))
}

pub async fn profile(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(call.services.access.profile(call.caller())?))
}

pub async fn change_profile(call: &Call<'_>) -> Result<HttpResponse> {
    let only_password = || {
        Error::invalid("only the password can be changed here; ask an administrator for the rest")
    };
    let PasswordChange { old, new } = call
        .json::<ProfileChange>()
        .await?
        .password
        .ok_or_else(only_password)?;
    let changed: UserView = call
        .services
        .access
        .change_own_password(call.caller(), &old, new)
        .await?;
    Ok(HttpResponse::Ok().json(changed))
}

pub async fn tokens(call: &Call<'_>) -> Result<HttpResponse> {
    let tokens = call.services.access.tokens(call.caller(), false)?;
    Ok(HttpResponse::Ok().json(json!({ "total": tokens.len(), "objects": tokens, "urls": {} })))
}

pub async fn create_token(call: &Call<'_>) -> Result<HttpResponse> {
    let request: TokenRequest = call.json().await?;
    Ok(HttpResponse::Created().json(
        call.services
            .access
            .create_own_token(call.caller(), &request.password, request.order()?)
            .await?,
    ))
}

pub async fn exchange(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(HttpResponse::Created().json(
        call.services
            .access
            .exchange(call.caller(), call.credentials(), &call.name()?)
            .await?,
    ))
}

impl TokenRequest {
    /// A limit that cannot be kept is refused, and never dropped.
    fn order(&self) -> Result<TokenOrder> {
        if self
            .cidr_whitelist
            .as_ref()
            .is_some_and(|ranges| !ranges.is_empty())
        {
            return Err(Error::invalid(
                "tokens cannot be limited to addresses here; leave out --cidr",
            ));
        }
        let read_only = match self.packages_and_scopes_permission.as_deref() {
            None | Some("read-write") => self.readonly,
            Some("read-only") => true,
            Some(_) => {
                return Err(Error::invalid(
                    "give the permission as read-only or read-write",
                ));
            }
        };
        let scopes = self
            .scopes
            .iter()
            .chain(&self.orgs)
            .map(|scope| format!("@{}/*", scope.trim_start_matches('@')));
        Ok(TokenOrder {
            name: self.name.clone(),
            read_only: Some(read_only),
            patterns: Some(
                self.packages
                    .iter()
                    .cloned()
                    .chain(scopes)
                    .map(|pattern| pattern.parse())
                    .collect::<Result<_>>()?,
            ),
            expires: self
                .expires
                .map(|days| Period::seconds(u64::from(days) * 24 * 3600)),
            is_session: false,
        })
    }
}
