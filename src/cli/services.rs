//! Puts the services together, from the bottom layer up.

use std::sync::Arc;

use super::environment::variable;
use crate::access::{Access, AccessPolicy};
use crate::browse::{self, Browse};
use crate::config::Settings;
use crate::error::{Error, ErrorContext, Result};
use crate::http::{Certificate, Services};
use crate::maintenance::Maintenance;
use crate::operations::Operations;
use crate::registry::Registry;
use crate::repository::{Repository, Signer};
use crate::store::Store;
use crate::syndication::Syndication;
use crate::task::Queue;
use crate::terminology::Terminology;
use crate::uplink::{NetworkMode, TerminologyServer, Uplink, Uplinks};

/// Makes every service, and starts their background work.
pub fn start(settings: &Settings, store: &Arc<Store>, admin_token: &str) -> Result<Services> {
    let access = Arc::new(Access::new(settings, store.clone(), admin_token)?);
    let registry = Registry::start(settings, store.clone(), access.clone())?;
    let repository = Arc::new(Repository::new(
        settings,
        store.clone(),
        access.clone(),
        registry.clone(),
    )?);
    let terminology = Arc::new(Terminology::new(settings, repository.clone(), store)?);
    let operations = Arc::new(Operations::new(
        settings,
        store,
        repository.clone(),
        terminology.clone(),
    ));
    let syndication = Syndication::start(
        settings,
        store.clone(),
        access.clone(),
        registry.feed_importer.clone(),
        repository.clone(),
        operations.clone(),
    )?;
    let browse = Browse::new(browse::BrowseServices {
        store: store.clone(),
        access: access.clone(),
        registry: registry.clone(),
        repository: repository.clone(),
        terminology: terminology.clone(),
        operations: operations.clone(),
        syndication: syndication.clone(),
    });
    Ok(Services {
        maintenance: Arc::new(Maintenance::new(store.clone(), access.clone(), &registry)),
        browse: Arc::new(browse),
        access,
        registry,
        repository,
        terminology,
        operations,
        syndication,
        costly_queue: Queue::new("operations", settings.limits.max_operations),
        large_body_queue: Queue::new("large requests", settings.limits.max_uploads),
        client_timeout: settings.limits.client_timeout.0,
        public_url: settings.public_url.clone(),
        cors_origins: settings.fhir.cors_origins.clone(),
        scratch_folder: store.staging_folder(),
        started: jiff::Timestamp::now(),
    })
}

/// Reads every file and variable that the settings name, as a start would, to find mistakes early.
/// It makes no connection and opens no storage.
pub fn check(settings: &Settings) -> Result<()> {
    if settings.shared_storage()?.is_some() && variable::<String>("ADMIN_TOKEN")?.is_none() {
        return Err(Error::invalid(
            "all nodes need the same admin token; \
             set FHIR_REGISTRY_ADMIN_TOKEN to a long random text",
        ));
    }
    // The clients below are made only to be checked, so they need no registry id to send.
    let registry_id = "";

    Access::check_settings(settings)?;
    Uplinks::new(settings, registry_id)?;
    if let Some(tls) = &settings.tls {
        tls.load()?;
    }
    if let Some(signing) = &settings.signing {
        Signer::load(signing)?;
    }
    for feed in &settings.feeds {
        Uplink::new(
            &feed.to_uplink_settings(),
            registry_id,
            NetworkMode::of(settings),
        )
        .context(|| format!("feed {}", feed.name()))?;
    }
    if let Some(upstream) = &settings.terminology.upstream
        && !settings.offline
    {
        TerminologyServer::new(upstream, registry_id).context(|| "terminology.upstream")?;
    }
    Ok(())
}

/// Applies new rules, uplinks and certificates: all of them or, if any is wrong, none.
pub fn reload(
    settings: &Settings,
    services: &Services,
    certificate: Option<&Certificate>,
) -> Result<()> {
    let policy = AccessPolicy::from_settings(settings)?;
    let uplinks = Uplinks::new(settings, services.registry.id())?;
    match (certificate, &settings.tls) {
        (Some(certificate), Some(tls)) => certificate.replace(tls.load()?),
        (None, None) => {}
        _ => return Err(Error::invalid("turning TLS on or off takes a restart")),
    }
    services.access.replace_policy(policy);
    services.registry.replace_uplinks(uplinks);
    Ok(())
}
