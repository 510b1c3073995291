//! Logging in and out, and approving `npm login`.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use maud::html;

use super::session::{self, Form, SESSION_COOKIE};
use super::site::with_query;
use super::{Page, Site, parts, redirect, render, respond};
use crate::access::{SESSION_LASTS, SignOn};
use crate::error::{Error, Kind, Result};
use crate::http::{Call, errors};
use crate::package::Sha256;
use crate::text::{path_segment, quote};

const ATTEMPT_COOKIE: &str = "fhir_registry_login";
const SECONDS_FOR_AN_ATTEMPT: u64 = 600;

pub async fn form(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(show(
        call,
        StatusCode::OK,
        &call.query::<String>("next")?.unwrap_or_default(),
        None,
    ))
}

fn show(call: &Call<'_>, status: StatusCode, next: &str, refusal: Option<&str>) -> HttpResponse {
    let site = Site::of(call);
    let content = html! { section.narrow {
        h1 { "Log in" }
        @if let Some(refusal) = refusal { p.notice.bad role="alert" { (parts::sentence(refusal)) } }
        @for issuer in call.services.access.issuers_for_browsers() {
            p.stack { a.button href=(with_query(site.page(&format!("login/with/{}", path_segment(&issuer))), [("next", next)])) { "Log in with " (issuer) } }
        }
        form.stack method="post" action=(site.page("login")) {
            input type="hidden" name="next" value=(next);
            label { "User name" input name="username" autocomplete="username" autocapitalize="none"; }
            label { "Password" input type="password" name="password" autocomplete="current-password" required; }
            button.primary { "Log in" }
        }
        p.quiet { "The operator can give the admin token as the password, with no name." }
    } };
    respond(status, site.frame(Page("Log in".to_owned(), content)))
}

pub async fn with_password(call: &Call<'_>) -> Result<HttpResponse> {
    let form = Form::before_login(call).await?;
    match call
        .services
        .access
        .open_session(
            call.caller(),
            form.field("username"),
            form.field("password").to_owned(),
        )
        .await
    {
        Ok(secret) => Ok(enter(call, &secret, form.field("next"))),
        Err(error) if matches!(error.kind(), Kind::Unauthenticated | Kind::Throttled(_)) => {
            Ok(show(
                call,
                errors::as_outcome(call, &error).0,
                form.field("next"),
                Some(&error.to_string()),
            ))
        }
        Err(error) => Err(error),
    }
}

/// `next` is followed only within this site.
fn enter(call: &Call<'_>, secret: &str, next: &str) -> HttpResponse {
    let is_ours = next.starts_with('/')
        && !next.starts_with("//")
        && next
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    let response = redirect(&Site::of(call).link(if is_ours && !next.contains("..") {
        next
    } else {
        "/-/web/account"
    }));
    session::with_cookie(
        response,
        call,
        SESSION_COOKIE,
        secret,
        SESSION_LASTS.0.as_secs(),
    )
}

fn attempt(call: &Call<'_>, issuer: &str, secret: &str) -> SignOn {
    SignOn {
        issuer: issuer.to_owned(),
        secret: secret.to_owned(),
        callback: format!("{}/-/web/login/callback", call.base()),
    }
}

pub async fn with_issuer(call: &Call<'_>) -> Result<HttpResponse> {
    let (issuer, secret, next) = (
        call.parameter("issuer"),
        crate::ids::random_hex::<32>()?,
        call.query::<String>("next")?.unwrap_or_default(),
    );
    let address = call
        .services
        .access
        .begin_sign_on(&attempt(call, issuer, &secret))
        .await?;
    let kept = [issuer, &secret, &next].map(hex::encode).join(".");
    Ok(session::with_cookie(
        redirect(address.as_str()),
        call,
        ATTEMPT_COOKIE,
        &kept,
        SECONDS_FOR_AN_ATTEMPT,
    ))
}

pub async fn callback(call: &Call<'_>) -> Result<HttpResponse> {
    let refused = |why: String| Error::new(Kind::Unauthenticated, why);
    if let Some(error) = call.query::<String>("error")? {
        return Err(refused(format!(
            "the issuer answered {}; try again, or ask its administrator",
            quote(&error)
        )));
    }
    let kept = session::cookie(call.request, ATTEMPT_COOKIE)
        .unwrap_or_default()
        .split('.');
    let [issuer, secret, next] = &Vec::from_iter(
        kept.filter_map(|part| String::from_utf8(hex::decode(part).ok()?).ok()),
    )[..] else {
        return Err(refused(
            "this login was begun in another browser, or too long ago; try again".to_owned(),
        ));
    };
    let (state, code): (String, String) = (
        call.query("state")?.unwrap_or_default(),
        call.query("code")?.unwrap_or_default(),
    );
    let session = call
        .services
        .access
        .finish_sign_on(call.caller(), &attempt(call, issuer, secret), &state, &code)
        .await?;
    Ok(session::with_cookie(
        enter(call, &session, next),
        call,
        ATTEMPT_COOKIE,
        "",
        0,
    ))
}

pub async fn log_out(call: &Call<'_>) -> Result<HttpResponse> {
    Form::guarded(call).await?;
    call.services
        .access
        .log_out(
            call.caller(),
            session::cookie(call.request, SESSION_COOKIE).unwrap_or_default(),
        )
        .await?;
    Ok(session::with_cookie(
        redirect(&Site::of(call).home()),
        call,
        SESSION_COOKIE,
        "",
        0,
    ))
}

pub async fn ask_about_npm(call: &Call<'_>) -> Result<HttpResponse> {
    let Ok(user) = call.caller().name() else {
        return Ok(redirect(&Site::of(call).login()));
    };
    render(call, move |site| {
        let content = html! { section.narrow {
            h1 { "Log npm in?" }
            p { "This gives npm a token with all the rights of " b { (user) } "." }
            p.notice.warn { "Go on only if you have just run " code { "npm login" } " yourself, and it opened this page." }
            form.stack method="post" { (site.guard()) button.primary { "Log npm in" } }
        } };
        Page("npm login".to_owned(), content)
    })
    .await
}

pub async fn approve_npm(call: &Call<'_>) -> Result<HttpResponse> {
    Form::guarded(call).await?;
    let mut id = [0; 32];
    hex::decode_to_slice(call.parameter("login"), &mut id)
        .map_err(|_| Error::not_found("this link is cut short; copy all of it"))?;
    call.services
        .access
        .approve_handover(call.caller(), Sha256(id))
        .await?;
    render(call, |_| {
        Page(
            "npm login".to_owned(),
            html! { section.narrow { h1 { "Done" } p { "npm is being logged in. You can close this page." } } },
        )
    })
    .await
}
