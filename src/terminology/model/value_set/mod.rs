//! A compiled ValueSet: its definition as it was written, with no reference resolved.

mod compose;
mod published_expansion;

use std::collections::HashMap;
use std::sync::Arc;

pub use compose::{ComposeFilter, ComposeRule, FilterOperator, SystemCodes};
pub use published_expansion::{PublishedExpansion, has_true_extension};

use super::compiled::CompiledResource;
use super::metadata::CanonicalMetadata;
use crate::error::Result;
use crate::fhir::{
    Canonical, PackageClaim, Parameters, RawJson, RawObject, SharedJson, VersionManifest,
};
use crate::package::Dependency;
use crate::repository::PackageContext;

/// The members that `$expand` repeats when it leaves out the definition.
const SUMMARY_MEMBERS: [&str; 10] = [
    "language",
    "url",
    "identifier",
    "version",
    "name",
    "title",
    "status",
    "experimental",
    "date",
    "copyright",
];

/// An estimate of what a string takes beside its text.
const STRING_OVERHEAD_BYTES: usize = 64;

/// The definition of a set of codes.
pub struct ValueSet {
    pub metadata: CanonicalMetadata,
    /// The resource's [`SUMMARY_MEMBERS`], in the order in which they were written.
    pub summary: Vec<SummaryMember>,
    pub includes: Vec<ComposeRule>,
    pub excludes: Vec<ComposeRule>,
    /// Whether `compose.inactive` is false.
    pub excludes_inactive: bool,
    /// The expansion parameters and pins that the value set states for itself.
    pub own_manifest: Arc<VersionManifest>,
    /// The code system supplements that the value set requires.
    pub supplements: Vec<Canonical>,
    pub published_expansion: Option<PublishedExpansion>,
    /// The package that the value set says it belongs to.
    pub claimed_package: Option<Dependency>,
    /// The contained resources by id. Each is compiled when it is imported.
    pub contained: HashMap<String, SharedJson>,
}

/// One member of a value set's JSON, as it was written.
pub struct SummaryMember {
    pub key: String,
    pub json: String,
}

impl CompiledResource for ValueSet {
    const RESOURCE_TYPE: &str = "ValueSet";

    fn compile(json: &SharedJson) -> Result<Self> {
        let resource = json.raw().members();
        let metadata = CanonicalMetadata::read(Self::RESOURCE_TYPE, &resource)?;

        let compose = resource
            .get("compose")
            .map(RawJson::members)
            .unwrap_or_default();
        let mut includes = ComposeRule::read_all(&compose, "include")?;
        compose::put_later_versions_first(&mut includes);
        let excludes = ComposeRule::read_all(&compose, "exclude")?;
        let own_manifest = VersionManifest::of_parameters(read_expansion_parameters(&compose))?;

        let claim = PackageClaim::of(&resource);
        let published_expansion = match resource.get("expansion") {
            Some(expansion) => PublishedExpansion::read(&expansion.members())?,
            None => None,
        };

        Ok(Self {
            metadata,
            summary: read_summary(&resource),
            includes,
            excludes,
            excludes_inactive: compose.flag("inactive") == Some(false),
            own_manifest: Arc::new(own_manifest),
            supplements: read_supplements(&resource),
            published_expansion,
            claimed_package: claim.as_ref().and_then(PackageContext::parse_claim),
            contained: read_contained(&resource),
        })
    }

    fn weight(&self) -> usize {
        let mut bytes = self.own_manifest.weight();
        for rule in self.includes.iter().chain(&self.excludes) {
            if let Some(codes) = &rule.codes {
                bytes += codes.weight();
            }
            for import in &rule.imports {
                bytes += STRING_OVERHEAD_BYTES + import.len();
            }
        }
        if let Some(expansion) = &self.published_expansion {
            bytes += expansion
                .lists
                .iter()
                .map(|list| list.weight())
                .sum::<usize>();
        }
        for member in &self.summary {
            bytes += STRING_OVERHEAD_BYTES + member.json.len();
        }
        for json in self.contained.values() {
            bytes += json.0.len();
        }
        bytes
    }
}

fn read_summary(resource: &RawObject<'_>) -> Vec<SummaryMember> {
    let mut summary = Vec::new();
    for (key, value) in &resource.0 {
        if SUMMARY_MEMBERS.contains(&key.as_str()) {
            summary.push(SummaryMember {
                key: key.clone(),
                json: value.0.to_owned(),
            });
        }
    }
    summary
}

fn read_expansion_parameters(compose: &RawObject<'_>) -> Parameters {
    let mut parameters = Parameters::default();
    compose.select(
        "extension[url=/valueset-expansion-parameter]",
        &mut |extension| {
            let parts = extension.members();
            if let Some(name) = parts.extension("name").and_then(RawJson::primitive)
                && let Some(value) = parts.extension("value").and_then(RawJson::primitive)
            {
                parameters.add_text(&name, &value);
            }
        },
    );
    parameters
}

fn read_supplements(resource: &RawObject<'_>) -> Vec<Canonical> {
    let mut supplements = Vec::new();
    resource.select("extension[url=/valueset-supplement] value*", &mut |value| {
        supplements.extend(Canonical::read(value));
    });
    supplements
}

/// Copies each resource, so that the rest of the value set's text is not kept in memory with it.
fn read_contained(resource: &RawObject<'_>) -> HashMap<String, SharedJson> {
    let mut by_id = HashMap::new();
    for contained in resource.items("contained") {
        if let Some(id) = contained.members().trimmed("id") {
            by_id.insert(id, SharedJson(contained.0.to_owned().into()));
        }
    }
    by_id
}
