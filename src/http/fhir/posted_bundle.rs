//! Reads a Bundle that is posted to a base, and matches each of its entries to an interaction.

use actix_web::http::Method;
use bytes::Bytes;

use super::interaction::{Interaction, InteractionAction};
use super::request::{FhirRequest, parse_query};
use crate::config::{Limit, Limits};
use crate::error::{Error, Result};
use crate::fhir::bundle::{BundleEntry, EntryRequest, MissingRequest};
use crate::fhir::{RawJson, RawObject};
use crate::http::router::{PathParameters, Route, Router};
use crate::task::blocking;
use crate::text::quote;

/// Matches a url that is relative to the base to its interaction.
pub type EntryRouter = Router<&'static Interaction>;

/// A Bundle of requests.
pub struct PostedBundle {
    pub bundle_type: PostedBundleType,
    /// An entry that cannot be read is kept as its error, since a batch goes on without it.
    pub entries: Vec<Result<RoutedEntry>>,
}

/// The values of `Bundle.type` that a base takes.
#[derive(Clone, Copy, PartialEq)]
pub enum PostedBundleType {
    Batch,
    Transaction,
    /// This is run as a transaction, whose entries need no `request`.
    Collection,
}

/// An entry that has been read, and matched to an interaction.
pub struct RoutedEntry {
    pub interaction: &'static Interaction,
    pub path_parameters: PathParameters,
    pub full_url: Option<String>,
    query: Vec<(String, String)>,
    request: EntryRequest,
    /// This is empty if the entry has no resource.
    resource: Bytes,
}

impl PostedBundle {
    /// Parses `text`, which came with `request`, away from the HTTP workers.
    pub async fn read(
        request: &FhirRequest<'_>,
        text: Bytes,
        router: &'static EntryRouter,
    ) -> Result<Self> {
        let limits = request.repository().limits;
        let base_url = request.base_url();
        blocking(move |_| Self::parse(&text, &limits, &base_url, router)).await
    }

    fn parse(text: &Bytes, limits: &Limits, base_url: &str, router: &EntryRouter) -> Result<Self> {
        let members = RawJson(std::str::from_utf8(text).map_err(Error::internal)?).members();
        let bundle_type = PostedBundleType::of(&members)?;
        if let Some(entries) = members.get("entry")
            && !entries.0.starts_with('[')
        {
            return Err(Error::invalid("the Bundle's entry must be an array"));
        }

        // Entries beyond the limit are counted, but not kept.
        let mut entries = Vec::new();
        let mut count = 0;
        members.select("entry", &mut |raw| {
            count += 1;
            if limits.check(Limit::BundleEntries, count).is_ok() {
                let entry = BundleEntry::parse(raw, bundle_type.missing_request());
                entries
                    .push(entry.and_then(|entry| RoutedEntry::new(entry, text, base_url, router)));
            }
        });
        limits.check(Limit::BundleEntries, count)?;

        Ok(Self {
            bundle_type,
            entries,
        })
    }
}

impl PostedBundleType {
    /// What becomes of an entry that has no `request`.
    fn missing_request(self) -> MissingRequest {
        match self {
            Self::Collection => MissingRequest::Infer,
            Self::Batch | Self::Transaction => MissingRequest::Refuse,
        }
    }

    fn of(bundle: &RawObject<'_>) -> Result<Self> {
        if bundle.text("resourceType").as_deref() != Some("Bundle") {
            return Err(Error::invalid(
                "the resourceType must be Bundle here; send any other resource to the url of its \
                 type",
            ));
        }
        match bundle.text("type").as_deref() {
            Some("batch") => Ok(Self::Batch),
            Some("transaction") => Ok(Self::Transaction),
            Some("collection") => Ok(Self::Collection),
            _ => Err(Error::invalid(
                "the Bundle's type must be transaction, batch or collection",
            )),
        }
    }
}

impl RoutedEntry {
    /// `entry` borrows from `bundle`, so its resource is shared and not copied.
    fn new(
        entry: BundleEntry<'_>,
        bundle: &Bytes,
        base_url: &str,
        router: &EntryRouter,
    ) -> Result<Self> {
        let request = entry.request;
        let url = request.url.strip_prefix(base_url).unwrap_or(&request.url);
        let (path, query) = url.split_once('?').unwrap_or((url, ""));
        let method: Method = request
            .method
            .parse()
            .map_err(|_| Error::invalid(format!("{} is not a method", quote(&request.method))))?;

        let (interaction, path_parameters) = match find_route(router, &method, path) {
            Some((route, parameters)) if can_be_entry(route.handler) => (route.handler, parameters),
            _ => {
                return Err(Error::invalid(format!(
                    "{method} {} is not served within a Bundle; write a url like Library or \
                     Library/id",
                    quote(path)
                )));
            }
        };
        let resource = match entry.resource {
            Some(resource) => bundle.slice_ref(resource.0.as_bytes()),
            None => Bytes::new(),
        };

        Ok(Self {
            interaction,
            path_parameters,
            full_url: entry.full_url,
            query: parse_query(query),
            request,
            resource,
        })
    }

    /// The request that this entry makes, with the caller and base of the one that posted it.
    pub fn to_request<'a>(&'a self, outer: &FhirRequest<'a>) -> FhirRequest<'a> {
        FhirRequest {
            call: outer.call,
            base: outer.base,
            path_parameters: &self.path_parameters,
            query: self.query.clone(),
            body: self.resource.clone(),
            if_match: self.request.if_match.clone(),
            if_none_exist: self.request.if_none_exist.clone(),
            wants_tarball: false,
        }
    }
}

fn find_route<'r>(
    router: &'r EntryRouter,
    method: &Method,
    path: &str,
) -> Option<(&'r Route<&'static Interaction>, PathParameters)> {
    if let Ok(found) = router.find(method, path) {
        return Some(found);
    }

    // Real bundles leave the id in the url of a create.
    let (without_id, id) = path.rsplit_once('/')?;
    if method != Method::POST || id.starts_with('$') {
        return None;
    }
    router.find(method, without_id).ok()
}

fn can_be_entry(interaction: &Interaction) -> bool {
    !matches!(interaction.action, InteractionAction::Bundle(_))
}
