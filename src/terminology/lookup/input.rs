//! Reads the codes that `$lookup` and `$subsumes` are asked about, and finds their code system.

use std::rc::Rc;

use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{Canonical, Parameters};
use crate::terminology::deadline::Deadline;
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::issues::Issue;
use crate::terminology::model::{CodeSystem, Coding};
use crate::terminology::plan::{CodeSelector, SelectionPurpose, SystemSelection, ValueSetMember};
use crate::terminology::prepared_request::PreparedRequest;
use crate::terminology::request::read_reference;
use crate::terminology::resources::CodeSystemSource;
use crate::terminology::upstream::UpstreamClient;

/// The code system that a request names, and who answers for it.
pub enum RequestedSystem<'a> {
    /// The system is here. The selection has all its codes.
    Local(Rc<SystemSelection>),
    /// The request is passed on to the upstream server.
    Upstream {
        client: UpstreamClient<'a>,
        system: Canonical,
    },
}

/// Reads a code that is given either as a Coding or by itself, under these parameter names.
pub fn read_coding(parameters: &Parameters, code_name: &str, coding_name: &str) -> Result<Coding> {
    let coding = match parameters.json(coding_name)? {
        Some(json) => Coding::read(&json.raw().members()),
        None => {
            let code = parameters.text(code_name);
            code.map(|code| Coding {
                code: code.to_owned(),
                ..Coding::default()
            })
        }
    };
    coding.ok_or_else(|| {
        Error::invalid(format!(
            "give the parameter {code_name}, or {coding_name} with a code"
        ))
    })
}

/// Finds the one code system that the request's url, its parameters and its codings all name.
pub fn find_system<'a>(
    request: &'a PreparedRequest<'_>,
    codings: &[&Coding],
) -> Result<RequestedSystem<'a>> {
    let context = request.context();
    let instance = request
        .instance::<CodeSystem>("codeSystem")?
        .map(|loaded| loaded.compiled);

    let mut references = Vec::new();
    if let Some(instance) = &instance {
        references.push(instance.metadata.canonical.clone());
    }
    references.extend(read_reference(
        context.parameters,
        &["system", "url"],
        &["version"],
    )?);
    for coding in codings {
        if coding.system.is_some() {
            references.push(coding.system_canonical());
        }
    }
    let system = common_system(&references)?;

    if let Some(upstream) = find_upstream_system(&context, &system)? {
        return Ok(upstream);
    }
    let selector = CodeSelector::new(&context, SelectionPurpose::Expansion)?;
    let selection = selector.select_whole_system(&system, instance.as_ref())?;
    selection.check_version()?;
    if let Some(missing) = &selection.missing {
        return Err(missing
            .expansion_issue
            .clone()
            .into_error(ErrorKind::NotFound));
    }
    Ok(RequestedSystem::Local(selection))
}

/// Finds a code in a local system, and fails unless the system is known to have it.
pub fn require_code(
    selection: &Rc<SystemSelection>,
    code: &str,
    deadline: &Deadline,
) -> Result<ValueSetMember> {
    let issue = match ValueSetMember::select(selection, code, deadline)? {
        Some(member) if !member.is_unchecked() => return Ok(member),
        Some(_) => Issue::unknown_code_in_fragment(code, selection.system()),
        None => Issue::unknown_code(code, selection.system(), ""),
    };
    Err(issue.into_error(ErrorKind::NotFound))
}

/// Fails unless the references have one url, and those that have a version have the same.
fn common_system(references: &[Canonical]) -> Result<Canonical> {
    let Some(first) = references.first() else {
        return Err(Error::invalid(
            "name the code system with the parameter system",
        ));
    };
    let version = references
        .iter()
        .find_map(|reference| reference.version.as_deref());
    let system = Canonical::new(&first.url, version);

    for other in references {
        let has_other_version = other.version.is_some() && other.version.as_deref() != version;
        if other.url != first.url || has_other_version {
            return Err(Error::invalid(format!(
                "the request names both {system} and {other}; keep to one code system"
            )));
        }
    }
    Ok(system)
}

/// Returns `None` unless the upstream server covers the system, and no complete copy is here.
fn find_upstream_system<'a>(
    context: &EvaluationContext<'a>,
    system: &Canonical,
) -> Result<Option<RequestedSystem<'a>>> {
    let resources = &context.resources;
    let Some(client) = resources.upstream_for(&system.url) else {
        return Ok(None);
    };
    let version = match &system.version {
        Some(version) => Some(version.clone()),
        None => resources.apply_pins(system, context.base_context).version,
    };

    let source =
        resources.find_code_system(&system.url, version.as_deref(), context.base_context)?;
    if !matches!(source, CodeSystemSource::Upstream) {
        return Ok(None);
    }
    let system = Canonical {
        url: system.url.clone(),
        version,
    };
    Ok(Some(RequestedSystem::Upstream { client, system }))
}
