//! The transaction that each entry links.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Value, json};

use super::Syndication;
use crate::error::{Error, Kind, Result};
use crate::fhir::bundle::exact_query;
use crate::fhir::content::LABEL_SYSTEM;
use crate::fhir::{Canonical, Document};
use crate::operations::{Entry, Package};
use crate::registry::Requester;
use crate::store::{Deed, NewsOfPackage, NewsOfResource, Subject};
use crate::task::blocking;

impl Syndication {
    pub async fn bundle(
        self: &Arc<Self>,
        requester: &Requester,
        id: &str,
        server_url: String,
    ) -> Result<Package> {
        let (service, id) = (self.clone(), id.to_owned());
        let news = blocking(move |_| service.store.catalog.news_item(&id)).await?;
        let absent = || Error::not_found("the feed has no such entry; take the link from the feed");
        let news = news
            .filter(|news| self.shows(&requester.caller, news))
            .ok_or_else(absent)?;
        if let (Subject::Package(NewsOfPackage { id, .. }), Deed::Published) =
            (&news.subject, news.deed)
        {
            if !self
                .store
                .catalog
                .find(&id.name)
                .await?
                .is_some_and(|local| local.versions.contains_key(&id.version))
            {
                return Err(Error::new(
                    Kind::Gone,
                    format!("{id} has been unpublished; a later entry says so"),
                ));
            }
            return self
                .operations
                .contents(requester, id.clone(), server_url)
                .await;
        }
        let service = self.clone();
        let entries = blocking(move |_| match &news.subject {
            Subject::Package(package) => service.deletions(package),
            Subject::Resource(gone) if news.deed == Deed::Unpublished => {
                Ok(vec![deletion(&gone.key.resource_type, &gone.canonical)])
            }
            Subject::Resource(resource) => {
                Ok(vec![service.write(resource, news.deed, &server_url)?])
            }
        });
        Ok(Package::Bundle {
            bundle_type: "transaction",
            total: None,
            entries: Box::new(entries.await?.into_iter().map(Ok)),
        })
    }

    fn deletions(&self, package: &NewsOfPackage) -> Result<Vec<Entry>> {
        let artifacts = package
            .inventory
            .map(|blob| self.store.inventory(blob, &package.id.version))
            .transpose()?;
        Ok(artifacts
            .iter()
            .flatten()
            .map(|(resource_type, canonical)| deletion(resource_type, canonical))
            .collect())
    }

    fn write(
        &self,
        NewsOfResource {
            key,
            number,
            canonical,
            ..
        }: &NewsOfResource,
        deed: Deed,
        server_url: &str,
    ) -> Result<Entry> {
        let stored = self
            .store
            .catalog
            .revision(key, *number)?
            .ok_or_else(|| Error::internal("a history has a gap"))?;
        let (text, condition) = (stored.text(&self.store.blobs)?, exact_query(canonical));
        if deed == Deed::Published {
            let request =
                json!({ "method": "POST", "url": key.resource_type, "ifNoneExist": condition });
            let full_url = format!("{server_url}/fhir/{}/{key}", key.release.name());
            return Ok(Entry {
                members: json!({ "fullUrl": full_url, "request": request }).to_string(),
                resource: text,
            });
        }
        // The receiver may keep it under another id, and refuses an update that names ours. The hash covers the id.
        let mut document = Document::read(&String::from_utf8_lossy(&text), key.release)?;
        document.content.shift_remove("id");
        if let Some(Value::Object(meta)) = document.content.get_mut("meta") {
            meta.get_mut("security")
                .and_then(Value::as_array_mut)
                .into_iter()
                .for_each(|labels| labels.retain(|label| label["system"] != LABEL_SYSTEM));
            meta.retain(|_, value| !value.as_array().is_some_and(Vec::is_empty));
        }
        let request =
            json!({ "method": "PUT", "url": format!("{}?{condition}", key.resource_type) });
        let full_url = format!("urn:uuid:{}", crate::ids::uuid_of(&stored.blob.to_string()));
        Ok(Entry {
            members: json!({ "fullUrl": full_url, "request": request }).to_string(),
            resource: document.into_text().into(),
        })
    }
}

fn deletion(resource_type: &str, canonical: &Canonical) -> Entry {
    let request =
        json!({ "method": "DELETE", "url": format!("{resource_type}?{}", exact_query(canonical)) });
    Entry {
        members: json!({ "request": request }).to_string(),
        resource: Bytes::new(),
    }
}
