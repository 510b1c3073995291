use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::remote::Target;
use super::say;
use crate::browse::Comparison;
use crate::error::Result;
use crate::fhir::changes::Difference;
use crate::package::PackageName;

#[derive(Args)]
pub struct Diff {
    /// The package
    name: PackageName,
    /// The earlier version
    #[arg(value_name = "V1")]
    from: String,
    /// The later version
    #[arg(value_name = "V2")]
    to: String,
    #[command(flatten)]
    target: Target,
}

impl Diff {
    pub async fn run(self) -> Result<()> {
        let remote = self.target.connect()?;
        let request = remote.api(
            Method::GET,
            &["packages", self.name.as_str(), self.to.trim(), "diff"],
        );
        let comparison: Comparison = remote.json(request.query(&[("from", &self.from)])).await?;
        if self.target.json {
            say(json!(comparison));
            return Ok(());
        }
        say(format_args!(
            "{} {} → {}",
            comparison.name, comparison.from, comparison.to
        ));
        comparison.package.iter().for_each(tell);
        for resource in &comparison.resources {
            let (id, example) = (
                resource.id.as_deref().unwrap_or(&resource.title),
                if resource.example { " (example)" } else { "" },
            );
            say(format_args!(
                "{} {} {}/{id}{example}",
                mark(resource.breaking),
                resource.change.word(),
                resource.resource_type
            ));
            resource.differences.iter().for_each(tell);
            (resource.untold > 0).then(|| say(format_args!("      and {} more", resource.untold)));
        }
        say(format_args!(
            "{} They are marked with !.",
            comparison.summary()
        ));
        Ok(())
    }
}

fn tell(
    Difference {
        element,
        description,
        breaking,
    }: &Difference,
) {
    let element = element
        .as_ref()
        .map(|element| format!("{element}: "))
        .unwrap_or_default();
    say(format!("    {} {element}{description}", mark(*breaking)).replace('\n', " "));
}

fn mark(is_breaking: bool) -> char {
    if is_breaking { '!' } else { ' ' }
}
