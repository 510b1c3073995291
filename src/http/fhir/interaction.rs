//! One row of the table in `interactions.rs`: what its columns mean, and how it is run.

use actix_web::http::Method;
use futures_util::future::LocalBoxFuture;

use super::request::{FhirRequest, ReturnPreference};
use super::response::FhirResponse;
use super::{operations, writes};
use crate::error::Result;
use crate::operations::LifecycleStep;
use crate::repository::ResourceWrite;

/// One of FHIR's RESTful interactions, or an operation, at one path.
#[derive(Clone)]
pub struct Interaction {
    pub method: Method,
    /// The path's pattern below the base.
    pub path: &'static str,
    pub(super) cost: Cost,
    pub(super) action: InteractionAction,
    pub(super) capabilities: &'static [Capability],
}

/// Which queue an interaction passes, if any. An entry of a Bundle passes none of its own, since
/// the Bundle has passed one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cost {
    /// It passes no queue. Reads, searches and questions about one code are quick, and must not
    /// wait behind the other operations.
    Cheap,
    /// It can take seconds of a core, or it writes, and so passes the queue for costly requests.
    Costly,
}

pub type FhirHandler = for<'a> fn(&'a FhirRequest<'a>) -> LocalBoxFuture<'a, Result<FhirResponse>>;

/// What an interaction does. This also decides which kinds of Bundle it can be an entry of.
#[derive(Clone, Copy)]
pub enum InteractionAction {
    /// Stores nothing.
    Read(FhirHandler),
    /// Turns the request into one write, which a transaction can make together with others.
    Write(fn(&FhirRequest<'_>) -> Result<ResourceWrite>),
    /// Makes a change of its own, and so can be an entry of a batch, but not of a transaction.
    Lifecycle(LifecycleStep),
    /// Takes a Bundle, and so cannot be an entry of one.
    Bundle(FhirHandler),
}

/// Something that the CapabilityStatement says because an interaction is served.
pub enum Capability {
    /// The code of an interaction on every resource type.
    TypeInteraction(&'static str),
    /// The code of an interaction on the whole base.
    SystemInteraction(&'static str),
    /// A member of every resource type's entry, with its value as JSON.
    TypeFeature(&'static str, &'static str),
    /// An operation on the whole base.
    SystemOperation(OperationReference),
    /// An operation on every type of artifact.
    ArtifactOperation(OperationReference),
    /// An operation on the one resource type that is named.
    TypeOperation(&'static str, OperationReference),
}

/// How a CapabilityStatement names an operation.
pub struct OperationReference {
    /// The operation's name, without its `$`.
    pub name: &'static str,
    /// The canonical url of its OperationDefinition.
    pub definition: &'static str,
}

impl Interaction {
    /// Sets what the CapabilityStatement says because of this row.
    pub(super) const fn declares(mut self, capabilities: &'static [Capability]) -> Self {
        self.capabilities = capabilities;
        self
    }

    /// Whether this is FHIR's `read` interaction.
    pub fn is_read(&self) -> bool {
        self.method == Method::GET && self.path == "/{type}/{id}"
    }

    /// Whether the response can be an npm package, and not only JSON.
    pub(super) fn offers_tarball(&self) -> bool {
        self.path.ends_with("/$package")
    }

    /// Whether the body is a form of search parameters, and not JSON.
    pub(super) fn takes_form(&self) -> bool {
        self.path.ends_with("/_search")
    }

    /// Whether this always needs the right to write. A Bundle does not, since it may only read.
    pub(super) fn writes(&self) -> bool {
        matches!(
            self.action,
            InteractionAction::Write(_) | InteractionAction::Lifecycle(_)
        )
    }

    /// The futures of writes are large, and are boxed so that they do not enlarge those of reads.
    pub(super) async fn run(&self, request: &FhirRequest<'_>) -> Result<FhirResponse> {
        match self.action {
            InteractionAction::Read(handler) | InteractionAction::Bundle(handler) => {
                handler(request).await
            }
            InteractionAction::Lifecycle(step) => {
                Box::pin(operations::lifecycle(request, step)).await
            }
            InteractionAction::Write(to_write) => {
                let write = to_write(request)?;
                let default_preference = Some(ReturnPreference::Representation);
                Box::pin(writes::apply(request, write, default_preference)).await
            }
        }
    }
}
