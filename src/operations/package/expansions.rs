//! Decides which value sets of a package go expanded, and makes the expansions. They wait in a file.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde_json::Value;

use super::shaping::Capabilities;
use crate::error::{Error, Kind, Result};
use crate::fhir::{
    Canonical, Edit, Input, Json, Members, Output, Parameters, Raw, version_matches,
};
use crate::operations::Finder;
use crate::operations::artifact::Artifact;
use crate::operations::trace::Trace;
use crate::store::Place;
use crate::terminology;

/// For all the expansions of one package.
const TIME_LIMIT: Duration = Duration::from_secs(300);

pub enum Plan<T = String> {
    Definition,
    /// With no new expansion, the stored one stays. One that is not whole cannot replace the definition.
    Expanded {
        new: Option<T>,
        is_whole: bool,
    },
}

#[derive(Default)]
pub struct Expansions {
    /// By the number of the node.
    plans: HashMap<usize, Plan<Place>>,
    file: Option<File>,
    length: u64,
    pub failures: Vec<String>,
}

/// The code systems of a TerminologyCapabilities, by url.
struct Abilities<'a>(HashMap<String, Members<'a>>);

impl Expansions {
    pub fn prepare(
        finder: &mut Finder<'_>,
        asked: &Capabilities,
        trace: &Trace,
        page: &[usize],
    ) -> Result<Self> {
        let (mut all, deadline) = (Self::default(), Instant::now() + TIME_LIMIT);
        let abilities = asked
            .terminology
            .as_ref()
            .map(Abilities::read)
            .transpose()?;
        if !asked.executable && abilities.is_none() {
            return Ok(all);
        }
        for &number in page
            .iter()
            .filter(|number| trace.nodes[**number].artifact.is("ValueSet"))
        {
            let parts = parts_of(trace, number);
            if let Some(abilities) = &abilities
                && abilities.suffice_for(finder, &parts)?
            {
                all.plans.insert(number, Plan::Definition);
                continue;
            }
            let text = parts[0].text(&finder.resolver)?;
            let value_set = text.raw().members();
            let stored = value_set.get("expansion");
            if stored.is_none()
                || (value_set.get("compose").is_some() && is_forced(finder, &parts)?)
            {
                let too_late = Error::new(
                    Kind::Refused,
                    "the package's expansions took longer than the limit of 5 minutes",
                );
                match if Instant::now() < deadline {
                    expand(finder, &parts)
                } else {
                    Err(too_late)
                } {
                    Ok(expansion) => {
                        all.keep(finder, number, &expansion)?;
                        continue;
                    }
                    Err(error)
                        if matches!(
                            error.kind(),
                            Kind::Internal | Kind::Damaged | Kind::Precondition
                        ) =>
                    {
                        return Err(error);
                    }
                    Err(error) => all
                        .failures
                        .push(format!("{} was not expanded: {error}", parts[0])),
                }
            } else if let Some(stored) = stored {
                all.plans.insert(
                    number,
                    Plan::Expanded {
                        new: None,
                        is_whole: is_whole(stored),
                    },
                );
            }
        }
        all.failures
            .iter()
            .for_each(|failure| finder.report.warn(failure.clone()));
        Ok(all)
    }

    fn keep(&mut self, finder: &Finder<'_>, number: usize, expansion: &str) -> Result<()> {
        let file = self
            .file
            .take()
            .map_or_else(|| tempfile::tempfile_in(&finder.service.scratch), Ok)?;
        self.file.insert(file).write_all(expansion.as_bytes())?;
        let place = Place {
            start: self.length,
            length: expansion.len() as u64,
        };
        self.length += place.length;
        self.plans.insert(
            number,
            Plan::Expanded {
                new: Some(place),
                is_whole: is_whole(Raw(expansion)),
            },
        );
        Ok(())
    }

    pub fn plan_for(&self, number: usize) -> Result<Option<Plan>> {
        let read = |(place, file): (Place, &File)| {
            let mut bytes = vec![0; place.length as usize];
            file.read_exact_at(&mut bytes, place.start)?;
            String::from_utf8(bytes).map_err(Error::internal)
        };
        Ok(match self.plans.get(&number) {
            None => None,
            Some(Plan::Definition) => Some(Plan::Definition),
            Some(&Plan::Expanded { new, is_whole }) => Some(Plan::Expanded {
                new: new.zip(self.file.as_ref()).map(read).transpose()?,
                is_whole,
            }),
        })
    }
}

/// A new expansion of the value set that is this node.
pub fn expansion_of(finder: &mut Finder<'_>, trace: &Trace, number: usize) -> Result<String> {
    expand(finder, &parts_of(trace, number))
}

/// A value set, and then the value sets and code systems that it is made from.
fn parts_of(trace: &Trace, number: usize) -> Vec<&Artifact> {
    let is_part = |artifact: &Artifact| artifact.is("ValueSet") || artifact.is("CodeSystem");
    let numbers = trace.reached_from(number, |_, node| is_part(&node.artifact));
    numbers
        .into_iter()
        .map(|number| &trace.nodes[number].artifact)
        .collect()
}

/// Whether a force pin has a say, so that a stored expansion may be of another version.
fn is_forced(finder: &mut Finder<'_>, parts: &[&Artifact]) -> Result<bool> {
    let around = finder.around(parts[0])?;
    let mut needed = parts.iter().flat_map(|part| part.outline.dependencies());
    Ok(needed.any(|reference| finder.resolver.wanted(reference, &around).is_forced()))
}

fn is_whole(expansion: Raw<'_>) -> bool {
    let expansion = expansion.members();
    let is_flagged = |end| {
        expansion
            .extension(end)
            .is_some_and(|flag| flag.0 == "true")
    };
    let mut listed = 0;
    expansion.select("contains+ code", &mut |_| listed += 1);
    let total = expansion
        .get("total")
        .and_then(|total| total.0.parse::<usize>().ok());
    !is_flagged("/valueset-unclosed")
        && !is_flagged("/valueset-toocostly")
        && total.is_none_or(|total| total <= listed)
}

/// Here or by the terminology endpoint, beginning with the one that the value set is from.
fn expand(finder: &mut Finder<'_>, parts: &[&Artifact]) -> Result<String> {
    let is_remote =
        parts[0].endpoint().is_some() && parts[0].endpoint() == finder.endpoints.terminology;
    let expanded = match if is_remote {
        expand_remotely(finder, parts)?
    } else {
        None
    } {
        Some(expanded) => expanded,
        None => match expand_here(finder, parts) {
            Err(error) if !is_remote && error.kind() != Kind::Precondition => {
                expand_remotely(finder, parts)?.ok_or(error)?
            }
            expanded => expanded?,
        },
    };
    let expansion = expanded
        .raw()
        .members()
        .get("expansion")
        .ok_or_else(|| Error::invalid("the answer has no expansion"))?;
    let mut expansion = Edit::of(expansion.members());
    // An expansion holds since the newest of its parts was stored. So the package is the same each time.
    let times = parts.iter().map(|part| match part.as_stored() {
        Some(stored) => Some(stored.hit.stored),
        None => Timestamp::from_second(
            part.head()
                .date
                .as_deref()
                .and_then(crate::fhir::search::Span::parse)?
                .start
                / 1000,
        )
        .ok(),
    });
    expansion.remove("identifier");
    expansion.set(
        "timestamp",
        Value::from(format!("{:.3}", times.flatten().max().unwrap_or_default())),
    );
    Ok(expansion.finish())
}

fn expand_here(finder: &Finder<'_>, parts: &[&Artifact]) -> Result<Json> {
    let mut parameters = Parameters::default();
    parameters.add_text("excludeNested", "true");
    for (index, part) in parts
        .iter()
        .enumerate()
        .filter(|(_, part)| part.as_stored().is_none())
    {
        parameters.add(
            if index == 0 {
                "valueSet"
            } else {
                "tx-resource"
            },
            Input::Json(part.text(&finder.resolver)?),
        );
    }
    let request = terminology::Request {
        parameters: parameters.into(),
        stored: parts[0].as_stored().cloned(),
        manifests: finder.manifests.clone(),
        ..terminology::Request::default()
    };
    finder
        .service
        .terminology
        .run_now(
            finder.resolver.clone(),
            finder.requester,
            terminology::Operation::Expand,
            &request,
        )
        .map(Json)
}

/// The endpoint is sent what it does not have itself, and the pins that apply.
fn expand_remotely(finder: &mut Finder<'_>, parts: &[&Artifact]) -> Result<Option<Json>> {
    let Some(endpoint) = finder.endpoints.terminology else {
        return Ok(None);
    };
    let (mut parameters, around) = (Output::default(), finder.around(parts[0])?);
    parameters.add("excludeNested", "valueBoolean", true);
    for (index, part) in parts.iter().enumerate() {
        if index == 0
            || (part.endpoint() != Some(endpoint)
                && (part.is("ValueSet") || part.head().coverage.has_codes()))
        {
            parameters.add_json(
                if index == 0 {
                    "valueSet"
                } else {
                    "tx-resource"
                },
                "resource",
                &part.text(&finder.resolver)?.0,
            );
        }
        for link in &part.outline.links {
            let wanted = finder.resolver.wanted(&link.target, &around);
            let name = match (link.expected_type(), wanted.is_forced()) {
                (Some("CodeSystem"), true) => "force-system-version",
                (Some("CodeSystem"), false) => "system-version",
                (Some("ValueSet"), true) => "force-valueset-version",
                (Some("ValueSet"), false) => "default-valueset-version",
                _ => continue,
            };
            let pinned = wanted
                .pin
                .map(|pin| Canonical::new(&link.target.url, Some(&pin.version)).to_string());
            parameters.add_some(name, "valueUri", pinned);
        }
    }
    finder
        .endpoints
        .expand(endpoint, parameters.finish(), &mut finder.report)
}

impl<'a> Abilities<'a> {
    fn read(statement: &'a Json) -> Result<Self> {
        let statement = statement.raw().members();
        if statement
            .text("resourceType")
            .is_none_or(|name| name != "TerminologyCapabilities")
        {
            return Err(Error::invalid(
                "the parameter terminologyCapabilities must be a TerminologyCapabilities resource",
            ));
        }
        let systems = statement.items("codeSystem").into_iter().map(Raw::members);
        Ok(Self(
            systems
                .filter_map(|system| Some((Canonical::read(system.get("uri")?)?.url, system)))
                .collect(),
        ))
    }

    /// Whether the target can expand the first of the parts. One that has no rules must bring its expansion.
    fn suffice_for(&self, finder: &mut Finder<'_>, parts: &[&Artifact]) -> Result<bool> {
        for part in parts.iter().filter(|part| part.is("ValueSet")) {
            let (text, around, mut rules) = (
                part.text(&finder.resolver)?,
                finder.around(part)?,
                Vec::new(),
            );
            let value_set = text.raw().members();
            value_set.select_each(
                &[("compose include", 0), ("compose exclude", 0)],
                &mut |_, rule| rules.push(rule.members()),
            );
            let is_known = |rule: &Members<'_>| {
                let Some(url) = rule.trimmed("system") else {
                    return true;
                };
                let system = Canonical::new(&url, rule.text("version").as_deref());
                self.covers(
                    &url,
                    finder.resolver.wanted(&system, &around).version.as_deref(),
                    rule,
                )
            };
            if rules.is_empty() || !rules.iter().all(is_known) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// A filter must be listed. A version must be, too, if any are.
    fn covers(&self, url: &str, version: Option<&str>, rule: &Members<'_>) -> bool {
        let Some(system) = self.0.get(url) else {
            return false;
        };
        let mut versions: Vec<_> = system
            .items("version")
            .into_iter()
            .map(Raw::members)
            .collect();
        let names_versions = versions.iter().any(|listed| listed.get("code").is_some());
        if let Some(version) = version.filter(|_| names_versions) {
            versions.retain(|listed| version_matches(version, listed.text("code").as_deref()));
        }
        let is_supported = |filter: Raw<'_>| {
            let (property, operator) = (
                filter.members().trimmed("property"),
                filter.members().trimmed("op"),
            );
            versions
                .iter()
                .flat_map(|listed| listed.items("filter"))
                .map(Raw::members)
                .any(|listed| {
                    listed.trimmed("code") == property
                        && listed
                            .items("op")
                            .iter()
                            .any(|op| op.text().as_deref() == operator.as_deref())
                })
        };
        !(names_versions && versions.is_empty())
            && rule.items("filter").into_iter().all(is_supported)
    }
}
