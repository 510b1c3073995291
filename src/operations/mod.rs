//! CRMI's operations on an artifact and all that it needs.
//!
//! Each opens a [`Finder`], which turns one reference into an artifact, and picks its [`target`]. The one
//! [`trace`] then follows the links, and the operation renders what was reached.

mod artifact;
mod diff;
mod endpoints;
mod filter;
mod finder;
mod infer;
mod licenses;
mod lifecycle;
mod needs;
mod package;
mod report;
mod request;
mod requirements;
mod resolve;
mod target;
mod trace;

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use finder::Finder;
pub use lifecycle::Step;
pub use needs::Need;
pub use package::{Entry, Form, LazyEntries, Package};
pub use report::Report;
pub use request::{Operation, Request};
use tokio::runtime::Handle;

use crate::config::{Limits, Settings};
use crate::error::Result;
use crate::fhir::Release;
use crate::package::PackageId;
use crate::registry::Requester;
use crate::repository::{Base, Repository, Written};
use crate::store::Store;
use crate::task::blocking;
use crate::terminology::Terminology;
use crate::uplink::EndpointClient;

pub struct Operations {
    limits: Limits,
    requires_approval: bool,
    repository: Arc<Repository>,
    terminology: Arc<Terminology>,
    endpoints: EndpointClient,
    libraries: requirements::Libraries,
    scratch: PathBuf,
    runtime: Handle,
}

pub enum Output {
    Resource(Bytes),
    Package(Package),
    /// The root first. A packaged one is given as it is.
    Changes {
        packaged: Option<Bytes>,
        written: Vec<Written>,
    },
}

impl Operations {
    pub fn new(
        settings: &Settings,
        store: &Store,
        repository: Arc<Repository>,
        terminology: Arc<Terminology>,
    ) -> Self {
        Self {
            limits: settings.limits,
            requires_approval: settings.fhir.require_approval,
            repository,
            terminology,
            endpoints: EndpointClient::new(settings, store.id()),
            libraries: requirements::Libraries::new(),
            scratch: store.folder().staging(),
            runtime: Handle::current(),
        }
    }

    /// Gives the result, and what is amiss with it.
    pub async fn run(
        self: &Arc<Self>,
        requester: &Requester,
        base: &Base,
        request: Request,
    ) -> Result<(Output, Report)> {
        base.check_has_operations()?;
        request.check()?;
        let resolver = self.repository.resolver(requester, base).await?;
        let (service, requester, base) = (self.clone(), requester.clone(), base.clone());
        blocking(move |_| {
            let mut finder = Finder::open(&service, resolver, &requester, &request)?;
            let output = match &request.operation {
                Operation::Package(form) => {
                    Output::Package(package::run(&mut finder, &request, form)?)
                }
                Operation::DataRequirements => {
                    Output::Resource(requirements::run(&mut finder, &request)?)
                }
                Operation::LicenseRequirements => {
                    Output::Resource(licenses::run(&mut finder, &request)?)
                }
                Operation::Resolve => Output::Resource(resolve::run(&mut finder, &request)?),
                Operation::InferManifest => Output::Resource(infer::run(&mut finder, &request)?),
                Operation::Diff => Output::Resource(diff::run(&mut finder, &request)?),
                Operation::Lifecycle(step) => lifecycle::run(&mut finder, &base, &request, *step)?,
            };
            Ok((output, finder.report))
        })
        .await
    }

    /// The artifacts of one package, as a transaction of conditional creates.
    pub async fn contents(
        self: &Arc<Self>,
        requester: &Requester,
        id: PackageId,
        server_url: String,
    ) -> Result<Package> {
        // A package's own resources are the same from every base.
        let resolver = self
            .repository
            .resolver(requester, &Base::Release(Release::R4))
            .await?;
        let (service, requester) = (self.clone(), requester.clone());
        blocking(move |_| {
            let request = Request::plain(Operation::Package(Form::Bundle {
                base_url: String::new(),
                server_url,
            }));
            package::of_contents(
                &mut Finder::open(&service, resolver, &requester, &request)?,
                &request,
                &id,
            )
        })
        .await
    }
}
