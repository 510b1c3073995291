//! The `diff` command, which compares two versions of a package.

use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::client::RegistryFlags;
use super::terminal::{OutputFormat, print_line};
use crate::browse::VersionComparison;
use crate::error::Result;
use crate::fhir::changes::Difference;
use crate::package::PackageName;

#[derive(Args)]
pub struct DiffCommand {
    /// The package
    name: PackageName,
    /// The earlier version
    #[arg(value_name = "V1")]
    from: String,
    /// The later version
    #[arg(value_name = "V2")]
    to: String,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

impl DiffCommand {
    pub async fn run(self) -> Result<()> {
        let client = self.registry_flags.connect()?;
        let path = ["packages", self.name.as_str(), self.to.trim(), "diff"];
        let request = client
            .api(Method::GET, &path)
            .query(&[("from", &self.from)]);
        let comparison: VersionComparison = client.json(request).await?;

        match self.registry_flags.output_format() {
            OutputFormat::Json => print_line(json!(comparison)),
            OutputFormat::Text => print_comparison(&comparison),
        }
        Ok(())
    }
}

fn print_comparison(comparison: &VersionComparison) {
    print_line(format_args!(
        "{} {} → {}",
        comparison.name, comparison.from, comparison.to
    ));
    for difference in &comparison.package {
        print_difference(difference);
    }

    for resource in &comparison.resources {
        let mark = if resource.breaking { '!' } else { ' ' };
        let id = resource.id.as_deref().unwrap_or(&resource.title);
        let example = if resource.example { " (example)" } else { "" };
        print_line(format_args!(
            "{mark} {} {}/{id}{example}",
            resource.change.as_str(),
            resource.resource_type
        ));
        for difference in &resource.differences {
            print_difference(difference);
        }
        if resource.omitted_differences > 0 {
            print_line(format_args!(
                "      and {} more",
                resource.omitted_differences
            ));
        }
    }

    print_line(format_args!(
        "{} They are marked with !.",
        comparison.summary()
    ));
}

fn print_difference(difference: &Difference) {
    let mark = if difference.breaking { '!' } else { ' ' };
    let description = &difference.description;
    let line = match &difference.element {
        Some(element) => format!("    {mark} {element}: {description}"),
        None => format!("    {mark} {description}"),
    };
    print_line(line.replace('\n', " "));
}
