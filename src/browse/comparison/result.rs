//! The result of comparing two versions. The API sends it as JSON, and the `diff` command reads it.

use serde::{Deserialize, Serialize};

use crate::browse::summary::PageAddress;
use crate::fhir::changes::Difference;
use crate::package::{PackageName, Version};

/// What has changed from one version of a package to another.
#[derive(Serialize, Deserialize)]
pub struct VersionComparison {
    pub name: PackageName,
    pub from: Version,
    pub to: Version,
    /// The differences in `package.json`.
    pub package: Vec<Difference>,
    /// The resources that were added, removed or changed. Breaking changes come first.
    pub resources: Vec<ResourceChange>,
    /// The number of resources with no differences.
    pub unchanged: usize,
}

/// One resource that was added, removed or changed.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ResourceChange {
    pub change: ResourceChangeKind,
    pub resource_type: String,
    pub id: Option<String>,
    pub url: Option<String>,
    pub title: String,
    /// Whether the resource is an example, or has no url by which others could depend on it.
    pub example: bool,
    /// Whether the change can break a package that depends on this one.
    pub breaking: bool,
    pub differences: Vec<Difference>,
    /// How many more differences there are than are listed.
    #[serde(rename = "untold")]
    pub omitted_differences: usize,
    /// The resource's page. It is `None` only after this has been read from JSON.
    #[serde(skip)]
    pub address: Option<PageAddress>,
}

/// What happened to a resource. Changes are listed in the order of these variants.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ResourceChangeKind {
    Removed,
    Changed,
    Added,
}

impl ResourceChangeKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Removed => "removed",
            Self::Changed => "changed",
            Self::Added => "added",
        }
    }
}

impl VersionComparison {
    /// Two sentences with the number of each kind of change.
    pub fn summary(&self) -> String {
        let added = self.count(|resource| resource.change == ResourceChangeKind::Added);
        let removed = self.count(|resource| resource.change == ResourceChangeKind::Removed);
        let changed = self.count(|resource| resource.change == ResourceChangeKind::Changed);
        let breaking = self.count(|resource| resource.breaking);
        format!(
            "{added} added, {removed} removed, {changed} changed and {} unchanged. \
             {breaking} can break a user.",
            self.unchanged
        )
    }

    fn count(&self, is_counted: impl Fn(&&ResourceChange) -> bool) -> usize {
        self.resources.iter().filter(is_counted).count()
    }
}
