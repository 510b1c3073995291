//! Every interaction. The routes, the entries of a Bundle and `metadata` are all made from this table.

use std::sync::LazyLock;

use actix_web::http::Method;
use futures_util::future::LocalBoxFuture;

use super::request::Return;
use super::{Answer, Request, metadata, operations, reads, terminology, transactions, writes};
use crate::error::Result;
use crate::operations::Step;
use crate::repository::Write;
use crate::terminology::{Against, Operation};

#[derive(Clone)]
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
    /// A type, and the name and definition of an operation on it.
    OperationOn(&'static str, &'static str, &'static str),
}

type Handler = for<'a> fn(&'a Request<'a>) -> LocalBoxFuture<'a, Result<Answer>>;

#[derive(Clone, Copy)]
pub enum Action {
    Read(Handler),
    /// Reads the request as one write, which a transaction can make together with others.
    Write(fn(&Request<'_>) -> Result<Write>),
    /// Makes a change of its own, and so can be an entry of a batch, but not of a transaction.
    Lifecycle(Step),
    /// Takes a Bundle, and so cannot be an entry of one.
    Bundle(Handler),
}

macro_rules! handler {
    ($handler:path $(, $argument:expr)?) => {
        |request| Box::pin($handler(request $(, $argument)?))
    };
}

const fn row(
    method: Method,
    path: &'static str,
    claims: &'static [Claim],
    action: Action,
) -> Interaction {
    Interaction {
        method,
        path,
        claims,
        action,
    }
}

/// The definition of one of CRMI's operations.
macro_rules! crmi {
    ($name:literal) => {
        concat!(
            "http://hl7.org/fhir/uv/crmi/OperationDefinition/crmi-",
            $name
        )
    };
}

/// For an operation of which HL7 has published no definition.
macro_rules! own {
    ($name:literal) => {
        concat!("urn:fhir-registry:operation:", $name)
    };
}

const REVISE: Claim = Claim::OnArtifacts("revise", crmi!("revise"));
const PUBLISH: Claim = Claim::Operation("publish", crmi!("publish"));

pub static INTERACTIONS: LazyLock<Vec<Interaction>> = LazyLock::new(|| {
    let by_post = READING_OPERATIONS.map(|row| Interaction {
        method: Method::POST,
        claims: &[],
        ..row
    });
    READING_OPERATIONS
        .into_iter()
        .chain(by_post)
        .chain(LIFECYCLE)
        .chain(REST)
        .collect()
});

/// An operation that FHIR itself defines.
macro_rules! standard {
    ($type:literal, $name:literal) => {
        &[Claim::OperationOn(
            $type,
            $name,
            concat!(
                "http://hl7.org/fhir/OperationDefinition/",
                $type,
                "-",
                $name
            ),
        )]
    };
}

const VERSIONS: Claim = Claim::Operation(
    "versions",
    "http://hl7.org/fhir/OperationDefinition/CapabilityStatement-versions",
);
const CACHE_CONTROL: Claim = Claim::Operation(
    "cache-control",
    "http://hl7.org/fhir/tools/OperationDefinition/cache-control",
);

/// They store nothing, and so are served by GET and by POST.
#[rustfmt::skip]
const READING_OPERATIONS: [Interaction; 33] = {
    use Against::{CodeSystem, ValueSet};
    use Operation::{Expand, Lookup, Subsumes, Translate, Validate, ValidateMany};
    use crate::operations::Operation::{DataRequirements, Diff, InferManifest, LicenseRequirements, Resolve};
    const fn get(path: &'static str, claims: &'static [Claim], handler: Handler) -> Interaction {
        row(Method::GET, path, claims, Action::Read(handler))
    }
    [
        get("/ValueSet/$validate-code", standard!("ValueSet", "validate-code"), handler!(terminology::run, Validate(ValueSet))),
        get("/ValueSet/{id}/$validate-code", &[], handler!(terminology::run, Validate(ValueSet))),
        get("/ValueSet/$expand", standard!("ValueSet", "expand"), handler!(terminology::run, Expand)),
        get("/ValueSet/{id}/$expand", &[], handler!(terminology::run, Expand)),
        get("/ValueSet/$batch-validate-code", &[Claim::OperationOn("ValueSet", "batch-validate-code", own!("batch-validate-code"))], handler!(terminology::run, ValidateMany(ValueSet))),
        get("/ValueSet/{id}/$batch-validate-code", &[], handler!(terminology::run, ValidateMany(ValueSet))),
        get("/CodeSystem/$validate-code", standard!("CodeSystem", "validate-code"), handler!(terminology::run, Validate(CodeSystem))),
        get("/CodeSystem/{id}/$validate-code", &[], handler!(terminology::run, Validate(CodeSystem))),
        get("/CodeSystem/$batch-validate-code", &[Claim::OperationOn("CodeSystem", "batch-validate-code", own!("batch-validate-code"))], handler!(terminology::run, ValidateMany(CodeSystem))),
        get("/CodeSystem/{id}/$batch-validate-code", &[], handler!(terminology::run, ValidateMany(CodeSystem))),
        get("/CodeSystem/$lookup", standard!("CodeSystem", "lookup"), handler!(terminology::run, Lookup)),
        get("/CodeSystem/{id}/$lookup", &[], handler!(terminology::run, Lookup)),
        get("/CodeSystem/$subsumes", standard!("CodeSystem", "subsumes"), handler!(terminology::run, Subsumes)),
        get("/CodeSystem/{id}/$subsumes", &[], handler!(terminology::run, Subsumes)),
        get("/ConceptMap/$translate", standard!("ConceptMap", "translate"), handler!(terminology::run, Translate)),
        get("/ConceptMap/{id}/$translate", &[], handler!(terminology::run, Translate)),
        get("/$versions", &[VERSIONS], handler!(terminology::versions)),
        get("/$cache-control", &[CACHE_CONTROL], handler!(terminology::control_cache)),
        get("/$package", &[], handler!(operations::package)),
        get("/{type}/$package", &[Claim::OnArtifacts("package", crmi!("package"))], handler!(operations::package)),
        get("/{type}/{id}/$package", &[], handler!(operations::package)),
        get("/$data-requirements", &[], handler!(operations::run, DataRequirements)),
        get("/{type}/$data-requirements", &[Claim::OnArtifacts("data-requirements", crmi!("data-requirements"))], handler!(operations::run, DataRequirements)),
        get("/{type}/{id}/$data-requirements", &[], handler!(operations::run, DataRequirements)),
        get("/$license-requirements", &[], handler!(operations::run, LicenseRequirements)),
        get("/{type}/$license-requirements", &[Claim::OnArtifacts("license-requirements", crmi!("license-requirements"))], handler!(operations::run, LicenseRequirements)),
        get("/{type}/{id}/$license-requirements", &[], handler!(operations::run, LicenseRequirements)),
        get("/$artifact-diff", &[Claim::Operation("artifact-diff", crmi!("artifact-diff"))], handler!(operations::run, Diff)),
        get("/{type}/$artifact-diff", &[], handler!(operations::run, Diff)),
        get("/$resolve", &[Claim::Operation("resolve", crmi!("resolve"))], handler!(operations::run, Resolve)),
        get("/{type}/$resolve", &[Claim::OnArtifacts("resolve", crmi!("resolve"))], handler!(operations::run, Resolve)),
        get("/Library/$infer-manifest-parameters", &[Claim::OperationOn("Library", "infer-manifest-parameters", crmi!("infer-manifest-parameters"))], handler!(operations::run, InferManifest)),
        get("/Library/{id}/$infer-manifest-parameters", &[], handler!(operations::run, InferManifest)),
    ]
};

#[rustfmt::skip]
const LIFECYCLE: [Interaction; 22] = {
    use Claim::OnArtifacts;
    const fn step(path: &'static str, claims: &'static [Claim], step: Step) -> Interaction {
        row(Method::POST, path, claims, Action::Lifecycle(step))
    }
    [
        row(Method::POST, "/{type}/$submit", &[OnArtifacts("submit", own!("submit"))], Action::Write(writes::submit)),
        row(Method::POST, "/{type}/$publish", &[OnArtifacts("publish", own!("publish"))], Action::Write(writes::publish)),
        step("/{type}/$draft", &[OnArtifacts("draft", crmi!("draft"))], Step::Draft),
        step("/{type}/{id}/$draft", &[], Step::Draft),
        step("/{type}/$clone", &[OnArtifacts("clone", crmi!("clone"))], Step::Clone),
        step("/{type}/{id}/$clone", &[], Step::Clone),
        step("/{type}/$review", &[OnArtifacts("review", crmi!("review"))], Step::Review),
        step("/{type}/{id}/$review", &[], Step::Review),
        step("/{type}/$approve", &[OnArtifacts("approve", crmi!("approve"))], Step::Approve),
        step("/{type}/{id}/$approve", &[], Step::Approve),
        step("/{type}/$release", &[OnArtifacts("release", crmi!("release"))], Step::Release),
        step("/{type}/{id}/$release", &[], Step::Release),
        step("/{type}/$retire", &[OnArtifacts("retire", own!("retire"))], Step::Retire),
        step("/{type}/{id}/$retire", &[], Step::Retire),
        step("/{type}/$withdraw", &[OnArtifacts("withdraw", own!("withdraw"))], Step::Withdraw),
        step("/{type}/{id}/$withdraw", &[], Step::Withdraw),
        step("/{type}/$archive", &[OnArtifacts("archive", own!("archive"))], Step::Archive),
        step("/{type}/{id}/$archive", &[], Step::Archive),
        step("/{type}/$delete", &[OnArtifacts("delete", own!("delete"))], Step::Archive),
        step("/{type}/{id}/$delete", &[], Step::Archive),
        step("/{type}/$remove", &[], Step::Archive),
        step("/{type}/{id}/$remove", &[], Step::Archive),
    ]
};

#[rustfmt::skip]
const REST: [Interaction; 19] = {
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
    pub fn is_read(&self) -> bool {
        self.method == Method::GET && self.path == "/{type}/{id}"
    }

    /// Questions about one code are quick, and must not wait behind the other operations.
    pub(super) fn is_costly(&self) -> bool {
        let is_quick = |name| {
            matches!(
                name,
                "validate-code" | "lookup" | "subsumes" | "translate" | "versions" | "resolve"
            )
        };
        !matches!(self.action, Action::Read(_))
            || self
                .path
                .split_once('$')
                .is_some_and(|(_, name)| !is_quick(name))
    }

    pub(super) fn writes(&self) -> bool {
        matches!(self.action, Action::Write(_) | Action::Lifecycle(_))
    }

    pub(super) async fn run(&self, request: &Request<'_>) -> Result<Answer> {
        match self.action {
            Action::Read(handler) | Action::Bundle(handler) => handler(request).await,
            Action::Lifecycle(step) => Box::pin(operations::step(request, step)).await,
            Action::Write(read) => {
                Box::pin(writes::make_one(
                    request,
                    read(request)?,
                    Some(Return::Representation),
                ))
                .await
            }
        }
    }
}
