//! The log: one line on standard error for each event, with the id of the request that caused it.

use std::fmt::{self, Write};
use std::io;

use jiff::Timestamp;
use serde_json::json;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use super::environment::variable;
use crate::config::LogFormat;
use crate::error::{Error, Result};
use crate::task::request_id;

/// Sends this crate's events to standard error, from the level that `FHIR_REGISTRY_LOG` names.
pub fn start(format: LogFormat) -> Result<()> {
    let level = variable("LOG")?.unwrap_or(Level::INFO);
    // Other libraries are left out: they may log addresses and headers, which can hold secrets.
    let filter = Targets::new()
        .with_target(env!("CARGO_CRATE_NAME"), level)
        .with_target("actix_server", Level::WARN);
    let output = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .log_internal_errors(false)
        .event_format(format);
    tracing_subscriber::registry()
        .with(output)
        .with(filter)
        .try_init()
        .map_err(Error::internal)
}

impl<S, N> FormatEvent<S, N> for LogFormat
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let time = format!("{:.6}", Timestamp::now());
        let level = event.metadata().level();
        let message = message_of(event);
        let id = request_id();
        let id = std::str::from_utf8(&id).ok().filter(|id| !id.is_empty());

        if *self == Self::Json {
            let object = json!({
                "timestamp": time,
                "level": level.as_str(),
                "request_id": id,
                "message": message,
            });
            return writeln!(line, "{object}");
        }

        // Text from a caller or an uplink must not be able to begin a line of its own.
        let message = message.replace(char::is_control, " ");
        match id {
            Some(id) => writeln!(line, "{time} {level:>5} [{id}] {message}"),
            None => writeln!(line, "{time} {level:>5} {message}"),
        }
    }
}

fn message_of(event: &Event<'_>) -> String {
    let mut message = String::new();
    event.record(&mut |_: &Field, value: &dyn fmt::Debug| {
        write!(message, "{value:?}").ok();
    });
    message
}
