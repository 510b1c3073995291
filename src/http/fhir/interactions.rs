//! Every interaction. The routes, the entries of a Bundle and `metadata` are all made from this table.

use actix_web::http::Method;
use futures_util::future::LocalBoxFuture;

use super::request::Return;
use super::{Answer, Request, metadata, reads, transactions, writes};
use crate::error::Result;
use crate::repository::Write;

pub struct Interaction {
    pub method: Method,
    /// Below the base.
    pub path: &'static str,
    pub(super) claims: &'static [Claim],
    pub(super) action: Action,
}

/// What a CapabilityStatement may say, because an interaction is served.
#[derive(PartialEq)]
pub enum Claim {
    OnType(&'static str),
    OnSystem(&'static str),
    /// A member of each type's entry, and its value as JSON.
    Feature(&'static str, &'static str),
    /// An operation's name and definition, on every type of artifact.
    OnArtifacts(&'static str, &'static str),
    Operation(&'static str, &'static str),
}

type Handler = for<'a> fn(&'a Request<'a>) -> LocalBoxFuture<'a, Result<Answer>>;

pub enum Action {
    Read(Handler),
    /// Reads the request as one write, which a transaction can make together with others.
    Write(fn(&Request<'_>) -> Result<Write>),
    /// Takes a Bundle, and so cannot be an entry of one.
    Bundle(Handler),
}

macro_rules! handler {
    ($handler:path) => {
        |request| Box::pin($handler(request))
    };
}

const fn row(method: Method, path: &'static str, claims: &'static [Claim], action: Action) -> Interaction {
    Interaction { method, path, claims, action }
}

const REVISE: Claim = Claim::OnArtifacts("revise", "http://hl7.org/fhir/uv/crmi/OperationDefinition/crmi-revise");
const PUBLISH: Claim = Claim::Operation("publish", "http://hl7.org/fhir/uv/crmi/OperationDefinition/crmi-publish");

#[rustfmt::skip]
pub static INTERACTIONS: [Interaction; 19] = {
    use Action::{Bundle, Read, Write};
    use Claim::{Feature, OnSystem, OnType};
    [
        row(Method::GET, "/metadata", &[], Read(handler!(metadata::statement))),
        row(Method::GET, "", &[OnSystem("search-system")], Read(handler!(reads::search))),
        row(Method::POST, "/_search", &[], Read(handler!(reads::search))),
        row(Method::POST, "", &[OnSystem("batch"), OnSystem("transaction")], Bundle(handler!(transactions::process))),
        row(Method::POST, "/$publish", &[PUBLISH], Bundle(handler!(transactions::publish))),
        row(Method::POST, "/$revise", &[], Write(writes::revise)),
        row(Method::GET, "/{type}", &[OnType("search-type")], Read(handler!(reads::search))),
        row(Method::POST, "/{type}/_search", &[], Read(handler!(reads::search))),
        row(Method::POST, "/{type}", &[OnType("create"), Feature("conditionalCreate", "true")], Write(writes::create)),
        row(Method::PUT, "/{type}", &[Feature("conditionalUpdate", "true")], Write(writes::update)),
        row(Method::DELETE, "/{type}", &[Feature("conditionalDelete", "\"single\"")], Write(writes::delete)),
        row(Method::POST, "/{type}/$revise", &[REVISE], Write(writes::revise)),
        row(Method::GET, "/{type}/{id}", &[OnType("read"), Feature("conditionalRead", "\"full-support\"")], Read(handler!(reads::read))),
        row(Method::PUT, "/{type}/{id}", &[OnType("update"), Feature("updateCreate", "true"), Feature("versioning", "\"versioned-update\"")], Write(writes::update)),
        row(Method::DELETE, "/{type}/{id}", &[OnType("delete")], Write(writes::delete)),
        row(Method::POST, "/{type}/{id}/$revise", &[], Write(writes::revise)),
        row(Method::GET, "/{type}/{id}/_history", &[OnType("history-instance")], Read(handler!(reads::history))),
        row(Method::GET, "/{type}/{id}/_history/{vid}", &[OnType("vread"), Feature("readHistory", "true")], Read(handler!(reads::read))),
        // Publishers' tools leave the version of their own server in the url.
        row(Method::PUT, "/{type}/{id}/_history/{vid}", &[], Write(writes::update)),
    ]
};

impl Interaction {
    pub(super) async fn run(&self, request: &Request<'_>) -> Result<Answer> {
        match self.action {
            Action::Read(handler) | Action::Bundle(handler) => handler(request).await,
            Action::Write(read) => {
                Box::pin(writes::make_one(request, read(request)?, Some(Return::Representation))).await
            }
        }
    }
}
