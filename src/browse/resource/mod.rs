//! One resource, in one of the ways in which it can be shown.

mod structure;
mod terms;

use std::collections::{HashMap, HashSet};
use std::io::BufReader;
use std::str::FromStr;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
pub use structure::{ElementRow, Item};
pub use terms::Concept;

use super::{Browse, Graph, Mention, Paged};
use crate::error::{Error, Kind, Result};
use crate::fhir::search::Condition;
use crate::fhir::{Canonical, Clause, Link, Members, Nature, Pretty, Raw};
use crate::registry::Requester;
use crate::repository::{Base, Candidate, PackageContext, Resolver};
use crate::store::Scope;
use crate::task::blocking;
use crate::text::{self, quote};
use std::ops::ControlFlow;

const ROWS_PER_PAGE: usize = 150;

#[derive(Clone, Copy, PartialEq)]
pub enum Tab {
    Differential,
    Snapshot,
    Expansion,
    Definition,
    Concepts,
    Cql,
    Items,
    Narrative,
    Json,
    Uses,
    UsedBy,
    Graph,
}

pub struct ResourceRequest {
    pub base: Base,
    pub resource_type: String,
    pub id: String,
    /// By default, the first that the resource has.
    pub tab: Option<Tab>,
    pub filter: String,
    pub page: usize,
}

pub struct ResourceView {
    pub mention: Mention,
    /// In Markdown.
    pub description: Option<String>,
    pub base_definition: Option<Canonical>,
    pub license: Option<String>,
    pub tabs: Vec<Tab>,
    pub tab: Tab,
    pub content: Content,
    /// Why a value set is shown by its definition, though no view was asked for.
    pub unexpanded: Option<String>,
    pub links: Links,
}

pub enum Content {
    Elements(Paged<ElementRow>),
    Clauses(Paged<Clause>),
    /// With what is uncertain about them.
    Concepts(Paged<Concept>, Vec<String>),
    Items(Paged<Item>),
    Text(Paged<String>),
    /// XHTML as its author wrote it.
    Narrative(String),
    Uses(Paged<Link>),
    UsedBy(Paged<Mention>),
    Graph(Graph),
    /// Why there is nothing to show.
    Notice(String),
}

/// What the references on a page mean. Those that are not in it cannot be resolved.
pub type Links = HashMap<Canonical, Mention>;

/// The resource that is being shown.
struct Subject<'a> {
    browse: &'a Browse,
    requester: &'a Requester,
    request: &'a ResourceRequest,
    resolver: &'a Resolver,
    found: &'a Arc<Candidate>,
    members: Members<'a>,
}

impl Tab {
    const ALL: [Self; 12] = {
        use Tab::*;
        [
            Differential,
            Snapshot,
            Expansion,
            Definition,
            Concepts,
            Cql,
            Items,
            Narrative,
            Json,
            Uses,
            UsedBy,
            Graph,
        ]
    };

    pub fn title(self) -> &'static str {
        match self {
            Self::Differential => "Differential",
            Self::Snapshot => "Snapshot",
            Self::Expansion => "Expansion",
            Self::Definition => "Definition",
            Self::Concepts => "Concepts",
            Self::Cql => "CQL",
            Self::Items => "Items",
            Self::Narrative => "Narrative",
            Self::Json => "JSON",
            Self::Uses => "Uses",
            Self::UsedBy => "Used by",
            Self::Graph => "Graph",
        }
    }

    pub fn code(self) -> String {
        self.title().to_lowercase().replace(' ', "-")
    }
}

impl FromStr for Tab {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let unknown = || Error::not_found(format!("there is no view {}", quote(text)));
        Self::ALL
            .into_iter()
            .find(|tab| tab.code().eq_ignore_ascii_case(text))
            .ok_or_else(unknown)
    }
}

impl Browse {
    pub async fn resource(
        self: &Arc<Self>,
        requester: &Requester,
        request: ResourceRequest,
    ) -> Result<ResourceView> {
        let (resolver, browse, requester) = (
            self.sources
                .repository
                .resolver(requester, &request.base)
                .await?,
            self.clone(),
            requester.clone(),
        );
        blocking(move |_| {
            let absent = || {
                Error::not_found(format!(
                    "there is no {} with the id {} here",
                    request.resource_type,
                    quote(&request.id)
                ))
            };
            let found = resolver
                .by_id(&request.resource_type, &request.id)?
                .ok_or_else(absent)?;
            let text = resolver.text(&found.hit)?;
            let subject = Subject {
                browse: &browse,
                requester: &requester,
                request: &request,
                resolver: &resolver,
                found: &found,
                members: text.raw().members(),
            };
            subject.view(text.raw())
        })
        .await
    }
}

impl Subject<'_> {
    fn view(&self, text: Raw<'_>) -> Result<ResourceView> {
        let tabs = Vec::from_iter(Tab::ALL.into_iter().filter(|tab| self.has(*tab)));
        let tab = self
            .request
            .tab
            .filter(|tab| tabs.contains(tab))
            .unwrap_or(tabs[0]);
        let content = self
            .content(tab, text)
            .or_else(|error| match error.kind() {
                Kind::Internal | Kind::Damaged => Err(error),
                _ => Ok(Content::Notice(error.to_string())),
            })?;
        let (tab, content, unexpanded) = match content {
            Content::Notice(reason)
                if self.request.tab.is_none() && tabs.contains(&Tab::Definition) =>
            {
                (Tab::Definition, self.clauses(), Some(reason))
            }
            content => (tab, content, None),
        };
        let (outline, holder) = (self.resolver.outline(self.found)?, self.found.hit.holder());
        let inherited = holder
            .map(|holder| self.resolver.license(holder))
            .transpose()?
            .and_then(|license| license.code);
        let base_definition = self.members.get("baseDefinition").and_then(Canonical::read);
        let around = self.resolver.package_context(holder, None)?;
        Ok(ResourceView {
            mention: Mention::from(&self.found.hit),
            description: self.members.trimmed("description"),
            links: self.resolve(
                content
                    .references()
                    .into_iter()
                    .chain(base_definition.clone()),
                &around,
            )?,
            license: outline.license.code.clone().or(inherited),
            base_definition,
            tabs,
            tab,
            content,
            unexpanded,
        })
    }

    fn has(&self, tab: Tab) -> bool {
        let (resource_type, has) = (self.found.hit.head.resource_type.as_str(), |member| {
            self.members.get(member).is_some()
        });
        match tab {
            Tab::Differential => {
                resource_type == "StructureDefinition" && (has("differential") || !has("snapshot"))
            }
            Tab::Snapshot => resource_type == "StructureDefinition",
            Tab::Expansion => resource_type == "ValueSet",
            Tab::Definition => resource_type == "ValueSet" && has("compose"),
            Tab::Concepts => resource_type == "CodeSystem",
            Tab::Cql => resource_type == "Library" && self.cql().is_some(),
            Tab::Items => resource_type == "Questionnaire",
            Tab::Narrative => self
                .members
                .get("text")
                .is_some_and(|text| text.members().get("div").is_some()),
            Tab::Json | Tab::Uses => true,
            Tab::UsedBy | Tab::Graph => Nature::of(resource_type) != Nature::Other,
        }
    }

    fn content(&self, tab: Tab, text: Raw<'_>) -> Result<Content> {
        let page = self.request.page;
        Ok(match tab {
            Tab::Differential | Tab::Snapshot => self.elements(&tab.code()),
            Tab::Expansion => self.expansion()?,
            Tab::Definition => self.clauses(),
            Tab::Concepts => self.concepts()?,
            Tab::Items => self.items(),
            Tab::Cql => Content::Text(Paged::lines_of(self.source()?.as_bytes(), page)?),
            Tab::Narrative => Content::Narrative(
                self.members
                    .first_text("text div")
                    .unwrap_or_default()
                    .into_owned(),
            ),
            Tab::Json => Content::Text(Paged::lines_of(
                BufReader::new(Pretty::new(text.0.as_bytes())),
                page,
            )?),
            Tab::Uses => {
                let (outline, mut seen) = (self.resolver.outline(self.found)?, HashSet::new());
                Content::Uses(Paged::of(
                    outline
                        .links
                        .iter()
                        .filter(|link| seen.insert(&link.target))
                        .cloned(),
                    page,
                    ROWS_PER_PAGE,
                ))
            }
            Tab::UsedBy => Content::UsedBy(self.users()?),
            Tab::Graph => Content::Graph(Graph::of_needs(self.browse.sources.operations.dependency_graph(
                self.requester,
                self.resolver.clone(),
                self.found.clone(),
            )?)),
        })
    }

    fn cql(&self) -> Option<Members<'_>> {
        let is_cql = |attachment: &Members<'_>| {
            attachment
                .text("contentType")
                .is_some_and(|own| own.trim().to_ascii_lowercase().starts_with("text/cql"))
        };
        self.members
            .items("content")
            .into_iter()
            .map(Raw::members)
            .find(is_cql)
    }

    fn source(&self) -> Result<String> {
        let data = self.cql().and_then(|attachment| attachment.trimmed("data"));
        let data = data.ok_or_else(|| {
            Error::not_found("the Library points to its CQL, and does not contain it")
        })?;
        let bytes = BASE64_STANDARD
            .decode(data.replace(char::is_whitespace, ""))
            .map_err(|_| Error::invalid("its CQL is not valid base64"))?;
        Ok(text::decode(&bytes)
            .unwrap_or_else(|_| String::from_utf8_lossy(&bytes))
            .into_owned())
    }

    /// In any package, since those that use a resource are not among its dependencies.
    fn users(&self) -> Result<Paged<Mention>> {
        let super::Sources { store, access, .. } = &self.browse.sources;
        let Some(canonical) = self.found.hit.head.canonical() else {
            return Ok(Paged::of([], 1, 1));
        };
        let is_visible = |holder: Option<&_>| access.may_see(&self.requester.caller, holder);
        let own = self.found.hit.holder();
        let (needed, mut users) = (
            super::paging::range_of(self.request.page, ROWS_PER_PAGE).end,
            Vec::new(),
        );
        let near = own
            .map(Scope::held_by)
            .unwrap_or(Condition::AnyOf(Vec::new()));
        for part in [near.clone(), Condition::Not(Box::new(near))] {
            store.index.sample(
                &Condition::AllOf(vec![Condition::depends_on(&canonical), part]),
                &is_visible,
                |hit| {
                    users.push(Mention::from(&hit));
                    if users.len() > needed {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    }
                },
            )?;
        }
        Ok(Paged::uncounted(users, self.request.page, ROWS_PER_PAGE))
    }

    /// On a package base, what its dependencies lack is looked for on the whole release.
    fn resolve(
        &self,
        references: impl Iterator<Item = Canonical>,
        around: &PackageContext,
    ) -> Result<Links> {
        let (mut links, wider) = (Links::new(), self.resolver.on_whole_release());
        for reference in HashSet::<_>::from_iter(references) {
            let version = self.resolver.wanted(&reference, around).version;
            let found = match reference.as_relative() {
                Some((resource_type, id)) => self.resolver.by_id_near(resource_type, id, around)?,
                None => {
                    let best = |resolver: &Resolver| {
                        resolver
                            .ranked(None, &reference.url, version.as_deref(), around)
                            .map(|all| all.into_iter().next())
                    };
                    best(self.resolver)?.map_or_else(|| best(&wider), |near| Ok(Some(near)))?
                }
            };
            links.extend(found.map(|found| (reference, Mention::from(&found.hit))));
        }
        Ok(links)
    }
}

impl Content {
    fn references(&self) -> Vec<Canonical> {
        match self {
            Self::Elements(rows) => rows.items.iter().flat_map(ElementRow::references).collect(),
            Self::Clauses(clauses) => clauses
                .items
                .iter()
                .flat_map(|clause| clause.system.iter().chain(&clause.value_sets))
                .cloned()
                .collect(),
            Self::Concepts(concepts, _) => concepts
                .items
                .iter()
                .filter_map(|concept| concept.system.clone())
                .collect(),
            Self::Items(items) => items
                .items
                .iter()
                .filter_map(|item| item.answer_value_set.clone())
                .collect(),
            Self::Uses(links) => links.items.iter().map(|link| link.target.clone()).collect(),
            _ => Vec::new(),
        }
    }
}
