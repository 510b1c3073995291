//! Serves package documents, rendered once and cached for as long as their sources are unchanged.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;

use super::render::render_package;
use super::render_version::VersionRenderer;
use super::request::{DocumentForm, DocumentRequest};
use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::metrics;
use crate::package::{Dependency, DistTag, PackageName, Sha256};
use crate::registry::proxy::PackageJsonFetcher;
use crate::registry::requester::Requester;
use crate::registry::versions::{ResolvedVersion, SourcesFingerprint, VersionResolver};
use crate::task::blocking;
use crate::uplink::ListingFreshness;

const CACHE_BYTES: u64 = 48 * 1024 * 1024;
/// A cached document is reckoned to take this much memory beside its texts.
const OVERHEAD_BYTES: usize = 512;
/// An ETag has this many bytes of the document's SHA-256.
const ETAG_BYTES: usize = 16;

/// Answers npm's questions about the versions and tags of a name.
pub struct PackageDocuments {
    resolver: Arc<VersionResolver>,
    package_jsons: Arc<PackageJsonFetcher>,
    cache: Cache<PackageDocumentKey, Arc<PackageDocument>>,
}

/// A rendered package document, ready to be sent.
pub struct PackageDocument {
    pub json: Bytes,
    pub gzipped: Bytes,
    pub etag: String,
    /// Whether the dependencies of every version are known, so that all clients get this document.
    pub is_complete: bool,
    rendered_from: SourcesFingerprint,
}

#[derive(PartialEq, Eq, Hash)]
struct PackageDocumentKey {
    name: PackageName,
    base: Arc<str>,
    form: DocumentForm,
}

impl PackageDocuments {
    pub(in crate::registry) fn new(
        resolver: Arc<VersionResolver>,
        package_jsons: Arc<PackageJsonFetcher>,
    ) -> Self {
        Self {
            resolver,
            package_jsons,
            cache: Cache::builder(CACHE_BYTES).weigher(cache_weight).build(),
        }
    }

    /// The document that lists every version of a name.
    pub async fn package(
        &self,
        requester: &Requester,
        name: &PackageName,
        request: DocumentRequest,
    ) -> Result<Arc<PackageDocument>> {
        let sources = self.resolver.nonempty_sources(requester, name).await?;
        let fingerprint = sources.fingerprint();
        let needs_dependencies = request.needs_dependencies;
        let key = PackageDocumentKey {
            name: name.clone(),
            base: request.base.clone(),
            form: request.form,
        };

        if let Some(cached) = self.cache.get(&key)
            && cached.rendered_from == fingerprint
            && (cached.is_complete || !needs_dependencies)
        {
            metrics::DOCUMENTS.record_hit();
            return Ok(cached);
        }
        metrics::DOCUMENTS.record_miss();

        let fetched = if needs_dependencies {
            // The box keeps this future small for the requests that the cache answers.
            Box::pin(
                self.package_jsons
                    .fetch(&sources, None, &requester.via_chain),
            )
            .await?
        } else {
            self.package_jsons.load(&sources).await?
        };
        let document = blocking(move |_| {
            let renderer = VersionRenderer {
                sources: &sources,
                fetched: &fetched,
                request: &request,
            };
            PackageDocument::render(&renderer, fingerprint)
        });
        let document = Arc::new(document.await?);

        // A document that leaves versions out is not cached, since other clients could use them.
        if document.is_complete || !needs_dependencies {
            self.cache.insert(key, document.clone());
        }
        Ok(document)
    }

    /// One version's entry of the package document.
    pub async fn version(
        &self,
        requester: &Requester,
        wanted: &Dependency,
        request: DocumentRequest,
    ) -> Result<Value> {
        let ResolvedVersion { id, sources } = self
            .resolver
            .resolve(requester, wanted, ListingFreshness::SkipSlowUplinks)
            .await?;
        let fetched = if request.needs_dependencies {
            self.package_jsons
                .fetch(&sources, Some(&id), &requester.via_chain)
                .await?
        } else {
            self.package_jsons.load(&sources).await?
        };

        let renderer = VersionRenderer {
            sources: &sources,
            fetched: &fetched,
            request: &request,
        };
        let source = sources.best_source(&id.version);
        match source.and_then(|source| renderer.render(source)) {
            Some(members) => Ok(Value::Object(members)),
            None => Err(Error::not_found(format!(
                "{id} is listed, but no uplink has its tarball"
            ))),
        }
    }

    /// The `dist-tags` of a name, with each version as npm spells it.
    pub async fn tags(
        &self,
        requester: &Requester,
        name: &PackageName,
    ) -> Result<BTreeMap<DistTag, String>> {
        let sources = self.resolver.nonempty_sources(requester, name).await?;
        let tags = sources.tags().into_iter();
        Ok(tags
            .map(|(tag, version)| (tag, version.npm_spelling().to_owned()))
            .collect())
    }

    pub(in crate::registry) fn clear_cache(&self) {
        self.cache.invalidate_all();
    }
}

impl PackageDocument {
    fn render(renderer: &VersionRenderer<'_>, rendered_from: SourcesFingerprint) -> Result<Self> {
        let json = render_package(renderer)?.to_string().into_bytes();
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(&json)?;
        let gzipped = encoder.finish()?;

        // The ETag is weak, since the two encodings share it.
        let etag = format!("W/\"{}\"", hex::encode(&Sha256::of(&json).0[..ETAG_BYTES]));

        // Boxed slices have no spare capacity, which the cache would not count.
        Ok(Self {
            json: Bytes::from(json.into_boxed_slice()),
            gzipped: Bytes::from(gzipped.into_boxed_slice()),
            etag,
            is_complete: renderer.knows_all_dependencies(),
            rendered_from,
        })
    }
}

fn cache_weight(key: &PackageDocumentKey, document: &Arc<PackageDocument>) -> u32 {
    let bytes = OVERHEAD_BYTES + key.base.len() + document.json.len() + document.gzipped.len();
    u32::try_from(bytes).unwrap_or(u32::MAX)
}
