//! Gathers the responses to several interactions into one Bundle, on the disk if it grows large.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, Write};
use std::mem;

use serde_json::{Value, json};

use super::bundle::{self, EntryText, LazyBundle};
use super::request::FhirRequest;
use super::response::{FhirResponse, ResponseBody, etag};
use crate::error::Result;
use crate::http::errors;
use crate::task::{MayBlock, blocking};

/// Entries without a resource are gathered in memory up to this size, and then go to the file.
const MAX_BUFFERED_BYTES: usize = 256 * 1024;

/// The entries of a `batch-response` or `transaction-response` so far, with commas between them.
#[derive(Default)]
pub struct ResponseBundle {
    /// A temporary file with the earlier entries.
    file: Option<File>,
    /// The entries that come after those in the file.
    buffer: Vec<u8>,
    has_entries: bool,
}

impl ResponseBundle {
    /// Adds the entry for one interaction. If that failed, its error is logged and becomes the
    /// entry's outcome. `request` is the HTTP request that this Bundle answers.
    pub async fn add(
        &mut self,
        request: &FhirRequest<'_>,
        result: Result<FhirResponse>,
    ) -> Result<()> {
        let response = result.unwrap_or_else(|error| FhirResponse {
            status: errors::log_failure(request.call, &error),
            body: ResponseBody::Outcome(errors::operation_outcome(&error)),
            ..FhirResponse::default()
        });
        let members = json!({ "response": response_member(&response) }).to_string();
        let body = response.body;

        if self.has_entries {
            self.buffer.push(b',');
        }
        self.has_entries = true;

        let has_resource = !matches!(body, ResponseBody::Empty | ResponseBody::Outcome(_));
        if !has_resource && self.buffer.len() < MAX_BUFFERED_BYTES {
            self.buffer.extend_from_slice(members.as_bytes());
            return Ok(());
        }

        let file = self.file.take();
        let buffer = mem::take(&mut self.buffer);
        let scratch_folder = request.call.services.scratch_folder.clone();
        let file = blocking(move |may_block| {
            let mut file = match file {
                Some(file) => file,
                None => tempfile::tempfile_in(scratch_folder)?,
            };
            file.write_all(&buffer)?;
            write_entry(may_block, &mut file, members, body)?;
            Ok(file)
        })
        .await?;
        self.file = Some(file);
        Ok(())
    }

    pub fn finish(self, bundle_type: &str) -> Result<FhirResponse> {
        let buffer = Cursor::new(self.buffer);
        let mut all_entries: Option<EntryText> = match self.file {
            Some(mut file) => {
                file.rewind()?;
                Some(Box::new(file.chain(buffer)))
            }
            None if self.has_entries => Some(Box::new(buffer)),
            None => None,
        };
        let bundle = LazyBundle::new(bundle_type, json!({}), move |_| all_entries.take().map(Ok));
        Ok(ResponseBody::Bundle(bundle).into())
    }
}

/// The value of `Bundle.entry.response`.
fn response_member(response: &FhirResponse) -> Value {
    let mut member = json!({ "status": response.status.to_string() });
    if let Some(location) = &response.location {
        member["location"] = location.path.as_str().into();
    }
    if let Some(version) = &response.version {
        member["etag"] = etag(&version.version_id).into();
        member["lastModified"] = format!("{:.3}", version.modified).into();
    }

    if let ResponseBody::Outcome(outcome) = &response.body {
        member["outcome"] = outcome.clone();
    } else if let Some(report) = &response.report
        && let Some(outcome) = report.outcome()
    {
        member["outcome"] = outcome;
    }
    member
}

/// Writes one entry, with `body` as its resource. An outcome is in `members` already.
fn write_entry(
    may_block: MayBlock,
    file: &mut File,
    members: String,
    body: ResponseBody,
) -> io::Result<()> {
    match body {
        ResponseBody::Empty | ResponseBody::Outcome(_) => file.write_all(members.as_bytes()),
        ResponseBody::Resource(text) => write_entry_around(file, members, text.as_ref()),
        ResponseBody::Tarball { file: tarball, .. } => write_entry_around(file, members, tarball),
        ResponseBody::Bundle(mut bundle) => {
            write_entry_around(file, members, bundle.reader(may_block))
        }
    }
}

fn write_entry_around(file: &mut File, members: String, resource: impl Read) -> io::Result<()> {
    io::copy(&mut bundle::entry_around(members, resource), file)?;
    Ok(())
}
