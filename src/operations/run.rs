//! The entry points of the operations. Each moves its work to a thread that may block.

use std::sync::Arc;

use tokio::runtime::Handle;

use super::finder::ArtifactFinder;
use super::library_cache::ParsedLibraryCache;
use super::operation::Operation;
use super::output::Output;
use super::package::{self, Package};
use super::parameters::check_parameters;
use super::report::Report;
use super::request::Request;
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
        request: Request,
    ) -> Result<(Output, Report)> {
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
                request.manifest.as_deref(),
            )?;
            let output = dispatch(&mut finder, &base, &request)?;
            Ok((output, finder.report))
        })
        .await
    }

    // RENAME: package_as_transaction
    /// Returns the artifacts of one stored package, as a transaction of conditional creates.
    pub async fn contents(
        self: &Arc<Self>,
        requester: &Requester,
        id: PackageId,
        server_url: String,
    ) -> Result<Package> {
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

fn dispatch(finder: &mut ArtifactFinder<'_>, base: &Base, request: &Request) -> Result<Output> {
    match &request.operation {
        Operation::Package(format) => package::run(finder, request, format).map(Output::Package),
        Operation::DataRequirements => requirements::run(finder, request).map(Output::Resource),
        Operation::LicenseRequirements => licenses::run(finder, request).map(Output::Resource),
        Operation::Resolve => resolve::run(finder, request).map(Output::Resource),
        Operation::InferManifest => infer::run(finder, request).map(Output::Resource),
        Operation::Diff => diff::run(finder, request).map(Output::Resource),
        Operation::Lifecycle(step) => lifecycle::run(finder, base, request, *step),
    }
}
