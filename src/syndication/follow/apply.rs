//! Carries out one entry. Each may be carried out again without harm.

use std::collections::HashSet;

use bytes::Bytes;
use url::Url;

use super::Follower;
use super::reader::{Entry, Order};
use crate::config::Limit;
use crate::error::{Context, Error, Result};
use crate::fhir::bundle::{self, exact_query};
use crate::fhir::{Canonical, Members, Release, ResourceHead, Status};
use crate::package::PackageId;
use crate::repository::{Method, Write};
use crate::store::Relay;
use crate::syndication::BUNDLE_TYPE;
use crate::task::blocking;
use crate::text::quote;
use crate::uplink::{Document, ViaChain};

impl Follower {
    /// `number` is the entry's place among all that this feed has had.
    pub(super) async fn apply(&self, entry: &Entry, number: u64) -> Result<()> {
        let relay = Relay {
            feed: self.settings.name().to_owned(),
            via: entry.via.clone(),
        };
        match &entry.order {
            Order::Unusable(fault) => Err(Error::invalid(fault)),
            Order::Retract(id) if self.wants_package(id, number)? => {
                self.registry.feed_importer.retract(id, &relay.feed).await
            }
            Order::Retract(_) => Ok(()),
            Order::Apply { bundle, release } => self.write(bundle, *release, relay, number).await,
            Order::Fetch {
                tarball,
                named,
                is_sure,
            } => {
                if let Some(id) = named
                    && (!self.admits(id)
                        || (*is_sure
                            && (!self.wants_package(id, number)?
                                || self.registry.feed_importer.has_tarball(id).await?)))
                {
                    return Ok(());
                }
                let download = self.uplink.download(tarball, &ViaChain::default()).await?;
                let download =
                    download.ok_or_else(|| Error::not_found("its tarball is not there"))?;
                let is_wanted = |id: &PackageId| self.wants_package(id, number);
                self.registry
                    .feed_importer
                    .import(download, relay, entry.updated, is_wanted)
                    .await
            }
        }
    }

    fn admits(&self, id: &PackageId) -> bool {
        let patterns = &self.settings.patterns;
        patterns.is_empty() || patterns.iter().any(|pattern| pattern.matches(&id.name))
    }

    fn wants_package(&self, id: &PackageId, number: u64) -> Result<bool> {
        Ok(self.admits(id) && self.ledger.has_last_word(&id.key(), number)?)
    }

    async fn write(
        &self,
        address: &Url,
        release: Release,
        relay: Relay,
        number: u64,
    ) -> Result<()> {
        let Document::Text { text, .. } = self.uplink.fetch(address, BUNDLE_TYPE, None).await?
        else {
            return Err(Error::not_found("its Bundle is not there"));
        };
        let limits = self.repository.limits;
        let read = blocking(move |_| {
            limits
                .check(Limit::FhirRequest, text.len() as u64)
                .and_then(|()| limits.check_depth(&text))?;
            let writes = writes_of(&Bytes::from(text))?;
            limits
                .check(Limit::BundleEntries, writes.len() as u64)
                .map(|()| writes)
        });
        let (patterns, mut writes, mut seen) =
            (&self.settings.patterns, Vec::new(), HashSet::new());
        for (canonical, write) in read.await.context(|| "its Bundle")? {
            let subject = format!("{release} {} {canonical}", write.resource_type);
            if (patterns.is_empty()
                || patterns
                    .iter()
                    .any(|pattern| pattern.matches_text(&canonical.url)))
                && self.ledger.has_last_word(&subject, number)?
                && seen.insert(subject)
            {
                writes.push((canonical, write));
            }
        }
        if !writes.is_empty() {
            let written = self
                .repository
                .write_from_feed(
                    release,
                    writes.into_iter().map(|(_, write)| write).collect(),
                    relay,
                )
                .await?;
            for warning in written.iter().flat_map(|one| &one.warnings) {
                tracing::info!("the feed {}: {}", self.settings.name(), quote(warning));
            }
        }
        Ok(())
    }
}

/// Whatever an entry's request says, it reaches only the artifact with its url and version. What has no url is left out.
fn writes_of(bundle: &Bytes) -> Result<Vec<(Canonical, Write)>> {
    let members = Members::parse(std::str::from_utf8(bundle).map_err(Error::internal)?)?;
    if members.text("resourceType").as_deref() != Some("Bundle") {
        return Err(Error::invalid("it is some other resource"));
    }
    let mut writes = Vec::new();
    for (index, entry) in members.items("entry").into_iter().enumerate() {
        let bundle::Entry {
            full_url,
            resource,
            request,
        } = bundle::Entry::read(entry, true)?;
        let (method, resource_type, canonical) = if request.method == "DELETE" {
            let (resource_type, canonical) = deleted_by(&request.url)?;
            (Method::Delete, resource_type, Some(canonical))
        } else {
            let head = resource
                .map(|resource| ResourceHead::scan(resource.0))
                .transpose()?
                .flatten();
            let (head, ..) = head.ok_or_else(|| Error::invalid("an entry has no resource"))?;
            let is_create = request.method == "POST" && head.status() != Status::Retired;
            (
                if is_create {
                    Method::Create
                } else {
                    Method::Amend
                },
                head.resource_type.clone(),
                head.canonical(),
            )
        };
        let Some(canonical) = canonical else { continue };
        let condition = Some(
            url::form_urlencoded::parse(exact_query(&canonical).as_bytes())
                .into_owned()
                .collect(),
        );
        let resource = resource
            .map(|resource| bundle.slice_ref(resource.0.as_bytes()))
            .unwrap_or_default();
        writes.push((
            canonical,
            Write {
                method,
                resource_type,
                condition,
                resource,
                full_url,
                entry: Some(index),
                ..Write::default()
            },
        ));
    }
    Ok(writes)
}

fn deleted_by(request_url: &str) -> Result<(String, Canonical)> {
    let (resource_type, query) = request_url.split_once('?').unwrap_or((request_url, ""));
    let value = |key: &str| {
        let (_, value) =
            url::form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == key)?;
        crate::fhir::search::split_values(&value, ',').pop()
    };
    let unnamed = || {
        Error::invalid(format!(
            "it deletes {}, and not an artifact by its url and version",
            quote(request_url)
        ))
    };
    let Canonical { url, version } = Canonical::parse(&value("url").ok_or_else(unnamed)?);
    Ok((
        resource_type.trim_matches('/').to_owned(),
        Canonical::new(&url, value("version").or(version).as_deref()),
    ))
}
