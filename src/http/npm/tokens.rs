//! `npm token list` and `npm token create`.

use actix_web::HttpResponse;
use serde::Deserialize;
use serde_json::json;

use crate::access::TokenFields;
use crate::config::Period;
use crate::error::{Error, Result};
use crate::http::call::Call;

const SECONDS_PER_DAY: u64 = 24 * 60 * 60;

/// The body of `npm token create`, as npm 11 sends it.
#[derive(Default, Deserialize)]
#[serde(default)]
struct NpmTokenRequest {
    password: String,
    name: Option<String>,
    /// Releases before npm 11 send this in place of `packages_and_scopes_permission`.
    readonly: bool,
    packages_and_scopes_permission: Option<String>,
    packages: Vec<String>,
    scopes: Vec<String>,
    orgs: Vec<String>,
    /// The token's lifetime in days.
    expires: Option<u16>,
    cidr_whitelist: Option<Vec<String>>,
}

/// Lists the caller's own tokens.
pub async fn list(call: &Call<'_>) -> Result<HttpResponse> {
    let tokens = call.services.access.own_tokens(call.caller())?;
    Ok(HttpResponse::Ok().json(json!({ "total": tokens.len(), "objects": tokens, "urls": {} })))
}

pub async fn create(call: &Call<'_>) -> Result<HttpResponse> {
    let request: NpmTokenRequest = call.json().await?;
    let settings = request.token_settings()?;

    let access = &call.services.access;
    let token = access
        .create_own_token(call.caller(), &request.password, settings)
        .await?;
    Ok(HttpResponse::Created().json(token))
}

impl NpmTokenRequest {
    /// A restriction that this registry cannot enforce is refused, and never dropped.
    fn token_settings(&self) -> Result<TokenFields> {
        let address_ranges = self.cidr_whitelist.as_deref().unwrap_or_default();
        if !address_ranges.is_empty() {
            return Err(Error::invalid(
                "tokens cannot be limited to addresses here; leave out --cidr",
            ));
        }
        let read_only = self.is_read_only()?;

        let mut patterns = Vec::new();
        for package in &self.packages {
            patterns.push(package.parse()?);
        }
        for scope in self.scopes.iter().chain(&self.orgs) {
            patterns.push(format!("@{}/*", scope.trim_start_matches('@')).parse()?);
        }

        let lifetime = self.expires.map(|days| u64::from(days) * SECONDS_PER_DAY);
        Ok(TokenFields {
            name: self.name.clone(),
            read_only: Some(read_only),
            patterns: Some(patterns),
            expires: lifetime.map(Period::seconds),
            is_session: false,
        })
    }

    fn is_read_only(&self) -> Result<bool> {
        match self.packages_and_scopes_permission.as_deref() {
            None | Some("read-write") => Ok(self.readonly),
            Some("read-only") => Ok(true),
            Some(_) => Err(Error::invalid(
                "give the permission as read-only or read-write",
            )),
        }
    }
}
