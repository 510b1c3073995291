//! Builds the headers that authenticate us to another server, from secrets in the environment.

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName, HeaderValue};

use crate::config::UplinkSettings;
use crate::error::{Error, Result};
use crate::text::quote;

/// The trimmed value of an environment variable that a setting names. It must not be blank.
pub fn secret_variable(name: &str) -> Result<String> {
    let value = std::env::var(name.trim()).unwrap_or_default();
    let value = value.trim();
    if value.is_empty() {
        return Err(Error::invalid(format!(
            "the variable {} is not set; set it, or remove the setting that names it",
            quote(name)
        )));
    }
    Ok(value.to_owned())
}

/// An `Authorization: Bearer` header for the token in a variable, or no header if none is named.
pub fn bearer_headers(token_variable: Option<&str>) -> Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    if let Some(variable) = token_variable {
        let value = format!("Bearer {}", secret_variable(variable)?);
        headers.insert(AUTHORIZATION, sensitive_value(value, variable)?);
    }
    Ok(headers)
}

/// The headers for an uplink's token, its user name and password, and its `headers_env`.
pub fn uplink_headers(settings: &UplinkSettings) -> Result<HeaderMap> {
    let mut headers = bearer_headers(settings.token_env.as_deref())?;

    if let Some(variable) = &settings.password_env {
        let username = match &settings.username_env {
            Some(username_variable) => secret_variable(username_variable)?,
            None => settings.username.clone().unwrap_or_default(),
        };
        let password = secret_variable(variable)?;
        let encoded = BASE64_STANDARD.encode(format!("{username}:{password}"));
        let value = sensitive_value(format!("Basic {encoded}"), variable)?;
        headers.insert(AUTHORIZATION, value);
    }

    for (name, variable) in &settings.headers_env {
        let name: HeaderName = name
            .trim()
            .parse()
            .map_err(|_| Error::invalid(format!("{} is not a header name", quote(name))))?;
        headers.insert(name, sensitive_value(secret_variable(variable)?, variable)?);
    }
    Ok(headers)
}

/// A header value that `Debug` does not print. An error names the variable, and not the secret.
fn sensitive_value(value: String, variable: &str) -> Result<HeaderValue> {
    let mut value = HeaderValue::try_from(value).map_err(|_| {
        Error::invalid(format!(
            "the variable {variable} holds a character that no header may"
        ))
    })?;
    value.set_sensitive(true);
    Ok(value)
}
