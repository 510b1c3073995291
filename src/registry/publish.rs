//! Publishing: receive, unpack, hold the claims against the tarball, and commit.

use std::io::{Seek, Write};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Registry, Upload, report};
use crate::access::Caller;
use crate::error::{Error, Kind, Result};
use crate::package::envelope::{self, Claims};
use crate::package::{PackageId, PackageName, Sha256, Tag};
use crate::store::{Change, Package, StagedBlob, Tarball};
use crate::task::blocking;

/// How a request carries its tarball.
pub enum Packaging {
    /// In npm's JSON, sent to the route of this name.
    Envelope(PackageName),
    /// As the whole body, to be given these tags.
    Raw(Vec<Tag>),
}

/// What came of a publish or an import.
#[derive(Debug, Serialize, Deserialize)]
pub struct Receipt {
    #[serde(flatten)]
    pub id: PackageId,
    pub sha256: Sha256,
    pub resources: usize,
    pub examples: usize,
    /// False where an import found the version here already.
    pub stored: bool,
    pub warnings: Vec<String>,
}

impl Receipt {
    pub(super) fn new(tarball: &Tarball, stored: bool) -> Self {
        let Tarball { resources, examples, .. } = *tarball;
        let warnings = report::manifest_warnings(&tarball.manifest);
        Self { id: tarball.id().clone(), sha256: tarball.digests.sha256, resources, examples, stored, warnings }
    }
}

impl Registry {
    /// Returns once the version is durable and its resources can be found.
    pub async fn publish(self: &Arc<Self>, caller: &Caller, packaging: Packaging, body: Upload<'_>) -> Result<Receipt> {
        self.access.check_admin(caller)?;
        let (staged, claims) = match packaging {
            Packaging::Envelope(name) => self.receive_envelope(name, body).await?,
            Packaging::Raw(tags) => {
                (self.receive(body, self.stage().await?).await?, Claims { tags, ..Claims::default() })
            }
        };
        let incoming = self.prepare(staged).await?;
        let tarball = incoming.unpacked.describe(incoming.tarball.digests());
        claims.check_identity(tarball.id())?;
        claims.check_digests(&tarball.digests)?;

        let (registry, published) = (self.clone(), tarball.clone());
        let decide = move |catalog: &crate::store::Catalog| {
            let local = catalog.package(&published.id().name)?;
            check_unused(published.id(), local.as_deref())?;
            registry.check_hides_nothing(&published.id().name, local.as_deref())?;
            Ok(Some(Change::Published { tarball: published, tags: claims.tags }))
        };
        self.store.commit(Some(incoming), decide).await?;
        tracing::info!("published {}", tarball.id());
        self.listings.learn_spellings_from(&tarball.manifest).await;
        self.fetch_dependencies_later(&tarball);
        Ok(Receipt::new(&tarball, true))
    }

    async fn receive_envelope(&self, name: PackageName, body: Upload<'_>) -> Result<(StagedBlob, Claims)> {
        let staging = self.store.folder().staging();
        let scratch = blocking(move || Ok(tempfile::tempfile_in(staging)?)).await?;
        let (mut scratch, mut staged) = (self.receive(body, scratch).await?, self.stage().await?);
        blocking(move || {
            scratch.rewind()?;
            let mut claims = envelope::read(scratch, &mut staged)?;
            staged.flush()?;
            claims.names.push(name);
            Ok((staged, claims))
        })
        .await
    }

    fn check_hides_nothing(&self, name: &PackageName, local: Option<&Package>) -> Result<()> {
        if name.key().starts_with("hl7.") && !local.is_some_and(Package::is_published) {
            self.check_not_covered(name, "names that begin with hl7. belong to HL7")?;
        }
        self.check_not_proxied(name, local)
    }

    pub(super) fn check_not_proxied(&self, name: &PackageName, local: Option<&Package>) -> Result<()> {
        match local {
            Some(local) if !local.versions.is_empty() && !local.is_published() => {
                self.check_not_covered(name, "it is already proxied")
            }
            _ => Ok(()),
        }
    }

    fn check_not_covered(&self, name: &PackageName, why: &str) -> Result<()> {
        match self.uplinks.covering(name).first() {
            Some(uplink) if !self.uplinks.overlays(name) => Err(Error::new(
                Kind::Conflict,
                format!(
                    "publishing {name} would hide the real package on the uplink {}, since {why}; add your copy with \
                     `fhir-registry import FILE`, or give the name a [[packages]] rule with overlay = true",
                    uplink.name()
                ),
            )),
            _ => Ok(()),
        }
    }
}

/// Versions that npm spells alike are one version, since npm could install only one of them.
pub(super) fn check_unused(id: &PackageId, local: Option<&Package>) -> Result<()> {
    let mut versions = local.into_iter().flat_map(|package| package.versions.values());
    match versions.find(|stored| stored.id().version.npm_spelling() == id.version.npm_spelling()) {
        Some(taken) => Err(Error::new(
            Kind::Exists,
            format!(
                "{} already exists, and a version never changes; raise the version in package.json, or publish with \
                 `fhir-registry publish --version`",
                taken.id()
            ),
        )),
        None => Ok(()),
    }
}
