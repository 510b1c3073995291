//! Publishing: receive, unpack, hold the claims against the tarball, and commit.

use std::fs::File;
use std::io::{BufReader, Seek, Write};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{EditedDocument, Registry, Upload, report};
use crate::access::{Caller, Right};
use crate::error::{Error, Kind, Result};
use crate::package::envelope::{self, Claims};
use crate::package::{PackageId, PackageName, Selector, Sha256, Tag};
use crate::store::{Catalog, Change, Package, StagedBlob, Tarball};
use crate::task::blocking;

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
        let Tarball {
            resources,
            examples,
            ..
        } = *tarball;
        let warnings = report::manifest_warnings(&tarball.manifest);
        Self {
            id: tarball.id().clone(),
            sha256: tarball.digests.sha256,
            resources,
            examples,
            stored,
            warnings,
        }
    }
}

impl Registry {
    /// Publishes a raw tarball, and returns once it is durable and its resources can be found.
    pub async fn publish(
        self: &Arc<Self>,
        caller: &Caller,
        tags: Vec<Tag>,
        body: Upload<'_>,
    ) -> Result<Receipt> {
        self.access.check_may_publish_something(caller)?;
        let _turn = self.begin_upload().await?;
        let staged = self.receive(body, self.stage_upload().await?).await?;
        self.accept(
            caller,
            staged,
            Claims {
                tags,
                ..Claims::default()
            },
        )
        .await
    }

    /// Takes what npm sends to a name: a tarball to publish or, with no receipt, deprecations.
    pub async fn put(
        self: &Arc<Self>,
        caller: &Caller,
        name: &PackageName,
        body: Upload<'_>,
    ) -> Result<Option<Receipt>> {
        self.access.check(caller, Right::Publish, name)?;
        let _turn = self.begin_upload().await?;
        let staging = self.store.folder().staging();
        let scratch = blocking(move |_| Ok(tempfile::tempfile_in(staging)?)).await?;
        let (scratch, staged) = (
            self.receive(body, scratch).await?,
            self.stage_upload().await?,
        );
        match blocking(move |_| Put::read(scratch, staged)).await? {
            Put::Tarball(staged, mut claims) => {
                claims.names.push(name.clone());
                self.accept(caller, *staged, claims).await.map(Some)
            }
            Put::Document(document) => self.deprecate(caller, name, document).await.map(|()| None),
        }
    }

    async fn accept(
        self: &Arc<Self>,
        caller: &Caller,
        staged: StagedBlob,
        claims: Claims,
    ) -> Result<Receipt> {
        let incoming = self.prepare(staged).await?;
        let tarball = incoming.unpacked.describe(incoming.tarball.digests());
        claims.check_identity(tarball.id())?;
        claims.check_digests(&tarball.digests)?;
        self.access
            .check(caller, Right::Publish, &tarball.id().name)?;
        if Selector::from(&tarball.id().version).is_latest_or_range() {
            return Err(Error::invalid(format!(
                "{} reads as a tag or a range; give it a version like 1.2.0",
                tarball.id()
            )));
        }

        // This is checked again in the writer's turn. Here it spares sending the tarball to a shared store.
        check_unused(
            &tarball,
            self.store
                .catalog
                .find(&tarball.id().name)
                .await?
                .as_deref(),
        )?;
        let changes = self
            .changed_resources(caller, &tarball, incoming.unpacked.pack(), u64::MAX)
            .await?;
        if let Some(change) = changes.first().filter(|_| self.refuses_changed_resources) {
            return Err(Error::new(
                Kind::Refused,
                format!("{change}; the setting fhir.refuse_changed_resources forbids that"),
            ));
        }

        let (registry, published) = (self.clone(), tarball.clone());
        let decide = move |catalog: &Catalog| {
            let local = catalog.package(&published.id().name)?;
            check_unused(&published, local.as_deref())?;
            registry.check_hides_nothing(&published.id().name, local.as_deref())?;
            Ok(Some(Change::Published {
                tarball: published,
                tags: claims.tags,
            }))
        };
        self.store
            .commit(caller.actor(), incoming.into(), decide)
            .await?;
        tracing::info!("published {}", tarball.id());
        self.listings.learn_spellings_from(&tarball.manifest).await;
        self.fetch_dependencies_later(&tarball);
        let (mut receipt, local) = (
            Receipt::new(&tarball, true),
            self.store.catalog.find(&tarball.id().name).await?,
        );
        receipt.warnings.extend(changes);
        if self.is_ours_alone(&receipt.id.name, local.as_deref())
            && local.as_deref().is_some_and(has_fetched_versions)
        {
            receipt.warnings.push(
                "this name also lists versions that were cached from an uplink; if they are not yours, purge them"
                    .into(),
            );
        }
        Ok(receipt)
    }

    fn check_hides_nothing(&self, name: &PackageName, local: Option<&Package>) -> Result<()> {
        if name.key().starts_with("hl7.") && !local.is_some_and(Package::is_published) {
            self.check_not_covered(name, "names that begin with hl7. belong to HL7")?;
        }
        match local {
            Some(local) if !local.versions.is_empty() && !local.is_published() => {
                self.check_not_covered(name, "it is already proxied")
            }
            _ => Ok(()),
        }
    }

    pub(super) fn check_not_covered(&self, name: &PackageName, why: &str) -> Result<()> {
        match self.uplinks().covering(name).first() {
            Some(uplink) if !self.uplinks().overlays(name) => Err(Error::new(
                Kind::Conflict,
                format!(
                    "publishing {name} would hide the real package on the uplink {}, since {why}; add your copy with \
                     `fhir-registry import FILE`, or give the name a [[packages]] rule with overlay = true, or with proxy = [] if the name is yours",
                    uplink.name()
                ),
            )),
            _ => Ok(()),
        }
    }
}

pub(super) fn has_fetched_versions(package: &Package) -> bool {
    package.versions.values().any(|stored| {
        stored
            .provenance()
            .is_some_and(|provenance| provenance.uplink.is_some())
    })
}

enum Put {
    Tarball(Box<StagedBlob>, Claims),
    Document(EditedDocument),
}

impl Put {
    fn read(mut body: File, mut staged: StagedBlob) -> Result<Self> {
        body.rewind()?;
        if let Some(claims) = envelope::read(&body, &mut staged)? {
            staged.flush()?;
            return Ok(Self::Tarball(Box::new(staged), claims));
        }
        body.rewind()?;
        let unreadable = |error| {
            Error::invalid(format!(
                "the request has neither a tarball nor a package document: {error}"
            ))
        };
        serde_json::from_reader(BufReader::new(body))
            .map(Self::Document)
            .map_err(unreadable)
    }
}

/// Versions that npm spells alike are one version, since npm could install only one of them.
pub(super) fn check_unused(tarball: &Tarball, local: Option<&Package>) -> Result<()> {
    let id = tarball.id();
    if local
        .and_then(|package| package.tombstone(&id.version))
        .is_some_and(|gone| gone != tarball.digests.sha256)
    {
        let fault = format!(
            "{id} was unpublished, and its number never names other bytes; raise the version"
        );
        return Err(Error::new(Kind::Exists, fault));
    }
    let mut versions = local
        .into_iter()
        .flat_map(|package| package.versions.values());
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
