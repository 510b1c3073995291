use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::remote::Target;
use super::{say, say_table};
use crate::access::{AuditEntry, AuditPage};
use crate::config::Moment;
use crate::error::Result;
use crate::package::PackageName;

#[derive(Args)]
pub struct Audit {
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
    target: Target,
}

impl Audit {
    pub async fn run(self) -> Result<()> {
        let (remote, mut entries, mut next) = (self.target.connect()?, Vec::new(), Some(0));
        let times = [("since", self.since), ("until", self.until)]
            .map(|(key, moment)| (key, moment.map(|Moment(time)| time)));
        while let Some(after) = next {
            let request = remote
                .api(Method::GET, &["audit"])
                .query(&[("package", &self.package)])
                .query(&[("user", &self.user)]);
            let page: AuditPage = remote
                .json(request.query(&times).query(&[("after", after)]))
                .await?;
            entries.extend(page.entries);
            next = page.next;
        }
        let row = |entry: &AuditEntry| {
            let subject = entry
                .package
                .as_ref()
                .map(ToString::to_string)
                .or_else(|| entry.account.clone());
            let address = entry
                .address
                .map_or("-".to_owned(), |address| address.to_string());
            [
                format!("{:.0}", entry.time),
                entry.user.clone(),
                address,
                entry.action.clone(),
                subject.unwrap_or_default(),
                entry.detail.clone(),
            ]
        };
        if self.target.json {
            say(json!(entries));
        } else {
            say_table(
                ["TIME", "USER", "FROM", "ACTION", "OF", "DETAIL"],
                entries.iter().map(row),
            );
        }
        Ok(())
    }
}
