//! Gathers a resource's page: picks the tab, makes its content, and resolves the references in it.

use std::collections::HashSet;
use std::io::BufReader;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::concepts::{ListedConcept, expansion_notes, expansion_page};
use super::cql::cql_source;
use super::elements::element_rows;
use super::items::item_rows;
use super::tab::ResourceTab;
use super::view::{ResolvedReferences, ResourceView, ResourceViewRequest, TabContent};
use crate::browse::graph::DependencyGraph;
use crate::browse::paging::{Paged, page_range};
use crate::browse::service::{Browse, BrowseServices};
use crate::browse::summary::ResourceSummary;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::search::TermCondition;
use crate::fhir::{
    Canonical, ComposeClause, Parameters, PrettyJsonReader, RawJson, RawObject, SharedJson,
};
use crate::registry::Requester;
use crate::repository::{Candidate, PackageContext, Resolver};
use crate::store::SearchScope;
use crate::task::blocking;
use crate::terminology;
use crate::text::quote;

const ROWS_PER_PAGE: usize = 150;
const ELEMENTS_PER_PAGE: usize = 200;

const WHOLE_RELEASE_NOTE: &str = "The package and its dependencies lack something that this \
    needs, so the latest versions in this registry were used.";

impl Browse {
    /// The page of one resource, with the content of one tab.
    pub async fn resource(
        self: &Arc<Self>,
        requester: &Requester,
        request: ResourceViewRequest,
    ) -> Result<ResourceView> {
        let repository = &self.services.repository;
        let resolver = repository
            .prepare_resolver(requester, &request.base)
            .await?;

        let browse = self.clone();
        let requester = requester.clone();
        blocking(move |may_block| {
            let resolver = resolver.open(may_block);
            let Some(stored) = resolver.find_by_id(&request.resource_type, &request.id)? else {
                return Err(Error::not_found(format!(
                    "there is no {} with the id {} here",
                    request.resource_type,
                    quote(&request.id)
                )));
            };

            let text = resolver.text(&stored.hit)?;
            let text = text.raw();
            let builder = ResourcePageBuilder {
                services: &browse.services,
                requester: &requester,
                request: &request,
                resolver: &resolver,
                stored: &stored,
                text,
                resource: text.members(),
            };
            builder.build()
        })
        .await
    }
}

/// The resource that is being shown, with all that is needed to gather its page.
struct ResourcePageBuilder<'a> {
    services: &'a BrowseServices,
    requester: &'a Requester,
    request: &'a ResourceViewRequest,
    resolver: &'a Resolver,
    stored: &'a Arc<Candidate>,
    text: RawJson<'a>,
    resource: RawObject<'a>,
}

impl ResourcePageBuilder<'_> {
    fn build(&self) -> Result<ResourceView> {
        let tabs = ResourceTab::all_for(&self.stored.hit.head.resource_type, &self.resource);
        let mut tab = match self.request.tab {
            Some(requested) if tabs.contains(&requested) => requested,
            _ => tabs[0],
        };
        let mut content = self.content_or_notice(tab)?;

        // A value set that cannot be expanded opens on its definition, unless a tab was asked for.
        let mut expansion_error = None;
        if let TabContent::Notice(reason) = &content
            && self.request.tab.is_none()
            && tabs.contains(&ResourceTab::Definition)
        {
            expansion_error = Some(reason.clone());
            tab = ResourceTab::Definition;
            content = self.definition();
        }

        let license = self.license()?;
        let base_definition = self
            .resource
            .get("baseDefinition")
            .and_then(Canonical::read);
        let mut references = content.references();
        references.extend(base_definition.clone());

        Ok(ResourceView {
            summary: ResourceSummary::from(&self.stored.hit),
            description: self.resource.trimmed("description"),
            base_definition,
            license,
            tabs,
            tab,
            content,
            expansion_error,
            references: self.resolve_all(references)?,
        })
    }

    /// The code of the resource's own licence, or else of its package's.
    fn license(&self) -> Result<Option<String>> {
        let outline = self.resolver.outline(self.stored)?;
        let inherited = match self.stored.hit.holder() {
            Some(holder) => self.resolver.license_of(holder)?.code,
            None => None,
        };
        Ok(outline.license.code.clone().or(inherited))
    }

    /// A problem with the resource becomes a notice. A failure of the server stays an error.
    fn content_or_notice(&self, tab: ResourceTab) -> Result<TabContent> {
        match self.content(tab) {
            Err(error) if !matches!(error.kind(), ErrorKind::Internal | ErrorKind::Damaged) => {
                Ok(TabContent::Notice(error.to_string()))
            }
            result => result,
        }
    }

    fn content(&self, tab: ResourceTab) -> Result<TabContent> {
        let page = self.request.page;
        let content = match tab {
            ResourceTab::Differential => self.elements("differential"),
            ResourceTab::Snapshot => self.elements("snapshot"),
            ResourceTab::Expansion => self.expansion()?,
            ResourceTab::Definition => self.definition(),
            ResourceTab::Concepts => self.concepts()?,
            ResourceTab::Cql => {
                let source = cql_source(&self.resource)?;
                TabContent::Text(Paged::lines_of(source.as_bytes(), page)?)
            }
            ResourceTab::Items => {
                TabContent::Items(Paged::of(item_rows(&self.resource), page, ROWS_PER_PAGE))
            }
            ResourceTab::Narrative => {
                let xhtml = self.resource.first_text("text div").unwrap_or_default();
                TabContent::Narrative(xhtml.into_owned())
            }
            ResourceTab::Json => {
                let indented = BufReader::new(PrettyJsonReader::new(self.text.0.as_bytes()));
                TabContent::Text(Paged::lines_of(indented, page)?)
            }
            ResourceTab::Uses => self.uses()?,
            ResourceTab::UsedBy => TabContent::UsedBy(self.used_by()?),
            ResourceTab::Graph => self.graph()?,
        };
        Ok(content)
    }

    fn elements(&self, view: &str) -> TabContent {
        let rows = element_rows(&self.resource, view);
        if rows.is_empty() {
            return TabContent::Notice(format!("it was published without a {view}"));
        }
        TabContent::Elements(Paged::of(rows, self.request.page, ELEMENTS_PER_PAGE))
    }

    fn definition(&self) -> TabContent {
        let page = self.request.page;
        let shown = page_range(page, ROWS_PER_PAGE);
        let mut clauses = Vec::new();
        let mut total = 0;
        ComposeClause::visit_all(&self.resource, &mut |clause| {
            if shown.contains(&total) {
                clauses.push(clause);
            }
            total += 1;
        });
        TabContent::Clauses(Paged::with_total(clauses, total, page, ROWS_PER_PAGE))
    }

    fn concepts(&self) -> Result<TabContent> {
        let page = self.request.page;
        let tree = self.services.terminology.concept_tree(
            self.resolver,
            self.stored.clone(),
            &self.request.filter,
            page_range(page, ROWS_PER_PAGE),
        )?;
        let rows = tree
            .rows
            .into_iter()
            .map(|branch| ListedConcept {
                system: None,
                concept: branch,
            })
            .collect();

        let mut notes = Vec::new();
        if let Some(content) = self.resource.trimmed("content")
            && content != "complete"
        {
            notes.push(format!(
                "Its content is marked as {content}, so the system may have other codes."
            ));
        }
        let rows = Paged::with_total(rows, tree.total, page, ROWS_PER_PAGE);
        Ok(TabContent::Concepts(rows, notes))
    }

    /// Expands a value set within its package. If that fails, the whole release is tried.
    fn expansion(&self) -> Result<TabContent> {
        let mut notes = Vec::new();
        let value_set = match self.expand(self.resolver.clone()) {
            Ok(value_set) => value_set,
            Err(first_error) => {
                notes.push(WHOLE_RELEASE_NOTE.to_owned());
                let on_whole_release = self.expand(self.resolver.on_whole_release());
                on_whole_release.map_err(|_| first_error)?
            }
        };

        let expansion = value_set.raw().members().get("expansion");
        let expansion = expansion.map(RawJson::members).unwrap_or_default();
        notes.extend(expansion_notes(&expansion));
        let rows = expansion_page(&expansion, self.request.page, ROWS_PER_PAGE);
        Ok(TabContent::Concepts(rows, notes))
    }

    /// Runs `$expand` for the concepts on the requested page.
    fn expand(&self, resolver: Resolver) -> Result<SharedJson> {
        let offset = page_range(self.request.page, ROWS_PER_PAGE).start;
        let mut parameters = Parameters::default();
        parameters.add_text("offset", &offset.to_string());
        parameters.add_text("count", &ROWS_PER_PAGE.to_string());
        parameters.add_text("filter", &self.request.filter);
        parameters.add_text("excludeNested", "true");

        let request = terminology::TerminologyRequest {
            parameters: Arc::new(parameters),
            resolved_instance: Some(self.stored.clone()),
            ..terminology::TerminologyRequest::default()
        };
        let operation = terminology::TerminologyOperation::Expand;
        let service = &self.services.terminology;
        service
            .run_with_resolver(resolver, self.requester, operation, &request)
            .map(SharedJson)
    }

    /// The resource's links, with one for each target.
    fn uses(&self) -> Result<TabContent> {
        let outline = self.resolver.outline(self.stored)?;
        let mut seen = HashSet::new();
        let links = outline
            .links
            .iter()
            .filter(|link| seen.insert(&link.target));
        Ok(TabContent::Uses(Paged::of(
            links.cloned(),
            self.request.page,
            ROWS_PER_PAGE,
        )))
    }

    /// The resources that refer to this one, with those of its own package first. All packages are
    /// searched, since the users of a resource are not among its package's dependencies.
    fn used_by(&self) -> Result<Paged<ResourceSummary>> {
        let Some(canonical) = self.stored.hit.head.canonical() else {
            return Ok(Paged::of([], 1, ROWS_PER_PAGE));
        };
        let store = self.services.store.blocking(self.resolver.may_block());
        let caller = &self.requester.caller;
        let is_visible = |holder: Option<&_>| self.services.access.may_see(caller, holder);

        let in_own_package = match self.stored.hit.holder() {
            Some(holder) => SearchScope::held_by(holder),
            None => TermCondition::AnyOf(Vec::new()),
        };
        let elsewhere = TermCondition::Not(Box::new(in_own_package.clone()));

        let page_end = page_range(self.request.page, ROWS_PER_PAGE).end;
        let mut users = Vec::new();
        for location in [in_own_package, elsewhere] {
            let condition =
                TermCondition::AllOf(vec![TermCondition::depends_on(&canonical), location]);
            store.visit_hits(&condition, &is_visible, |hit| {
                users.push(ResourceSummary::from(&hit));
                if users.len() > page_end {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            })?;
        }
        Ok(Paged::uncounted(users, self.request.page, ROWS_PER_PAGE))
    }

    fn graph(&self) -> Result<TabContent> {
        let artifacts = self.services.operations.dependency_graph(
            self.requester,
            self.resolver.clone(),
            self.stored.clone(),
        )?;
        Ok(TabContent::Graph(DependencyGraph::of_artifacts(artifacts)))
    }

    fn resolve_all(&self, references: HashSet<Canonical>) -> Result<ResolvedReferences> {
        let context = self
            .resolver
            .package_context(self.stored.hit.holder(), None)?;
        let mut resolved = ResolvedReferences::new();
        for reference in references {
            if let Some(target) = self.resolve(&reference, &context)? {
                resolved.insert(reference, ResourceSummary::from(&target.hit));
            }
        }
        Ok(resolved)
    }

    /// A url that a package and its dependencies lack is looked for in the whole release.
    fn resolve(
        &self,
        reference: &Canonical,
        context: &PackageContext,
    ) -> Result<Option<Arc<Candidate>>> {
        if let Some((resource_type, id)) = reference.as_relative() {
            return self.resolver.resolve_relative(resource_type, id, context);
        }

        let url = &reference.url;
        let version = self.resolver.wanted_version(reference, context).version;
        let mut candidates =
            self.resolver
                .ranked_candidates(None, url, version.as_deref(), context)?;
        if candidates.is_empty() {
            let whole_release = self.resolver.on_whole_release();
            candidates = whole_release.ranked_candidates(None, url, version.as_deref(), context)?;
        }
        Ok(candidates.into_iter().next())
    }
}
