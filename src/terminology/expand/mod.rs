//! `$expand`.

mod account;
mod contains;

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use bytes::Bytes;
use contains::{Contains, with_contains};
use serde_json::{Map, Value, json};

use super::issues::Issue;
use super::model::ValueSet;
use super::plan::{Lister, Member, Plan, Planner, Purpose, Selection};
use super::request::{Context, Target};
use crate::error::Result;
use crate::fhir::search::fold;
use crate::fhir::{CORE_DEFINITIONS, Canonical, Raw, Release, VersionKey, version_matches};

pub fn expand(mut context: Context<'_>) -> Result<Bytes> {
    let target = context.target()?;
    let (offset, count) = (
        context.parameters.count("offset")?,
        context.parameters.count("count")?,
    );
    let mut planner = Planner::new(&context, Purpose::Listing)?;
    let plan = planner.plan(&target.value_set)?;
    plan.selections(true)
        .iter()
        .try_for_each(|selection| selection.check_version())?;
    let members = narrow(
        &context,
        Lister::new(context.library.deadline).members(&plan)?,
    )?;

    let rest = members
        .get(offset.unwrap_or_default()..)
        .unwrap_or_default();
    let mut page = rest[..rest
        .len()
        .min(count.unwrap_or(usize::MAX))
        .min(context.expansion_limit.saturating_add(1))]
        .to_vec();
    let is_cut = page.len() > context.expansion_limit;
    if is_cut && !context.flag("limitedExpansion")? {
        return Err(Issue::too_many_codes(
            &plan.value_set.about,
            members.len(),
            context.expansion_limit,
        )
        .into());
    }
    page.truncate(context.expansion_limit);
    let moved = if context.flag("lastActiveVersion")? {
        move_to_last_active(&context, &planner, &mut page)?
    } else {
        HashSet::new()
    };

    let mut extensions = account::unclosed(&plan);
    extensions.extend(is_cut.then(
        || json!({ "url": format!("{CORE_DEFINITIONS}valueset-toocostly"), "valueBoolean": true }),
    ));
    let is_paged = offset.is_some() || count.is_some();
    let may_nest = !is_paged
        && !context.flag("excludeNested")?
        && !context.parameters.has("filter")
        && plan.follows_hierarchies();
    let mut contains = Contains::new(
        &context,
        &target.languages,
        systems_with_versions(&plan)
            .union(&moved)
            .cloned()
            .collect(),
    )?;
    let listed = contains.render(&page, may_nest);
    let declared = contains.declarations();
    let mut expansion = json!({
        "extension": [],
        "identifier": format!("urn:uuid:{}", crate::ids::random_uuid()?),
        "timestamp": format!("{:.3}", jiff::Timestamp::now()),
        "total": members.len(),
        "offset": is_paged.then(|| offset.unwrap_or_default()),
        "parameter": account::parameters(&context, &target, &plan, &members, &page)?,
    });
    add_properties(
        &mut expansion,
        "expansion",
        extensions,
        declared,
        context.library.resolver.release,
    );
    with_expansion(
        &context,
        &target,
        &with_contains(&without_empty_members(expansion), listed),
    )
}

/// Applies the parameters that take members away.
fn narrow(context: &Context<'_>, mut members: Vec<Member>) -> Result<Vec<Member>> {
    for Canonical { url, version } in context
        .parameters
        .texts("exclude-system")
        .map(Canonical::parse)
    {
        let is_its_version = |member: &Member| {
            version
                .as_deref()
                .is_none_or(|version| version_matches(version, member.selection.version()))
        };
        members.retain(|member| member.selection.url() != url || !is_its_version(member));
        context.library.deadline.check()?;
    }
    if context.flag("excludeNotForUI")? {
        members.retain(|member| !member.is_abstract());
    }
    let Some(text) = context.parameters.text("filter").map(fold) else {
        return Ok(members);
    };
    let (words, mut kept): (HashSet<_>, _) = (text.split(' ').collect(), Vec::new());
    for member in members {
        context.library.deadline.check()?;
        let has_all = |text: &str| {
            let text = fold(text);
            words.iter().all(|word| text.contains(word))
        };
        let is_found =
            has_all(member.code()) || member.names().iter().any(|name| has_all(name.text()));
        kept.extend(is_found.then_some(member));
    }
    Ok(kept)
}

/// Gives the systems of the members that it moved.
fn move_to_last_active(
    context: &Context<'_>,
    planner: &Planner<'_>,
    page: &mut [Member],
) -> Result<HashSet<String>> {
    let mut moved = HashSet::new();
    for member in page
        .iter_mut()
        .filter(|member| member.listing().is_some() && member.is_inactive())
    {
        let (url, current) = (
            member.selection.url().to_owned(),
            member.selection.version().map(VersionKey::guess),
        );
        let copies = context.library.usable(&url, None, &context.around)?;
        let mut versions: Vec<_> = copies
            .iter()
            .filter_map(|copy| copy.head().version.as_deref())
            .collect();
        versions.retain(|version| Some(VersionKey::guess(version)) < current);
        versions.sort_by_cached_key(|version| VersionKey::guess(version));
        for version in versions.into_iter().rev() {
            context.library.deadline.check()?;
            let earlier = planner
                .select_all(&Canonical::new(&url, Some(version)), None)?
                .describe(member.code());
            if earlier.concept().is_some() && !earlier.is_inactive() {
                *member = earlier;
                moved.insert(url);
                break;
            }
        }
    }
    Ok(moved)
}

/// Those whose members say which version they are of.
fn systems_with_versions(plan: &Plan) -> HashSet<String> {
    let mut first = HashMap::new();
    let mut needs_version = |selection: &&Rc<Selection>| {
        let versions = (
            selection.codes.system.version.clone(),
            selection.version().map(str::to_owned),
        );
        *first
            .entry(selection.url().to_owned())
            .or_insert(versions.clone())
            != versions
            || selection
                .held()
                .map_or(versions.0.is_some(), |held| held.needs_version)
    };
    plan.selections(true)
        .into_iter()
        .filter(|selection| needs_version(selection))
        .map(|selection| selection.url().to_owned())
        .collect()
}

/// Before R5, the properties of an expansion and of its members are extensions.
fn add_properties(
    element: &mut Value,
    path: &str,
    mut extensions: Vec<Value>,
    properties: Vec<Value>,
    release: Release,
) {
    if release >= Release::R5 {
        element["property"] = properties.into();
    } else {
        let part = |(key, value): (String, Value)| match key.as_str() {
            "code" => json!({ "url": "code", "valueCode": value }),
            "uri" => json!({ "url": "uri", "valueUri": value }),
            _ => json!({ "url": "value", key: value }),
        };
        let url = format!(
            "http://hl7.org/fhir/5.0/StructureDefinition/extension-ValueSet.{path}.property"
        );
        let members = properties.into_iter().filter_map(|property| {
            if let Value::Object(members) = property {
                Some(members)
            } else {
                None
            }
        });
        extensions.extend(
            members.map(|members| json!({ "url": url, "extension": Vec::from_iter(members.into_iter().map(part)) })),
        );
    }
    element["extension"] = extensions.into();
}

/// FHIR allows neither a null nor an empty array.
fn without_empty_members(mut element: Value) -> Value {
    let is_empty = |value: &Value| value.is_null() || value.as_array().is_some_and(Vec::is_empty);
    element
        .as_object_mut()
        .into_iter()
        .for_each(|members: &mut Map<_, _>| members.retain(|_, value| !is_empty(value)));
    element
}

/// The value set's own members stay as they were written.
fn with_expansion(context: &Context<'_>, target: &Target, expansion: &str) -> Result<Bytes> {
    let whole = context
        .flag("includeDefinition")?
        .then(|| context.library.text_of(&target.value_set.origin))
        .transpose()?;
    let whole = whole.as_ref().map(|json| json.raw().members().0);
    let ValueSet { metadata, .. } = &*target.value_set.content;
    let members = whole.unwrap_or_else(|| {
        metadata
            .iter()
            .map(|(key, json)| (key.clone(), Raw(json)))
            .collect()
    });
    let mut text = br#"{"resourceType":"ValueSet""#.to_vec();
    for (key, value) in members.into_iter().filter(|(key, _)| {
        !["resourceType", "id", "meta", "text", "expansion"].contains(&key.as_str())
    }) {
        text.extend(format!(",{}:{}", Value::from(key), value.0).into_bytes());
    }
    text.extend(
        [br#","expansion":"#, expansion.as_bytes(), b"}"]
            .into_iter()
            .flatten(),
    );
    Ok(text.into())
}
