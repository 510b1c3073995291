//! A user's tokens, and uploading a tarball.

use actix_web::HttpResponse;
use actix_web::http::header;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use maud::{Markup, html};
use multer::{Constraints, Multipart, SizeLimit};

use super::session::{self, FORM_FIELD, Form};
use super::{Page, Site, parts, redirect, render};
use crate::access::{TokenOrder, TokenView};
use crate::error::{Error, Result};
use crate::http::Call;
use crate::registry::Upload;

const LIFETIMES: [(&str, &str); 4] = [
    ("30d", "30 days"),
    ("90d", "90 days"),
    ("365d", "A year"),
    ("", "Never"),
];
const TOKENS_SHOWN: usize = 500;

pub async fn page(call: &Call<'_>) -> Result<HttpResponse> {
    match call.caller().name() {
        Ok(_) => show(call, None).await,
        Err(_) => Ok(redirect(&Site::of(call).login())),
    }
}

async fn show(call: &Call<'_>, made: Option<TokenView>) -> Result<HttpResponse> {
    let access = &call.services.access;
    let (user, tokens) = (
        access.profile(call.caller())?,
        access.tokens(call.caller(), false)?,
    );
    let mut response = render(call, move |site| {
        let content = html! {
            h1 { (user.name) }
            div.badges { @if user.admin { span.badge.warn { "administrator" } } @for team in &user.teams { span.badge { "team " (team) } } }
            @if let Some(token) = made {
                p.notice.good role="status" { "The token is made. Copy it now, since it is shown only once." }
                (parts::snippet("Token", &token.token))
                (parts::snippet("In .npmrc", &format!("registry={0}/\n{1}/:_authToken={2}", site.base, site.base.split_once(':').unwrap_or_default().1, token.token)))
            }
            div.columns { div { h2 { "Tokens" } (token_table(site, &tokens)) (token_form(site)) } aside { (upload_form(site)) } }
        };
        Page("Account".to_owned(), content)
    })
    .await?;
    response.headers_mut().insert(
        header::CACHE_CONTROL,
        header::HeaderValue::from_static("no-store"),
    );
    Ok(response)
}

fn token_table(site: &Site, tokens: &[TokenView]) -> Markup {
    let rows = html! { @for token in tokens.iter().rev().take(TOKENS_SHOWN) { tr {
        td { (token.name) " " code.quiet { (token.token) "…" } }
        td { @if token.readonly { "read" } @else { "read and write" } @for pattern in &token.patterns { " " code { (pattern) } } }
        td { (parts::day(token.created)) }
        td { @match token.expires { Some(time) => (parts::day(time)), None => "never" } }
        td { form method="post" action=(site.page(&format!("account/tokens/{}/revoke", token.key))) { (site.guard()) button { "Revoke" } } }
    } } };
    parts::table(
        "Tokens",
        &["Token", "May", "Made", "Expires", "Action"],
        rows,
    )
}

fn token_form(site: &Site) -> Markup {
    html! {
        h2 { "Make a token" }
        form method="post" action=(site.page("account/tokens")) {
            (site.guard())
            div.row {
                label { "Name" input name="name" maxlength="100" placeholder="Laptop"; }
                label { "Only for packages" input name="match" placeholder="acme.*"; }
                (parts::select("Expires", "expires", "90d", LIFETIMES.map(|(value, title)| (value.to_owned(), title.to_owned()))))
            }
            div.row { button.primary { "Make token" } label { input type="checkbox" name="read-only"; "Read-only" } }
        }
    }
}

fn upload_form(site: &Site) -> Markup {
    html! {
        h2 { "Publish a package" }
        form.stack method="post" enctype="multipart/form-data" action=(site.page("account/upload")) {
            (site.guard())
            label { "A tarball, such as package.tgz" input type="file" name="tarball" accept=".tgz,.gz" required; }
            button.primary { "Publish" }
        }
        h2 { "This session" }
        form.stack method="post" action=(site.page("logout")) { (site.guard()) button { "Log out" } }
    }
}

pub async fn create_token(call: &Call<'_>) -> Result<HttpResponse> {
    let form = Form::guarded(call).await?;
    let given = |name| Some(form.field(name).trim()).filter(|text| !text.is_empty());
    let order = TokenOrder {
        name: given("name").map(str::to_owned),
        read_only: Some(given("read-only").is_some()),
        patterns: Some(
            form.field("match")
                .split_whitespace()
                .map(|pattern| pattern.trim_end_matches(',').parse())
                .collect::<Result<_>>()?,
        ),
        expires: given("expires").map(str::parse).transpose()?,
        is_session: false,
    };
    show(
        call,
        Some(
            call.services
                .access
                .create_token_in_session(call.caller(), order)
                .await?,
        ),
    )
    .await
}

pub async fn revoke_token(call: &Call<'_>) -> Result<HttpResponse> {
    Form::guarded(call).await?;
    call.services
        .access
        .revoke_token(call.caller(), call.parameter("token"))
        .await?;
    Ok(redirect(&Site::of(call).page("account")))
}

pub async fn upload(call: &Call<'_>) -> Result<HttpResponse> {
    call.caller().name()?;
    let broken = |error: multer::Error| {
        Error::invalid(format!(
            "the upload cannot be read ({error}); send it again"
        ))
    };
    let boundary = multer::parse_boundary(call.header(header::CONTENT_TYPE).unwrap_or_default())
        .map_err(broken)?;
    // The parser wants a stream that may change threads, which a request's body cannot.
    let (Upload { length, mut chunks }, (sender, mut receiver)) =
        (call.upload(), tokio::sync::mpsc::channel(4));
    let feeding = async move {
        while let Some(chunk) = chunks.next().await
            && sender.send(chunk).await.is_ok()
        {}
    };
    let limits = SizeLimit::new().for_field(FORM_FIELD, 1024).whole_stream(
        call.services
            .repository
            .limits
            .of(crate::config::Limit::Upload),
    );
    let fields = Constraints::new()
        .allowed_fields(vec![FORM_FIELD, "tarball"])
        .size_limit(limits);
    let mut form = Multipart::with_constraints(
        stream::poll_fn(move |context| receiver.poll_recv(context)),
        boundary,
        fields,
    );
    let publishing = async move {
        let mut next = async || {
            form.next_field()
                .await
                .map_err(broken)?
                .ok_or_else(|| Error::invalid("choose a tarball to publish"))
        };
        let guard = next().await?;
        let guard = if guard.name() == Some(FORM_FIELD) {
            guard.text().await.map_err(broken)?
        } else {
            String::new()
        };
        session::check_guard(call, &guard)?;
        call.services
            .registry
            .publish(
                call.caller(),
                Vec::new(),
                Upload {
                    length,
                    chunks: next().await?.map_err(broken).boxed_local(),
                },
            )
            .await
    };
    let (receipt, ()) = tokio::join!(publishing, feeding);
    Ok(redirect(&Site::of(call).package(&receipt?.id, "")))
}
