//! Publishing a tarball from the browser, as a multipart form that is streamed to the registry.

use actix_web::HttpResponse;
use actix_web::http::header;
use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use maud::{Markup, html};
use multer::{Constraints, Field, Multipart, SizeLimit};
use tokio::sync::mpsc;

use super::forms::{self, CSRF_FIELD};
use super::page::redirect;
use super::site::Site;
use crate::config::Limit;
use crate::error::{Error, Result};
use crate::http::call::Call;
use crate::registry::{PublishReceipt, Upload};

const TARBALL_FIELD: &str = "tarball";
const MAX_CSRF_FIELD_BYTES: u64 = 1024;
/// How many chunks of the body may wait for the parser.
const CHUNKS_IN_FLIGHT: usize = 4;

/// The form, which is part of the account page.
pub(super) fn form(site: &Site) -> Markup {
    let action = site.page("account/upload");
    html! {
        h2 { "Publish a package" }
        form.stack method="post" enctype="multipart/form-data" action=(action) {
            (site.csrf_field())
            label {
                "A tarball, such as package.tgz"
                input type="file" name=(TARBALL_FIELD) accept=".tgz,.gz" required;
            }
            button.primary { "Publish" }
        }
    }
}

/// Takes the form, and sends the browser on to the new version's page.
pub async fn publish(call: &Call<'_>, body: Upload<'_>) -> Result<HttpResponse> {
    call.caller().name()?;
    let content_type = call.header(header::CONTENT_TYPE).unwrap_or_default();
    let boundary = multer::parse_boundary(content_type).map_err(unreadable)?;

    // The parser wants a stream that may change threads, which a request's body cannot. So the
    // body is passed to it through a channel.
    let (sender, mut receiver) = mpsc::channel(CHUNKS_IN_FLIGHT);
    let chunks = stream::poll_fn(move |context| receiver.poll_recv(context));
    let form = Multipart::with_constraints(chunks, boundary, constraints(call));

    let publishing = publish_form(call, form, body.length);
    let (receipt, ()) = tokio::join!(publishing, forward(body, sender));
    Ok(redirect(&Site::of(call).package(&receipt?.id, "")))
}

fn constraints(call: &Call<'_>) -> Constraints {
    let max_upload_bytes = call.services.repository.limits.value_of(Limit::UploadSize);
    let size_limit = SizeLimit::new()
        .for_field(CSRF_FIELD, MAX_CSRF_FIELD_BYTES)
        .whole_stream(max_upload_bytes);
    Constraints::new()
        .allowed_fields(vec![CSRF_FIELD, TARBALL_FIELD])
        .size_limit(size_limit)
}

/// Sends the body's chunks until it ends, or until the parser is dropped.
async fn forward(mut body: Upload<'_>, sender: mpsc::Sender<Result<Bytes>>) {
    while let Some(chunk) = body.chunks.next().await {
        if sender.send(chunk).await.is_err() {
            break;
        }
    }
}

/// Checks the CSRF token, which must be the first field, and only then takes the tarball.
async fn publish_form(
    call: &Call<'_>,
    mut form: Multipart<'static>,
    length: Option<u64>,
) -> Result<PublishReceipt> {
    let first = next_field(&mut form).await?;
    let csrf_token = if first.name() == Some(CSRF_FIELD) {
        first.text().await.map_err(unreadable)?
    } else {
        String::new()
    };
    forms::check_csrf_token(call, &csrf_token)?;

    let tarball = next_field(&mut form).await?;
    let upload = Upload {
        length,
        chunks: tarball.map_err(unreadable).boxed_local(),
    };
    let tags = Vec::new();
    let publisher = &call.services.registry.publisher;
    publisher.publish(call.caller(), tags, upload).await
}

async fn next_field(form: &mut Multipart<'static>) -> Result<Field<'static>> {
    let field = form.next_field().await.map_err(unreadable)?;
    field.ok_or_else(|| Error::invalid("choose a tarball to publish"))
}

fn unreadable(error: multer::Error) -> Error {
    Error::invalid(format!(
        "the upload cannot be read ({error}); send it again"
    ))
}
