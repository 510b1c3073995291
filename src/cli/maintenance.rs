//! `verify`, `gc` and `reset-admin-token`.

use std::time::Duration;

use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::environment::variable;
use super::progress::Meter;
use super::remote::{Remote, Target};
use super::settings::Location;
use super::{note, say};
use crate::access::new_admin_token;
use crate::config::{ByteSize, Overrides};
use crate::error::{Error, Kind, Result};
use crate::maintenance::{Problem, Verdict};
use crate::store::{Garbage, StorageFolder};
use crate::text::counted;

/// The server reads the token's file four times a second.
const ATTEMPTS_WITH_NEW_TOKEN: (u32, Duration) = (30, Duration::from_millis(100));

#[derive(Args)]
pub struct Verify {
    /// Rebuild what is derived, and fetch cached packages again
    #[arg(long)]
    repair: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub struct Gc {
    /// Only say what would be freed
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    target: Target,
}

impl Verify {
    pub async fn run(self) -> Result<()> {
        let remote = self.target.connect()?;
        let request = remote
            .api(Method::POST, &["verify"])
            .query(&[("repair", self.repair)]);
        let verdict: Verdict = remote.job(request, Meter::new("blobs checked")).await?;
        let left = Vec::from_iter(verdict.problems.iter().filter(|problem| !problem.repaired));
        let line = |Problem {
                        subject,
                        fault,
                        repaired,
                        ..
                    }: &Problem| {
            if *repaired {
                format!("repaired: {subject}\n")
            } else {
                format!("damaged: {subject}: {fault}\n")
            }
        };
        let lines = String::from_iter(verdict.problems.iter().map(line));
        let all_is_well = if left.is_empty() {
            "; all is sound"
        } else {
            ""
        };
        self.target.print(
            json!(verdict),
            format_args!(
                "{lines}checked {}, the journal, the catalog and the index{all_is_well}",
                counted(verdict.blobs, "blob")
            ),
        );
        let advice = if self.repair {
            "`import` a good copy of each package, or restore its blob from a backup"
        } else {
            "run `verify --repair`"
        };
        match left[..] {
            [] => Ok(()),
            [only] => Err(Error::invalid(format!(
                "{} is damaged; {advice}",
                only.subject
            ))),
            _ => Err(Error::invalid(format!(
                "{} things are damaged; {advice}",
                left.len()
            ))),
        }
    }
}

impl Gc {
    pub async fn run(self) -> Result<()> {
        let remote = self.target.connect()?;
        let request = remote
            .api(Method::POST, &["gc"])
            .query(&[("dryRun", self.dry_run)]);
        let garbage: Garbage = remote.job(request, Meter::new("blobs freed")).await?;
        if garbage.postponed > 0 {
            note(format_args!(
                "warning: {} blobs stay, since a backup is running; run gc again after it",
                garbage.postponed
            ));
        }
        let (verb, size) = (
            if self.dry_run { "would free" } else { "freed" },
            ByteSize(garbage.bytes),
        );
        let lines = String::from_iter(garbage.blobs.iter().map(|blob| format!("{verb} {blob}\n")));
        self.target.print(
            json!(garbage),
            format_args!(
                "{lines}{verb} {size} in {} and {}",
                counted(garbage.blobs.len(), "blob"),
                counted(garbage.packs, "pack")
            ),
        );
        Ok(())
    }
}

/// Being able to write to the storage folder is the proof of being the operator.
pub async fn reset_admin_token(location: &Location) -> Result<()> {
    let from_variable = "the admin token comes from FHIR_REGISTRY_ADMIN_TOKEN; give that a new value, and restart the server";
    let folder = StorageFolder::new(&location.settings(Overrides::default())?.storage);
    if variable::<String>("ADMIN_TOKEN")?.is_some() {
        return Err(Error::invalid(from_variable));
    }
    if !folder.has_been_used() {
        return Err(Error::invalid(format!(
            "{} is no registry's storage folder; name one with --storage",
            folder.path().display()
        )));
    }
    let token = new_admin_token(&folder)?;
    if let Ok(url) = std::fs::read_to_string(folder.server_url())
        && is_refused(&Remote::new(url.parse()?, Some(token.clone()))?).await
    {
        std::fs::remove_file(folder.admin_token())?;
        return Err(Error::invalid(from_variable));
    }
    note(format_args!(
        "the new admin token is in {}, and the old one no longer works",
        folder.admin_token().display()
    ));
    say(token);
    Ok(())
}

/// A server that is not running refuses nothing.
async fn is_refused(remote: &Remote) -> bool {
    for _ in 0..ATTEMPTS_WITH_NEW_TOKEN.0 {
        match remote
            .send(remote.request(Method::GET, &["-", "whoami"]))
            .await
        {
            Err(error) if error.kind() == Kind::Unauthenticated => {
                tokio::time::sleep(ATTEMPTS_WITH_NEW_TOKEN.1).await
            }
            _ => return false,
        }
    }
    true
}
