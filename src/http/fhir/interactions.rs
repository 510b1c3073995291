//! The table of every FHIR interaction. The routes, the entries of a posted Bundle and `metadata`
//! are all made from it.
//!
//! A row has a cost, a path below the base and an action, and may declare capabilities. The first
//! row that matches a request is taken.

use std::sync::LazyLock;

use actix_web::http::Method;

use super::interaction::Capability::{
    ArtifactOperation, SystemInteraction, SystemOperation, TypeFeature, TypeInteraction,
    TypeOperation,
};
use super::interaction::Cost::{Cheap, Costly};
use super::interaction::InteractionAction::{Bundle, Lifecycle, Read, Write};
use super::interaction::{Cost, Interaction, InteractionAction, OperationReference};
use super::{history, metadata, operations, read, search, terminology, transactions, writes};
use crate::http::router::{Route, Router};
use crate::operations::ArtifactOperation::{
    DataRequirements, Diff, InferManifest, LicenseRequirements, Resolve,
};
use crate::operations::LifecycleStep;
use crate::terminology::TerminologyOperation::{
    BatchValidateCode, Expand, Lookup, Subsumes, Translate, ValidateCode,
};
use crate::terminology::ValidationType::{CodeSystem, ValueSet};

/// The path pattern of each kind of base. Every interaction is served on both.
pub const BASE_PATTERNS: [&str; 2] = ["/fhir/packages/{name}/{version}", "/fhir/{release}"];

/// All rows, in the order in which they are tried.
pub static INTERACTIONS: LazyLock<Vec<Interaction>> = LazyLock::new(|| {
    let mut rows = READ_ONLY_OPERATIONS.to_vec();
    for by_get in READ_ONLY_OPERATIONS {
        rows.push(post(by_get.cost, by_get.path, by_get.action));
    }
    rows.extend_from_slice(LIFECYCLE_OPERATIONS);
    rows.extend_from_slice(RESTFUL_INTERACTIONS);
    rows
});

/// Matches the url of a Bundle's entry, which is relative to the base, to its row.
static ENTRY_ROUTER: LazyLock<Router<&Interaction>> = LazyLock::new(|| {
    let routes = INTERACTIONS
        .iter()
        .map(|row| Route::new(row.method.clone(), &[row.path], row));
    Router::new(routes.collect())
});

/// The action that calls an async function with the request, and with one more argument if given.
macro_rules! reads {
    ($handler:path $(, $argument:expr)?) => {
        Read(|request| Box::pin($handler(request $(, $argument)?)))
    };
}

/// The action that runs a terminology operation.
macro_rules! tx {
    ($operation:expr) => {
        reads!(terminology::run, $operation)
    };
}

/// The action that runs an operation on an artifact and what it depends on.
macro_rules! artifact {
    ($operation:expr) => {
        reads!(operations::run, $operation)
    };
}

/// The action that calls an async function which runs the entries of a Bundle.
macro_rules! bundle {
    ($handler:path) => {
        Bundle(|request| Box::pin($handler(request, &ENTRY_ROUTER)))
    };
}

/// Declares an operation that FHIR itself defines on one resource type.
macro_rules! standard {
    ($type:literal, $name:literal) => {
        TypeOperation(
            $type,
            OperationReference {
                name: $name,
                definition: concat!(
                    "http://hl7.org/fhir/OperationDefinition/",
                    $type,
                    "-",
                    $name
                ),
            },
        )
    };
}

/// Refers to an operation that CRMI defines.
macro_rules! crmi {
    ($name:literal) => {
        OperationReference {
            name: $name,
            definition: concat!(
                "http://hl7.org/fhir/uv/crmi/OperationDefinition/crmi-",
                $name
            ),
        }
    };
}

/// Refers to an operation of which HL7 has published no definition.
macro_rules! custom {
    ($name:literal) => {
        OperationReference {
            name: $name,
            definition: concat!("urn:fhir-registry:operation:", $name),
        }
    };
}

const VERSIONS: OperationReference = OperationReference {
    name: "versions",
    definition: "http://hl7.org/fhir/OperationDefinition/CapabilityStatement-versions",
};
const CACHE_CONTROL: OperationReference = OperationReference {
    name: "cache-control",
    definition: "http://hl7.org/fhir/tools/OperationDefinition/cache-control",
};

/// These operations store nothing, and so each is served by POST as well as by GET.
#[rustfmt::skip]
const READ_ONLY_OPERATIONS: &[Interaction] = &[
    get(Cheap,  "/ValueSet/$validate-code",                 tx!(ValidateCode(ValueSet)))
        .declares(&[standard!("ValueSet", "validate-code")]),
    get(Cheap,  "/ValueSet/{id}/$validate-code",            tx!(ValidateCode(ValueSet))),
    get(Costly, "/ValueSet/$expand",                        tx!(Expand))
        .declares(&[standard!("ValueSet", "expand")]),
    get(Costly, "/ValueSet/{id}/$expand",                   tx!(Expand)),
    get(Costly, "/ValueSet/$batch-validate-code",           tx!(BatchValidateCode(ValueSet)))
        .declares(&[TypeOperation("ValueSet", custom!("batch-validate-code"))]),
    get(Costly, "/ValueSet/{id}/$batch-validate-code",      tx!(BatchValidateCode(ValueSet))),

    get(Cheap,  "/CodeSystem/$validate-code",               tx!(ValidateCode(CodeSystem)))
        .declares(&[standard!("CodeSystem", "validate-code")]),
    get(Cheap,  "/CodeSystem/{id}/$validate-code",          tx!(ValidateCode(CodeSystem))),
    get(Costly, "/CodeSystem/$batch-validate-code",         tx!(BatchValidateCode(CodeSystem)))
        .declares(&[TypeOperation("CodeSystem", custom!("batch-validate-code"))]),
    get(Costly, "/CodeSystem/{id}/$batch-validate-code",    tx!(BatchValidateCode(CodeSystem))),
    get(Cheap,  "/CodeSystem/$lookup",                      tx!(Lookup))
        .declares(&[standard!("CodeSystem", "lookup")]),
    get(Cheap,  "/CodeSystem/{id}/$lookup",                 tx!(Lookup)),
    get(Cheap,  "/CodeSystem/$subsumes",                    tx!(Subsumes))
        .declares(&[standard!("CodeSystem", "subsumes")]),
    get(Cheap,  "/CodeSystem/{id}/$subsumes",               tx!(Subsumes)),

    get(Cheap,  "/ConceptMap/$translate",                   tx!(Translate))
        .declares(&[standard!("ConceptMap", "translate")]),
    get(Cheap,  "/ConceptMap/{id}/$translate",              tx!(Translate)),

    get(Cheap,  "/$versions",                               reads!(terminology::versions))
        .declares(&[SystemOperation(VERSIONS)]),
    get(Costly, "/$cache-control",                          reads!(terminology::cache_control))
        .declares(&[SystemOperation(CACHE_CONTROL)]),

    get(Costly, "/$package",                                reads!(operations::package)),
    get(Costly, "/{type}/$package",                         reads!(operations::package))
        .declares(&[ArtifactOperation(crmi!("package"))]),
    get(Costly, "/{type}/{id}/$package",                    reads!(operations::package)),

    get(Costly, "/$data-requirements",                      artifact!(DataRequirements)),
    get(Costly, "/{type}/$data-requirements",               artifact!(DataRequirements))
        .declares(&[ArtifactOperation(crmi!("data-requirements"))]),
    get(Costly, "/{type}/{id}/$data-requirements",          artifact!(DataRequirements)),

    get(Costly, "/$license-requirements",                   artifact!(LicenseRequirements)),
    get(Costly, "/{type}/$license-requirements",            artifact!(LicenseRequirements))
        .declares(&[ArtifactOperation(crmi!("license-requirements"))]),
    get(Costly, "/{type}/{id}/$license-requirements",       artifact!(LicenseRequirements)),

    get(Costly, "/$artifact-diff",                          artifact!(Diff))
        .declares(&[SystemOperation(crmi!("artifact-diff"))]),
    get(Costly, "/{type}/$artifact-diff",                   artifact!(Diff)),

    get(Cheap,  "/$resolve",                                artifact!(Resolve))
        .declares(&[SystemOperation(crmi!("resolve"))]),
    get(Cheap,  "/{type}/$resolve",                         artifact!(Resolve))
        .declares(&[ArtifactOperation(crmi!("resolve"))]),

    get(Costly, "/Library/$infer-manifest-parameters",      artifact!(InferManifest))
        .declares(&[TypeOperation("Library", crmi!("infer-manifest-parameters"))]),
    get(Costly, "/Library/{id}/$infer-manifest-parameters", artifact!(InferManifest)),
];

/// These operations move an artifact through CRMI's lifecycle.
#[rustfmt::skip]
const LIFECYCLE_OPERATIONS: &[Interaction] = &[
    post(Costly, "/{type}/$submit",        Write(writes::submit))
        .declares(&[ArtifactOperation(custom!("submit"))]),
    post(Costly, "/{type}/$publish",       Write(writes::publish))
        .declares(&[ArtifactOperation(custom!("publish"))]),
    post(Costly, "/{type}/$draft",         Lifecycle(LifecycleStep::Draft))
        .declares(&[ArtifactOperation(crmi!("draft"))]),
    post(Costly, "/{type}/{id}/$draft",    Lifecycle(LifecycleStep::Draft)),
    post(Costly, "/{type}/$clone",         Lifecycle(LifecycleStep::Clone))
        .declares(&[ArtifactOperation(crmi!("clone"))]),
    post(Costly, "/{type}/{id}/$clone",    Lifecycle(LifecycleStep::Clone)),
    post(Costly, "/{type}/$review",        Lifecycle(LifecycleStep::Review))
        .declares(&[ArtifactOperation(crmi!("review"))]),
    post(Costly, "/{type}/{id}/$review",   Lifecycle(LifecycleStep::Review)),
    post(Costly, "/{type}/$approve",       Lifecycle(LifecycleStep::Approve))
        .declares(&[ArtifactOperation(crmi!("approve"))]),
    post(Costly, "/{type}/{id}/$approve",  Lifecycle(LifecycleStep::Approve)),
    post(Costly, "/{type}/$release",       Lifecycle(LifecycleStep::Release))
        .declares(&[ArtifactOperation(crmi!("release"))]),
    post(Costly, "/{type}/{id}/$release",  Lifecycle(LifecycleStep::Release)),
    post(Costly, "/{type}/$retire",        Lifecycle(LifecycleStep::Retire))
        .declares(&[ArtifactOperation(custom!("retire"))]),
    post(Costly, "/{type}/{id}/$retire",   Lifecycle(LifecycleStep::Retire)),
    post(Costly, "/{type}/$withdraw",      Lifecycle(LifecycleStep::Withdraw))
        .declares(&[ArtifactOperation(custom!("withdraw"))]),
    post(Costly, "/{type}/{id}/$withdraw", Lifecycle(LifecycleStep::Withdraw)),
    post(Costly, "/{type}/$archive",       Lifecycle(LifecycleStep::Archive))
        .declares(&[ArtifactOperation(custom!("archive"))]),
    post(Costly, "/{type}/{id}/$archive",  Lifecycle(LifecycleStep::Archive)),
    post(Costly, "/{type}/$delete",        Lifecycle(LifecycleStep::Archive))
        .declares(&[ArtifactOperation(custom!("delete"))]),
    post(Costly, "/{type}/{id}/$delete",   Lifecycle(LifecycleStep::Archive)),
    post(Costly, "/{type}/$remove",        Lifecycle(LifecycleStep::Archive)),
    post(Costly, "/{type}/{id}/$remove",   Lifecycle(LifecycleStep::Archive)),
];

/// FHIR's RESTful API, with the operations that are other names for parts of it.
#[rustfmt::skip]
const RESTFUL_INTERACTIONS: &[Interaction] = &[
    get   (Cheap,  "/metadata",                   reads!(metadata::statement, &INTERACTIONS)),
    get   (Cheap,  "",                            reads!(search::search))
        .declares(&[SystemInteraction("search-system")]),
    post  (Cheap,  "/_search",                    reads!(search::search)),
    post  (Costly, "",                            bundle!(transactions::process))
        .declares(&[SystemInteraction("batch"), SystemInteraction("transaction")]),
    post  (Costly, "/$publish",                   bundle!(transactions::publish))
        .declares(&[SystemOperation(crmi!("publish"))]),
    post  (Costly, "/$revise",                    Write(writes::revise)),

    get   (Cheap,  "/{type}",                     reads!(search::search))
        .declares(&[TypeInteraction("search-type")]),
    post  (Cheap,  "/{type}/_search",             reads!(search::search)),
    post  (Costly, "/{type}",                     Write(writes::create))
        .declares(&[TypeInteraction("create"), TypeFeature("conditionalCreate", "true")]),
    put   (Costly, "/{type}",                     Write(writes::update))
        .declares(&[TypeFeature("conditionalUpdate", "true")]),
    delete(Costly, "/{type}",                     Write(writes::delete))
        .declares(&[TypeFeature("conditionalDelete", "\"single\"")]),
    post  (Costly, "/{type}/$revise",             Write(writes::revise))
        .declares(&[ArtifactOperation(crmi!("revise"))]),

    get   (Cheap,  "/{type}/{id}",                reads!(read::read))
        .declares(&[TypeInteraction("read"), TypeFeature("conditionalRead", "\"full-support\"")]),
    put   (Costly, "/{type}/{id}",                Write(writes::update))
        .declares(&[
            TypeInteraction("update"),
            TypeFeature("updateCreate", "true"),
            TypeFeature("versioning", "\"versioned-update\""),
        ]),
    delete(Costly, "/{type}/{id}",                Write(writes::delete))
        .declares(&[TypeInteraction("delete")]),
    post  (Costly, "/{type}/{id}/$revise",        Write(writes::revise)),

    get   (Cheap,  "/{type}/{id}/_history",       reads!(history::history))
        .declares(&[TypeInteraction("history-instance")]),
    get   (Cheap,  "/{type}/{id}/_history/{vid}", reads!(read::read))
        .declares(&[TypeInteraction("vread"), TypeFeature("readHistory", "true")]),
    // Publishers' tools leave the version from their own server in the url of an update.
    put   (Costly, "/{type}/{id}/_history/{vid}", Write(writes::update)),
];

const fn get(cost: Cost, path: &'static str, action: InteractionAction) -> Interaction {
    row(Method::GET, cost, path, action)
}

const fn post(cost: Cost, path: &'static str, action: InteractionAction) -> Interaction {
    row(Method::POST, cost, path, action)
}

const fn put(cost: Cost, path: &'static str, action: InteractionAction) -> Interaction {
    row(Method::PUT, cost, path, action)
}

const fn delete(cost: Cost, path: &'static str, action: InteractionAction) -> Interaction {
    row(Method::DELETE, cost, path, action)
}

const fn row(
    method: Method,
    cost: Cost,
    path: &'static str,
    action: InteractionAction,
) -> Interaction {
    Interaction {
        method,
        path,
        cost,
        action,
        capabilities: &[],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_reads_searches_and_quick_operations_pass_no_queue() {
        let quick_operations = [
            "validate-code",
            "lookup",
            "subsumes",
            "translate",
            "versions",
            "resolve",
        ];
        for row in INTERACTIONS.iter() {
            let is_quick = match row.path.split_once('$') {
                Some((_, operation)) => quick_operations.contains(&operation),
                None => matches!(row.action, Read(_)),
            };
            let expected = if is_quick { Cheap } else { Costly };
            assert_eq!(row.cost, expected, "{} {}", row.method, row.path);
        }
    }
}
