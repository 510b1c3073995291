//! A publish: receive the tarball, unpack it, check it against the request, and commit it.

use std::fs::File;
use std::io::{BufReader, Seek, Write};
use std::sync::Arc;

use super::edit::PackageEditor;
use super::edited_document::EditedDocument;
use super::receipt::PublishReceipt;
use super::rules::{check_name_is_free, check_version_is_free, has_proxied_versions};
use super::upload::{Upload, UploadReceiver};
use crate::access::{Access, Caller, PackagePermission};
use crate::error::{Error, ErrorKind, Result};
use crate::package::envelope::{self, PublishClaims};
use crate::package::{DistTag, PackageName, VersionSelector};
use crate::registry::checks::ChangedResourceFinder;
use crate::registry::mirror::DependencyFetcher;
use crate::registry::uplinks::CurrentUplinks;
use crate::store::{CatalogView, Change, PackLocation, StagedBlob, StagedTarball, Store, Tarball};
use crate::task::{MayBlock, blocking};
use crate::uplink::ListingCache;

/// Publishes packages, from a raw tarball or from npm's JSON envelope.
pub struct Publisher {
    pub(in crate::registry) store: Arc<Store>,
    pub(in crate::registry) access: Arc<Access>,
    pub(in crate::registry) uplinks: Arc<CurrentUplinks>,
    pub(in crate::registry) listings: Arc<ListingCache>,
    pub(in crate::registry) uploads: Arc<UploadReceiver>,
    pub(in crate::registry) changed_resources: Arc<ChangedResourceFinder>,
    pub(in crate::registry) dependencies: Arc<DependencyFetcher>,
    pub(in crate::registry) editor: Arc<PackageEditor>,
    /// The setting `fhir.refuse_changed_resources`.
    pub(in crate::registry) refuses_changed_resources: bool,
}

/// What npm sends in a `PUT` to a package's name.
enum NpmPutBody {
    /// `npm publish` sends a tarball, and says what it is.
    Tarball(Box<StagedBlob>, PublishClaims),
    /// `npm deprecate` sends the package document.
    Document(EditedDocument),
}

impl Publisher {
    /// Publishes a raw tarball, and returns once it is durable and its resources can be found.
    pub async fn publish(
        &self,
        caller: &Caller,
        tags: Vec<DistTag>,
        body: Upload<'_>,
    ) -> Result<PublishReceipt> {
        self.access.check_may_publish_something(caller)?;
        let _permit = self.uploads.enter_queue().await?;

        let staged = self.uploads.create_blob().await?;
        let staged = self.uploads.receive(body, staged).await?;
        let claims = PublishClaims {
            tags,
            ..PublishClaims::default()
        };
        self.publish_staged(caller, staged, claims).await
    }

    /// Handles npm's `PUT` to a name. That is a publish or, with no receipt, a deprecation.
    pub async fn put(
        &self,
        caller: &Caller,
        name: &PackageName,
        body: Upload<'_>,
    ) -> Result<Option<PublishReceipt>> {
        self.access
            .check_write(caller, PackagePermission::Publish, name)?;
        let _permit = self.uploads.enter_queue().await?;

        let staging_folder = self.store.staging_folder();
        let scratch = blocking(move |_| Ok(tempfile::tempfile_in(staging_folder)?)).await?;
        let scratch = self.uploads.receive(body, scratch).await?;
        let staged = self.uploads.create_blob().await?;

        match blocking(move |may_block| NpmPutBody::read(may_block, scratch, staged)).await? {
            NpmPutBody::Tarball(staged, mut claims) => {
                claims.names.push(name.clone());
                let receipt = self.publish_staged(caller, *staged, claims).await?;
                Ok(Some(receipt))
            }
            NpmPutBody::Document(document) => {
                self.editor.deprecate(caller, name, document).await?;
                Ok(None)
            }
        }
    }

    async fn publish_staged(
        &self,
        caller: &Caller,
        staged: StagedBlob,
        claims: PublishClaims,
    ) -> Result<PublishReceipt> {
        let incoming = self.uploads.unpack(staged).await?;
        let tarball = incoming
            .unpacked
            .describe_tarball(incoming.tarball.digests());

        self.check_tarball(caller, &tarball, &claims).await?;
        let changes = self
            .check_resources(caller, &tarball, incoming.unpacked.location())
            .await?;

        self.commit(caller, incoming, tarball.clone(), claims.tags)
            .await?;
        tracing::info!("published {}", tarball.id());
        self.listings
            .record_dependency_spellings(&tarball.manifest)
            .await;
        self.dependencies.fetch_in_background(&tarball);

        self.receipt(&tarball, changes).await
    }

    /// Checks that the tarball is what the request says, and that the caller may publish it.
    async fn check_tarball(
        &self,
        caller: &Caller,
        tarball: &Tarball,
        claims: &PublishClaims,
    ) -> Result<()> {
        let id = tarball.id();
        claims.check_identity(id)?;
        claims.check_digests(&tarball.digests)?;
        self.access
            .check_write(caller, PackagePermission::Publish, &id.name)?;
        if VersionSelector::from(&id.version).is_latest_or_range() {
            return Err(Error::invalid(format!(
                "{id} reads as a tag or a range; give it a version like 1.2.0"
            )));
        }

        // The commit checks this again under the write lock. Here it spares sending the tarball to
        // a shared store.
        let local = self.store.find_package(&id.name).await?;
        check_version_is_free(tarball, local.as_deref())
    }

    /// Returns a warning for each active resource that the package changes, or refuses the package
    /// if the settings say so.
    async fn check_resources(
        &self,
        caller: &Caller,
        tarball: &Tarball,
        pack: PackLocation,
    ) -> Result<Vec<String>> {
        // The package has no position yet, so everything that is stored comes before it.
        let changes = self
            .changed_resources
            .find(caller, tarball, pack, u64::MAX)
            .await?;
        if self.refuses_changed_resources
            && let Some(change) = changes.first()
        {
            let message =
                format!("{change}; the setting fhir.refuse_changed_resources forbids that");
            return Err(Error::new(ErrorKind::Refused, message));
        }
        Ok(changes)
    }

    async fn commit(
        &self,
        caller: &Caller,
        incoming: StagedTarball,
        tarball: Arc<Tarball>,
        tags: Vec<DistTag>,
    ) -> Result<()> {
        let uplinks = self.uplinks.clone();
        let decide = move |catalog: &CatalogView<'_>| {
            let name = &tarball.id().name;
            let local = catalog.package(name)?;
            check_version_is_free(&tarball, local.as_deref())?;
            check_name_is_free(&uplinks.get(), name, local.as_deref())?;
            Ok(Some(Change::Published { tarball, tags }))
        };
        self.store
            .commit(caller.actor(), incoming.into(), decide)
            .await?;
        Ok(())
    }

    async fn receipt(&self, tarball: &Tarball, changes: Vec<String>) -> Result<PublishReceipt> {
        let mut receipt = PublishReceipt::stored_now(tarball);
        receipt.warnings.extend(changes);

        let name = &tarball.id().name;
        let local = self.store.find_package(name).await?;
        let local = local.as_deref();
        if self.uplinks.is_local_only(name, local) && local.is_some_and(has_proxied_versions) {
            receipt.warnings.push(
                "this name also lists versions that were cached from an uplink; if they are not \
                 yours, purge them"
                    .to_owned(),
            );
        }
        Ok(receipt)
    }
}

impl NpmPutBody {
    /// Parses a request's body. If it has a tarball, that is decoded into `staged`.
    fn read(_: MayBlock, mut body: File, mut staged: StagedBlob) -> Result<Self> {
        body.rewind()?;
        if let Some(claims) = envelope::read(&body, &mut staged)? {
            staged.flush()?;
            return Ok(Self::Tarball(Box::new(staged), claims));
        }

        body.rewind()?;
        match serde_json::from_reader(BufReader::new(body)) {
            Ok(document) => Ok(Self::Document(document)),
            Err(error) => Err(Error::invalid(format!(
                "the request has neither a tarball nor a package document: {error}"
            ))),
        }
    }
}
