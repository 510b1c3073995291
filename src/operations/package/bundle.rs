//! A package as a Bundle: each entry's `fullUrl` and request, and the lazy reading of resources.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::layout::{BundleLayout, PackageBundleType};
use super::output::{LazyEntries, PackageOutput, RenderedEntry};
use super::shaping::ResourceShaper;
use crate::error::Result;
use crate::fhir::bundle::{exact_query, search_query};
use crate::fhir::is_client_id;
use crate::ids::uuid_of;
use crate::operations::artifact::Artifact;
use crate::operations::finder::ArtifactFinder;
use crate::operations::trace::Trace;
use crate::repository::PreparedResolver;
use crate::store::HitSource;
use crate::task::MayBlock;
use crate::text::path_segment;

/// The urls from which each entry's `fullUrl` is made.
#[derive(Clone, Copy)]
pub struct BundleUrls<'a> {
    /// The url of the FHIR base that was called.
    pub base_url: &'a str,
    pub server_url: &'a str,
}

/// Builds the requested page of the Bundle. No resource is read until its entry is pulled.
///
/// `kept` has the indexes of the nodes on all pages, since a `fullUrl` must not depend on paging.
pub fn build_bundle(
    finder: &ArtifactFinder<'_>,
    layout: &BundleLayout,
    urls: BundleUrls<'_>,
    trace: &Trace,
    kept: &[usize],
    shaper: ResourceShaper,
) -> PackageOutput {
    let bundle_type = layout.bundle_type(kept.len());
    let page = layout.page_range(kept.len());
    let mut requests = TransactionRequests::new(layout, trace, kept);
    let mut used_urls = HashSet::new();

    let mut pending = Vec::with_capacity(page.len());
    for (position, &node_index) in kept[..page.end].iter().enumerate() {
        let artifact = trace.artifact(node_index);
        let full_url = match read_url(finder, urls, artifact) {
            Some(url) if used_urls.insert(url.clone()) => url,
            // The uuid comes from the content, so that the Bundle is the same each time.
            _ => format!("urn:uuid:{}", uuid_of(&artifact.hash().to_string())),
        };
        if position < page.start {
            continue;
        }

        let mut members = json!({ "fullUrl": full_url });
        if bundle_type == PackageBundleType::Transaction {
            members["request"] = requests.request_for(artifact);
        }
        pending.push(UnreadEntry {
            node_index,
            artifact: artifact.clone(),
            members: members.to_string(),
        });
    }

    let entries = ShapedEntries {
        resolver: finder.resolver.detach(),
        shaper,
        pending: pending.into_iter(),
    };
    PackageOutput::Bundle {
        bundle_type: bundle_type.code(),
        total: (bundle_type == PackageBundleType::Searchset).then_some(kept.len()),
        entries: Box::new(entries),
    }
}

/// The url at which an artifact can be read under the id that it has in the Bundle. Relative
/// references between entries are resolved against it.
fn read_url(
    finder: &ArtifactFinder<'_>,
    urls: BundleUrls<'_>,
    artifact: &Artifact,
) -> Option<String> {
    let id = artifact.head().id.as_ref()?;
    let is_url_safe = |byte: u8| byte.is_ascii_alphanumeric() || b"-.".contains(&byte);
    if !id.bytes().all(is_url_safe) {
        return None;
    }

    let base = match artifact.as_stored().map(|stored| &stored.hit.source) {
        Some(HitSource::Packaged { local_id, .. }) if local_id != id => return None,
        Some(HitSource::Packaged { holder, .. }) => format!(
            "{}/fhir/packages/{}/{}",
            urls.server_url,
            holder.name,
            path_segment(holder.version.as_str())
        ),
        Some(HitSource::Written { .. }) => urls.base_url.to_owned(),
        None => finder.endpoints.base_url(artifact.endpoint()?).to_owned(),
    };
    Some(format!("{base}/{}/{id}", artifact.resource_type()))
}

/// Makes the `request` of each entry in a transaction.
struct TransactionRequests<'a> {
    uses_put: bool,
    /// How many entries have each url.
    url_counts: HashMap<&'a str, usize>,
    /// The `Type/id` of each PUT so far. A transaction must not write one twice.
    put_urls: HashSet<String>,
}

impl<'a> TransactionRequests<'a> {
    fn new(layout: &BundleLayout, trace: &'a Trace, kept: &[usize]) -> Self {
        let mut url_counts = HashMap::new();
        for &index in kept {
            if let Some(url) = trace.artifact(index).url() {
                *url_counts.entry(url).or_default() += 1;
            }
        }
        Self {
            uses_put: layout.uses_put,
            url_counts,
            put_urls: HashSet::new(),
        }
    }

    fn request_for(&mut self, artifact: &Artifact) -> Value {
        let resource_type = artifact.resource_type();
        if self.uses_put
            && let Some(id) = &artifact.head().id
            && is_client_id(id)
        {
            let url = format!("{resource_type}/{id}");
            if self.put_urls.insert(url.clone()) {
                return json!({ "method": "PUT", "url": url });
            }
        }

        let Some(canonical) = artifact.head().canonical() else {
            return json!({ "method": "POST", "url": resource_type });
        };
        // If another entry has the same url, a search by url alone would match that one, and this
        // one would not be created.
        let shares_url = artifact
            .url()
            .and_then(|url| self.url_counts.get(url))
            .is_some_and(|&count| count > 1);
        let query = if canonical.version.is_some() || shares_url {
            exact_query(&canonical)
        } else {
            search_query([("url", canonical.url.as_str())])
        };
        json!({ "method": "POST", "url": resource_type, "ifNoneExist": query })
    }
}

/// An entry whose resource has not been read yet.
struct UnreadEntry {
    node_index: usize,
    artifact: Artifact,
    /// A JSON object with the entry's `fullUrl` and `request`.
    members: String,
}

/// Reads and shapes each entry's resource when the entry is pulled.
struct ShapedEntries {
    /// It is opened for each entry, since each may be pulled on another thread.
    resolver: PreparedResolver,
    shaper: ResourceShaper,
    pending: std::vec::IntoIter<UnreadEntry>,
}

impl ShapedEntries {
    fn read(&self, may_block: MayBlock, entry: UnreadEntry) -> Result<RenderedEntry> {
        let resolver = self.resolver.clone().open(may_block);
        let resource = self
            .shaper
            .shape(&resolver, entry.node_index, &entry.artifact, None)?;
        Ok(RenderedEntry {
            members: entry.members,
            resource,
        })
    }
}

impl LazyEntries for ShapedEntries {
    fn next_entry(&mut self, may_block: MayBlock) -> Option<Result<RenderedEntry>> {
        let entry = self.pending.next()?;
        Some(self.read(may_block, entry))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::{artifact, json_text};

    #[test]
    fn a_second_resource_with_the_same_id_is_created_and_not_put() {
        let resource = json!({ "resourceType": "Library", "id": "a" });
        let library = Artifact::inline(json_text(&resource), None).unwrap();
        let trace = Trace::default();
        let mut layout = BundleLayout::default();
        layout.uses_put = true;
        let mut requests = TransactionRequests::new(&layout, &trace, &[]);

        let put = json!({ "method": "PUT", "url": "Library/a" });
        assert_eq!(requests.request_for(&library), put);
        let post = json!({ "method": "POST", "url": "Library" });
        assert_eq!(requests.request_for(&library), post);
    }

    #[test]
    fn a_canonical_resource_is_created_only_if_its_version_is_absent() {
        let trace = Trace::with_root(artifact("Library", "a", "1.0"));
        let mut requests = TransactionRequests::new(&BundleLayout::default(), &trace, &[0]);

        let request = requests.request_for(trace.root());
        assert_eq!(request["method"], "POST");
        assert_eq!(
            request["ifNoneExist"],
            exact_query(&trace.root().reference())
        );
    }
}
