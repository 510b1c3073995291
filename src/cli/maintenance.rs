//! The operator's commands `verify`, `gc` and `reset-admin-token`.

use std::time::Duration;

use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::client::{RegistryClient, RegistryFlags};
use super::environment::variable;
use super::flags::LocationFlags;
use super::progress::{ProgressMeter, run_job};
use super::terminal::{print_line, print_notice};
use crate::access::create_admin_token;
use crate::config::{ByteSize, SettingsOverrides};
use crate::error::{Error, ErrorKind, Result};
use crate::maintenance::VerifyReport;
use crate::store::{Garbage, StorageFolder};
use crate::task::MayBlock;
use crate::text::counted;

/// The server reads the token's file four times a second, so three seconds of attempts are plenty.
const NEW_TOKEN_ATTEMPTS: u32 = 30;
const PAUSE_BETWEEN_ATTEMPTS: Duration = Duration::from_millis(100);

#[derive(Args)]
pub struct VerifyCommand {
    /// Rebuild what is derived, and fetch cached packages again
    #[arg(long)]
    repair: bool,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

#[derive(Args)]
pub struct GcCommand {
    /// Only say what would be freed
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

impl VerifyCommand {
    pub async fn run(self) -> Result<()> {
        let client = self.registry_flags.connect()?;
        let request = client
            .api(Method::POST, &["verify"])
            .query(&[("repair", self.repair)]);
        let meter = ProgressMeter::new("blobs checked");
        let report: VerifyReport = run_job(&client, request, meter).await?;

        let mut text = String::new();
        let mut damaged = Vec::new();
        for problem in &report.problems {
            let subject = &problem.subject;
            if problem.repaired {
                text.push_str(&format!("repaired: {subject}\n"));
            } else {
                text.push_str(&format!("damaged: {subject}: {}\n", problem.error));
                damaged.push(subject);
            }
        }
        text.push_str(&format!(
            "checked {}, the journal, the catalog and the index",
            counted(report.blobs, "blob")
        ));
        if damaged.is_empty() {
            text.push_str("; all is sound");
        }
        self.registry_flags.print(json!(report), text);

        let advice = if self.repair {
            "`import` a good copy of each package, or restore its blob from a backup"
        } else {
            "run `verify --repair`"
        };
        match damaged.as_slice() {
            [] => Ok(()),
            [only] => Err(Error::invalid(format!("{only} is damaged; {advice}"))),
            several => Err(Error::invalid(format!(
                "{} things are damaged; {advice}",
                several.len()
            ))),
        }
    }
}

impl GcCommand {
    pub async fn run(self) -> Result<()> {
        let client = self.registry_flags.connect()?;
        let request = client
            .api(Method::POST, &["gc"])
            .query(&[("dryRun", self.dry_run)]);
        let meter = ProgressMeter::new("blobs freed");
        let garbage: Garbage = run_job(&client, request, meter).await?;

        if garbage.postponed > 0 {
            print_notice(format_args!(
                "warning: {} blobs stay, since a backup is running; run gc again after it",
                garbage.postponed
            ));
        }

        let verb = if self.dry_run { "would free" } else { "freed" };
        let mut text = String::new();
        for blob in &garbage.blobs {
            text.push_str(&format!("{verb} {blob}\n"));
        }
        text.push_str(&format!(
            "{verb} {} in {} and {}",
            ByteSize(garbage.bytes),
            counted(garbage.blobs.len(), "blob"),
            counted(garbage.packs, "pack")
        ));
        self.registry_flags.print(json!(garbage), text);
        Ok(())
    }
}

/// Writes a new admin token to the storage folder. No token is asked for: whoever can write to that
/// folder is the operator.
pub async fn reset_admin_token(location: &LocationFlags) -> Result<()> {
    let settings = location.settings(SettingsOverrides::default())?;
    let folder = StorageFolder::new(&settings.storage);
    if variable::<String>("ADMIN_TOKEN")?.is_some() {
        return Err(token_comes_from_variable());
    }
    if !folder.has_been_used() {
        return Err(Error::invalid(format!(
            "{} is no registry's storage folder; name one with --storage",
            folder.path().display()
        )));
    }

    let token = create_admin_token(MayBlock::on_own_thread(), &folder)?;
    if let Ok(url) = std::fs::read_to_string(folder.server_url()) {
        // A running server that ignores the file was started with the variable.
        let client = RegistryClient::new(url.parse()?, Some(token.clone()))?;
        if keeps_refusing_token(&client).await {
            std::fs::remove_file(folder.admin_token())?;
            return Err(token_comes_from_variable());
        }
    }

    print_notice(format_args!(
        "the new admin token is in {}, and the old one no longer works",
        folder.admin_token().display()
    ));
    print_line(token);
    Ok(())
}

fn token_comes_from_variable() -> Error {
    Error::invalid(
        "the admin token comes from FHIR_REGISTRY_ADMIN_TOKEN; \
         give that a new value, and restart the server",
    )
}

/// Whether the server answers every attempt with 401. One that is not running does not.
async fn keeps_refusing_token(client: &RegistryClient) -> bool {
    for _ in 0..NEW_TOKEN_ATTEMPTS {
        let request = client.request(Method::GET, &["-", "whoami"]);
        match client.send(request).await {
            Err(error) if error.kind() == ErrorKind::Unauthenticated => {
                tokio::time::sleep(PAUSE_BETWEEN_ATTEMPTS).await;
            }
            _ => return false,
        }
    }
    true
}
