//! Bundles that are posted to a base: `transaction`, `collection` and `batch`.

use std::sync::LazyLock;

use actix_web::http::Method;
use bytes::Bytes;

use super::interactions::Action;
use super::request::query_of;
use super::responses::Responses;
use super::{Answer, INTERACTIONS, Interaction, Request, writes};
use crate::config::{Limit, Limits};
use crate::error::{Error, Kind, Result};
use crate::fhir::Raw;
use crate::fhir::bundle::{Entry, EntryRequest};
use crate::http::router::{Parameters, Route, Router};
use crate::repository::{self, Write};
use crate::task::blocking;
use crate::text::quote;

static ROUTER: LazyLock<Router<&Interaction>> = LazyLock::new(|| {
    Router::new(
        INTERACTIONS
            .iter()
            .map(|row| Route::new(row.method.clone(), &[row.path], row))
            .collect(),
    )
});

/// An entry that has been read, and matched to an interaction.
struct Step {
    interaction: &'static Interaction,
    parameters: Parameters,
    query: Vec<(String, String)>,
    request: EntryRequest,
    resource: Bytes,
    full_url: Option<String>,
}

pub async fn process(request: &Request<'_>) -> Result<Answer> {
    match read(request, request.body.clone()).await? {
        (true, steps) => batch(request, steps).await,
        (false, steps) => transaction(request, steps).await,
    }
}

/// CRMI's `$publish`: a transaction that begins with its ImplementationGuide.
pub async fn publish(request: &Request<'_>) -> Result<Answer> {
    let (is_batch, steps) = read(request, request.sole_input("bundle")?).await?;
    let is_other = |step: &Result<Step>| {
        step.as_ref()
            .is_ok_and(|step| step.parameters.get("type") != Some("ImplementationGuide"))
    };
    if is_batch || steps.first().is_none_or(is_other) {
        return Err(Error::new(
            Kind::Refused,
            "$publish takes a transaction whose first entry is the ImplementationGuide; post any other Bundle to the base",
        ));
    }
    transaction(request, steps).await
}

async fn transaction(outer: &Request<'_>, steps: Vec<Result<Step>>) -> Result<Answer> {
    let at = |index: usize| move |error: Error| error.at(format!("Bundle.entry[{index}]"));
    let steps = steps
        .into_iter()
        .enumerate()
        .map(|(index, step)| step.map_err(at(index)))
        .collect::<Result<Vec<_>>>()?;
    let mut writes = Vec::new();
    for (index, step) in steps.iter().enumerate() {
        if matches!(step.interaction.action, Action::Lifecycle(_)) {
            let fault = "this operation is a change of its own, and cannot be part of a transaction; use a batch";
            return Err(at(index)(Error::invalid(fault)));
        }
        if let Action::Write(read) = step.interaction.action {
            writes.push(Write {
                entry: Some(index),
                full_url: step.full_url.clone(),
                ..read(&step.within(outer)).map_err(at(index))?
            });
        }
    }
    // Reads come after the writes, when it is too late to fail, so they are tried before as well.
    for (index, step) in steps
        .iter()
        .enumerate()
        .filter(|(_, step)| matches!(step.interaction.action, Action::Read(_)))
    {
        let is_its_target = |write: &&Write| {
            write.id.is_some()
                && (Some(write.resource_type.as_str()), write.id.as_deref())
                    == (step.parameters.get("type"), step.parameters.get("id"))
        };
        match (
            writes.iter().find(is_its_target).map(|write| write.method),
            step.interaction.run(&step.within(outer)).await,
        ) {
            (Some(repository::Method::Delete), _) => {
                return Err(at(index)(Error::invalid(
                    "it reads what the Bundle deletes",
                )));
            }
            (Some(_), Err(error)) if matches!(error.kind(), Kind::NotFound | Kind::Gone) => {}
            (_, tried) => drop(tried.map_err(at(index))?),
        }
    }
    let methods: Vec<_> = writes.iter().map(|write| write.method).collect();
    let written = if writes.is_empty() {
        Vec::new()
    } else {
        outer
            .repository()
            .write(outer.call.caller(), outer.base, writes)
            .await?
    };

    let (mut results, mut responses) = (methods.into_iter().zip(written), Responses::default());
    for step in &steps {
        let result = if matches!(step.interaction.action, Action::Write(_)) {
            results.next()
        } else {
            None
        };
        let answer = match result {
            Some((method, written)) => {
                writes::answer(outer, method, written, outer.wants_back()).await
            }
            None => step.interaction.run(&step.within(outer)).await,
        };
        responses.add(outer, answer).await?;
    }
    responses.finish("transaction-response")
}

async fn batch(outer: &Request<'_>, steps: Vec<Result<Step>>) -> Result<Answer> {
    let mut responses = Responses::default();
    for step in steps {
        let run = async {
            let step = step?;
            let request = step.within(outer);
            match step.interaction.action {
                Action::Write(read) => writes::make_one(&request, read(&request)?, None).await,
                _ => step.interaction.run(&request).await,
            }
        };
        responses.add(outer, run.await).await?;
    }
    responses.finish("batch-response")
}

/// Whether it is a batch, and its entries.
async fn read(request: &Request<'_>, bundle: Bytes) -> Result<(bool, Vec<Result<Step>>)> {
    let (limits, base_url) = (request.repository().limits, request.base_url());
    blocking(move |_| read_now(&bundle, &limits, &base_url)).await
}

fn read_now(bundle: &Bytes, limits: &Limits, base_url: &str) -> Result<(bool, Vec<Result<Step>>)> {
    let members = Raw(std::str::from_utf8(bundle).map_err(Error::internal)?).members();
    let kind = match (
        members.text("resourceType").as_deref(),
        members.text("type"),
    ) {
        (Some("Bundle"), Some(kind))
            if matches!(kind.as_ref(), "transaction" | "batch" | "collection") =>
        {
            kind
        }
        (Some("Bundle"), _) => {
            return Err(Error::invalid(
                "the Bundle's type must be transaction, batch or collection",
            ));
        }
        _ => {
            return Err(Error::invalid(
                "the resourceType must be Bundle here; send any other resource to the url of its type",
            ));
        }
    };
    if members
        .get("entry")
        .is_some_and(|entries| !entries.0.starts_with('['))
    {
        return Err(Error::invalid("the Bundle's entry must be an array"));
    }
    let (mut steps, mut count) = (Vec::new(), 0);
    members.select("entry", &mut |entry| {
        count += 1;
        if limits.check(Limit::BundleEntries, count).is_ok() {
            steps.push(
                Entry::read(entry, kind == "collection")
                    .and_then(|entry| Step::of(entry, bundle, base_url)),
            );
        }
    });
    limits
        .check(Limit::BundleEntries, count)
        .map(|()| (kind == "batch", steps))
}

impl Step {
    fn of(
        Entry {
            full_url,
            resource,
            request,
        }: Entry<'_>,
        bundle: &Bytes,
        base_url: &str,
    ) -> Result<Self> {
        let url = request.url.strip_prefix(base_url).unwrap_or(&request.url);
        let (path, query) = url.split_once('?').unwrap_or((url, ""));
        let method: Method = request
            .method
            .parse()
            .map_err(|_| Error::invalid(format!("{} is not a method", quote(&request.method))))?;
        // Real bundles leave the id in the url of a create.
        let as_create = || {
            ROUTER
                .find(
                    &method,
                    path.rsplit_once('/')
                        .filter(|(_, id)| method == Method::POST && !id.starts_with('$'))?
                        .0,
                )
                .ok()
        };
        let found = ROUTER
            .find(&method, path)
            .ok()
            .or_else(as_create)
            .filter(|(route, _)| !matches!(route.target.action, Action::Bundle(_)));
        let (
            &Route {
                target: interaction,
                ..
            },
            parameters,
        ) = found.ok_or_else(|| {
            Error::invalid(format!(
                "{method} {} is not served within a Bundle; write a url like Library or Library/id",
                quote(path)
            ))
        })?;
        let resource = resource
            .map(|resource| bundle.slice_ref(resource.0.as_bytes()))
            .unwrap_or_default();
        Ok(Self {
            interaction,
            parameters,
            query: query_of(query),
            request,
            resource,
            full_url,
        })
    }

    fn within<'a>(&'a self, outer: &Request<'a>) -> Request<'a> {
        let (if_match, if_none_exist) = (
            self.request.if_match.clone(),
            self.request.if_none_exist.clone(),
        );
        Request {
            parameters: &self.parameters,
            query: self.query.clone(),
            body: self.resource.clone(),
            if_match,
            if_none_exist,
            wants_tarball: false,
            ..*outer
        }
    }
}
