//! The entry points of the operations. Each moves its work to a thread that may block.

use std::sync::Arc;

use tokio::runtime::Handle;

use super::finder::ArtifactFinder;
use super::library_cache::ParsedLibraryCache;
use super::operation::ArtifactOperation;
use super::output::OperationOutput;
use super::package::{self, PackageOutput};
use super::parameters::check_parameters;
use super::report::OperationReport;
use super::request::OperationRequest;
use super::services::OperationServices;
use super::{diff, infer, licenses, lifecycle, requirements, resolve};
use crate::config::Settings;
use crate::error::Result;
use crate::fhir::{Parameters, Release};
use crate::package::PackageId;
use crate::registry::Requester;
use crate::repository::{Base, Repository};
use crate::store::Store;
use crate::task::blocking;
use crate::terminology::Terminology;
use crate::uplink::EndpointClient;

/// The service that runs CRMI's operations.
pub struct Operations {
    pub(super) services: OperationServices,
}

impl Operations {
    pub fn new(
        settings: &Settings,
        store: &Store,
        repository: Arc<Repository>,
        terminology: Arc<Terminology>,
    ) -> Self {
        let services = OperationServices {
            limits: settings.limits,
            requires_approval: settings.fhir.require_approval,
            repository,
            terminology,
            endpoint_client: EndpointClient::new(settings, store.id()),
            libraries: ParsedLibraryCache::new(),
            staging_folder: store.staging_folder(),
            runtime: Handle::current(),
        };
        Self { services }
    }

    /// Runs one operation. Returns its result, and the problems that did not make it fail.
    pub async fn run(
        self: &Arc<Self>,
        requester: &Requester,
        base: &Base,
        request: OperationRequest,
    ) -> Result<(OperationOutput, OperationReport)> {
        base.check_has_operations()?;
        check_parameters(&request.operation, &request.parameters)?;
        let resolver = self
            .services
            .repository
            .prepare_resolver(requester, base)
            .await?;

        let operations = self.clone();
        let requester = requester.clone();
        let base = base.clone();
        blocking(move |may_block| {
            let mut finder = ArtifactFinder::open(
                &operations.services,
                resolver.open(may_block),
                &requester,
                &request.parameters,
                request.manifest_header.as_deref(),
            )?;
            let output = dispatch(&mut finder, &base, &request)?;
            Ok((output, finder.report))
        })
        .await
    }

    /// Returns the artifacts of one stored package, as a transaction of conditional creates.
    pub async fn package_as_transaction(
        self: &Arc<Self>,
        requester: &Requester,
        id: PackageId,
        server_url: String,
    ) -> Result<PackageOutput> {
        // A package's own resources are the same from every base, so any base will do.
        let base = Base::Release(Release::R4);
        let resolver = self
            .services
            .repository
            .prepare_resolver(requester, &base)
            .await?;

        let operations = self.clone();
        let requester = requester.clone();
        blocking(move |may_block| {
            let finder = ArtifactFinder::open(
                &operations.services,
                resolver.open(may_block),
                &requester,
                &Parameters::default(),
                None,
            )?;
            package::stored_package_as_transaction(&finder, &id, &server_url)
        })
        .await
    }
}

fn dispatch(
    finder: &mut ArtifactFinder<'_>,
    base: &Base,
    request: &OperationRequest,
) -> Result<OperationOutput> {
    match &request.operation {
        ArtifactOperation::Package(format) => {
            package::run(finder, request, format).map(OperationOutput::Package)
        }
        ArtifactOperation::DataRequirements => {
            requirements::run(finder, request).map(OperationOutput::Resource)
        }
        ArtifactOperation::LicenseRequirements => {
            licenses::run(finder, request).map(OperationOutput::Resource)
        }
        ArtifactOperation::Resolve => resolve::run(finder, request).map(OperationOutput::Resource),
        ArtifactOperation::InferManifest => {
            infer::run(finder, request).map(OperationOutput::Resource)
        }
        ArtifactOperation::Diff => diff::run(finder, request).map(OperationOutput::Resource),
        ArtifactOperation::Lifecycle(step) => lifecycle::run(finder, base, request, *step),
    }
}
