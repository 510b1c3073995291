//! The page that `npm login` opens, on which a user approves giving npm a token.

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::forms::PostedForm;
use super::page::{WebPage, redirect, render};
use super::site::Site;
use crate::error::{Error, Result};
use crate::http::call::Call;
use crate::package::Sha256;

const TITLE: &str = "npm login";

/// Asks whether npm is to be logged in. A visitor is sent to log in first.
pub async fn ask(call: &Call<'_>) -> Result<HttpResponse> {
    let Ok(user) = call.caller().name() else {
        return Ok(redirect(&Site::of(call).login()));
    };
    render(call, move |site| WebPage::new(TITLE, question(site, &user))).await
}

/// Takes the user's approval. npm gets its token when it next polls.
pub async fn approve(call: &Call<'_>) -> Result<HttpResponse> {
    PostedForm::from_session(call).await?;
    let mut login_id = Sha256([0; 32]);
    hex::decode_to_slice(call.path_parameter("login"), &mut login_id.0)
        .map_err(|_| Error::not_found("this link is cut short; copy all of it"))?;

    let access = &call.services.access;
    access
        .approve_npm_web_login(call.caller(), login_id)
        .await?;
    render(call, |_| WebPage::new(TITLE, confirmation())).await
}

fn question(site: &Site, user: &str) -> Markup {
    html! {
        section.narrow {
            h1 { "Log npm in?" }
            p {
                "This gives npm a token with all the rights of "
                b { (user) }
                "."
            }
            p.notice.warn {
                "Go on only if you have just run "
                code { "npm login" }
                " yourself, and it opened this page."
            }
            form.stack method="post" {
                (site.csrf_field())
                button.primary { "Log npm in" }
            }
        }
    }
}

fn confirmation() -> Markup {
    html! {
        section.narrow {
            h1 { "Done" }
            p { "npm is being logged in. You can close this page." }
        }
    }
}
