//! The entry point of the terminology service, which owns its caches and dispatches operations.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::deadline::Deadline;
use super::prepared_request::{PreparedRequest, RequestEnvironment};
use super::request::{TerminologyOperation, TerminologyRequest};
use super::resources::{CompiledCache, InlineResources};
use super::sessions::Sessions;
use super::upstream::UpstreamClient;
use super::{expand, lookup, translate, validate};
use crate::access::Caller;
use crate::config::{Settings, TerminologySettings};
use crate::error::{ErrorContext as _, Result};
use crate::registry::Requester;
use crate::repository::{Base, Repository, Resolver};
use crate::store::Store;
use crate::task::{MayBlock, blocking};
use crate::uplink::TerminologyServer;

/// The terminology service. A server has one.
pub struct Terminology {
    settings: TerminologySettings,
    pub(super) repository: Arc<Repository>,
    pub(super) cache: CompiledCache,
    sessions: Sessions,
    /// The server that is asked about code systems which are not here.
    pub(super) upstream: Option<TerminologyServer>,
}

impl Terminology {
    /// Fails if the upstream server's credentials or certificates cannot be read.
    pub fn new(
        settings: &Settings,
        repository: Arc<Repository>,
        store: &Arc<Store>,
    ) -> Result<Self> {
        let upstream = match &settings.terminology.upstream {
            Some(upstream) if !settings.offline => {
                let server = TerminologyServer::new(upstream, store.id());
                Some(server.context(|| "terminology.upstream")?)
            }
            _ => None,
        };
        Ok(Self {
            settings: settings.terminology.clone(),
            repository,
            cache: CompiledCache::new(settings.terminology.cache_size.0),
            sessions: Sessions::new(store),
            upstream,
        })
    }

    /// Runs an operation on a base, and returns the JSON of the resource that it answers with.
    pub async fn run(
        self: &Arc<Self>,
        requester: &Requester,
        base: &Base,
        operation: TerminologyOperation,
        request: TerminologyRequest,
    ) -> Result<Bytes> {
        base.check_has_operations()?;
        let resolver = self.repository.prepare_resolver(requester, base).await?;
        let service = self.clone();
        let requester = requester.clone();
        blocking(move |may_block| {
            service.run_with_resolver(resolver.open(may_block), &requester, operation, &request)
        })
        .await
    }

    /// Like [`Self::run`], for a caller that is on a blocking thread and has its own resolver.
    pub fn run_with_resolver(
        &self,
        resolver: Resolver,
        requester: &Requester,
        operation: TerminologyOperation,
        request: &TerminologyRequest,
    ) -> Result<Bytes> {
        let may_block = resolver.may_block();
        let upstream_timeout = self.upstream.as_ref().map(TerminologyServer::timeout);
        let deadline = Deadline::start(upstream_timeout.unwrap_or(Duration::ZERO));

        let inline = self.inline_resources(may_block, &requester.caller, request)?;
        let environment = RequestEnvironment {
            cache: &self.cache,
            upstream: self.upstream_client(may_block, requester),
            deadline: &deadline,
            max_expansion_size: self.settings.max_expansion_size.get(),
        };
        let mut prepared = PreparedRequest::new(request, resolver, inline, environment)?;

        match operation {
            TerminologyOperation::Expand => {
                let target = prepared.resolve_value_set()?;
                expand::expand_value_set(&prepared.context(), &target)
            }
            TerminologyOperation::ValidateCode(resource_type) => {
                validate::validate_code(prepared, resource_type)
            }
            TerminologyOperation::BatchValidateCode(resource_type) => {
                validate::batch_validate_code(&prepared, resource_type)
            }
            TerminologyOperation::Lookup => lookup::lookup(&prepared),
            TerminologyOperation::Subsumes => lookup::subsumes(&prepared),
            TerminologyOperation::Translate => translate::translate(&prepared),
        }
    }

    /// Runs `$cache-control`, which starts or ends a session.
    pub async fn control_cache(
        self: &Arc<Self>,
        caller: &Caller,
        request: TerminologyRequest,
    ) -> Result<Bytes> {
        let service = self.clone();
        let caller = caller.clone();
        blocking(move |may_block| service.sessions.control(may_block, &caller, &request)).await
    }

    /// The resources that came with the request, and then those of its session.
    fn inline_resources(
        &self,
        may_block: MayBlock,
        caller: &Caller,
        request: &TerminologyRequest,
    ) -> Result<Vec<Arc<InlineResources>>> {
        let own = Arc::new(InlineResources::from_parameters(&request.parameters));
        let Some(cache_id) = &request.cache_id else {
            return Ok(vec![own]);
        };
        let of_session = self.sessions.resume(may_block, cache_id, caller, &own)?;
        Ok(vec![own, of_session])
    }

    /// Returns `None` if there is no upstream server, or the request must not be passed on again.
    fn upstream_client<'a>(
        &'a self,
        may_block: MayBlock,
        requester: &'a Requester,
    ) -> Option<UpstreamClient<'a>> {
        let server = self.upstream.as_ref()?;
        let via_chain = &requester.via_chain;
        if via_chain.ends_here() {
            return None;
        }
        Some(UpstreamClient {
            may_block,
            server,
            via_chain,
        })
    }
}
