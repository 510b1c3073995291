//! A package as a Bundle: its type, its page, and each entry's `fullUrl` and request.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::shaping::Shaper;
use super::{Entry, Form, Package};
use crate::error::{Error, Result};
use crate::fhir::bundle::{exact_query, search_query};
use crate::fhir::is_client_id;
use crate::operations::artifact::Artifact;
use crate::operations::trace::Trace;
use crate::operations::{Finder, Request};
use crate::store::Source;
use crate::text::path_segment;

pub struct Layout {
    offset: usize,
    count: Option<usize>,
    is_collection: bool,
    uses_put: bool,
}

impl Layout {
    pub fn read(request: &Request, form: &Form) -> Result<Self> {
        let parameters = &request.parameters;
        let (offset, count) = (
            parameters.count("offset")?.unwrap_or_default(),
            parameters.count("count")?,
        );
        let bundle_type = request.choice("bundleType", &["transaction", "collection"])?;
        let by_method = request
            .choice("requestMethod", &["POST", "PUT"])?
            .map(|method| method == "PUT");
        let (by_flag, is_paged) = (parameters.flag("usePut")?, offset > 0 || count.is_some());
        let is_tarball = matches!(form, Form::Tarball);
        let fault = if is_paged && bundle_type == Some("transaction") {
            "a transaction is never paged; leave out bundleType, or count and offset"
        } else if by_method
            .zip(by_flag)
            .is_some_and(|(one, other)| one != other)
        {
            "requestMethod and usePut disagree; keep one"
        } else if is_tarball
            && (is_paged || bundle_type.is_some() || by_method.or(by_flag).is_some())
        {
            "count, offset, bundleType and requestMethod are for a Bundle; leave them out for a tarball"
        } else if !is_tarball && (parameters.has("packageName") || parameters.has("packageVersion"))
        {
            "packageName and packageVersion are for a tarball; ask for one with Accept: application/gzip"
        } else {
            let uses_put = by_method.or(by_flag).unwrap_or_default();
            return Ok(Self {
                offset,
                count,
                is_collection: bundle_type == Some("collection"),
                uses_put,
            });
        };
        Err(Error::invalid(fault))
    }

    pub fn page_of<'a>(&self, all: &'a [usize]) -> &'a [usize] {
        let rest = all.get(self.offset..).unwrap_or_default();
        &rest[..rest.len().min(self.count.unwrap_or(usize::MAX))]
    }

    /// `all` are the numbers of the nodes on every page, since a `fullUrl` must not depend on the paging.
    pub fn bundle(
        &self,
        finder: &Finder<'_>,
        trace: &Trace,
        all: &[usize],
        shaper: Shaper,
        urls: (&str, &str),
    ) -> Package {
        let bundle_type = match self.count {
            Some(0) => "searchset",
            _ if self.is_collection || self.page_of(all).len() < all.len() => "collection",
            _ => "transaction",
        };
        let artifacts = || {
            all.iter()
                .map(|number| (*number, &trace.nodes[*number].artifact))
        };
        let mut versions = HashMap::new();
        artifacts().for_each(|(_, artifact)| {
            *versions.entry(&artifact.head().url).or_insert(0_usize) += 1
        });
        let (mut addresses, mut ids) = (HashSet::new(), HashSet::new());
        let described = artifacts().map(|(number, artifact)| {
            let address = address_of(finder, artifact, urls)
                .filter(|address| addresses.insert(address.clone()));
            let mut members =
                json!({ "fullUrl": address.unwrap_or_else(|| placeholder(artifact)) });
            if bundle_type == "transaction" {
                let id = artifact
                    .head()
                    .id
                    .as_deref()
                    .filter(|id| ids.insert((&artifact.head().resource_type, *id)));
                members["request"] =
                    self.request(artifact, id, versions.get(&artifact.head().url) > Some(&1));
            }
            (number, artifact.clone(), members.to_string())
        });
        let page: Vec<_> = described
            .skip(self.offset)
            .take(self.count.unwrap_or(usize::MAX))
            .collect();
        let entries = page.into_iter().map(move |(number, artifact, members)| {
            Ok(Entry {
                members,
                resource: shaper.copy_of(number, &artifact, None)?,
            })
        });
        Package::Bundle {
            bundle_type,
            total: (bundle_type == "searchset").then_some(all.len()),
            entries: Box::new(entries),
        }
    }

    /// `id` is given if no earlier entry has it.
    fn request(&self, artifact: &Artifact, id: Option<&str>, has_other_versions: bool) -> Value {
        let resource_type = &artifact.head().resource_type;
        match (
            artifact.head().canonical(),
            id.filter(|id| self.uses_put && is_client_id(id)),
        ) {
            (_, Some(id)) => json!({ "method": "PUT", "url": format!("{resource_type}/{id}") }),
            (None, None) => json!({ "method": "POST", "url": resource_type }),
            (Some(canonical), None) => {
                // The url alone would match the other version, and this one would not be created.
                let is_exact = canonical.version.is_some() || has_other_versions;
                let query = if is_exact {
                    exact_query(&canonical)
                } else {
                    search_query([("url", canonical.url.as_str())])
                };
                json!({ "method": "POST", "url": resource_type, "ifNoneExist": query })
            }
        }
    }
}

/// Where it can be read under the id that it has in the Bundle. Relative references among entries go by this.
fn address_of(
    finder: &Finder<'_>,
    artifact: &Artifact,
    (base_url, server_url): (&str, &str),
) -> Option<String> {
    let (head, source) = (
        artifact.head(),
        artifact.as_stored().map(|stored| &stored.hit.source),
    );
    let id = head.id.as_ref().filter(|id| {
        id.bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte))
    })?;
    let base = match source {
        Some(Source::Packaged { local_id, .. }) if local_id != id => return None,
        Some(Source::Packaged { holder, .. }) => {
            format!(
                "{server_url}/fhir/packages/{}/{}",
                holder.name,
                path_segment(holder.version.as_str())
            )
        }
        Some(Source::Written { .. }) => base_url.to_owned(),
        None => finder.endpoints.base_of(artifact.endpoint()?).to_owned(),
    };
    Some(format!("{base}/{}/{id}", head.resource_type))
}

/// The same for the same content, so that the Bundle is the same each time.
fn placeholder(artifact: &Artifact) -> String {
    let hash = artifact.content_key().0;
    format!("urn:uuid:{}", crate::ids::uuid_of(&hash.to_string()))
}
