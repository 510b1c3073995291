//! Gathers the answers to several interactions into one Bundle.

use std::fs::File;
use std::io::{self, Seek, Write as _};

use serde_json::json;

use super::answer::{Body, Reader, etag};
use super::{Answer, Request, bundle};
use crate::error::Result;
use crate::http::errors;
use crate::task::blocking;

/// Answers are gathered in memory up to this size, and then go to a file.
const SPOOL_AFTER_BYTES: usize = 256 * 1024;

/// The entries of the response so far, with commas between them.
#[derive(Default)]
pub struct Responses {
    spooled: Option<File>,
    recent: Vec<u8>,
    count: usize,
}

impl Responses {
    pub async fn add(&mut self, outer: &Request<'_>, answer: Result<Answer>) -> Result<()> {
        let answer = answer.unwrap_or_else(|error| {
            let (status, outcome) = errors::as_outcome(outer.call, &error);
            Answer {
                status,
                body: Body::Outcome(outcome),
                ..Answer::default()
            }
        });
        let mut response = json!({ "status": answer.status.to_string() });
        answer
            .location
            .into_iter()
            .for_each(|(_, path)| response["location"] = path.into());
        if let Some((version_id, time)) = answer.version {
            (response["etag"], response["lastModified"]) =
                (etag(&version_id).into(), format!("{time:.3}").into());
        }
        answer
            .report
            .and_then(|report| report.outcome())
            .into_iter()
            .for_each(|outcome| response["outcome"] = outcome);
        let resource = match answer.body {
            Body::Outcome(outcome) => {
                response["outcome"] = outcome;
                None
            }
            body => body.into_reader(),
        };
        self.recent.extend((self.count > 0).then_some(b','));
        self.count += 1;
        let is_small = resource.is_none() && self.recent.len() < SPOOL_AFTER_BYTES;
        let mut entry = bundle::entry(json!({ "response": response }), resource);
        if is_small {
            return Ok(io::copy(&mut entry, &mut self.recent).map(drop)?);
        }
        let (spooled, recent, folder) = (
            self.spooled.take(),
            std::mem::take(&mut self.recent),
            outer.call.services.scratch.clone(),
        );
        let spool = move || {
            let mut file = spooled.map_or_else(|| tempfile::tempfile_in(folder), Ok)?;
            file.write_all(&recent)?;
            io::copy(&mut entry, &mut file)?;
            Ok(Some(file))
        };
        blocking(move |_| spool())
            .await
            .map(|file| self.spooled = file)
    }

    pub fn finish(self, bundle_type: &str) -> Result<Answer> {
        let earlier: Reader = match self.spooled {
            Some(mut file) => file.rewind().map(|()| Box::new(file))?,
            None => Box::new(io::empty()),
        };
        let all: Reader = Box::new(io::Read::chain(earlier, io::Cursor::new(self.recent)));
        Ok(Body::Stream(bundle::of(
            bundle_type,
            json!({}),
            (self.count > 0).then_some(Ok(all)).into_iter(),
        ))
        .into())
    }
}
