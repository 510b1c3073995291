use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::concepts::Builder;
use super::{About, Compiled, Concepts};
use crate::error::{Error, Result};
use crate::fhir::{Canonical, Json, Manifest, Members, Parameters, Raw, VersionKey};
use crate::package::Dependency;
use crate::repository::PackageContext;

/// The members that an expansion repeats when it leaves out the definition.
const METADATA: [&str; 10] = [
    "language",
    "url",
    "identifier",
    "version",
    "name",
    "title",
    "status",
    "experimental",
    "date",
    "copyright",
];

pub struct ValueSet {
    pub about: About,
    /// Of [`METADATA`], as JSON.
    pub metadata: Vec<(String, String)>,
    pub includes: Vec<RuleDefinition>,
    pub excludes: Vec<RuleDefinition>,
    pub drops_inactive: bool,
    /// The expansion parameters that it states for itself.
    pub own: Arc<Manifest>,
    pub supplements: Vec<Canonical>,
    pub shipped: Option<Shipped>,
    pub package: Option<Dependency>,
    /// By id. They are compiled when they are imported.
    pub contained: HashMap<String, Json>,
}

/// An `include` or an `exclude`. It means the codes that all its parts have.
pub struct RuleDefinition {
    pub codes: Option<Arc<Codes>>,
    pub imports: Vec<String>,
}

/// Codes of one system: those listed, those that pass the filters, or all.
pub struct Codes {
    pub system: Canonical,
    pub listed: Option<Concepts>,
    pub filters: Vec<Filter>,
}

pub struct Filter {
    pub property: String,
    /// As it was written.
    pub operator: String,
    pub value: Option<String>,
    /// A FHIRPath.
    pub place: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operator {
    Equals,
    In,
    NotIn,
    Regex,
    Exists,
    IsA,
    IsNotA,
    DescendentOf,
    DescendentLeaf,
    ChildOf,
    Generalizes,
}

/// The expansion that came with a value set, by system.
pub struct Shipped {
    pub lists: Vec<Arc<Codes>>,
    /// Whether it is one page of more, or says that it is not all.
    pub is_partial: bool,
}

impl Compiled for ValueSet {
    const TYPE: &str = "ValueSet";

    fn compile(json: &Json) -> Result<Self> {
        let resource = json.raw().members();
        let compose = resource
            .get("compose")
            .map(Raw::members)
            .unwrap_or_default();
        let rules = |side: &str| -> Result<Vec<_>> {
            let read = |(at, rule): (usize, Raw<'_>)| {
                let place = format!("ValueSet.compose.{side}[{at}]");
                RuleDefinition::read(&rule.members(), &place).map_err(|error| error.at(place))
            };
            compose
                .items(side)
                .into_iter()
                .enumerate()
                .map(read)
                .collect()
        };
        let mut supplements = Vec::new();
        resource.select("extension[url=/valueset-supplement] value*", &mut |value| {
            supplements.extend(Canonical::read(value))
        });
        // Copies, so that the rest of the text is not kept with them.
        let contained = resource.items("contained").into_iter().filter_map(|inner| {
            Some((
                inner.members().trimmed("id")?,
                Json(inner.0.to_owned().into()),
            ))
        });
        let metadata = resource
            .0
            .iter()
            .filter(|(key, _)| METADATA.contains(&key.as_str()));
        Ok(Self {
            about: About::read(Self::TYPE, &resource)?,
            metadata: metadata
                .map(|(key, value)| (key.clone(), value.0.to_owned()))
                .collect(),
            includes: with_later_versions_first(rules("include")?),
            excludes: rules("exclude")?,
            drops_inactive: compose.flag("inactive") == Some(false),
            own: Arc::new(Manifest::of_parameters(own_parameters(&compose))?),
            supplements,
            shipped: resource
                .get("expansion")
                .map(|expansion| Shipped::read(&expansion.members()))
                .transpose()?
                .flatten(),
            package: PackageContext::claimed(crate::fhir::claimed_package(&resource).as_ref()),
            contained: contained.collect(),
        })
    }

    fn weight(&self) -> usize {
        let rules = self.includes.iter().chain(&self.excludes);
        let codes = rules
            .clone()
            .flat_map(|rule| &rule.codes)
            .chain(self.shipped.iter().flat_map(|shipped| &shipped.lists));
        let filter = |filter: &Filter| 256 + filter.value.as_ref().map_or(0, String::len);
        let codes = codes.map(|codes| {
            512 + codes.listed.as_ref().map_or(0, Concepts::weight)
                + codes.filters.iter().map(filter).sum::<usize>()
        });
        let texts = self
            .metadata
            .iter()
            .map(|(_, json)| json)
            .chain(rules.flat_map(|rule| &rule.imports))
            .map(|text| 64 + text.len());
        self.own.weight()
            + codes
                .chain(texts)
                .chain(self.contained.values().map(|json| json.0.len()))
                .sum::<usize>()
    }
}

fn own_parameters(compose: &Members<'_>) -> Parameters {
    let mut parameters = Parameters::default();
    compose.select(
        "extension[url=/valueset-expansion-parameter]",
        &mut |extension| {
            let part = |name| extension.members().extension(name).and_then(Raw::primitive);
            part("name")
                .zip(part("value"))
                .into_iter()
                .for_each(|(name, value)| parameters.add_text(&name, &value));
        },
    );
    parameters
}

/// Where a code is in several versions of a system, the latest stands first, or for them all.
fn with_later_versions_first(mut rules: Vec<RuleDefinition>) -> Vec<RuleDefinition> {
    let named: HashSet<_> = rules
        .iter()
        .flat_map(|rule| &rule.codes)
        .map(|codes| &codes.system)
        .collect();
    if named
        .iter()
        .map(|system| &system.url)
        .collect::<HashSet<_>>()
        .len()
        < named.len()
    {
        rules.sort_by_cached_key(|rule| {
            Reverse(
                rule.codes
                    .as_ref()
                    .and_then(|codes| codes.system.version.as_deref())
                    .map(VersionKey::guess),
            )
        });
    }
    rules
}

impl RuleDefinition {
    fn read(rule: &Members<'_>, place: &str) -> Result<Self> {
        let imports: Vec<_> = rule
            .items("valueSet")
            .into_iter()
            .filter_map(|url| Some(url.text()?.trim().to_owned()))
            .collect();
        let (concepts, filters) = (rule.items("concept"), rule.items("filter"));
        let Some(system) = rule.trimmed("system") else {
            return match imports.is_empty() || !concepts.is_empty() || !filters.is_empty() {
                true => Err(Error::invalid("it names no code system; give it a system")),
                false => Ok(Self {
                    codes: None,
                    imports,
                }),
            };
        };
        let mut listed = Builder::default();
        concepts
            .iter()
            .try_for_each(|concept| listed.add(&concept.members(), None).map(drop))?;
        let filter = |(at, filter): (usize, Raw<'_>)| {
            Filter::read(&filter.members(), format!("{place}.filter[{at}]"))
        };
        // Authors also write the version after a bar. `*` means any.
        let (url, in_url) = system
            .split_once('|')
            .map_or((system.as_str(), None), |(url, version)| {
                (url, Some(version))
            });
        let codes = Codes {
            system: Canonical::new(
                url,
                rule.trimmed("version")
                    .as_deref()
                    .or(in_url)
                    .filter(|version| *version != "*"),
            ),
            listed: (!concepts.is_empty()).then(|| listed.finish()),
            filters: filters.into_iter().enumerate().map(filter).collect(),
        };
        Ok(Self {
            codes: Some(Arc::new(codes)),
            imports,
        })
    }
}

impl Filter {
    fn read(filter: &Members<'_>, place: String) -> Self {
        // R4 has no code for the operators that R5 added, and says them in an extension.
        let from_r5 = filter
            .get("_op")
            .and_then(|op| op.members().extension(".filter.op")?.text());
        Self {
            property: filter.trimmed("property").unwrap_or_default(),
            operator: from_r5
                .map(Into::into)
                .or_else(|| filter.trimmed("op"))
                .unwrap_or_default(),
            value: filter
                .get("value")
                .and_then(Raw::primitive)
                .map(Into::into)
                .filter(|value: &String| !value.is_empty()),
            place,
        }
    }
}

impl Operator {
    pub const NAMES: [(&str, Self); 11] = [
        ("=", Self::Equals),
        ("in", Self::In),
        ("not-in", Self::NotIn),
        ("regex", Self::Regex),
        ("exists", Self::Exists),
        ("is-a", Self::IsA),
        ("is-not-a", Self::IsNotA),
        ("descendent-of", Self::DescendentOf),
        ("descendent-leaf", Self::DescendentLeaf),
        ("child-of", Self::ChildOf),
        ("generalizes", Self::Generalizes),
    ];
}

impl Shipped {
    /// `None` if it has no codes.
    fn read(expansion: &Members<'_>) -> Result<Option<Self>> {
        let (mut members, mut count) = (Vec::new(), 0);
        expansion.select("contains+", &mut |member| members.push(member));
        let (mut places, mut lists) = (HashMap::new(), Vec::<(Canonical, Builder)>::new());
        for member in members
            .into_iter()
            .map(Raw::members)
            .filter(|member| member.trimmed("code").is_some())
        {
            let Some(system) = member.trimmed("system") else {
                continue;
            };
            let system = Canonical::new(&system, member.trimmed("version").as_deref());
            let place = *places.entry(system.clone()).or_insert_with(|| {
                lists.push((system, Builder::default()));
                lists.len() - 1
            });
            lists[place].1.add(&member, None)?;
            count += 1;
        }
        let number = |key| {
            expansion
                .get(key)
                .and_then(Raw::primitive)
                .and_then(|text| text.parse::<usize>().ok())
        };
        let says_so = ["/valueset-toocostly", "/valueset-unclosed"]
            .iter()
            .any(|end| {
                expansion
                    .extension(end)
                    .is_some_and(|value| value.0 == "true")
            });
        let is_partial = says_so
            || number("total").is_some_and(|total| total > count)
            || number("offset").is_some_and(|offset| offset > 0);
        let list = |(system, listed): (_, Builder)| {
            Arc::new(Codes {
                system,
                listed: Some(listed.finish()),
                filters: Vec::new(),
            })
        };
        Ok((count > 0).then(|| Self {
            lists: lists.into_iter().map(list).collect(),
            is_partial,
        }))
    }
}
