//! CRMI's operations on an artifact and all that it needs.
//!
//! Each opens a [`Finder`], which turns one reference into an artifact, and picks its [`target`]. The one
//! [`trace`] then follows the links, and the operation renders what was reached.

mod artifact;
mod endpoints;
mod filter;
mod finder;
mod infer;
mod licenses;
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
pub use package::{Entry, Form, Package};
pub use report::Report;
pub use request::{Operation, Request};

use crate::config::{Limits, Settings};
use crate::error::Result;
use crate::registry::Asker;
use crate::repository::{Base, Repository};
use crate::store::Store;
use crate::task::blocking;
use crate::terminology::Terminology;
use crate::uplink::EndpointClient;

pub struct Operations {
    limits: Limits,
    repository: Arc<Repository>,
    terminology: Arc<Terminology>,
    endpoints: EndpointClient,
    libraries: requirements::Libraries,
    scratch: PathBuf,
}

pub enum Output {
    Resource(Bytes),
    Package(Package),
}

impl Operations {
    pub fn new(settings: &Settings, store: &Store, repository: Arc<Repository>, terminology: Arc<Terminology>) -> Self {
        Self {
            limits: settings.limits,
            repository,
            terminology,
            endpoints: EndpointClient::new(settings, store.id()),
            libraries: requirements::Libraries::new(),
            scratch: store.folder().staging(),
        }
    }

    /// Gives the result, and what is amiss with it.
    pub async fn run(self: &Arc<Self>, asker: &Asker, base: &Base, request: Request) -> Result<(Output, Report)> {
        base.check_has_operations()?;
        request.check()?;
        let (service, resolver, asker) = (self.clone(), self.repository.resolver(asker, base).await?, asker.clone());
        blocking(move || {
            let mut finder = Finder::open(&service, resolver, &asker, &request)?;
            let output = match &request.operation {
                Operation::Package(form) => Output::Package(package::run(&mut finder, &request, form)?),
                Operation::DataRequirements => Output::Resource(requirements::run(&mut finder, &request)?),
                Operation::LicenseRequirements => Output::Resource(licenses::run(&mut finder, &request)?),
                Operation::Resolve => Output::Resource(resolve::run(&mut finder, &request)?),
                Operation::InferManifest => Output::Resource(infer::run(&mut finder, &request)?),
            };
            Ok((output, finder.report))
        })
        .await
    }
}
