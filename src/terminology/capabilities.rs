//! The facts of a TerminologyCapabilities statement, by which clients decide what to ask here.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::model::{CodeSystem, CompiledResource, Grammar};
use super::service::Terminology;
use crate::error::Result;
use crate::fhir::{CodeSystemContent, Release};
use crate::registry::Requester;
use crate::repository::{Base, Resolver};
use crate::task::blocking;

/// What the service can do for one caller on one base.
pub struct TerminologyCapabilities {
    pub release: Release,
    /// The code systems by url. Stubs are left out, so that clients look elsewhere for them.
    pub systems: BTreeMap<String, SupportedCodeSystem>,
}

/// A code system whose codes the service knows.
#[derive(Default)]
pub struct SupportedCodeSystem {
    pub versions: BTreeSet<String>,
    /// This is false if there are only fragments of the system.
    pub is_complete: bool,
}

impl TerminologyCapabilities {
    /// The parameters that `$expand` supports.
    pub const EXPANSION_PARAMETERS: [&str; 27] = [
        "activeOnly",
        "check-system-version",
        "check-valueset-version",
        "count",
        "default-system-version",
        "default-valueset-version",
        "designation",
        "displayLanguage",
        "exclude-system",
        "excludeNested",
        "excludeNotForUI",
        "filter",
        "force-system-version",
        "force-valueset-version",
        "includeDefinition",
        "includeDesignations",
        "includeDraft",
        "lastActiveVersion",
        "limitedExpansion",
        "manifest",
        "manifestParameters",
        "offset",
        "property",
        "system-version",
        "tx-resource",
        "useSupplement",
        "versionsMatch",
    ];
}

impl Terminology {
    /// Lists the code systems that the requester can use on a base.
    pub async fn capabilities(
        self: &Arc<Self>,
        requester: &Requester,
        base: &Base,
    ) -> Result<TerminologyCapabilities> {
        base.check_has_operations()?;
        let resolver = self.repository.prepare_resolver(requester, base).await?;
        let service = self.clone();
        blocking(move |may_block| service.list_capabilities(&resolver.open(may_block))).await
    }

    fn list_capabilities(&self, resolver: &Resolver) -> Result<TerminologyCapabilities> {
        let mut systems: BTreeMap<String, SupportedCodeSystem> = BTreeMap::new();

        let built_in = Grammar::ALL.map(Grammar::url);
        let upstream = self
            .upstream
            .iter()
            .flat_map(|server| server.named_systems());
        for url in built_in.into_iter().chain(upstream) {
            systems.entry(url.to_owned()).or_default().is_complete = true;
        }

        for hit in resolver.copies_of_type(CodeSystem::RESOURCE_TYPE, None)? {
            let head = hit.head;
            if head.coverage.has_codes()
                && let Some(url) = head.url
            {
                let system = systems.entry(url).or_default();
                system.versions.extend(head.version);
                system.is_complete |= head.coverage == CodeSystemContent::Complete;
            }
        }
        Ok(TerminologyCapabilities {
            release: resolver.release,
            systems,
        })
    }
}
