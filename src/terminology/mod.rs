//! The terminology service: expanding value sets, and validating, looking up and translating codes.
//!
//! A request finds compiled resources in the [`library`], resolves a value set into a [`plan`], and then either
//! lists the plan's members or tests one code against it.

mod capabilities;
mod expand;
mod issues;
mod library;
mod lookup;
mod model;
mod naming;
mod plan;
mod request;
mod sessions;
mod supplied;
mod translate;
mod tree;
mod upstream;
mod validate;

use std::sync::Arc;

use bytes::Bytes;
pub use capabilities::Capabilities;
use library::{Deadline, Shelf};
use request::Context;
pub use request::Request;
use sessions::Sessions;
pub use tree::Branch;

use crate::config::{Settings, TerminologySettings};
use crate::error::{Context as _, Result};
use crate::registry::Requester;
use crate::repository::{Base, Repository, Resolver};
use crate::store::Store;
use crate::task::blocking;
use crate::uplink::TerminologyServer;

#[derive(Clone, Copy)]
pub enum Operation {
    Expand,
    Validate(Against),
    ValidateMany(Against),
    Lookup,
    Subsumes,
    Translate,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Against {
    ValueSet,
    CodeSystem,
}

pub struct Terminology {
    settings: TerminologySettings,
    repository: Arc<Repository>,
    shelf: Shelf,
    sessions: Sessions,
    upstream: Option<TerminologyServer>,
}

impl Terminology {
    pub fn new(
        settings: &Settings,
        repository: Arc<Repository>,
        store: &Arc<Store>,
    ) -> Result<Self> {
        let upstream = settings
            .terminology
            .upstream
            .as_ref()
            .filter(|_| !settings.offline);
        let upstream = upstream
            .map(|upstream| TerminologyServer::new(upstream, store.id()))
            .transpose();
        Ok(Self {
            shelf: Shelf::new(settings.terminology.cache_size.0),
            settings: settings.terminology.clone(),
            repository,
            sessions: Sessions::new(store),
            upstream: upstream.context(|| "terminology.upstream")?,
        })
    }

    /// Gives the JSON of the resource that the operation returns.
    pub async fn run(
        self: &Arc<Self>,
        requester: &Requester,
        base: &Base,
        operation: Operation,
        request: Request,
    ) -> Result<Bytes> {
        base.check_has_operations()?;
        let (service, resolver, requester) = (
            self.clone(),
            self.repository.resolver(requester, base).await?,
            requester.clone(),
        );
        blocking(move |_| service.run_now(resolver, &requester, operation, &request)).await
    }

    /// For a caller that may block, and has a resolver of its own.
    pub fn run_now(
        &self,
        resolver: Resolver,
        requester: &Requester,
        operation: Operation,
        request: &Request,
    ) -> Result<Bytes> {
        let deadline = Deadline::start(self.upstream.as_ref());
        let context = Context::open(self, resolver, requester, request, &deadline)?;
        match operation {
            Operation::Expand => expand::expand(context),
            Operation::Validate(against) => validate::one(context, against),
            Operation::ValidateMany(against) => validate::many(&context, against),
            Operation::Lookup => lookup::lookup(&context),
            Operation::Subsumes => lookup::subsumes(&context),
            Operation::Translate => translate::translate(&context),
        }
    }
}
