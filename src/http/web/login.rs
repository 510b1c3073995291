//! Logging in with a password, logging out, and the cookies that keep a session.

use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use maud::{Markup, html};

use super::components::as_sentence;
use super::forms::PostedForm;
use super::page::{self, WebPage, redirect};
use super::site::{Site, with_query};
use crate::access::SESSION_LIFETIME;
use crate::error::{ErrorKind, Result};
use crate::http::call::Call;
use crate::http::{cookies, errors};
use crate::text::path_segment;

/// Where a login leads if it names no page of this site to go back to.
const DEFAULT_NEXT_PAGE: &str = "/-/web/account";

/// Shows the login page. `?next=` is the page to go back to afterwards.
pub async fn form(call: &Call<'_>) -> Result<HttpResponse> {
    let next: String = call.query("next")?.unwrap_or_default();
    Ok(login_page(call, StatusCode::OK, &next, None))
}

/// Takes the login form. If the password is refused, the form is shown again with the reason.
pub async fn with_password(call: &Call<'_>) -> Result<HttpResponse> {
    let form = PostedForm::before_login(call).await?;
    let user = form.field("username");
    let password = form.field("password").to_owned();
    let next = form.field("next");

    let access = &call.services.access;
    match access.open_session(call.caller(), user, password).await {
        Ok(secret) => Ok(start_session(call, &secret, next)),
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::Unauthenticated | ErrorKind::Throttled(_)
            ) =>
        {
            let status = errors::log_failure(call, &error);
            Ok(login_page(call, status, next, Some(&error.to_string())))
        }
        Err(error) => Err(error),
    }
}

pub async fn log_out(call: &Call<'_>) -> Result<HttpResponse> {
    PostedForm::from_session(call).await?;
    let secret = cookies::get(call.request, cookies::SESSION).unwrap_or_default();
    call.services.access.log_out(call.caller(), secret).await?;

    let mut response = redirect(&Site::of(call).home());
    remove_cookie(&mut response, call, cookies::SESSION);
    Ok(response)
}

/// Gives the browser its session's cookie, and sends it on to `next` if that is on this site.
pub(super) fn start_session(call: &Call<'_>, secret: &str, next: &str) -> HttpResponse {
    let next = if is_path_on_this_site(next) {
        next
    } else {
        DEFAULT_NEXT_PAGE
    };
    let mut response = redirect(&Site::of(call).link(next));
    set_cookie(
        &mut response,
        call,
        cookies::SESSION,
        secret,
        SESSION_LIFETIME.0,
    );
    response
}

/// Sets a cookie that scripts cannot read, and that other sites' forms do not send.
pub(super) fn set_cookie(
    response: &mut HttpResponse,
    call: &Call<'_>,
    name: &str,
    value: &str,
    lifetime: Duration,
) {
    let mut cookie = format!(
        "{name}={value}; Path={}/; Max-Age={}; HttpOnly; SameSite=Lax",
        call.path_prefix(),
        lifetime.as_secs()
    );
    if call.server_url().starts_with("https:") {
        cookie.push_str("; Secure");
    }
    if let Ok(cookie) = HeaderValue::try_from(cookie) {
        response.headers_mut().append(header::SET_COOKIE, cookie);
    }
}

pub(super) fn remove_cookie(response: &mut HttpResponse, call: &Call<'_>, name: &str) {
    set_cookie(response, call, name, "", Duration::ZERO);
}

/// Whether a redirect to `path` stays below the public URL, however a browser reads it.
fn is_path_on_this_site(path: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && byte != b'\\';
    path.starts_with('/')
        && !path.starts_with("//")
        && !path.contains("..")
        && path.bytes().all(is_plain)
}

fn login_page(
    call: &Call<'_>,
    status: StatusCode,
    next: &str,
    refusal: Option<&str>,
) -> HttpResponse {
    let site = Site::of(call);
    let content = html! {
        section.narrow {
            h1 { "Log in" }
            @if let Some(refusal) = refusal {
                p.notice.bad role="alert" { (as_sentence(refusal)) }
            }
            @for issuer in call.services.access.issuers_for_browsers() {
                (issuer_button(&site, &issuer, next))
            }
            (password_form(&site, next))
            p.quiet { "The operator can give the admin token as the password, with no name." }
        }
    };
    page::send(&site, status, WebPage::new("Log in", content))
}

fn issuer_button(site: &Site, issuer: &str, next: &str) -> Markup {
    let address = site.page(&format!("login/with/{}", path_segment(issuer)));
    html! {
        p.stack {
            a.button href=(with_query(address, [("next", next)])) { "Log in with " (issuer) }
        }
    }
}

fn password_form(site: &Site, next: &str) -> Markup {
    html! {
        form.stack method="post" action=(site.page("login")) {
            input type="hidden" name="next" value=(next);
            label {
                "User name"
                input name="username" autocomplete="username" autocapitalize="none";
            }
            label {
                "Password"
                input type="password" name="password" autocomplete="current-password" required;
            }
            button.primary { "Log in" }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_leads_back_only_to_this_site() {
        assert!(is_path_on_this_site("/-/web/search?q=a"));
        for path in [
            "",
            "https://example.org",
            "//example.org",
            "/\\example.org",
            "/../a",
        ] {
            assert!(!is_path_on_this_site(path), "{path}");
        }
    }
}
