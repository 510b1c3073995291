//! What a client needs to know to send its questions here.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Terminology;
use super::model::{CodeSystem, Compiled, Grammar};
use crate::error::Result;
use crate::fhir::{Coverage, Release};
use crate::registry::Requester;
use crate::repository::Base;
use crate::task::blocking;

pub struct Capabilities {
    pub release: Release,
    /// By url. Stubs are left out, so that clients look elsewhere for them.
    pub systems: BTreeMap<String, UsableSystem>,
}

#[derive(Default)]
pub struct UsableSystem {
    pub versions: BTreeSet<String>,
    pub is_complete: bool,
}

impl Capabilities {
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
    pub async fn capabilities(
        self: &Arc<Self>,
        requester: &Requester,
        base: &Base,
    ) -> Result<Capabilities> {
        base.check_has_operations()?;
        let (service, resolver) = (
            self.clone(),
            self.repository.resolver(requester, base).await?,
        );
        blocking(move |_| {
            let mut systems = BTreeMap::<_, UsableSystem>::new();
            let upstream = service
                .upstream
                .iter()
                .flat_map(|upstream| upstream.named_systems());
            for url in Grammar::ALL.map(|(url, _)| url).into_iter().chain(upstream) {
                systems.entry(url.to_owned()).or_default().is_complete = true;
            }
            for head in resolver
                .all(CodeSystem::TYPE, None)?
                .into_iter()
                .map(|hit| hit.head)
            {
                let Some(url) = head.url.filter(|_| head.coverage.has_codes()) else {
                    continue;
                };
                let system = systems.entry(url).or_default();
                system.versions.extend(head.version);
                system.is_complete |= head.coverage == Coverage::Complete;
            }
            Ok(Capabilities {
                release: resolver.release,
                systems,
            })
        })
        .await
    }
}
