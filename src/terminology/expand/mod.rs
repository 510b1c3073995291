//! `$expand`: lists the codes of a value set, and writes one page of them as its `expansion`.

mod contains;
mod json;
mod last_active;
mod narrowing;
mod nesting;
mod parameters;
mod properties;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};

use bytes::Bytes;
use contains::ContainsWriter;
use json::{
    ExpansionElement, add_extensions_and_properties, with_contains, without_empty_members,
    write_value_set,
};
use nesting::ExpansionLayout;
use serde_json::{Value, json};

use super::evaluation::{EvaluationContext, TargetValueSet};
use super::issues::Issue;
use super::plan::{
    RuleScope, SelectionPurpose, ValueSetMember, ValueSetPlan, ValueSetPlanner, list_members,
};
use crate::error::Result;
use crate::fhir::{CORE_DEFINITIONS, Parameters};
use crate::ids::random_uuid;

/// The parameters `offset` and `count`.
struct ExpansionPaging {
    offset: Option<usize>,
    count: Option<usize>,
}

/// The members that one answer lists.
struct ExpansionPage {
    members: Vec<ValueSetMember>,
    /// Whether more were asked for than the limit allows.
    is_truncated: bool,
}

/// The version of a code system that a rule names, and the one that it came to use.
#[derive(Clone, Copy, PartialEq)]
struct RuleVersions<'a> {
    named: Option<&'a str>,
    used: Option<&'a str>,
}

/// Expands a value set, and returns the JSON of the ValueSet with its `expansion`.
pub fn expand_value_set(context: &EvaluationContext<'_>, target: &TargetValueSet) -> Result<Bytes> {
    let paging = ExpansionPaging::read(context.parameters)?;

    let mut planner = ValueSetPlanner::new(context, SelectionPurpose::Expansion)?;
    let plan = planner.plan(&target.value_set)?;
    for selection in plan.selections(RuleScope::IncludesAndExcludes) {
        selection.check_version()?;
    }

    let members = list_members(&plan, context.deadline())?;
    let members = narrowing::apply_request_filters(context, members)?;
    let mut page = paging.take_page(&members, context.expansion_limit);
    if page.is_truncated && !context.is_set("limitedExpansion")? {
        let value_set = &plan.value_set.metadata;
        return Err(
            Issue::too_many_codes(value_set, members.len(), context.expansion_limit).into(),
        );
    }

    let mut versioned_systems = systems_needing_versions(&plan);
    if context.is_set("lastActiveVersion")? {
        let changed_systems =
            last_active::use_last_active_versions(context, &planner.selector, &mut page.members)?;
        versioned_systems.extend(changed_systems);
    }

    let layout = choose_layout(context, &plan, &paging)?;
    let mut writer = ContainsWriter::new(context, &target.languages, versioned_systems)?;
    let entries = writer.write(&page.members, layout);

    // `extension` is filled in below, and is here to be the first member.
    let mut expansion = json!({
        "extension": [],
        "identifier": format!("urn:uuid:{}", random_uuid()?),
        "timestamp": format!("{:.3}", jiff::Timestamp::now()),
        "total": members.len(),
        "offset": paging.is_requested().then(|| paging.offset.unwrap_or_default()),
        "parameter": parameters::describe(context, target, &plan, &members, &page.members)?,
    });
    add_extensions_and_properties(
        &mut expansion,
        ExpansionElement::Expansion,
        incompleteness_extensions(&plan, &page),
        writer.into_property_declarations(),
        context.release,
    );
    let expansion = with_contains(&without_empty_members(expansion), entries);
    write_value_set(context, &target.value_set, &expansion)
}

impl ExpansionPaging {
    fn read(parameters: &Parameters) -> Result<Self> {
        Ok(Self {
            offset: parameters.count("offset")?,
            count: parameters.count("count")?,
        })
    }

    fn is_requested(&self) -> bool {
        self.offset.is_some() || self.count.is_some()
    }

    fn take_page(&self, members: &[ValueSetMember], limit: usize) -> ExpansionPage {
        let from_offset = members
            .get(self.offset.unwrap_or_default()..)
            .unwrap_or_default();
        let wanted_count = from_offset.len().min(self.count.unwrap_or(usize::MAX));
        ExpansionPage {
            members: from_offset[..wanted_count.min(limit)].to_vec(),
            is_truncated: wanted_count > limit,
        }
    }
}

/// A page or a text filter leaves only pieces of a hierarchy, so either makes the expansion flat.
fn choose_layout(
    context: &EvaluationContext<'_>,
    plan: &ValueSetPlan,
    paging: &ExpansionPaging,
) -> Result<ExpansionLayout> {
    let is_flat = paging.is_requested()
        || context.is_set("excludeNested")?
        || context.parameters.has("filter")
        || !plan.can_be_nested();
    Ok(if is_flat {
        ExpansionLayout::Flat
    } else {
        ExpansionLayout::Nested
    })
}

/// The urls of the systems whose members must say which version they are of.
///
/// They are those that rules use in different versions, those that demand it, and those that are
/// not available while a rule names a version.
fn systems_needing_versions(plan: &ValueSetPlan) -> HashSet<String> {
    let mut first_versions = HashMap::new();
    let mut urls = HashSet::new();
    for selection in plan.selections(RuleScope::IncludesAndExcludes) {
        let versions = RuleVersions {
            named: selection.codes.system.version.as_deref(),
            used: selection.version(),
        };
        let first = *first_versions.entry(selection.url()).or_insert(versions);
        let needs_version = match selection.code_system() {
            Some(code_system) => code_system.needs_version,
            None => versions.named.is_some(),
        };
        if versions != first || needs_version {
            urls.insert(selection.url().to_owned());
        }
    }
    urls
}

/// The extensions that say that the value set has, or may have, more codes than are listed.
fn incompleteness_extensions(plan: &ValueSetPlan, page: &ExpansionPage) -> Vec<Value> {
    let url = |name: &str| format!("{CORE_DEFINITIONS}{name}");
    let mut extensions = Vec::new();
    if let Some(reason) = unclosed_reason(plan) {
        extensions.push(json!({ "url": url("valueset-unclosed"), "valueBoolean": true }));
        extensions.push(json!({ "url": url("valueset-unclosed-reason"), "valueString": reason }));
    }
    if page.is_truncated {
        extensions.push(json!({ "url": url("valueset-toocostly"), "valueBoolean": true }));
    }
    extensions
}

/// Why the value set may have codes that cannot be listed here, if it may.
fn unclosed_reason(plan: &ValueSetPlan) -> Option<String> {
    for selection in plan.selections(RuleScope::Includes) {
        if selection.is_open_ended() {
            let url = selection.url();
            // HL7's tools expect this sentence as it stands, "extension" and all.
            return Some(format!(
                "This extension is based on a fragment of the code system {url}"
            ));
        }
    }
    let mut plans = plan.with_imports(RuleScope::Includes);
    let partial = plans.find(|plan| plan.missing_remainder.is_some())?;
    let value_set = &partial.value_set.metadata;
    Some(format!(
        "The value set {value_set} came with only a part of its expansion"
    ))
}
