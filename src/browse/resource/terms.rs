//! Value sets and code systems.

use std::sync::Arc;

use super::{Content, ROWS_PER_PAGE, Subject};
use crate::browse::Paged;
use crate::browse::paging::range_of;
use crate::error::Result;
use crate::fhir::{Canonical, Clause, Json, Parameters};
use crate::terminology::{Branch, Operation, Request};

pub struct Concept {
    pub system: Option<Canonical>,
    pub branch: Branch,
}

impl Subject<'_> {
    pub(super) fn clauses(&self) -> Content {
        let (range, mut clauses, mut total) =
            (range_of(self.request.page, ROWS_PER_PAGE), Vec::new(), 0);
        Clause::each_in(&self.members, &mut |clause| {
            clauses.extend(range.contains(&total).then_some(clause));
            total += 1;
        });
        Content::Clauses(Paged::within(
            clauses,
            total,
            self.request.page,
            ROWS_PER_PAGE,
        ))
    }

    pub(super) fn concepts(&self) -> Result<Content> {
        let (page, terminology) = (self.request.page, &self.browse.sources.terminology);
        let (branches, total) = terminology.tree(
            self.resolver,
            self.found.clone(),
            &self.request.filter,
            range_of(page, ROWS_PER_PAGE),
        )?;
        let concepts = branches
            .into_iter()
            .map(|branch| Concept {
                system: None,
                branch,
            })
            .collect();
        let content = self
            .members
            .trimmed("content")
            .filter(|content| content != "complete");
        let note = content.map(|content| {
            format!("Its content is marked as {content}, so the system may have other codes.")
        });
        Ok(Content::Concepts(
            Paged::within(concepts, total, page, ROWS_PER_PAGE),
            Vec::from_iter(note),
        ))
    }

    pub(super) fn expansion(&self) -> Result<Content> {
        let (page, mut parameters) = (self.request.page, Parameters::default());
        let offset = range_of(page, ROWS_PER_PAGE).start.to_string();
        for (name, value) in [
            ("offset", offset.as_str()),
            ("count", &ROWS_PER_PAGE.to_string()),
            ("filter", &self.request.filter),
            ("excludeNested", "true"),
        ] {
            parameters.add_text(name, value);
        }
        let request = Request {
            parameters: Arc::new(parameters),
            stored: Some(self.found.clone()),
            ..Request::default()
        };
        let expand = |resolver| {
            self.browse.sources.terminology.run_now(
                resolver,
                self.requester,
                Operation::Expand,
                &request,
            )
        };
        let mut notes = Vec::new();
        let expanded = Json(expand(self.resolver.clone()).or_else(|failure| {
            notes.push("The package and its dependencies lack something that this needs, so the latest versions in this registry were used.".to_owned());
            expand(self.resolver.on_whole_release()).map_err(|_| failure)
        })?);
        let (expansion, mut concepts) = (
            expanded
                .raw()
                .members()
                .get("expansion")
                .map(|own| own.members())
                .unwrap_or_default(),
            Vec::new(),
        );
        expansion.select("contains+", &mut |member| {
            let member = member.members();
            let (code, is_inactive) = (
                member.trimmed("code").unwrap_or_default(),
                member.flag("inactive") == Some(true),
            );
            let branch = Branch {
                depth: 0,
                code,
                display: member.trimmed("display"),
                definition: None,
                is_inactive,
            };
            concepts.push(Concept {
                system: member
                    .text("system")
                    .map(|system| Canonical::new(&system, None)),
                branch,
            });
        });
        expansion.select("parameter", &mut |parameter| {
            let (name, value) = (
                parameter.members().trimmed("name").unwrap_or_default(),
                parameter.members().value(),
            );
            let doubt = match name.as_str() {
                "warning-unchecked" => {
                    "is not held here, so its codes are shown as they are listed, unchecked"
                }
                "used-fragment" => "is held only in part, so there may be more codes",
                _ => return,
            };
            notes.extend(
                value
                    .and_then(|value| value.primitive())
                    .map(|system| format!("{system} {doubt}.")),
            );
        });
        let total = expansion
            .get("total")
            .and_then(|total| total.primitive()?.parse().ok());
        let has_more = total.map_or(concepts.len() == ROWS_PER_PAGE, |total| {
            range_of(page, ROWS_PER_PAGE).end < total
        });
        Ok(Content::Concepts(
            Paged {
                items: concepts,
                number: page,
                has_more,
                total,
            },
            notes,
        ))
    }
}
