//! The `config` and `default-config` commands, which print settings.

use std::io::Write;

use clap::Args;

use super::flags::ServerFlags;
use super::{logging, services};
use crate::config::DEFAULT_FILE;
use crate::error::{Error, Result};

#[derive(Args)]
pub struct ConfigCommand {
    #[command(flatten)]
    flags: ServerFlags,
    /// Print JSON, and not TOML
    #[arg(long)]
    json: bool,
}

impl ConfigCommand {
    /// Prints the settings. Their only secrets are passwords in URLs, which are not serialised.
    pub fn run(self) -> Result<()> {
        let settings = self.flags.settings()?;
        logging::start(settings.log_format)?;
        services::check(&settings)?;

        let text = if self.json {
            serde_json::to_string_pretty(&settings).map_err(Error::internal)? + "\n"
        } else {
            toml::to_string(&settings).map_err(Error::internal)?
        };
        Ok(std::io::stdout().write_all(text.as_bytes())?)
    }
}

/// Prints the default configuration file, with its comments.
pub fn print_default() -> Result<()> {
    Ok(std::io::stdout().write_all(DEFAULT_FILE.as_bytes())?)
}
