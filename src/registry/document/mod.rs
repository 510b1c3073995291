//! Package documents, rendered once and kept for as long as their sources are unchanged.

mod render;

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use moka::sync::Cache;
use render::Renderer;
use serde_json::Value;

use super::sources::Fingerprint;
use super::{Registry, Requester};
use crate::error::{Error, Result};
use crate::metrics;
use crate::package::{Dependency, PackageName, Sha256, Tag};
use crate::task::blocking;
use crate::uplink::Freshness;

const CACHE_BYTES: u64 = 48 * 1024 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Full,
    /// npm's form with only what an install needs.
    Abbreviated,
    /// For npm to edit and send back, with each version once, under npm's spelling.
    Editable,
}

#[derive(Clone)]
pub struct DocumentRequest {
    /// What links begin with.
    pub base: Arc<str>,
    pub form: Form,
    /// Whether the client installs what `dependencies` names. FHIR clients do not read it.
    pub needs_dependencies: bool,
}

pub struct Document {
    pub json: Bytes,
    pub gzipped: Bytes,
    pub etag: String,
    /// Whether the dependencies of every version are known, so that all clients get this document.
    pub is_complete: bool,
    sources: Fingerprint,
}

pub(super) struct Rendered(Cache<(PackageName, Arc<str>, Form), Arc<Document>>);

impl Rendered {
    pub fn new() -> Self {
        let weight = |(_, base, _): &(_, Arc<str>, _), document: &Arc<Document>| {
            u32::try_from(512 + base.len() + document.json.len() + document.gzipped.len())
                .unwrap_or(u32::MAX)
        };
        Self(
            Cache::builder()
                .max_capacity(CACHE_BYTES)
                .weigher(weight)
                .build(),
        )
    }

    pub fn forget_all(&self) {
        self.0.invalidate_all();
    }
}

impl Registry {
    pub async fn document(
        self: &Arc<Self>,
        requester: &Requester,
        name: &PackageName,
        request: DocumentRequest,
    ) -> Result<Arc<Document>> {
        let sources = self.sources_with_versions(requester, name).await?;
        let (key, fingerprint) = (
            (name.clone(), request.base.clone(), request.form),
            sources.fingerprint(),
        );
        let needs_dependencies = request.needs_dependencies;
        let is_current = |kept: &Arc<Document>| {
            kept.sources == fingerprint && (kept.is_complete || !needs_dependencies)
        };
        let kept = self.documents.0.get(&key).filter(is_current);
        metrics::DOCUMENTS.count(kept.is_some());
        if let Some(document) = kept {
            return Ok(document);
        }
        let learnt = if needs_dependencies {
            Box::pin(self.learn(&sources, None, &requester.via_chain)).await?
        } else {
            self.learnt(&sources).await?
        };
        let render = move || {
            let renderer = Renderer {
                sources: &sources,
                learnt: &learnt,
                request: &request,
            };
            Document::new(&renderer.package()?, renderer.is_complete(), fingerprint)
        };
        let document = Arc::new(blocking(move |_| render()).await?);
        // Otherwise versions were left out, which other clients could do with.
        if document.is_complete || !needs_dependencies {
            self.documents.0.insert(key, document.clone());
        }
        Ok(document)
    }

    /// One version's entry of the package document.
    pub async fn version_document(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
        request: DocumentRequest,
    ) -> Result<Value> {
        let (sources, id) = self.resolve(requester, wanted, Freshness::Prompt).await?;
        let learnt = if request.needs_dependencies {
            self.learn(&sources, Some(&id), &requester.via_chain)
                .await?
        } else {
            self.learnt(&sources).await?
        };
        let renderer = Renderer {
            sources: &sources,
            learnt: &learnt,
            request: &request,
        };
        let entry = sources
            .entry(&id.version)
            .and_then(|entry| renderer.version(entry));
        entry.map(Value::Object).ok_or_else(|| {
            Error::not_found(format!("{id} is listed, but no uplink has its tarball"))
        })
    }

    pub async fn tags(
        &self,
        requester: &Requester,
        name: &PackageName,
    ) -> Result<BTreeMap<Tag, String>> {
        let tags = self.sources_with_versions(requester, name).await?.tags();
        Ok(tags
            .into_iter()
            .map(|(tag, version)| (tag, version.npm_spelling().to_owned()))
            .collect())
    }
}

impl Document {
    fn new(content: &Value, is_complete: bool, sources: Fingerprint) -> Result<Self> {
        let json = content.to_string().into_bytes();
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(&json)?;
        // Weak, since the two encodings share it.
        let etag = format!("W/\"{}\"", hex::encode(&Sha256::of(&json).0[..16]));
        let exactly = |bytes: Vec<u8>| Bytes::from(bytes.into_boxed_slice());
        Ok(Self {
            gzipped: exactly(encoder.finish()?),
            json: exactly(json),
            etag,
            is_complete,
            sources,
        })
    }
}
