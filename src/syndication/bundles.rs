//! Builds the transaction Bundle that a feed entry links to. Posting it to another server repeats
//! the entry's change there.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Map, Value, json};

use super::service::Syndication;
use crate::error::{Error, Kind, Result};
use crate::fhir::bundle::exact_query;
use crate::fhir::content::LABEL_SYSTEM;
use crate::fhir::{Canonical, Document};
use crate::ids;
use crate::operations::{Entry, Package};
use crate::package::PackageId;
use crate::registry::Requester;
use crate::store::{BlockingStore, Deed, News, NewsOfPackage, NewsOfResource, Subject};
use crate::task::blocking;

impl Syndication {
    /// The transaction for the feed entry with this id.
    pub async fn bundle(
        self: &Arc<Self>,
        requester: &Requester,
        id: &str,
        server_url: String,
    ) -> Result<Package> {
        let store = self.store.clone();
        let id = id.to_owned();
        let entry = blocking(move |may_block| store.blocking(may_block).feed_entry(&id)).await?;
        let Some(entry) = entry.filter(|entry| self.is_visible(&requester.caller, entry)) else {
            return Err(Error::not_found(
                "the feed has no such entry; take the link from the feed",
            ));
        };

        if let Subject::Package(package) = &entry.subject
            && entry.deed == Deed::Published
        {
            self.check_still_stored(&package.id).await?;
            return self
                .operations
                .contents(requester, package.id.clone(), server_url)
                .await;
        }

        let store = self.store.clone();
        let requests = blocking(move |may_block| {
            transaction_entries(&store.blocking(may_block), &entry, &server_url)
        })
        .await?;
        Ok(Package::Bundle {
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
        Err(Error::new(Kind::Gone, message))
    }
}

/// The Bundle entries for any feed entry but that of a published package.
fn transaction_entries(
    store: &BlockingStore,
    entry: &News,
    server_url: &str,
) -> Result<Vec<Entry>> {
    match &entry.subject {
        Subject::Package(package) => package_deletions(store, package),
        Subject::Resource(resource) if entry.deed == Deed::Unpublished => Ok(vec![deletion(
            &resource.key.resource_type,
            &resource.canonical,
        )]),
        Subject::Resource(resource) => Ok(vec![create_or_update(
            store, resource, entry.deed, server_url,
        )?]),
    }
}

/// A delete for each artifact that went with an unpublished package.
fn package_deletions(store: &BlockingStore, package: &NewsOfPackage) -> Result<Vec<Entry>> {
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
fn deletion(resource_type: &str, canonical: &Canonical) -> Entry {
    let url = format!("{resource_type}?{}", exact_query(canonical));
    let request = json!({ "method": "DELETE", "url": url });
    Entry {
        members: json!({ "request": request }).to_string(),
        resource: Bytes::new(),
    }
}

/// A conditional create for an artifact that was published, and a conditional update for one that
/// was changed later.
fn create_or_update(
    store: &BlockingStore,
    resource: &NewsOfResource,
    action: Deed,
    server_url: &str,
) -> Result<Entry> {
    let key = &resource.key;
    let Some(stored) = store.revision(key, resource.number)? else {
        return Err(Error::internal("a history has a gap"));
    };
    let text = store.revision_text(&stored)?;
    let condition = exact_query(&resource.canonical);

    if action == Deed::Published {
        let full_url = format!("{server_url}/fhir/{}/{key}", key.release.name());
        let request = json!({
            "method": "POST",
            "url": key.resource_type,
            "ifNoneExist": condition,
        });
        return Ok(Entry {
            members: json!({ "fullUrl": full_url, "request": request }).to_string(),
            resource: text,
        });
    }

    let mut document = Document::read(&String::from_utf8_lossy(&text), key.release)?;
    remove_id_and_hash(&mut document.content);

    let full_url = format!("urn:uuid:{}", ids::uuid_of(&stored.blob.to_string()));
    let url = format!("{}?{condition}", key.resource_type);
    let request = json!({ "method": "PUT", "url": url });
    Ok(Entry {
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
