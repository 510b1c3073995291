//! Runs a search against the index.

use std::sync::Arc;

use super::plan::SearchPlan;
use super::request::SearchRequest;
use super::results::{SearchMatch, SearchResultPage};
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::fhir::search::TermCondition;
use crate::registry::Requester;
use crate::repository::base::Base;
use crate::repository::service::Repository;
use crate::repository::view::CallerView;
use crate::store::ResourceQuery;
use crate::task::blocking;
use crate::text::{closest, quote};

impl Repository {
    /// Returns one page of the resources on a base that match a search. `manifest` is the canonical
    /// in the request's `X-Manifest` header.
    pub async fn search(
        &self,
        requester: &Requester,
        base: &Base,
        mut request: SearchRequest,
        manifest: Option<String>,
    ) -> Result<SearchResultPage> {
        let view = self.prepare_view(requester, base).await?;
        let resolver = match manifest {
            Some(_) => Some(self.prepare_resolver(requester, base).await?),
            None => None,
        };

        blocking(move |may_block| {
            if let Some(resolver) = resolver
                && let Some(manifest) = manifest
            {
                request.apply_manifest(resolver.open(may_block), &manifest)?;
            }
            run_search(&view.open(may_block), &request)
        })
        .await
    }
}

fn run_search(view: &CallerView, request: &SearchRequest) -> Result<SearchResultPage> {
    let plan = SearchPlan::parse(view, request)?;
    let page = view.search(&plan.query)?;

    for name in &plan.types {
        if let Err(error) = check_resource_type(view, name) {
            // An unknown type in the path is a missing page, and one in `_type` is a bad request.
            return Err(match request.resource_type {
                Some(_) => error,
                None => Error::invalid(format!("the parameter \"_type\": {error}")),
            });
        }
    }

    let subset = Arc::new(plan.subset);
    let mut matches = Vec::with_capacity(page.hits.len());
    for hit in page.hits {
        matches.push(SearchMatch::new(view, hit, subset.clone())?);
    }
    Ok(SearchResultPage {
        total: page.total,
        matches,
        next: page.next,
        applied: plan.applied,
        warnings: plan.warnings,
    })
}

/// Refuses a name that is not a resource type. A package may have types that no supported release
/// has, so the type of any stored resource is accepted too.
fn check_resource_type(view: &CallerView, name: &str) -> Result<()> {
    if Release::ALL.iter().any(|release| release.has_type(name)) {
        return Ok(());
    }
    let count_of_type = ResourceQuery {
        condition: TermCondition::of_type(name),
        order: Vec::new(),
        count: 0,
        after: None,
    };
    if view.search(&count_of_type)?.total > 0 {
        return Ok(());
    }

    let suggestion = closest(name, Release::R4.types()).unwrap_or("StructureDefinition");
    Err(Error::not_found(format!(
        "{} is not a resource type; write one like {suggestion}",
        quote(name)
    )))
}
