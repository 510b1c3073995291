//! A user's own page, on which they make and revoke tokens.

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderValue};
use maud::{Markup, html};

use super::components::{SelectOption, date, select, snippet, table};
use super::forms::PostedForm;
use super::page::{WebPage, redirect, render};
use super::site::Site;
use super::upload;
use crate::access::{TokenFields, TokenView, UserView};
use crate::error::Result;
use crate::http::call::Call;

const MAX_TOKENS_SHOWN: usize = 500;

/// Shows the page. A visitor is sent to log in first.
pub async fn page(call: &Call<'_>) -> Result<HttpResponse> {
    if call.caller().name().is_err() {
        return Ok(redirect(&Site::of(call).login()));
    }
    account_page(call, None).await
}

/// Takes the form for a new token, and shows the page with that token's secret.
pub async fn create_token(call: &Call<'_>) -> Result<HttpResponse> {
    let form = PostedForm::from_session(call).await?;
    let mut patterns = Vec::new();
    for pattern in form.field("match").split_whitespace() {
        patterns.push(pattern.trim_end_matches(',').parse()?);
    }
    let settings = TokenFields {
        name: form.filled_field("name").map(str::to_owned),
        read_only: Some(form.filled_field("read-only").is_some()),
        patterns: Some(patterns),
        expires: form.filled_field("expires").map(str::parse).transpose()?,
        is_session: false,
    };

    let access = &call.services.access;
    let token = access
        .create_token_in_session(call.caller(), settings)
        .await?;
    account_page(call, Some(token)).await
}

pub async fn revoke_token(call: &Call<'_>) -> Result<HttpResponse> {
    PostedForm::from_session(call).await?;
    let key = call.path_parameter("token");
    let access = &call.services.access;
    access.revoke_token(call.caller(), key).await?;
    Ok(redirect(&Site::of(call).page("account")))
}

async fn account_page(call: &Call<'_>, new_token: Option<TokenView>) -> Result<HttpResponse> {
    let access = &call.services.access;
    let user = access.profile(call.caller())?;
    let tokens = access.own_tokens(call.caller())?;

    let mut response = render(call, move |site| {
        let content = content(site, &user, &tokens, new_token.as_ref());
        WebPage::new("Account", content)
    })
    .await?;

    // The page may show a token's secret, which no cache must keep.
    let headers = response.headers_mut();
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    Ok(response)
}

fn content(
    site: &Site,
    user: &UserView,
    tokens: &[TokenView],
    new_token: Option<&TokenView>,
) -> Markup {
    html! {
        h1 { (user.name) }
        div.badges {
            @if user.admin {
                span.badge.warn { "administrator" }
            }
            @for team in &user.teams {
                span.badge { "team " (team) }
            }
        }
        @if let Some(token) = new_token {
            (new_token_notice(site, &token.token))
        }
        div.columns {
            div {
                (token_list(site, tokens))
                (token_form(site))
            }
            aside {
                (upload::form(site))
                (logout_form(site))
            }
        }
    }
}

fn new_token_notice(site: &Site, secret: &str) -> Markup {
    let url = &site.server_url;
    let (_scheme, url_without_scheme) = url.split_once(':').unwrap_or_default();
    let npmrc = format!("registry={url}/\n{url_without_scheme}/:_authToken={secret}");
    html! {
        p.notice.good role="status" {
            "The token is made. Copy it now, since it is shown only once."
        }
        (snippet("Token", secret))
        (snippet("In .npmrc", &npmrc))
    }
}

/// Lists the tokens, newest first.
fn token_list(site: &Site, tokens: &[TokenView]) -> Markup {
    let shown = tokens.iter().rev().take(MAX_TOKENS_SHOWN);
    let rows = shown.map(|token| token_row(site, token));
    html! {
        h2 { "Tokens" }
        (table("Tokens", &["Token", "May", "Made", "Expires", "Action"], rows))
    }
}

fn token_row(site: &Site, token: &TokenView) -> Markup {
    let revoke_url = site.page(&format!("account/tokens/{}/revoke", token.key));
    html! {
        tr {
            td {
                (token.name) " "
                code.quiet { (token.token) "…" }
            }
            td {
                @if token.readonly { "read" } @else { "read and write" }
                @for pattern in &token.patterns {
                    " "
                    code { (pattern) }
                }
            }
            td { (date(token.created)) }
            td {
                @if let Some(time) = token.expires { (date(time)) } @else { "never" }
            }
            td {
                form method="post" action=(revoke_url) {
                    (site.csrf_field())
                    button { "Revoke" }
                }
            }
        }
    }
}

fn token_form(site: &Site) -> Markup {
    let lifetimes = [
        SelectOption::new("30d", "30 days"),
        SelectOption::new("90d", "90 days"),
        SelectOption::new("365d", "A year"),
        SelectOption::new("", "Never"),
    ];
    html! {
        h2 { "Make a token" }
        form method="post" action=(site.page("account/tokens")) {
            (site.csrf_field())
            div.row {
                label {
                    "Name"
                    input name="name" maxlength="100" placeholder="Laptop";
                }
                label {
                    "Only for packages"
                    input name="match" placeholder="acme.*";
                }
                (select("Expires", "expires", "90d", lifetimes))
            }
            div.row {
                button.primary { "Make token" }
                label {
                    input type="checkbox" name="read-only";
                    "Read-only"
                }
            }
        }
    }
}

fn logout_form(site: &Site) -> Markup {
    html! {
        h2 { "This session" }
        form.stack method="post" action=(site.page("logout")) {
            (site.csrf_field())
            button { "Log out" }
        }
    }
}
