//! Builds the transaction Bundle that a feed entry links to. Posting it to another server repeats
//! the entry's change there.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Map, Value, json};

use super::service::Syndication;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::bundle::exact_query;
use crate::fhir::content::LABEL_SYSTEM;
use crate::fhir::{Canonical, EditableArtifact};
use crate::ids;
use crate::operations::{PackageOutput, RenderedEntry};
use crate::package::PackageId;
use crate::registry::Requester;
use crate::store::{BlockingStore, FeedAction, FeedArtifact, FeedEntry, FeedPackage, FeedSubject};
use crate::task::blocking;

impl Syndication {
    /// The transaction for the feed entry with this id.
    pub async fn bundle(
        self: &Arc<Self>,
        requester: &Requester,
        id: &str,
        server_url: String,
    ) -> Result<PackageOutput> {
        let store = self.store.clone();
        let id = id.to_owned();
        let entry = blocking(move |may_block| store.blocking(may_block).feed_entry(&id)).await?;
        let Some(entry) = entry.filter(|entry| self.is_visible(&requester.caller, entry)) else {
            return Err(Error::not_found(
                "the feed has no such entry; take the link from the feed",
            ));
        };

        if let FeedSubject::Package(package) = &entry.subject
            && entry.action == FeedAction::Published
        {
            self.check_still_stored(&package.id).await?;
            return self
                .operations
                .package_as_transaction(requester, package.id.clone(), server_url)
                .await;
        }

        let store = self.store.clone();
        let requests = blocking(move |may_block| {
            transaction_entries(&store.blocking(may_block), &entry, &server_url)
        })
        .await?;
        Ok(PackageOutput::Bundle {
            bundle_type: "transaction",
            total: None,
            entries: Box::new(requests.into_iter().map(Ok)),
        })
    }

    async fn check_still_stored(&self, id: &PackageId) -> Result<()> {
        let package = self.store.find_package(&id.name).await?;
        if package.is_some_and(|package| package.versions.contains_key(&id.version)) {
            return Ok(());
        }
        let message = format!("{id} has been unpublished; a later entry says so");
        Err(Error::new(ErrorKind::Gone, message))
    }
}

/// The Bundle entries for any feed entry but that of a published package.
fn transaction_entries(
    store: &BlockingStore,
    entry: &FeedEntry,
    server_url: &str,
) -> Result<Vec<RenderedEntry>> {
    match &entry.subject {
        FeedSubject::Package(package) => package_deletions(store, package),
        FeedSubject::Resource(resource) if entry.action == FeedAction::Unpublished => {
            Ok(vec![deletion(
                &resource.key.resource_type,
                &resource.canonical,
            )])
        }
        FeedSubject::Resource(resource) => Ok(vec![create_or_update(
            store,
            resource,
            entry.action,
            server_url,
        )?]),
    }
}

/// A delete for each artifact that went with an unpublished package.
fn package_deletions(store: &BlockingStore, package: &FeedPackage) -> Result<Vec<RenderedEntry>> {
    let Some(inventory) = package.inventory else {
        return Ok(Vec::new());
    };
    let artifacts = store.read_inventory(inventory, &package.id.version)?;
    Ok(artifacts
        .iter()
        .map(|artifact| deletion(&artifact.resource_type, &artifact.canonical))
        .collect())
}

/// A conditional delete, by url and version.
fn deletion(resource_type: &str, canonical: &Canonical) -> RenderedEntry {
    let url = format!("{resource_type}?{}", exact_query(canonical));
    let request = json!({ "method": "DELETE", "url": url });
    RenderedEntry {
        members: json!({ "request": request }).to_string(),
        resource: Bytes::new(),
    }
}

/// A conditional create for an artifact that was published, and a conditional update for one that
/// was changed later.
fn create_or_update(
    store: &BlockingStore,
    resource: &FeedArtifact,
    action: FeedAction,
    server_url: &str,
) -> Result<RenderedEntry> {
    let key = &resource.key;
    let Some(stored) = store.revision(key, resource.number)? else {
        return Err(Error::internal("a history has a gap"));
    };
    let text = store.revision_text(&stored)?;
    let condition = exact_query(&resource.canonical);

    if action == FeedAction::Published {
        let full_url = format!("{server_url}/fhir/{}/{key}", key.release.name());
        let request = json!({
            "method": "POST",
            "url": key.resource_type,
            "ifNoneExist": condition,
        });
        return Ok(RenderedEntry {
            members: json!({ "fullUrl": full_url, "request": request }).to_string(),
            resource: text,
        });
    }

    let mut document = EditableArtifact::read(&String::from_utf8_lossy(&text), key.release)?;
    remove_id_and_hash(&mut document.content);

    let full_url = format!("urn:uuid:{}", ids::uuid_of(&stored.blob.to_string()));
    let url = format!("{}?{condition}", key.resource_type);
    let request = json!({ "method": "PUT", "url": url });
    Ok(RenderedEntry {
        members: json!({ "fullUrl": full_url, "request": request }).to_string(),
        resource: document.into_text().into(),
    })
}

/// The receiver may keep an artifact under another id, and refuses an update that names ours. The
/// content hash in `meta.security` covers the id, so it must go too.
fn remove_id_and_hash(resource: &mut Map<String, Value>) {
    resource.shift_remove("id");

    let Some(Value::Object(meta)) = resource.get_mut("meta") else {
        return;
    };
    if let Some(Value::Array(labels)) = meta.get_mut("security") {
        labels.retain(|label| label["system"] != LABEL_SYSTEM);
    }
    meta.retain(|_, value| !value.as_array().is_some_and(Vec::is_empty));
}
