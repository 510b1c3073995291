//! The `audit` command, which lists who changed what.

use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::client::RegistryFlags;
use super::terminal::{OutputFormat, print_line, print_table};
use crate::access::{AuditEntry, AuditPage};
use crate::config::Moment;
use crate::error::Result;
use crate::package::PackageName;

#[derive(Args)]
pub struct AuditCommand {
    /// Only changes of this package
    #[arg(long, value_name = "NAME")]
    package: Option<PackageName>,
    /// Only changes by this user, or of their account
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// From this time on, as in 2025-01-31, 2025-01-31T12:00:00Z, or 7d for a week ago
    #[arg(long, value_name = "TIME")]
    since: Option<Moment>,
    /// Before this time
    #[arg(long, value_name = "TIME")]
    until: Option<Moment>,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

impl AuditCommand {
    pub async fn run(self) -> Result<()> {
        let entries = self.fetch_all_pages().await?;
        match self.registry_flags.output_format() {
            OutputFormat::Json => print_line(json!(entries)),
            OutputFormat::Text => print_table(
                ["TIME", "USER", "FROM", "ACTION", "OF", "DETAIL"],
                entries.iter().map(table_row),
            ),
        }
        Ok(())
    }

    async fn fetch_all_pages(&self) -> Result<Vec<AuditEntry>> {
        let client = self.registry_flags.connect()?;
        let since = self.since.as_ref().map(|moment| moment.0);
        let until = self.until.as_ref().map(|moment| moment.0);

        let mut entries = Vec::new();
        let mut next = Some(0);
        while let Some(after) = next {
            let request = client
                .api(Method::GET, &["audit"])
                .query(&[("package", &self.package)])
                .query(&[("user", &self.user)])
                .query(&[("since", since), ("until", until)])
                .query(&[("after", after)]);
            let page: AuditPage = client.json(request).await?;
            entries.extend(page.entries);
            next = page.next;
        }
        Ok(entries)
    }
}

fn table_row(entry: &AuditEntry) -> [String; 6] {
    let address = match entry.address {
        Some(address) => address.to_string(),
        None => "-".to_owned(),
    };
    let package_or_account = match &entry.package {
        Some(package) => package.to_string(),
        None => entry.account.clone().unwrap_or_default(),
    };
    [
        format!("{:.0}", entry.time),
        entry.user.clone(),
        address,
        entry.action.clone(),
        package_or_account,
        entry.detail.clone(),
    ]
}
