//! `$subsumes`: whether one of two codes is an ancestor of the other.

use bytes::Bytes;

use super::input::{RequestedSystem, find_system, read_coding, require_code};
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::ParametersWriter;
use crate::terminology::issues::Issue;
use crate::terminology::model::HierarchyDirection::Up;
use crate::terminology::plan::{SystemSelection, ValueSetMember, check_hierarchy};
use crate::terminology::prepared_request::PreparedRequest;

/// Runs `$subsumes`, and returns the JSON of its Parameters.
pub fn subsumes(request: &PreparedRequest<'_>) -> Result<Bytes> {
    let coding_a = read_coding(&request.parameters, "codeA", "codingA")?;
    let coding_b = read_coding(&request.parameters, "codeB", "codingB")?;
    let selection = match find_system(request, &[&coding_a, &coding_b])? {
        RequestedSystem::Local(selection) => selection,
        RequestedSystem::Upstream { client, system } => {
            return client.subsumes(&system, &coding_a.code, &coding_b.code);
        }
    };

    let deadline = request.context().deadline();
    let a = require_code(&selection, &coding_a.code, deadline)?;
    let b = require_code(&selection, &coding_b.code, deadline)?;

    let mut output = ParametersWriter::default();
    output.add("outcome", "valueCode", compare(&selection, &a, &b)?);
    Ok(output.finish())
}

/// Returns FHIR's code for how `a` relates to `b`.
fn compare(
    selection: &SystemSelection,
    a: &ValueSetMember,
    b: &ValueSetMember,
) -> Result<&'static str> {
    let no_hierarchy = || cannot_tell(selection, "is a grammar, and has no hierarchy");
    let code_system = selection.code_system().ok_or_else(no_hierarchy)?;
    let a = a.concept().ok_or_else(no_hierarchy)?;
    let b = b.concept().ok_or_else(no_hierarchy)?;

    if a.index != b.index
        && let Some(meaning) = &code_system.other_hierarchy_meaning
    {
        let system = &code_system.metadata;
        let message =
            format!("the hierarchy of {system} means '{meaning}', which is not subsumption");
        return Err(Error::new(ErrorKind::Refused, message));
    }
    check_hierarchy(code_system)?;

    let a_subsumes_b = code_system.hierarchy.reaches(b.index, Up, a.index);
    let b_subsumes_a = code_system.hierarchy.reaches(a.index, Up, b.index);
    if a_subsumes_b && b_subsumes_a {
        Ok("equivalent")
    } else if a_subsumes_b {
        Ok("subsumes")
    } else if b_subsumes_a {
        Ok("subsumed-by")
    } else if code_system.is_fragment() {
        let reason = "is held here only as a fragment, which may lack the link between the codes";
        Err(cannot_tell(selection, reason))
    } else {
        Ok("not-subsumed")
    }
}

/// `reason` completes the sentence "The code system X ...".
fn cannot_tell(selection: &SystemSelection, reason: &str) -> Error {
    Issue::unknown_system_in_expansion(selection.system(), reason).into()
}
