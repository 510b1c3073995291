//! `$lookup` and `$subsumes`.

use std::collections::HashSet;
use std::rc::Rc;

use bytes::Bytes;

use super::issues::Issue;
use super::library::Source;
use super::model::{CodeSystem, Coding, Concept, Direction, Role};
use super::naming::{self, Name, PREFERRED_FOR_LANGUAGE};
use super::plan::{Member, Planner, Purpose, Selection, check_hierarchy};
use super::request::Context;
use super::upstream::Upstream;
use crate::error::{Error, Kind, Result};
use crate::fhir::{Canonical, Output};

/// Who can answer for the code system that a request names.
enum Authority<'a> {
    Here(Rc<Selection>),
    Upstream(&'a Upstream<'a>, Canonical),
}

pub fn lookup(context: &Context<'_>) -> Result<Bytes> {
    let coding = coding(context, "code", "coding")?;
    let (languages, asked) = (
        context.languages(None)?,
        HashSet::from_iter(context.parameters.texts("property")),
    );
    let selection = match authority(context, &[&coding])? {
        Authority::Here(selection) => selection,
        Authority::Upstream(upstream, system) => {
            return upstream.lookup(
                &system,
                &coding.code,
                &languages.text,
                context.parameters.texts("property"),
            );
        }
    };
    let member = find(context, &selection, &coding.code)?;
    let (names, concept, mut output) = (member.names(), member.concept(), Output::default());
    let shown = naming::choose(
        &names,
        &languages,
        names.iter().position(|name| name.is_display),
    );
    let code = concept.map_or(coding.code.as_str(), Concept::code);
    output.add(
        "name",
        "valueString",
        selection
            .held()
            .and_then(|held| held.about.name.as_deref())
            .unwrap_or(selection.url()),
    );
    output.add_some(
        "version",
        "valueString",
        selection.held().and_then(|held| held.about.version()),
    );
    output.add(
        "display",
        "valueString",
        shown.map_or(code, |at| names[at].text()),
    );
    output.add("code", "valueCode", code);
    output.add("system", "valueUri", selection.url());
    output.add_some(
        "definition",
        "valueString",
        concept.and_then(Concept::definition),
    );
    output.add("abstract", "valueBoolean", member.is_abstract());
    names
        .iter()
        .filter(|name| !name.is_display || name.language.is_some())
        .for_each(|name| output.add_parts("designation", designation(name)));
    add_properties(&mut output, &member, &asked);
    selection.supplements.iter().for_each(|supplement| {
        output.add(
            "used-supplement",
            "valueCanonical",
            supplement.about.to_string(),
        )
    });
    Ok(output.finish())
}

fn designation(name: &Name<'_>) -> Output {
    let mut parts = Output::default();
    parts.add_some("language", "valueCode", name.designation.language);
    let purpose = name
        .designation
        .purpose
        .map(|purpose| purpose.0)
        .or(name.is_display.then_some(PREFERRED_FOR_LANGUAGE));
    purpose
        .into_iter()
        .for_each(|purpose| parts.add_json("use", "valueCoding", purpose.as_bytes()));
    parts.add_some(
        "source",
        "valueCanonical",
        name.supplement
            .map(|supplement| supplement.about.to_string()),
    );
    parts.add("value", "valueString", name.text());
    parts
}

/// All of them, unless some are asked for.
fn add_properties(output: &mut Output, member: &Member, asked: &HashSet<&str>) {
    let mut add = |code: &str,
                   uri: Option<&str>,
                   key: &str,
                   value: serde_json::Value,
                   description: Option<&str>| {
        if asked.is_empty()
            || ["*", code]
                .into_iter()
                .chain(uri)
                .any(|name| asked.contains(name))
        {
            let mut parts = Output::default();
            parts.add("code", "valueCode", code);
            parts.add("value", key, value);
            parts.add_some("description", "valueString", description);
            output.add_parts("property", parts);
        }
    };
    add(
        "inactive",
        None,
        "valueBoolean",
        member.is_inactive().into(),
        None,
    );
    for (code, direction) in [("parent", Direction::Up), ("child", Direction::Down)] {
        member.neighbours(direction).for_each(|other| {
            add(
                code,
                None,
                "valueCode",
                other.code().into(),
                other.display(),
            )
        });
    }
    for value in member.layers().flat_map(|layer| layer.concept.values()) {
        let property = value.property;
        if property.role != Role::Presentation
            && !matches!(property.code.as_str(), "inactive" | "parent" | "child")
        {
            add(
                &property.code,
                property.uri.as_deref(),
                value.key,
                value.json(),
                None,
            );
        }
    }
}

pub fn subsumes(context: &Context<'_>) -> Result<Bytes> {
    let codings = [
        coding(context, "codeA", "codingA")?,
        coding(context, "codeB", "codingB")?,
    ];
    let selection = match authority(context, &codings.each_ref())? {
        Authority::Here(selection) => selection,
        Authority::Upstream(upstream, system) => {
            return upstream.subsumes(
                &system,
                codings.each_ref().map(|coding| coding.code.as_str()),
            );
        }
    };
    let [a, b] = [
        find(context, &selection, &codings[0].code)?,
        find(context, &selection, &codings[1].code)?,
    ];
    let cannot_tell = |reason: &str| Error::from(Issue::missing_system(selection.system(), reason));
    let (Some(held), Some(a), Some(b)) = (selection.held(), a.concept(), b.concept()) else {
        return Err(cannot_tell("is a grammar, and has no hierarchy"));
    };
    if let Some(meaning) = held.other_meaning.as_ref().filter(|_| a.index != b.index) {
        return Err(Error::new(
            Kind::Refused,
            format!(
                "the hierarchy of {} means '{meaning}', which is not subsumption",
                held.about
            ),
        ));
    }
    check_hierarchy(held)?;
    let is_above = |upper: Concept<'_>, lower: Concept<'_>| {
        held.hierarchy
            .reaches(lower.index, Direction::Up, upper.index)
    };
    let outcome = match (is_above(a, b), is_above(b, a)) {
        (true, true) => "equivalent",
        (true, false) => "subsumes",
        (false, true) => "subsumed-by",
        _ if held.is_fragment() => {
            return Err(cannot_tell(
                "is held here only as a fragment, which may lack the link between the codes",
            ));
        }
        _ => "not-subsumed",
    };
    let mut output = Output::default();
    output.add("outcome", "valueCode", outcome);
    Ok(output.finish())
}

fn coding(context: &Context<'_>, code: &str, coding: &str) -> Result<Coding> {
    let found = match context.parameters.json(coding)? {
        Some(json) => Coding::read(&json.raw().members()),
        None => context.parameters.text(code).map(|code| Coding {
            code: code.to_owned(),
            ..Coding::default()
        }),
    };
    found.ok_or_else(|| {
        Error::invalid(format!(
            "give the parameter {code}, or {coding} with a code"
        ))
    })
}

fn authority<'a>(context: &'a Context<'a>, codings: &[&Coding]) -> Result<Authority<'a>> {
    let own = context
        .own_resource::<CodeSystem>("codeSystem")?
        .map(|own| own.content);
    let of_codings = codings.iter().filter_map(|coding| {
        Some(Canonical::new(
            coding.system.as_ref()?,
            coding.version.as_deref(),
        ))
    });
    let named = context.reference(&["system", "url"], &["version"])?;
    let named: Vec<_> = own
        .iter()
        .map(|own| own.about.canonical.clone())
        .chain(named)
        .chain(of_codings)
        .collect();
    let url = &named
        .first()
        .ok_or_else(|| Error::invalid("name the code system with the parameter system"))?
        .url;
    let version = named.iter().find_map(|named| named.version.as_deref());
    if let Some(other) = named.iter().find(|other| {
        other.url != *url
            || other
                .version
                .as_deref()
                .is_some_and(|other| Some(other) != version)
    }) {
        return Err(Error::invalid(format!(
            "the request names both {} and {other}; keep to one code system",
            Canonical::new(url, version)
        )));
    }
    let (system, library) = (Canonical::new(url, version), &context.library);
    if let Some(upstream) = library
        .upstream
        .as_ref()
        .filter(|upstream| upstream.covers(url))
    {
        let version = version
            .map(str::to_owned)
            .or_else(|| library.resolver.wanted(&system, &context.around).version);
        if matches!(
            library.source(url, version.as_deref(), &context.around)?,
            Source::Upstream
        ) {
            return Ok(Authority::Upstream(
                upstream,
                Canonical { version, ..system },
            ));
        }
    }
    let selection = Planner::new(context, Purpose::Listing)?.select_all(&system, own.as_ref())?;
    selection.check_version()?;
    match &selection.gap {
        Some(gap) => Err(gap.in_expansion.clone().into_error(Kind::NotFound)),
        None => Ok(Authority::Here(selection)),
    }
}

fn find(context: &Context<'_>, selection: &Rc<Selection>, code: &str) -> Result<Member> {
    let issue = match selection.take(code, context.library.deadline)? {
        Some(member) if !member.is_unchecked() => return Ok(member),
        Some(_) => Issue::unknown_code_in_fragment(code, selection.system()),
        None => Issue::unknown_code(code, selection.system(), ""),
    };
    Err(issue.into_error(Kind::NotFound))
}
