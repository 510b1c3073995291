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

pub fn start(format: LogFormat) -> Result<()> {
    let level = variable("LOG")?.unwrap_or(Level::INFO);
    // Libraries may log addresses and headers, which can hold secrets.
    let ours = Targets::new()
        .with_target(env!("CARGO_CRATE_NAME"), level)
        .with_target("actix_server", Level::WARN);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .log_internal_errors(false)
        .event_format(format);
    tracing_subscriber::registry()
        .with(lines)
        .with(ours)
        .try_init()
        .map_err(Error::internal)
}

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for LogFormat
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let (time, level, mut message) = (
            format!("{:.6}", Timestamp::now()),
            event.metadata().level(),
            String::new(),
        );
        event.record(&mut |_: &Field, value: &dyn fmt::Debug| _ = write!(message, "{value:?}"));
        let id = request_id();
        let id = std::str::from_utf8(&id).ok().filter(|id| !id.is_empty());
        if *self == Self::Json {
            return writeln!(
                line,
                "{}",
                json!({ "timestamp": time, "level": level.as_str(), "request_id": id, "message": message })
            );
        }
        // Text from a caller or an uplink must not begin a line of its own.
        let (id, message) = (
            id.map(|id| format!("[{id}] ")).unwrap_or_default(),
            message.replace(char::is_control, " "),
        );
        writeln!(line, "{time} {level:>5} {id}{message}")
    }
}
